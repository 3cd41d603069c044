"""Turn schema dialects into JSON Schema 2020-12, without changing what they accept."""

from typing import Any
from urllib.parse import unquote

from registry.importers.base import CannotImport, tool_name
from registry.policy.schemas import map_schema

_ANNOTATIONS = ("title", "description", "default", "example", "examples", "deprecated")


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
        return _nullable(node)

    return map_schema(schema, convert)


class OpenApiSchemas:
    """Convert one operation's schemas, and gather all that they refer to in `definitions`."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._names: dict[str, str] = {}
        self._pending: list[str] = []
        self._converted: dict[str, Any] = {}

    def resolve(self, node: Any) -> Any:
        """Follow references until there is an object."""
        for _ in range(50):
            if not isinstance(node, dict) or "$ref" not in node:
                return node
            siblings = {key: value for key, value in node.items() if key != "$ref"}
            if siblings.keys() - _ANNOTATIONS - {"summary"}:
                return node
            target = self._target(node["$ref"])
            node = target | siblings if isinstance(target, dict) else target
        raise CannotImport("Its references go round in a circle.")

    def convert(self, schema: Any) -> Any:
        return map_schema(schema, self._convert_node)

    def definitions(self) -> dict[str, Any]:
        while self._pending:
            reference = self._pending.pop()
            self._converted[self._names[reference]] = self.convert(self._target(reference))
        return dict(sorted(self._converted.items()))

    def _target(self, reference: Any) -> Any:
        if not isinstance(reference, str) or not reference.startswith("#/"):
            raise CannotImport(f"It refers to another document: {reference}")
        node: Any = self._document
        try:
            for step in unquote(reference[2:]).split("/"):
                key = step.replace("~1", "/").replace("~0", "~")
                node = node[int(key) if isinstance(node, list) else key]
        except (LookupError, TypeError, ValueError):
            raise CannotImport(f"It refers to {reference}, which does not exist.") from None
        return node

    def _convert_node(self, node: dict[str, Any]) -> dict[str, Any]:
        if "$ref" in node:
            node["$ref"] = f"#/$defs/{self._name_for(node['$ref'])}"
        for bound, exclusive in [("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")]:
            if isinstance(node.get(exclusive), bool) and node.pop(exclusive) and bound in node:
                node[exclusive] = node.pop(bound)
        if node.get("type") == "file":
            node |= {"type": "string", "format": "binary"}
        if isinstance(node.get("required"), bool):
            del node["required"]
        if "required" in node and "properties" in node:
            # Such a property is required in responses only.
            read_only = {
                n
                for n, p in node["properties"].items()
                if isinstance(p, dict) and p.get("readOnly")
            }
            node["required"] = [
                name for name in dict.fromkeys(node["required"]) if name not in read_only
            ]
        return _nullable(node)

    def _name_for(self, reference: str) -> str:
        if reference not in self._names:
            self._target(reference)
            name = (
                tool_name(unquote(reference).rpartition("/")[2]).encode("ascii", "ignore").decode()
            )
            while not name or name in self._names.values():
                name += "_"
            self._names[reference] = name
            self._pending.append(reference)
        return self._names[reference]


def _nullable(node: dict[str, Any]) -> dict[str, Any]:
    if not any([node.pop("nullable", False) is True, node.pop("x-nullable", False) is True]):
        return node
    if node.keys() & {"$ref", "allOf", "anyOf", "oneOf", "not", "const"}:
        about = {key: node.pop(key) for key in _ANNOTATIONS if key in node}
        return about | {"anyOf": [node, {"type": "null"}]}
    if isinstance(node.get("type"), str) and node["type"] != "null":
        node["type"] = [node["type"], "null"]
    if "enum" in node and None not in node["enum"]:
        node["enum"] = [*node["enum"], None]
    return node
