"""Say what a tool still needs from staff before it works as its source describes it."""

import re
from collections.abc import Iterator

from registry.importers.base import FoundTool
from registry.policy import paths
from registry.policy.auth import Auth
from registry.policy.destinations import destinations
from registry.policy.spec import ToolSpec, UpstreamSpec

# A page token or an idempotency key is no credential, so a name must match as a whole.
_CREDENTIAL = re.compile(
    r"(x)?((api|access|auth|app|bearer|bot|client|private|secret|subscription)(key|token|secret)"
    r"|token|authorization)"
)


def shortcomings(found: FoundTool, tool: ToolSpec, upstream: UpstreamSpec) -> Iterator[str]:
    """Yield each one that staff have not dealt with yet."""
    auth = (upstream.read_auth if tool.operation == "read" else None) or upstream.auth
    if found.credentials and not any(_meets(upstream, auth, kind) for kind in found.credentials):
        has = f"is {_kind_of(auth)}" if auth else "is not set"
        yield f"The API asks for {' or '.join(found.credentials)} auth, and the upstream's {has}."
    if found.servers and not any(_serves(upstream.url, url) for url in found.servers):
        yield (
            f"The API serves it at {found.servers[0]}, but calls go to the upstream's URL. "
            "Import it into an upstream with that address, using --only."
        )
    for name in _credential_arguments(tool):
        yield (
            f'The required argument "{name}" looks like a credential, which the model would have '
            f"to supply. Set `fixed_arguments: {{{name}: {{secret: NAME}}}}`."
        )
    if found.success_flag and not upstream.failure_when:
        yield (
            f'Replies have a boolean "{found.success_flag}", so a failure may come as a 200. If '
            f"so, set `failure_when: result.{found.success_flag} == false` on the upstream."
        )

    if not tool.grounded_arguments and (names := destinations(tool)):
        yield (
            "To keep it usable after untrusted content, but only for destinations that the task "
            f"already knew, set `grounded_arguments: [{', '.join(names)}]`."
        )


def _kind_of(auth: Auth) -> str:
    return f"header {auth.header.name}" if auth.header else auth.scheme


def _meets(upstream: UpstreamSpec, auth: Auth | None, wanted: str) -> bool:
    if wanted == "mutualTLS":
        return bool(upstream.tls and upstream.tls.client_certificate)
    if auth is None:
        return False
    sent, wanted = "bearer" if auth.uses_tokens else _kind_of(auth).lower(), wanted.lower()
    if sent == "header authorization":
        # Staff write this header's whole value, so it serves any scheme without a challenge.
        return wanted == sent or not wanted.startswith(("header ", "digest", "negotiate", "ntlm"))
    return wanted == sent or (wanted == "header authorization" and not auth.header)


def _serves(upstream_url: str, server: str) -> bool:
    url = upstream_url.rstrip("/")
    return url == server if "://" in server else url.endswith(server)


def _credential_arguments(tool: ToolSpec) -> Iterator[str]:
    required, properties = (tool.input_schema.get(key) or {} for key in ("required", "properties"))
    placed = tool.http.parameters if tool.http else {}
    in_path = paths.placeholders(tool.http.path) if tool.http else []
    for name in required:
        schema = properties.get(name)
        is_key = name in placed and isinstance(schema, dict) and schema.get("format") == "password"
        is_named_so = _CREDENTIAL.fullmatch(re.sub(r"[_.-]", "", name.lower()))
        if (is_key or is_named_so) and name not in tool.fixed_arguments and name not in in_path:
            yield name
