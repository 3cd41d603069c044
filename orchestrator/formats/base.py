"""Define the interface of a format, and the parsing that all formats share.

A message that is not of its format is the host program's fault, and fails the request. A call that
cannot be read is the model's fault, and fails alone.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from orchestrator.gate import ProposedCall
from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.text import UNSTORABLE, clip, listing, storable
from registry.policy.names import foreign_name

MAX_CALLS_PER_TURN = 256
MAX_ARGUMENT_CHARS = 1_000_000
_MAX_ID_CHARS = 2000
_MAX_NAME_CHARS = 256
_MAX_NOTE_CHARS = 2000
_AFTER_NAME = re.compile(r"(?s)\s*[({=].+")
_FOREIGN = "This is not one of the gateway's tools"


@dataclass(frozen=True)
class CallAnswer:
    """This is the answer to one call, with the id and the name that the model gave the call."""

    id: str | None
    name: str
    kind: str
    text: str
    succeeded: bool
    # MCP content blocks.
    attachments: list[dict[str, Any]]

    @property
    def call_type(self) -> str:
        return self.kind.partition(" ")[0]

    @property
    def echoed(self) -> dict[str, Any]:
        """Return the fields of the call that its answer must repeat."""
        return dict(jsontext.loads(self.kind.partition(" ")[2] or "{}"))


@dataclass(frozen=True)
class ListedTool:
    """A listed tool is a tool as it is described to a model."""

    name: str
    wire_name: str
    description: str
    # The first is as staff wrote it. The second is for MCP hosts, who hand it to any provider.
    own_schema: dict[str, Any]
    schema: dict[str, Any]
    # Providers take no schema extensions, so these give the tool's contract as a sentence instead.
    plain_description: str
    plain_schema: dict[str, Any]
    operation: str
    risk: str
    idempotent: bool
    strict: bool = False


class Format(ABC):
    """A format translates between one provider's messages and the gateway's calls."""

    # The provider refuses a longer list of tools.
    max_tools: int | None = None

    @abstractmethod
    def read_calls(self, message: Any) -> list[ProposedCall]:
        """Return the calls in a model's message, in order."""

    @abstractmethod
    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        """Return the messages to append to the conversation. There is at least one answer."""

    @abstractmethod
    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        """Return the provider's `tools` parameter."""


def an_object(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Problem(f"{what} must be a JSON object.")
    return value


def objects(value: Any, what: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise Problem(f"{what} must be an array of objects.")
    if any(isinstance(item.get("type"), jsontext.Flaw) for item in value):
        raise Problem(f"In {what}, a type is given more than once or is not text.")
    return value


def only_one(item: dict[str, Any], *keys: str) -> Any:
    """Return the value under whichever of these keys is used. Using two of them is a flaw."""
    given = None
    for key in keys:
        if key in item and item[key] is not None:
            if given is not None:
                return jsontext.Flaw(f"is given under more than one of {', '.join(keys)}")
            given = item[key]
    return given


def kind_of(call_type: str, **echoed: Any) -> str:
    """Return a call's kind, which is stored with it and keeps what its answer must repeat."""
    fields = {key: value for key, value in echoed.items() if value}
    kind = f"{call_type} {jsontext.sketch(fields)}" if fields else call_type
    if len(kind) > _MAX_ID_CHARS or jsontext.find_flaw(fields):
        raise Problem(f"A call's {listing(fields)} must be short and well-formed.")
    return kind


def check_count(calls: int) -> None:
    if calls > MAX_CALLS_PER_TURN:
        raise Problem(f"A turn holds at most {MAX_CALLS_PER_TURN} calls.")


def read_call(
    name: Any,
    arguments: Any,
    *,
    id: Any = None,
    reason: Any = None,
    kind: str = "function",
    fault: str = "",
    owner: Any = None,
    knows_aliases: bool = True,
) -> ProposedCall:
    """Build a proposed call from a message's fields.

    `arguments` is an object, or JSON text for one. `owner` is the namespace or provider whose tool
    was called, if that is not the gateway.
    """
    if id is not None and not (isinstance(id, str | int) and len(str(id)) <= _MAX_ID_CHARS):
        raise Problem(f"A call's id must be text of at most {_MAX_ID_CHARS:,} characters.")
    if id is not None and UNSTORABLE.search(str(id)):
        raise Problem("A call's id cannot hold a NUL character or a lone surrogate.")
    # Whatever follows a name may be its arguments, secret ones included.
    name = _AFTER_NAME.sub("(…)", _as_text(name, _MAX_NAME_CHARS))
    if owner:
        name, fault = foreign_name(name, _as_text(owner, _MAX_NAME_CHARS)), _FOREIGN
    parsed, fault = ({}, fault) if fault else _read_arguments(arguments)
    return ProposedCall(
        name=name,
        arguments=parsed,
        fault=fault,
        unread=_as_text(arguments, _MAX_NOTE_CHARS) if fault else "",
        id=None if id in (None, "") else str(id),
        reason=_as_text(reason, _MAX_NOTE_CHARS),
        kind=kind,
        knows_aliases=knows_aliases,
    )


def _as_text(value: Any, limit: int) -> str:
    if value is None:
        return ""
    return storable(clip(value if isinstance(value, str) else jsontext.sketch(value), limit))


def _read_arguments(given: Any) -> tuple[dict[str, Any], str]:
    too_long = f"The arguments are longer than the limit of {MAX_ARGUMENT_CHARS:,} characters"
    if isinstance(given, str):
        if len(given) > MAX_ARGUMENT_CHARS:
            return {}, too_long
        try:
            given = jsontext.loads(given) if given.strip() else None
            if isinstance(given, str) and given.lstrip().startswith("{"):
                # Some models encode their arguments twice, and nothing else could be meant.
                given = jsontext.loads(given)
        except jsontext.BadJSON as error:
            return {}, f"The arguments are not valid JSON: {error}"
    if given is None:
        return {}, ""
    if isinstance(given, jsontext.Flaw):
        return {}, f"The value for the arguments {given.reason}"
    if not isinstance(given, dict):
        return {}, f"The arguments must be a JSON object, got {jsontext.type_name(given)}"
    if len(jsontext.sketch(given)) > MAX_ARGUMENT_CHARS:
        return {}, too_long
    # Whether NUL is acceptable depends on the tool, so the gate decides that.
    flaw = jsontext.find_flaw(given, allow_nul=True)
    return ({}, flaw) if flaw else (given, "")
