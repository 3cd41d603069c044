"""Read which credentials an operation takes."""

from typing import Any

from registry.importers.openapi.parameters import Parameter
from registry.importers.openapi.tool_builder import ToolBuilder

_BEARER_TYPES = ("oauth2", "openIdConnect")


def read_security(
    tool: ToolBuilder, document: dict[str, Any], operation: dict[str, Any], listed: list[Parameter]
) -> tuple[list[str], list[Parameter]]:
    """Return the kinds of `auth` that would do, and the keys that only an argument can carry.

    An upstream's `auth` sends one header. It cannot send a second, or a key in the query.
    """
    defined = tool.follow(
        document.get("securityDefinitions")
        or tool.follow(document.get("components", {})).get("securitySchemes", {})
    )
    ways: list[list[dict[str, Any]]] = [
        [tool.follow(defined.get(name)) or {"type": name} for name in way]
        for way in tool.follow(operation.get("security", document.get("security")) or [])
    ]
    if not ways or not all(ways):
        headers = [p["name"].lower() for p in listed if p["in"] == "header" and p.get("required")]
        return ["header Authorization"] if "authorization" in headers else [], []
    if simple := [
        _kind(way[0]) for way in ways if len(way) == 1 and not _is_outside_headers(way[0])
    ]:
        return list(dict.fromkeys(simple)), []
    shortest = min(ways, key=len)
    schemes = sorted(shortest, key=lambda s: (_is_key(s), _is_outside_headers(s)))
    by_auth = [] if _is_outside_headers(schemes[0]) else [_kind(schemes.pop(0))]
    tool.notes += [
        f"It also needs a credential of the kind {_kind(scheme)}, which cannot be checked here."
        for scheme in schemes
        if not _is_key(scheme)
    ]
    declared = {(p["in"], p["name"].lower()) for p in listed}
    keys = [s for s in schemes if _is_key(s) and (s["in"], s["name"].lower()) not in declared]
    return by_auth, [
        {
            "in": key["in"],
            "name": key["name"],
            "type": "string",
            "format": "password",
            "required": True,
        }
        for key in keys
    ]


def _is_key(scheme: dict[str, Any]) -> bool:
    return scheme["type"] == "apiKey" and _kind(scheme).lower() != "header authorization"


def _is_outside_headers(scheme: dict[str, Any]) -> bool:
    return bool(scheme["type"] == "apiKey" and scheme["in"] != "header")


def _kind(scheme: dict[str, Any]) -> str:
    if scheme["type"] == "apiKey":
        return f"{scheme['in']} {scheme['name']}"
    if scheme["type"] in _BEARER_TYPES:
        return "bearer"
    return str(scheme["scheme"].lower() if scheme["type"] == "http" else scheme["type"])
