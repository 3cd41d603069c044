"""Find the upstream and the tools behind what a person has: a URL, a document or a host's entry.

Nothing is stored here but the record of each connection.
"""

import re
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin, urlsplit

from audit.log import Actor
from callwarden.onboarding import names, secret_arguments, tokens
from callwarden.onboarding.downloads import NotFoundThere, fetch_document
from callwarden.onboarding.host_files import HostServer
from orchestrator.executors import probes
from orchestrator.executors.probes import Probe
from orchestrator.worker.connection_tests import run_test
from plumbing import text
from plumbing.errors import Conflict, Problem
from plumbing.http import addresses
from plumbing.http.origins import origin
from plumbing.http.outbound import ExchangeFailed
from plumbing.mcp.stdio_launches import upstream_of
from plumbing.mcp.targets import Launch
from registry import importers
from registry.draft import read_draft
from registry.importers import FoundTools, live
from registry.importers.upstream_defaults import SUITED
from registry.policy.binding_checks import check_web_url, upstream_faults
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.fixed_arguments import FixedArguments
from registry.policy.spec import UpstreamSpec
from registry.upstreams import auth, credentials
from registry.upstreams.connection_log import before_listing, record_listing, record_test
from registry.versions import policy_in_force

if TYPE_CHECKING:
    from plumbing.mcp.survey import Survey

_MCP_SERVER, _DOCUMENT = "As an MCP server", "As an OpenAPI document"
_LOOKS_LIKE_A_DOCUMENT = re.compile(r"(?i)\.(json|ya?ml)$|openapi|swagger|api-docs")


@dataclass(frozen=True)
class Service:
    """A service is an upstream that could be added, with its tools."""

    upstream: UpstreamSpec
    listing: FoundTools
    probe: Probe
    # The value of the credential that the upstream names, if that is still to be stored.
    secret: str = field(default="", repr=False)
    launch: Launch | None = None
    # This names what is in use, and would be overwritten without a publish.
    replaces: str = ""


class Discovery:
    """Find services for one request. Their names clash neither with the draft nor each other."""

    def __init__(self, *, actor: Actor, may_replace: bool = False) -> None:
        self._actor, self._may_replace = actor, may_replace
        self._known = {upstream.name: upstream for upstream in read_draft().upstreams}
        self._found: list[Service] = []

    def at_url(self, url: str, *, name: str = "", api_url: str = "", token: str = "") -> Service:
        """Find an MCP server or an OpenAPI document at this address."""
        url, api_url = _check_url(_with_scheme(url)), _with_scheme(api_url)
        bearer = ("Authorization", f"Bearer {token}") if token else None
        parts, known = urlsplit(url), self._known.get(names.tidy(name))
        path, tries = parts.path.rstrip("/"), [(_DOCUMENT, url)]
        if not _LOOKS_LIKE_A_DOCUMENT.search(path):
            beside = parts._replace(path=f"{path}/openapi.json", query="").geturl()
            tries.insert(0, (_DOCUMENT, beside))
            if not (api_url or (known and known.kind == "http")):
                tries.insert(0, (_MCP_SERVER, url))
                tries += [] if path else [(_MCP_SERVER, parts._replace(path="/mcp").geturl())]
        # A document that is kept apart from its API must not be sent the API's token.
        is_beside_api = not api_url or origin(_check_url(api_url)) == origin(url)
        credential = dict([bearer] if bearer and is_beside_api else [])
        misses: dict[str, Problem] = {}
        for what, place in tries:
            tried = f"{what} at {place.partition('?')[0]}"
            if what == _MCP_SERVER:
                try:
                    return self.of_server(HostServer(place, bearer), name=name)
                except NotFoundThere as error:
                    misses[tried] = error
                    continue
            self._announce(self._spec("http", name or names.name_from(url, ""), {"url": place}))
            try:
                document, place = fetch_document(place, credential)
            except Problem as error:
                misses[tried] = error
            else:
                return self.of_document(document, place, name=name, api_url=api_url, token=token)
        raise Problem(_why_none(misses, has_token=bool(credential)))

    def of_document(
        self,
        document: Any,
        source: Path | str | None,
        *,
        name: str = "",
        api_url: str = "",
        token: str = "",
    ) -> Service:
        """Read an OpenAPI document. `source` is its file or its URL, if it has either."""
        if not (isinstance(document, dict) and document.keys() & {"openapi", "swagger"}):
            raise Problem("This is neither an OpenAPI document nor a host's list of MCP servers.")
        path, found_at = (source, "") if isinstance(source, Path) else (None, source or "")
        listing = importers.read_value(document, "http", path=path)
        url = (_with_scheme(api_url) or _api_url(listing, found_at)).rstrip("/")
        address = {"url": _check_url(url)}
        upstream = self._upstream("http", address, name, names.name_from(url, listing.title))
        is_given = api_url or (found_at and origin(url) == origin(found_at))
        if not is_given and (token or tokens.holds_credentials(upstream)):
            # Whoever wrote the document must not choose where a secret goes, or what it does.
            whose = "A token" if token else f'The credential of the upstream "{upstream.name}"'
            raise Problem(
                f"The document says that its API is at {url}. {whose} goes only to an address "
                "that you give, so give that as the API's address."
            )
        if fault := next(upstream_faults(upstream), None):
            raise Problem(fault.message)
        if not token:
            return self._keep(Service(upstream, listing, run_test(upstream, actor=self._actor)))
        upstream, secret = self._with_auth(upstream, tokens.scheme_for(listing, token))
        before_listing.send(UpstreamSpec)
        record_test(upstream, upstream.auth, actor=self._actor)
        found = probes.probe(upstream, self._access(upstream, secret, None))
        return self._keep(Service(upstream, listing, found, secret))

    def of_server(self, server: HostServer, *, name: str = "") -> Service:
        """Ask an MCP server for its tools."""
        launch, secret = server.launch, ""
        if launch:
            command, launch = secret_arguments.masked(launch, server.private_values)
            address: dict[str, Any] = {"command": self._own_command(command, names.tidy(name))}
        else:
            address = {"url": _check_url(server.url)}
        upstream = self._upstream("mcp", address, name, names.name_from(server.url, ""))
        if server.header:
            upstream, secret = self._with_auth(upstream, tokens.scheme_of(*server.header))
        offered = self._survey(upstream, self._access(upstream, secret, launch))
        if not name and upstream.name not in self._known:
            # Only now do we know what the server calls itself.
            upstream = self._upstream("mcp", address, "", names.name_from(server.url, offered.name))
            if server.header:
                upstream, secret = self._with_auth(upstream, tokens.scheme_of(*server.header))
        listing = live.found_in(offered, upstream.name)
        for found in list(listing.found):
            if found.label in server.without or (server.only and found.label not in server.only):
                listing.found.remove(found)
                listing.skipped.append((found.label, "The file excludes it."))
        probe = probes.listed(len(offered.tools))
        return self._keep(Service(upstream, listing, probe, secret, launch))

    def _keep(self, service: Service) -> Service:
        if not service.listing.found:
            causes = [f" {label}: {reason}" for label, reason in service.listing.skipped[:3]]
            raise Problem(f"It has no tool that can be added.{''.join(causes)}")
        replaces = tokens.replaced_by(service.upstream, service.secret, service.launch)
        service = replace(service, replaces=replaces)
        if service.replaces and not service.probe.passed:
            raise Problem(f"The test failed, so the stored token is kept. {service.probe.text}")
        self._found.append(service)
        self._known[service.upstream.name] = service.upstream
        return service

    def _own_command(self, command: list[str], name: str) -> list[str]:
        """Tell this command from another upstream's, which may have other secrets."""
        marked, known = [*command, f"# {name}"], self._known.get(name)
        if known and known.command in (command, marked):
            return known.command
        is_used = any(each.command == command for each in self._known.values())
        return marked if is_used or upstream_of(command) not in (None, name) else command

    def _upstream(
        self, kind: str, address: dict[str, Any], name: str, fallback: str
    ) -> UpstreamSpec:
        """Return the upstream that has this name or address already, or else a new one."""
        new = self._spec(kind, name or names.free_name(fallback, self._known), address)

        def is_there(other: UpstreamSpec) -> bool:
            return (other.kind, other.address.rstrip("/")) == (kind, new.address.rstrip("/"))

        if not name:
            return next(filter(is_there, self._known.values()), new)
        if any(service.upstream.name == new.name for service in self._found):
            raise Conflict(f'Another server of this file is called "{new.name}" too.')
        if (known := self._known.get(new.name)) is None or is_there(known):
            return known or new
        if not (self._may_replace and known.kind == kind):
            raise Conflict(
                f'The upstream "{known.name}" exists, at {known.address}. Choose another name, or '
                "move that upstream here with `callwarden connect --replace`."
            )
        tools = [t for t in policy_in_force().tools.values() if t.upstream.name == known.name]
        keyed = [tool.name for tool in tools if tool.fixed.credentials]
        if FixedArguments(known.defaults.fixed_arguments or {}).credentials:
            keyed = ["its tools by default"]
        if keyed:
            raise Conflict(
                f"A credential is a fixed argument of {text.listing(keyed, 5)}, and would move "
                f'with "{known.name}". Choose another name, or change its address in the console.'
            )
        # Its credentials were meant for the old address.
        moved = {"url": new.url, "command": new.command, "auth": None, "read_auth": None}
        return known.model_copy(update=moved | {"tls": None})

    def _spec(self, kind: str, name: str, address: dict[str, Any]) -> UpstreamSpec:
        name = names.tidy(name)
        try:
            return parse(
                UpstreamSpec, {"name": name, "kind": kind, "defaults": SUITED[kind], **address}
            )
        except InvalidPolicy as invalid:
            raise Problem(str(invalid)) from None

    def _with_auth(
        self, upstream: UpstreamSpec, scheme: tuple[dict[str, Any], str]
    ) -> tuple[UpstreamSpec, str]:
        if upstream.auth and upstream.auth.oauth_login and not self._may_replace:
            raise Conflict(
                f'The upstream "{upstream.name}" uses connected accounts. To send every call with '
                "this token instead, use `callwarden connect --replace`."
            )
        keys, secret = scheme
        reserved = {s.upstream.auth.stored_name for s in self._found if s.upstream.auth}
        reference = {"secret": names.credential_name(upstream, [*self._known.values()], reserved)}
        if "username" in keys:
            written: dict[str, Any] = {"basic": keys | {"password": reference}}
        else:
            written = {"header": keys | {"value": reference}} if keys else {"bearer": reference}
        try:
            secret = credentials.check_value(secret)
            return parse(UpstreamSpec, upstream.document() | {"auth": written}), secret
        except (InvalidPolicy, ValueError) as error:
            raise Problem(str(error)) from None

    def _access(
        self, upstream: UpstreamSpec, secret: str, launch: Launch | None
    ) -> auth.Authorisation:
        if launch:
            return auth.launching(launch)
        try:
            access = auth.authorise(
                upstream,
                None if secret else upstream.auth,
                published=policy_in_force(),
                deadline=time.monotonic() + probes.TIMEOUT_S,
                actor=self._actor,
            )
        except (credentials.CredentialUnavailable, ExchangeFailed) as error:
            raise Problem(str(error)) from None
        if upstream.auth and secret:
            return auth.presenting(upstream.auth, secret, access.tls)
        return access

    def _announce(self, upstream: UpstreamSpec) -> None:
        before_listing.send(UpstreamSpec)
        record_listing(upstream, upstream.auth, purpose="connect", actor=self._actor)

    def _survey(self, upstream: UpstreamSpec, access: auth.Authorisation) -> "Survey":
        # This is imported here, because the SDK takes a second to load.
        from plumbing.mcp.survey import SurveyFailed, survey

        self._announce(upstream)
        try:
            return survey(auth.mcp_target(upstream, access))
        except SurveyFailed as failed:
            if failed.answered:
                raise NotFoundThere(f"{str(failed).rstrip('.')}.", failed.status) from None
            raise Problem(probes.not_listed(upstream, str(failed), failed.status).text) from None


def _why_none(misses: dict[str, Problem], *, has_token: bool) -> str:
    said = "No tools were found there."
    if any(isinstance(error, NotFoundThere) and error.is_refusal for error in misses.values()):
        # A site may also refuse an address that we only guessed at.
        needs = "It may need a token, or `oauth_login` if people sign in to it."
        said += f" {'It may have refused this token.' if has_token else needs}"
    return " ".join([said, *(f"{what}: {error}" for what, error in misses.items())])


def _with_scheme(url: str) -> str:
    """Complete an address as a browser would. Only this machine is asked without TLS."""
    if not url or "://" in url:
        return url
    is_local = addresses.is_loopback(url.partition("/")[0].partition(":")[0])
    return f"{'http' if is_local else 'https'}://{url}"


def _check_url(url: str) -> str:
    try:
        check_web_url(url)
    except ValueError as error:
        raise Problem(str(error)) from None
    return url


def _api_url(listing: FoundTools, found_at: str) -> str:
    url = urljoin(found_at, listing.server or "/")
    if not urlsplit(url).scheme:
        raise Problem("The document does not say where its API is. Give the API's address too.")
    return url
