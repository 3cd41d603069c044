"""Define what each kind of picker suggests."""

from collections import Counter
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.db.models import Count, QuerySet
from django.db.models.functions import Left

from plumbing import jsontext, plugins
from plumbing.notifications.models import Channel
from plumbing.text import clip, counted, first_line, suggestion
from registry.admin.group_members import GroupMembers
from registry.admin.pickers import Note, Picker, Suggestions
from registry.admin.schema_table import schema_rows
from registry.admin.tool_queries import tools_matching, with_settings_in_effect
from registry.models import Credential, Person, Route, Tool
from registry.policy.names import matches
from registry.policy.positions import dotted
from registry.policy.rule_arguments import declared_arguments
from registry.roles import SET_ADDRESS

ENVIRONMENT_PREFIX = "CALLWARDEN_SECRET_"
# Reading a schema is slow, and a rule may cover thousands of tools.
_SCHEMAS_READ, _SCHEMAS_READ_DEEPLY = 200, 20


def _tool_counts(*columns: str) -> list[Any]:
    tools = with_settings_in_effect(Tool.objects.order_by())
    return sorted(tools.values_list(*columns).annotate(Count("pk")))


def _covering(number: int) -> Note:
    return Note(counted(number, "tool")) if number else Note("Matches no tool", is_warning=True)


def _tool_scopes() -> Suggestions:
    options = {scope: counted(number, "tool") for scope, number in _tool_counts("scope_in_effect")}
    return Suggestions(options, lambda _: Note("A new scope"))


def _granted_scopes() -> Suggestions:
    counts = _tool_counts("scope_in_effect", "operation")
    needed = {f"{operation}:{scope}": number for scope, operation, number in counts}
    wide: Counter[str] = Counter()
    for scope, operation, number in counts:
        wide.update(dict.fromkeys([f"{operation}:*", f"*:{scope}", "*:*"], number))
    return Suggestions(
        {scope: counted(number, "tool") for scope, number in (*needed.items(), *wide.items())},
        lambda given: _covering(sum(n for scope, n in needed.items() if matches(given, scope))),
    )


def _groups() -> Suggestions:
    reviewers = GroupMembers()
    named = [
        *Person.objects.values_list("groups", flat=True),
        *Route.objects.values_list("group", "escalate_to"),
        [ours for _, ours in settings.OIDC.groups] if settings.OIDC else [],
    ]
    known = sorted({group for groups in named for group in groups} - {""})
    staffed = {group: reviewers.names_in(group) for group in known if reviewers.count(group)}

    def about_empty(group: str) -> Note:
        return Note(f"No reviewer is in this group yet.{suggestion(group, staffed)}", True)

    return Suggestions(dict.fromkeys(known) | staffed, about_empty)


def _channels() -> Suggestions:
    options = {channel.name: channel.get_kind_display() for channel in Channel.objects.all()}
    return Suggestions(options, lambda _: Note("No channel has this name yet", is_warning=True))


def _credentials() -> Suggestions:
    def about_other(name: str) -> Note:
        if name.startswith(ENVIRONMENT_PREFIX):
            return Note("Read from the server's environment")
        return Note("No credential of this name is stored. Add it under Credentials.", True)

    stored = Credential.objects.values_list("name", "origin")
    return Suggestions({name: f"Sent only to {origin}" for name, origin in stored}, about_other)


def _described(tools: QuerySet[Tool]) -> dict[str, str]:
    rows = tools.values_list("name", "operation", Left("description", 100))
    return {name: f"({operation}) {clip(first_line(about), 80)}" for name, operation, about in rows}


def _tools() -> Suggestions:
    return Suggestions(_described(Tool.objects.all()), lambda _: Note("No such tool", True))


def _tool_patterns() -> Suggestions:
    tools = _described(Tool.objects.all())
    return Suggestions(
        {"*": f"Every tool: {len(tools):,} now, and any that is added"} | tools,
        lambda pattern: _covering(sum(matches(pattern, name) for name in tools)),
    )


def _preview_tools() -> Suggestions:
    reads = with_settings_in_effect(Tool.objects.filter(operation="read"))
    return Suggestions(
        _described(reads.filter(risk_in_effect__in=["low", "medium"])),
        lambda _: Note("Not a read tool of low or medium risk", is_warning=True),
    )


def _arguments_in(schema: Any, depth: int = 1) -> dict[str, str]:
    return {
        row.name: f"{row.type}, required" if row.required == "Yes" else row.type
        for row in schema_rows(schema, depth)
        if depth == 1 or "[]" not in row.name
    }


def _own_arguments(schema_text: list[str]) -> Suggestions:
    options = {}
    with suppress(jsontext.BadJSON):
        options = _arguments_in(jsontext.loads("".join(schema_text), floats=True))
    return Suggestions(options, lambda _: Note("Not in the input schema", is_warning=True))


def arguments_in_tools(patterns: list[str], depth: int = 1) -> Suggestions:
    tools = list(tools_matching(patterns)[: _SCHEMAS_READ + 1])
    is_all = len(tools) <= _SCHEMAS_READ
    if len(tools) == 1:
        options = _arguments_in(tools[0].input_schema, depth)
    else:
        uses: Counter[str] = Counter()
        for tool in tools[:_SCHEMAS_READ]:
            is_deep = depth > 1 and len(tools) <= _SCHEMAS_READ_DEEPLY
            found = _arguments_in(tool.input_schema, depth) if is_deep else declared_arguments(tool)
            uses.update(list(found))
        among = len(tools) if is_all else f"the first {_SCHEMAS_READ}"
        options = {name: f"In {n} of {among} tools" for name, n in uses.most_common()}
    unknown = "No chosen tool has this argument" if tools else "Choose a tool first"

    def about_other(name: str) -> Note:
        first, dot, _ = dotted(name).partition(".")
        may_be_nested = depth > 1 and dot and first in options
        return Note(unknown, is_warning=True) if is_all and not may_be_nested else Note()

    return Suggestions(options, about_other)


def _result_fields(names: list[str]) -> Suggestions:
    schema = Tool.objects.filter(name__in=names).values_list("output_schema", flat=True).first()
    return Suggestions({row.name: row.type for row in schema_rows(schema) if "[]" not in row.name})


def _functions() -> Suggestions:
    return Suggestions(dict.fromkeys(plugins.names(), ""), lambda _: Note("Not installed", True))


TOOL_SCOPES = Picker(_tool_scopes)
GRANTED_SCOPES = Picker(_granted_scopes)
GROUPS = Picker(_groups)
CHANNELS = Picker(_channels)
CREDENTIALS = Picker(_credentials, permission=SET_ADDRESS)
TOOLS = Picker(_tools)
TOOL_PATTERNS = Picker(_tool_patterns)
PREVIEW_TOOLS = Picker(_preview_tools)
OWN_ARGUMENTS = Picker(_own_arguments, ("input_schema",))
FUNCTIONS = Picker(_functions)


def arguments_of(tool_field: str) -> Picker:
    return Picker(arguments_in_tools, (tool_field,))


def result_fields_of(tool_field: str) -> Picker:
    return Picker(_result_fields, (tool_field,))
