"""Turn the schemas of an OpenAPI operation into JSON Schema 2020-12."""

from collections.abc import Iterator
from typing import Any

from registry.importers.base import CannotImport, tool_name
from registry.importers.dialects import ANNOTATIONS, nullable
from registry.importers.openapi.references import Location, References, is_reference
from registry.policy.http_files import CONTENT_HELP, NAMED_FILE_SCHEMA
from registry.policy.schemas import map_schema

Schema = dict[str, Any]

_COMBINATIONS = ("allOf", "anyOf", "oneOf")
# Bundlers replace a `$ref` anywhere, so documents put one in place of these values too.
_VALUES_BY_REFERENCE = ("properties", "required", "enum", "description")


class _Definition(str):
    """This is a converted `$ref`, which remembers the one that it replaced."""

    source: str


class Schemas:
    """Convert one operation's schemas, and gather all that they refer to in `definitions`."""

    def __init__(self, references: References) -> None:
        self.references = references
        # Set for a multipart body, whose files may be given with a name.
        self.names_files = False
        self._names: dict[Location, str] = {}
        self._sources: dict[str, str] = {}
        self._pending: list[str] = []

    def resolve(self, schema: Any) -> Any:
        """Follow references, unless a keyword beside one would be lost."""
        for _ in range(50):
            if not is_reference(schema):
                return self._filled(schema) if isinstance(schema, dict) else schema
            siblings = {key: value for key, value in schema.items() if key != "$ref"}
            if siblings.keys() - ANNOTATIONS - {"summary"}:
                return schema
            target = self.references.target(schema["$ref"])
            schema = target | siblings if isinstance(target, dict) else target
        raise CannotImport("Its references go round in a circle.")

    def convert(self, schema: Any) -> Any:
        return map_schema(schema, self._convert_node)

    def definitions(self) -> Schema:
        converted = {}
        while self._pending:
            name = self._pending.pop()
            converted[name] = self.convert(self.references.target(self._sources[name]))
        return dict(sorted(converted.items()))

    def branches(self, schema: Any, through: tuple[str, ...] = _COMBINATIONS) -> Iterator[Schema]:
        """Yield a schema and each that describes the same value, by reference or combination."""
        waiting, followed = [schema], set()
        while waiting:
            self.references.step()
            if not isinstance(node := waiting.pop(), dict):
                continue
            yield self._filled(node)
            waiting += [inner for keyword in through for inner in node.get(keyword, [])][::-1]
            if is_reference(node):
                reference = node["$ref"]
                if isinstance(reference, _Definition):
                    reference = reference.source
                if (location := self.references.locate(reference)) not in followed:
                    followed.add(location)
                    waiting.append(self.references.target(reference))

    def properties(self, schema: Any, through: tuple[str, ...] = _COMBINATIONS) -> Schema:
        """Return each property that an object may have, with all that is said of it."""
        found: Schema = {}
        for branch in self.branches(schema, through):
            for name, inner in branch.get("properties", {}).items():
                found.setdefault(name, {"allOf": []})["allOf"].append(inner)
        return found

    def items(self, schema: Any) -> Schema:
        """Return a schema for what an array may hold."""
        return {"anyOf": [each["items"] for each in self.branches(schema) if "items" in each]}

    def types(self, schema: Any) -> set[str]:
        """Return the types that a schema names or implies. It may name none."""
        found: set[str] = set()
        for branch in self.branches(schema):
            named = branch.get("type", [])
            found.update([named] if isinstance(named, str) else named)
            found.update(
                ["object"] if branch.keys() & {"properties", "additionalProperties"} else []
            )
            found.update(["array"] if "items" in branch else [])
        return found - {"null"}

    def is_file(self, schema: Any) -> bool:
        """Say whether a schema describes a file, or an array of files."""
        return any(map(_is_binary, self.branches({"anyOf": [schema, self.items(schema)]})))

    def _filled(self, node: Schema) -> Schema:
        keys = [key for key in _VALUES_BY_REFERENCE if is_reference(node.get(key))]
        return node | {key: self.references.follow(node[key]) for key in keys}

    def _convert_node(self, node: Schema) -> Schema:
        self.references.step()
        if is_reference(node):
            node["$ref"] = self._define(node["$ref"])
        # These would make the references in it resolve against another document than the tool's.
        node.pop("$id", None)
        node.pop("$schema", None)
        if is_reference(node.get("properties")):
            properties = self.references.follow(node["properties"])
            node["properties"] = {name: self.convert(each) for name, each in properties.items()}
        node = self._filled(node)
        # YAML reads a heading with nothing after it as null.
        node = {k: v for k, v in node.items() if v is not None or k not in ("title", "description")}
        for bound, exclusive in [("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")]:
            if isinstance(node.get(exclusive), bool) and node.pop(exclusive) and bound in node:
                node[exclusive] = node.pop(bound)
        if node.get("type") == "file":
            node |= {"type": "string", "format": "binary"}
        if isinstance(node.get("required"), bool):
            del node["required"]
        # The upstream tells such branches apart by name, so a right value may fit several.
        if "discriminator" in node and "oneOf" in node and "anyOf" not in node:
            node["anyOf"] = node.pop("oneOf")
        self._excuse_read_only(node)
        node = nullable(node)
        return _named_file(node) if self.names_files and _is_binary(node) else node

    def _excuse_read_only(self, node: Schema) -> None:
        """Stop requiring the properties that only the upstream sets, wherever they are declared."""
        holders = [
            n for n in (node, *node.get("allOf", [])) if isinstance(n, dict) and "required" in n
        ]
        properties = self.properties(node, ("allOf",)) if holders else {}
        for holder in holders:
            holder["required"] = [
                name
                for name in dict.fromkeys(holder["required"])
                if not any(
                    b.get("readOnly") for b in self.branches(properties.get(name), ("allOf",))
                )
            ]

    def _define(self, reference: str) -> str:
        location = file, pointer = self.references.locate(reference)
        if location not in self._names:
            self.references.target(reference)
            wanted = pointer.rpartition("/")[2] or (file.stem if file else "")
            stem = name = tool_name(wanted).encode("ascii", "ignore").decode() or "_"
            if name in self._sources:
                name = f"{stem}_{len(self._sources)}"
            while name in self._sources:
                name += "_"
            self._names[location], self._sources[name] = name, reference
            self._pending.append(name)
        definition = _Definition(f"#/$defs/{self._names[location]}")
        definition.source = reference
        return definition


def _is_binary(node: Schema) -> bool:
    # With a `contentEncoding`, the upstream wants the encoded text, as it is.
    is_raw = "contentMediaType" in node and "contentEncoding" not in node
    return node.get("format") == "binary" or node.get("type") == "file" or is_raw


def _named_file(node: Schema) -> Schema:
    about = {key: node.pop(key) for key in ANNOTATIONS if key in node}
    unnamed = {"type": "string"} | node | {"description": CONTENT_HELP}
    return about | {"anyOf": [unnamed, NAMED_FILE_SCHEMA]}
