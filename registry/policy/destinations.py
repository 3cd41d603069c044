"""Guess which of a tool's arguments say where a call goes, to suggest its `grounded_arguments`."""

import re
from typing import Any

from registry.policy import schemas
from registry.policy.spec import ToolSpec

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# A name counts by its last word, once such words as "id" are off its end.
_LAST_WORDS = {
    *("to", "cc", "bcc", "recipient", "email", "address", "phone", "channel", "destination"),
    *("account", "iban", "payee", "beneficiary", "url", "uri", "host", "attendee", "invitee"),
}
_FILLERS = {"id", "ids", "number", "numbers", "list"}
_FORMATS = ("email", "idn-email", "uri", "url", "hostname")
# A "to" may end a range instead.
_TIMES = ("date", "date-time", "time")


def destinations(tool: ToolSpec) -> list[str]:
    """Return the recipients, accounts and addresses that a model can set in a call that acts."""
    if tool.operation == "read" and not tool.sends_external:
        return []
    declared = schemas.top_level(tool.input_schema).properties
    return [
        name
        for name, schema in declared.items()
        if name not in tool.fixed_arguments and _is_destination(name, schema)
    ]


def _is_destination(name: str, schema: Any) -> bool:
    schema = schema if isinstance(schema, dict) else {}
    element = items if isinstance(items := schema.get("items"), dict) else schema
    if element.get("type") == "boolean" or "enum" in element or element.get("format") in _TIMES:
        return False
    words = [word.lower() for word in _WORDS.findall(name) if word.lower() not in _FILLERS]
    singular = (
        {words[-1], words[-1].removesuffix("s"), words[-1].removesuffix("es")} if words else ()
    )
    is_named_so = not _LAST_WORDS.isdisjoint(singular) and not {"date", "time"}.intersection(words)
    return is_named_so or element.get("format") in _FORMATS
