"""Checking arguments, and saying what is wrong so that a model can fix it in one try."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from jsonschema_rs import ValidationError

from orchestrator.codes import Code
from orchestrator.gate.expectations import expected, summary
from orchestrator.gate.types import Proposal, Refused
from orchestrator.sanitising.values import scalars
from plumbing import jsontext
from plumbing.text import listing, path_label, suggestion
from registry.policy import paths
from registry.policy.bindings import HttpSpec
from registry.policy.compiled import Tool
from registry.policy.names import wire_name

MAX_FIELDS_NAMED = 20
_HEADER = re.compile(r"[ -~]{0,1000}")

Path = tuple[str | int, ...]


def validate(tool: Tool, call: Proposal) -> None:
    if fault := call.fault or (not tool.expects_nul and jsontext.find_flaw(call.arguments)):
        raise invalid(tool, {"": f"{fault}."})
    for_each = (v.iter_errors(call.arguments) for v in tool.input_validators)
    explainer = Explainer(tool.arguments.properties, hidden=tool.spec.secret_arguments)
    if wrong := explainer.by_field(itertools.chain.from_iterable(for_each)):
        raise invalid(tool, wrong)
    if tool.spec.http:
        _check_placement(tool, tool.spec.http, call.arguments)


def _check_placement(tool: Tool, http: HttpSpec, arguments: dict[str, Any]) -> None:
    try:
        paths.fill(http.path, arguments)
    except paths.BadPath as error:
        raise invalid(tool, {error.argument: str(error)}) from None
    for name, value in () if tool.is_read else arguments.items():
        # A query has no way to say "none", and a filter that is left out can mean "all".
        is_nothing = value in ([], {}) or (
            value is None and name in tool.spec.input_schema.get("required", [])
        )
        if is_nothing and http.goes_in_query(name):
            raise invalid(tool, {name: "cannot be empty, for the tool's URL."})
    in_headers = [name for name, spec in http.parameters.items() if spec.location == "header"]
    for name in filter(None, [*in_headers, http.if_match]):
        if not all(_HEADER.fullmatch(str(part)) for _, part in scalars(arguments.get(name))):
            raise invalid(tool, {name: "expected one line of ASCII, for a header."})


def batch_items(tool: Tool, call: Proposal) -> list[Proposal]:
    assert tool.batch
    items, most = call.arguments.get("items"), tool.batch.max_items
    wrong = {
        path_label([key]): "is not an argument; put it in each item." for key in call.arguments
    }
    wrong.pop("items", None)
    if call.fault:
        wrong[""] = f"{call.fault}."
    elif not isinstance(items, list) or not 1 <= len(items) <= most:
        came = len(items) if isinstance(items, list) else jsontext.type_name(items)
        wrong["items"] = f"expected an array of 1 to {most} objects, got {came}."
    if wrong:
        raise invalid(tool, wrong, name=wire_name(tool.batch_name))
    return [
        Proposal(tool.name, item)
        if isinstance(item, dict)
        else Proposal(tool.name, fault=f"An item must be an object, got {jsontext.type_name(item)}")
        for item in items or []
    ]


def invalid(tool: Tool, wrong: dict[str, str], *, name: str = "") -> Refused:
    lines = [f"- {field}: {text}" if field else f"- {text}" for field, text in wrong.items()]
    if len(lines) > MAX_FIELDS_NAMED:
        lines[MAX_FIELDS_NAMED:] = ["- There are more."]
    message = "\n".join(
        [f"Correct these arguments, then call {name or tool.wire_name} again:", *lines]
    )
    return Refused(Code.INVALID_ARGUMENTS, message, *filter(None, wrong))


class Explainer:
    """Puts a validator's errors into words, never quoting a `hidden` argument."""

    def __init__(self, declared: dict[str, Any], *, hidden: Collection[str]) -> None:
        self.declared = declared
        self.hidden = hidden

    def by_field(self, errors: Iterable[ValidationError]) -> dict[str, str]:
        found: dict[str, dict[str, None]] = {}
        for path, text in itertools.chain.from_iterable(map(self._explain, errors)):
            found.setdefault(path_label(path), {})[text] = None
            if len(found) > MAX_FIELDS_NAMED:
                break
        return {field: " ".join(texts) for field, texts in found.items()}

    def _explain(self, error: ValidationError) -> Iterator[tuple[Path, str]]:
        path, facts = tuple(error.instance_path), error.kind.as_dict()
        secret = bool(path) and path[0] in self.hidden
        if error.kind.name == "required":
            schema = None if path else self.declared.get(facts["property"])
            wanted = f"; expected {text}" if (text := summary(schema)) else ""
            yield (*path, facts["property"]), f"is required but missing{wanted}."
        elif error.kind.name.endswith("Properties") and "unexpected" in facts and not secret:
            for name in facts["unexpected"]:
                yield (*path, name), self._unknown(name, path)
        elif branch := _only_fitting_branch(error):
            for inner in branch:
                yield from self._explain(inner)
        else:
            # Keys below a secret argument are part of its value.
            shown = path[:1] if secret else path
            yield shown, f"expected {expected(error)}, got {self._came(error, secret)}."

    def _unknown(self, name: str, parent: Path) -> str:
        if parent:
            return "is not allowed here; leave it out."
        known = f" The arguments are: {listing(self.declared)}." if self.declared else ""
        return f"is not an argument of this tool.{suggestion(name, self.declared) or known}"

    def _came(self, error: ValidationError, secret: bool) -> str:
        value, kind = error.instance, jsontext.type_name(error.instance)
        if value is None:
            return "null"
        if secret or (self.hidden and not error.instance_path):
            return f"{kind} (not shown)"
        if error.kind.name.endswith(("Length", "Items")) and isinstance(value, str | list):
            return str(len(value))
        return f"{kind} {jsontext.brief(value)}"


def _only_fitting_branch(error: ValidationError) -> list[ValidationError] | None:
    """If the value's type fits just one alternative, that is the one that the model meant."""
    if error.kind.name not in ("anyOf", "oneOf"):
        return None
    branches: list[list[ValidationError]] = error.kind.context  # type: ignore[attr-defined]
    fitting = [
        branch
        for branch in branches
        if not any(e.kind.name == "type" and e.instance_path == error.instance_path for e in branch)
    ]
    return fitting[0] if len(fitting) == 1 and all(branches) else None
