"""Offer an argument under an alias if a provider would refuse its name, and map the alias back."""

from typing import Any

from orchestrator.formats.tool_lists.portable_schemas import with_note
from plumbing import jsontext
from registry.policy.schema_places import SchemaPlace
from registry.policy.schemas import map_schema


def with_aliases(schema: dict[str, Any], aliases: dict[str, str]) -> dict[str, Any]:
    """Rename the properties of a portable schema, whose references lead to none of them."""

    def renamed(names: list[str]) -> list[str]:
        return [aliases.get(name, name) for name in names]

    def in_node(node: dict[str, Any]) -> dict[str, Any]:
        for name in aliases.keys() & node.get("properties", {}).keys():
            # An alias loses signs that may matter, as in `created<` and `created>`.
            note = f"This stands for {jsontext.brief(name, 200)}."
            node["properties"][name] = with_note(node["properties"][name], note)
        if "required" in node:
            node["required"] = renamed(node["required"])
        if needs := node.get("dependentRequired"):
            node["dependentRequired"] = {name: renamed(others) for name, others in needs.items()}
        for keyword in node.keys() & {"properties", "dependentRequired", "dependentSchemas"}:
            node[keyword] = {aliases.get(name, name): v for name, v in node[keyword].items()}
        return node

    return dict(map_schema(schema, in_node)) if aliases else schema


def without_aliases(value: Any, place: SchemaPlace, names: dict[str, str]) -> Any:
    """Give a value its real keys, from `names` by alias. One that is given both ways is a flaw.

    A key is an alias only where the schema has the property. Anywhere else it is data.
    """
    if isinstance(value, list):
        return [without_aliases(item, place.inside(n), names) for n, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    restored: dict[str, Any] = {}
    for key, item in value.items():
        name = names[key] if key in names and place.mentions(names[key]) else key
        twice = jsontext.Flaw("is given under two names; use only the one in the tool's schema")
        restored[name] = (
            twice if name in restored else without_aliases(item, place.inside(name), names)
        )
    return restored
