"""Turn schema dialects into JSON Schema 2020-12, without changing what they accept."""

from typing import Any

from registry.policy.schemas import map_schema

ANNOTATIONS = ("title", "description", "default", "example", "examples", "deprecated")


def from_gemini(schema: Any) -> Any:
    """Convert Gemini's `parameters`, which are OpenAPI 3.0 with types in capitals.

    JSON Schema is unchanged.
    """

    def convert(node: dict[str, Any]) -> dict[str, Any]:
        if isinstance(node.get("type"), str) and node["type"].isupper():
            node["type"] = node["type"].lower()
            # Gemini's JSON writes 64-bit integers as strings.
            counts = (k for k in node if k.startswith(("min", "max")) and str(node[k]).isdecimal())
            node |= {key: int(node[key]) for key in counts}
        return nullable(node)

    return map_schema(schema, convert)


def nullable(node: dict[str, Any]) -> dict[str, Any]:
    """Turn OpenAPI 3.0's `nullable`, or Swagger's `x-nullable`, into a schema that admits null."""
    if not any([node.pop("nullable", False) is True, node.pop("x-nullable", False) is True]):
        return node
    if node.keys() & {"$ref", "allOf", "anyOf", "oneOf", "not", "const"}:
        about = {key: node.pop(key) for key in ANNOTATIONS if key in node}
        return about | {"anyOf": [node, {"type": "null"}]}
    if isinstance(node.get("type"), str) and node["type"] != "null":
        node["type"] = [node["type"], "null"]
    if "enum" in node and None not in node["enum"]:
        node["enum"] = [*node["enum"], None]
    return node
