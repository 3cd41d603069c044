"""Make a portable schema's root one object with one list of arguments, as providers require."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.formats.tool_lists.portable_schemas import definition, described
from plumbing import jsontext
from plumbing.text import listing

_COMBINED = {"allOf", "anyOf", "oneOf", "$ref"}
# A longer chain of references and combinations at the root is not followed.
_MAX_STEPS = 100


@dataclass
class _Arguments:
    properties: dict[str, Any] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    admits_extras: bool = False
    # Each is a sentence about the alternatives that were merged.
    notes: list[str] = field(default_factory=list)


def with_plain_root(schema: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Return the schema, and what the tool's description must say of its merged alternatives."""
    root = described(schema, ["not", "enum", "const"]) | {"type": "object"}
    root.setdefault("properties", {})
    if _COMBINED.isdisjoint(root):
        return root, ""
    found = _Merger(root).arguments(root, 0)
    plain = {key: value for key, value in root.items() if key not in _COMBINED}
    plain["properties"] = found.properties | {
        name: {} for name in found.required if name not in found.properties
    }
    if found.required:
        plain["required"] = found.required
    if found.admits_extras:
        plain.setdefault("additionalProperties", True)
    return plain, " ".join(found.notes)


class _Merger:
    def __init__(self, root: dict[str, Any]) -> None:
        self._root = root
        self._known: dict[int, _Arguments] = {}

    def arguments(self, node: dict[str, Any], steps: int) -> _Arguments:
        if id(node) not in self._known:
            # A reference back to this node then adds nothing.
            self._known[id(node)] = _Arguments()
            if steps < _MAX_STEPS:
                self._known[id(node)] = self._read(node, steps + 1)
        return self._known[id(node)]

    def _read(self, node: dict[str, Any], steps: int) -> _Arguments:
        extras = [node.get(key, False) for key in ("additionalProperties", "patternProperties")]
        own = _Arguments(
            node.get("properties", {}),
            node.get("required", []),
            any(each is not False for each in extras),
        )
        targets = [definition(self._root, node["$ref"])] if "$ref" in node else []
        parts = [own, *(self.arguments(each, steps) for each in targets + node.get("allOf", []))]
        for keyword in filter(node.get, ("anyOf", "oneOf")):
            parts.append(_either([self.arguments(each, steps) for each in node[keyword]]))
        conditional = [node[key] for key in ("if", "then", "else") if key in node]
        for each in [*conditional, *node.get("dependentSchemas", {}).values()]:
            parts.append(_Arguments({name: {} for name in self.arguments(each, steps).properties}))
        return _both(parts)


def _both(parts: list[_Arguments]) -> _Arguments:
    """Merge what all applies. The first that says anything of an argument describes it."""
    properties: dict[str, Any] = {}
    for part in parts:
        properties |= {n: inner for n, inner in part.properties.items() if not properties.get(n)}
    return _Arguments(
        properties,
        list(dict.fromkeys(name for part in parts for name in part.required)),
        any(part.admits_extras for part in parts),
        list(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _either(branches: list[_Arguments]) -> _Arguments:
    merged = _both(branches)
    choices: dict[str, dict[str, Any]] = {}
    for branch in branches:
        for name, inner in branch.properties.items():
            for choice in inner["anyOf"] if inner.keys() == {"anyOf"} else filter(None, [inner]):
                choices.setdefault(name, {})[jsontext.dumps(choice)] = choice
    for name, distinct in choices.items():
        if len(distinct) > 1:
            merged.properties[name] = {"anyOf": list(distinct.values())}
    merged.required = [n for n in merged.required if all(n in b.required for b in branches)]
    forms = dict.fromkeys(map(_form, branches))
    if len(forms) > 1:
        merged.notes.append(f"Give the arguments in one of these forms: {listing(forms, 20)}.")
    return merged


def _form(branch: _Arguments) -> str:
    """Write an alternative as in `(kind="card", number, [holder])`."""

    def shown(name: str) -> str:
        inner = branch.properties.get(name, {})
        values = [inner["const"]] if "const" in inner else inner.get("enum", [])
        text = f"{name}={jsontext.brief(values[0])}" if len(values) == 1 else name
        return text if name in branch.required else f"[{text}]"

    names = dict.fromkeys([*branch.required, *branch.properties])
    return f"({listing(names, 20, show=shown)})"
