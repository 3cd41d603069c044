"""Define what the pickers of the rule builder and of the limit's form suggest."""

from registry.admin import suggestions
from registry.admin.covered_tools import CoveredTools
from registry.admin.pickers import Note, Picker, Suggestions
from registry.admin.schema_table import schema_rows
from registry.admin.tool_queries import tools_matching
from registry.models import Agent, Permission
from registry.policy.positions import dotted
from registry.policy.rule_builder.fields import (
    AGENT,
    ARGUMENTS,
    OPERATION,
    ROLE,
    TARGET,
    place_under,
)
from registry.policy.rule_builder.hours import zones
from registry.policy.schema_places import root_place
from registry.policy.values import OPERATIONS

# Reading a schema is slow, and a rule may cover thousands of tools.
_SCHEMAS_READ = 20
_LISTS = {
    "address": "Domains, with commas between them. *.example.com is those under example.com",
    "url": "Hosts, with commas between them. *.example.com is those under example.com",
    "path": "Folders, with commas between them",
}


def _target_fields(patterns: list[str]) -> Suggestions:
    covered = CoveredTools(patterns)
    rows = (row for schema in covered.targets[:_SCHEMAS_READ] for row in schema_rows(schema))
    declared = {dotted(row.name.replace("[]", "[0]")): row.type for row in rows}
    if not covered.targets:
        unknown = "No chosen tool has a preview" if patterns else "Choose a tool first"
    else:
        unknown = "Not a known field. Check the spelling: if the target lacks it, calls are refused"
    options = dict.fromkeys(covered.watched, "watched") | declared

    def about_other(name: str) -> Note:
        about = options.get(dotted(name))
        return Note(about) if about else Note(unknown, is_warning=True)

    return Suggestions(options, about_other)


def _fields(roots: list[str], patterns: list[str]) -> Suggestions:
    if roots == [TARGET]:
        return _target_fields(patterns)
    return suggestions.arguments_in_tools(patterns, depth=3)


def _roles() -> Suggestions:
    of_agents = (role for roles in Agent.objects.values_list("roles", flat=True) for role in roles)
    named = {*Permission.objects.values_list("role", flat=True), *of_agents}
    return Suggestions(
        {role: "" for role in sorted(named) if "*" not in role},
        lambda _: Note("Spell it exactly as agents state it"),
    )


def _listed_values(names: list[str], subject: str, patterns: list[str]) -> Suggestions:
    if subject == TARGET:
        schemas = CoveredTools(patterns).targets[:_SCHEMAS_READ]
    else:
        schemas = [tool.input_schema for tool in tools_matching(patterns)[:_SCHEMAS_READ]]
    options: dict[str, str] = {}
    for schema in schemas:
        for name in names[:_SCHEMAS_READ]:
            place = root_place(schema)
            for key in [name] if place.mentions(name) else dotted(name).split("."):
                place = place_under(place, key)
            values = [value for listed in place.said("enum") for value in listed]
            values += ["true", "false"] * ("boolean" in place.types)
            options |= {value: "" for value in values if isinstance(value, str)}
    return Suggestions(options)


def _values(
    subjects: list[str], names: list[str], operator: list[str], against: list[str], tools: list[str]
) -> Suggestions:
    subject, kind = "".join(subjects), "".join(operator).partition(" ")[0]
    if against:
        return _fields(against, tools)
    if kind in _LISTS:
        return Suggestions({}, lambda _: Note(_LISTS[kind]))
    if subject == ROLE:
        return _roles()
    if subject == AGENT:
        return Suggestions(dict.fromkeys(Agent.objects.values_list("name", flat=True), ""))
    if subject == OPERATION:
        return Suggestions({each: f"Only {each}, and no other operation" for each in OPERATIONS})
    return (
        _listed_values(names, subject, tools) if subject in (ARGUMENTS, TARGET) else Suggestions({})
    )


def _zones() -> Suggestions:
    # With spaces, "new york" finds its zone too.
    cities = {zone: zone.rpartition("/")[2].replace("_", " ") * ("_" in zone) for zone in zones()}
    return Suggestions(cities, lambda _: Note("No such time zone", is_warning=True))


VALUES = Picker(_values, ("subject", "names", "operator", "against", "tools"))
ZONES = Picker(_zones)


def fields_of(root_field: str) -> Picker:
    """Suggest the arguments or the target's fields, whichever that field of the form says."""
    return Picker(_fields, (root_field, "tools"))
