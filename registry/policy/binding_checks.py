"""Check whether an upstream's address is acceptable, and whether a tool fits its upstream."""

import re
from collections.abc import Iterator
from urllib.parse import parse_qsl, unquote, urlsplit

from plumbing import plugins
from plumbing.http import addresses, pem
from plumbing.http.origins import WEB, origin
from plumbing.mcp import stdio_allowlist
from registry.policy import paths
from registry.policy.auth import CredentialRef, TlsSpec
from registry.policy.bindings import BINDING_KEYS
from registry.policy.faults import Fault, Path, tried
from registry.policy.http_binding import http_faults
from registry.policy.spec import ToolSpec, UpstreamSpec

SQL_PARAMETER = re.compile(r"%\(([^()]+)\)s")
ADDRESS_KEYS = {
    "http": ["url"],
    "mcp": ["url", "command"],
    "postgres": ["url"],
    "webhook": ["urls"],
}
_WEB_SCHEMES = ["bearer", "basic", "header", "oauth", "oauth_login"]
AUTH_SCHEMES = {
    "http": _WEB_SCHEMES,
    "mcp": _WEB_SCHEMES,
    "postgres": ["password"],
    "webhook": ["signing"],
}


def upstream_faults(upstream: UpstreamSpec) -> Iterator[Fault]:
    wanted = ADDRESS_KEYS.get(upstream.kind, [])
    given = [key for key in ("url", "urls", "command") if getattr(upstream, key)]
    if len(given) != bool(wanted) or not set(given) <= set(wanted):
        takes = " or ".join(wanted) or "no address"
        key = next((key for key in given if key not in wanted), wanted[0] if wanted else "url")
        yield Fault((key,), f"An upstream of kind {upstream.kind} takes {takes}.")
    elif upstream.url:
        check = {"postgres": _check_database_url, "http": _check_base_url}.get(upstream.kind)
        yield from tried(("url",), check or check_web_url, upstream.url)
    for index, url in enumerate(upstream.urls):
        yield from tried(("urls", index), check_web_url, url)

    schemes = [] if upstream.command else AUTH_SCHEMES.get(upstream.kind, [])
    for key, auth in [("auth", upstream.auth), ("read_auth", upstream.read_auth)]:
        if auth and auth.scheme not in schemes:
            yield Fault((key,), f"This upstream takes {' or '.join(schemes) or 'no credential'}.")
        elif auth and auth.oauth:
            yield from tried((key, "oauth", "token_url"), check_web_url, auth.oauth.token_url)
        elif auth and auth.oauth_login and auth.oauth_login.token_url:
            for name in ("authorization_url", "token_url"):
                url = getattr(auth.oauth_login, name)
                yield from tried((key, "oauth_login", name), check_web_url, url)
    if upstream.kind == "webhook" and not upstream.auth:
        yield Fault(("auth",), "Webhooks are signed: give {signing: {secret: NAME}}.")
    for path, tls, urls in _tls_settings(upstream):
        yield from (fault.under(*path) for fault in _tls_faults(tls, urls))


def command_faults(upstream: UpstreamSpec) -> Iterator[Fault]:
    """Check a command against the allow-list, which may change at any time."""
    if upstream.kind == "mcp" and upstream.command and not upstream.destinations:
        yield from tried(("command",), stdio_allowlist.check, upstream.command)


def credentials_named(upstream: UpstreamSpec) -> Iterator[tuple[Path, CredentialRef, str]]:
    """Yield each credential that the upstream names: where, which, and the URL that it is for."""
    for key, auth in [("auth", upstream.auth), ("read_auth", upstream.read_auth)]:
        if auth and auth.credential and (upstream.url or upstream.urls):
            yield (key,), auth.credential, upstream.credential_url(auth)
    for path, tls, urls in _tls_settings(upstream):
        if tls.client_key and urls:
            yield (*path, "client_key"), tls.client_key, urls[0]


def _tls_settings(upstream: UpstreamSpec) -> Iterator[tuple[Path, TlsSpec, list[str]]]:
    if upstream.tls:
        yield ("tls",), upstream.tls, [upstream.url] if upstream.url else upstream.urls
    for key, auth in [("auth", upstream.auth), ("read_auth", upstream.read_auth)]:
        if auth and auth.oauth and auth.oauth.tls:
            yield (key, "oauth", "tls"), auth.oauth.tls, [auth.oauth.token_url]


def _tls_faults(tls: TlsSpec, urls: list[str]) -> Iterator[Fault]:
    for key in ("ca", "client_certificate"):
        if text := getattr(tls, key):
            yield from tried((key,), pem.check_certificates, text)
    if not urls:
        yield Fault((), "This applies only to an upstream that has a URL.")
    elif urls[0].startswith("postgresql:"):
        yield from tried((), _check_database_tls, urls[0])
    elif tls.client_key:
        yield from tried(("client_key",), _check_one_secure_origin, urls)


def _check_database_tls(url: str) -> None:
    options = dict(parse_qsl(urlsplit(url).query))
    if unquote(urlsplit(url).hostname or "").startswith("/"):
        raise ValueError("PostgreSQL uses no TLS over a socket file.")
    if "sslrootcert" in options or not options.get("sslmode", "verify-").startswith("verify-"):
        raise ValueError(
            "With tls, the URL has no sslrootcert, and any sslmode is verify-full or verify-ca."
        )


def _check_one_secure_origin(urls: list[str]) -> None:
    first, *others = {origin(url) for url in urls}
    if others or not first.startswith("https:"):
        raise ValueError("A client certificate is presented to one origin, which must be https://.")


def check_web_url(url: str) -> None:
    origin(url, WEB)
    addresses.check_host(urlsplit(url).hostname or "")


def _check_base_url(url: str) -> None:
    check_web_url(url)
    if "?" in url or "#" in url:
        raise ValueError("An upstream's URL has no query or fragment.")
    paths.check_template(urlsplit(url).path or "/")


def _check_database_url(url: str) -> None:
    origin(url, ["postgresql"])
    parts = urlsplit(url)
    addresses.check_host(unquote(parts.hostname or ""))
    if not parts.username or not parts.path.strip("/"):
        raise ValueError("Give postgresql://USER@HOST/DATABASE.")
    # Other options could name a file of ours, or another host.
    if {name for name, _ in parse_qsl(parts.query)} - {"sslmode", "sslrootcert"}:
        raise ValueError("The only options allowed are sslmode and sslrootcert.")


def binding_faults(tool: ToolSpec) -> Iterator[Fault]:
    if tool.http:
        yield from (fault.under("http") for fault in http_faults(tool.http))
    if tool.sql and "%" in SQL_PARAMETER.sub("", tool.sql.statement.replace("%%", "")):
        yield Fault(
            ("sql", "statement"), "Write an argument as %(name)s, and a percent sign as %%."
        )
    if tool.python:
        yield from tried(("python", "function"), plugins.load, tool.python.function)
    for name in tool.fixed_arguments:
        if not can_send(tool, name):
            yield Fault(("fixed_arguments", name), f"This would never be sent. {_why_not(tool)}")


def _why_not(tool: ToolSpec) -> str:
    if tool.sql:
        return "The statement does not use it."
    if tool.http:
        return f'The body is "{tool.http.body_argument}" alone, and no path or parameter has it.'
    return "A request for resources takes only its uri or its cursor."


def arguments_named(tool: ToolSpec) -> Iterator[tuple[Path, str]]:
    """Yield each argument that the binding refers to, and where."""
    if tool.http:
        yield from ((("http", key), name) for key, name in tool.http.arguments_named())
    if tool.sql:
        yield from ((("sql", "statement"), n) for n in SQL_PARAMETER.findall(tool.sql.statement))


def can_send(tool: ToolSpec, argument: str) -> bool:
    """Say whether the binding has a place for this argument."""
    if tool.mcp and tool.mcp.method != "tools/call":
        return argument == ("uri" if tool.mcp.method == "resources/read" else "cursor")
    if tool.sql or (tool.http and tool.http.body_argument and tool.http.encoding != "none"):
        return any(name == argument for _, name in arguments_named(tool))
    return True


def fit_faults(tool: ToolSpec, upstream: UpstreamSpec) -> Iterator[Fault]:
    wanted, about = BINDING_KEYS[upstream.kind], f"an upstream of kind {upstream.kind}"
    for key in BINDING_KEYS.values():
        if key != wanted and getattr(tool, key):
            yield Fault((key,), f"This does not apply to {about}.")
    if getattr(tool, wanted) is None and wanted not in ("mcp", "webhook"):
        yield Fault((wanted,), f"This is required for {about}.")
    batch = tool.orchestration.batch
    if batch and batch.http and upstream.kind != "http":
        yield Fault(("x-orchestration", "batch", "http"), f"This does not apply to {about}.")
    if upstream.kind == "webhook" and tool.operation == "read":
        yield Fault(("operation",), "Sending a webhook is not a read.")
