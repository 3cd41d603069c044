"""Find out where people sign in to an upstream, from the metadata that it publishes."""

import time
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from plumbing.errors import Problem
from plumbing.http import addresses
from plumbing.http.json_requests import JsonReply, exchange_json
from plumbing.http.outbound import Request
from plumbing.http.tls import Tls
from plumbing.text import clip, visible
from registry.policy.binding_checks import check_web_url
from registry.policy.logins import Login
from registry.upstreams.destinations import issuer_tls

_TIMEOUT_S = 15
_HEADERS = {"Accept": "application/json", "User-Agent": "Callwarden"}
_PING = b'{"jsonrpc": "2.0", "id": 1, "method": "ping"}'
_GIVE_ADDRESSES = "An admin can give authorization_url, token_url and client_id instead."


@dataclass(frozen=True)
class Issuer:
    """An issuer is the server that signs people in to an upstream."""

    authorization_url: str
    token_url: str
    resource: str
    scope: str
    # The rest is known only from metadata.
    name: str = ""
    names_itself: bool = False
    registration_url: str = ""
    revocation_url: str = ""
    reads_client_documents: bool = False
    auth_methods: list[str] = field(default_factory=list)
    # An upstream on the internet must not be able to point us at our own network.
    public_only: bool = False


def issuer_of(login: Login, tls: Tls) -> Issuer:
    """Raises Problem, ExchangeFailed, or ValueError for an address that is refused."""
    spec = login.spec
    if spec.token_url:
        return Issuer(spec.authorization_url, spec.token_url, spec.resource, spec.scope)
    return _Discovery(login, tls).issuer()


class _Discovery:
    def __init__(self, login: Login, tls: Tls) -> None:
        # These are imported here, because the SDK takes a second to load.
        from mcp.client.auth import utils
        from mcp.shared import auth_utils

        self._sdk, self._sdk_urls = utils, auth_utils
        self._login, self._url, self._tls = login, login.upstream.url, tls
        self._public_only = addresses.is_public(urlsplit(self._url).hostname or "")
        self._deadline = time.monotonic() + _TIMEOUT_S

    def issuer(self) -> Issuer:
        spec, challenge = self._login.spec, self._challenge()
        resource = self._resource_metadata(challenge.get("resource_metadata"))
        server = self._server_metadata(next(iter(_texts(resource, "authorization_servers")), None))
        if "S256" not in (_texts(server, "code_challenge_methods_supported") or ["S256"]):
            raise Problem("Its sign-in server does not offer PKCE with S256.")
        scopes = challenge.get("scope", "").split() or _texts(resource, "scopes_supported")
        if scopes and "offline_access" in _texts(server, "scopes_supported"):
            # Some issuers give no refresh token without this.
            scopes = [*dict.fromkeys([*scopes, "offline_access"])]
        by_default = self._url if self._login.upstream.kind == "mcp" else ""
        optional = {
            f"{name}_url": self._checked(url)
            for name in ("registration", "revocation")
            if (url := server.get(f"{name}_endpoint"))
        }
        return Issuer(
            self._checked(server.get("authorization_endpoint")),
            self._checked(server.get("token_endpoint")),
            spec.resource or resource.get("resource", by_default),
            spec.scope or " ".join(scopes),
            name=server["issuer"],
            names_itself=server.get("authorization_response_iss_parameter_supported") is True,
            registration_url=optional.get("registration_url", ""),
            revocation_url=optional.get("revocation_url", ""),
            reads_client_documents=server.get("client_id_metadata_document_supported") is True,
            auth_methods=_texts(server, "token_endpoint_auth_methods_supported"),
            public_only=self._public_only,
        )

    def _challenge(self) -> dict[str, str]:
        """Return what the upstream says to a request that has no token."""
        import httpx2

        if self._login.upstream.kind == "mcp":
            accepts = {"Accept": "application/json, text/event-stream"}
            headers = _HEADERS | accepts | {"Content-Type": "application/json"}
            request = Request("POST", self._url, headers, _PING, self._tls)
        else:
            request = Request("GET", self._url, _HEADERS, tls=self._tls)
        reply = exchange_json(request, deadline=self._deadline, max_bytes=0).reply
        said = visible(reply.headers.get("www-authenticate", "")).encode()
        response = httpx2.Response(reply.status, headers=[(b"www-authenticate", said)])
        read = self._sdk.extract_field_from_www_auth
        return {
            key: value for key in ("resource_metadata", "scope") if (value := read(response, key))
        }

    def _resource_metadata(self, named: str | None) -> dict[str, Any]:
        urls = self._sdk.build_protected_resource_metadata_discovery_urls(named, self._url)
        if not (found := self._first(urls, having="resource")):
            return {}
        # Otherwise it could have us fetch it a token that is meant for another service.
        if not self._sdk_urls.check_resource_allowed(self._url, found["resource"]):
            raise Problem(
                f"Its metadata is about {_quoted(found['resource'])}, which is not its address."
            )
        return found

    def _server_metadata(self, named: str | None) -> dict[str, Any]:
        build = self._sdk.build_oauth_authorization_server_metadata_discovery_urls
        if not (found := self._first(build(named, self._url), having="issuer")):
            raise Problem(f"It does not say where to sign in. {_GIVE_ADDRESSES}")
        if named and found["issuer"].rstrip("/") != named.rstrip("/"):
            raise Problem(
                f"Its sign-in server calls itself {_quoted(found['issuer'])}, and not "
                f"{_quoted(named)}. {_GIVE_ADDRESSES}"
            )
        return found

    def _first(self, urls: list[str], *, having: str) -> dict[str, Any]:
        for url in dict.fromkeys(urls):
            reply, document = self._get(self._checked(url))
            if reply.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
                raise Problem(f"{_quoted(url)} answers HTTP {reply.status}.")
            if reply.status == HTTPStatus.OK and isinstance(document.get(having), str):
                return document
        return {}

    def _get(self, url: str) -> JsonReply:
        tls = issuer_tls(self._login.upstream, url, self._tls)
        request = Request("GET", url, _HEADERS, None, tls, self._public_only)
        return exchange_json(request, deadline=self._deadline)

    def _checked(self, url: Any) -> str:
        if not isinstance(url, str):
            raise Problem(f"Its metadata lacks an address. {_GIVE_ADDRESSES}")
        check_web_url(url)
        if self._url.startswith("https://") and not url.startswith("https://"):
            raise Problem(f"Its metadata names {_quoted(url)}, which is not https://.")
        return url


def _texts(document: dict[str, Any], key: str) -> list[str]:
    given = document.get(key)
    return [each for each in given if isinstance(each, str)] if isinstance(given, list) else []


def _quoted(text: str) -> str:
    return clip(visible(text), 200)
