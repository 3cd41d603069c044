"""Validate arguments, and say what is wrong so that a model can fix it in one try."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from typing import Any

from jsonschema_rs import ValidationError

from orchestrator.codes import Code
from orchestrator.gate.argument_names import Aliases, aliases_of, label
from orchestrator.gate.schema_messages import expected, remedy, summary, unquoting
from orchestrator.gate.types import ProposedCall, Refused
from orchestrator.masking.arguments import masked_arguments
from orchestrator.masking.secret_names import SecretNames
from plumbing import jsontext
from plumbing.text import fold_name, listing, path_label, suggestion
from registry.policy.compiled import Tool
from registry.policy.http_arguments import misplaced
from registry.policy.names import wire_name
from registry.policy.schema_costs import TooCostly
from registry.policy.schema_places import SchemaPlace, root_place
from registry.policy.schemas import top_level
from registry.policy.validators import Misfit, Path

MAX_FIELDS_NAMED = 20
_MAX_NAMES_COMPARED = 5
_MAX_TEXTS_FOR_A_FIELD = 10
_TOO_COSTLY = (
    "The arguments are too costly to check against the tool's schema: {}. Send less in one call."
)
_ROUNDED = "The tool may round the number that you sent to that."


def validate(tool: Tool, call: ProposedCall) -> None:
    if fault := call.fault or (not tool.expects_nul and jsontext.find_flaw(call.arguments)):
        raise invalid(tool, {"": f"{fault}."})
    aliases = aliases_of(tool) if call.knows_aliases else {}
    if wrong := _wrong_fields(tool, call.arguments, aliases):
        raise invalid(tool, wrong)
    for validator in tool.input_validators:
        rounded = validator.rounded(call.arguments)
        if rounded and (wrong := _wrong_fields(tool, rounded, aliases)):
            raise invalid(tool, {field: f"{text} {_ROUNDED}" for field, text in wrong.items()})
    if http := tool.spec.http:
        for name, message in misplaced(
            http,
            call.arguments,
            tool.spec.input_schema,
            is_read=tool.is_read,
            fixed=tool.fixed.shown,
            withheld=tool.default_fixed_names,
        ):
            raise invalid(tool, {label([name], aliases): message})


def _wrong_fields(tool: Tool, arguments: dict[str, Any], aliases: Aliases) -> dict[str, str]:
    misfits = (m for validator in tool.input_validators for m in validator.misfits(arguments))
    try:
        if not (first := next(misfits, None)):
            return {}
        found = Explainer(tool, arguments, aliases).by_field(itertools.chain([first], misfits))
    except TooCostly as cause:
        raise invalid(tool, {"": _TOO_COSTLY.format(cause)}) from None
    return found or {"": f"expected {expected(None)}."}


def batch_items(tool: Tool, call: ProposedCall) -> list[ProposedCall]:
    assert tool.batch
    items, most = call.arguments.get("items"), tool.batch.max_items
    strays = itertools.islice((k for k in call.arguments if k != "items"), MAX_FIELDS_NAMED + 1)
    wrong = {path_label([key]): "is not an argument; put it in each item." for key in strays}
    if call.fault:
        wrong[""] = f"{call.fault}."
    elif not isinstance(items, list) or not 1 <= len(items) <= most:
        came = len(items) if isinstance(items, list) else _described(items)
        wrong["items"] = f"expected an array of 1 to {most} objects, got {came}."
    if wrong:
        raise invalid(tool, wrong, name=wire_name(tool.batch_name))
    return [
        ProposedCall(tool.name, item, knows_aliases=call.knows_aliases)
        if isinstance(item, dict)
        else ProposedCall(tool.name, fault=f"An item must be an object, got {_described(item)}")
        for item in items or []
    ]


def _described(value: Any) -> str:
    return f"{jsontext.type_name(value)}. {unquoting(value, {'array', 'object'})}".rstrip(". ")


def invalid(tool: Tool, wrong: dict[str, str], *, name: str = "") -> Refused:
    lines = [f"- {field}: {text}" if field else f"- {text}" for field, text in wrong.items()]
    if len(lines) > MAX_FIELDS_NAMED:
        lines[MAX_FIELDS_NAMED:] = ["- There are more."]
    message = "\n".join(
        [f"Correct these arguments, then call {name or tool.wire_name} again:", *lines]
    )
    return Refused(Code.INVALID_ARGUMENTS, message, *filter(None, wrong))


class Explainer:
    """Put a validator's errors into words, without ever quoting a secret argument."""

    def __init__(self, tool: Tool, arguments: dict[str, Any], aliases: Aliases) -> None:
        self._tool, self._aliases = tool, aliases
        self.declared = tool.arguments.properties
        self.hidden = SecretNames(tool.secret_names, self.declared)
        self.arguments = arguments
        self._root = root_place(tool.spec.input_schema)
        self._unknown_names = itertools.count()

    def by_field(self, misfits: Iterable[Misfit]) -> dict[str, str]:
        found: dict[str, dict[str, None]] = {}
        for path, text in itertools.chain.from_iterable(map(self._explain, misfits)):
            texts = found.setdefault(label(path, self._aliases), {})
            if len(texts) < _MAX_TEXTS_FOR_A_FIELD:
                texts[text] = None
            if len(found) > MAX_FIELDS_NAMED:
                break
        return {field: " ".join(texts) for field, texts in found.items()}

    def _explain(self, misfit: Misfit) -> Iterator[tuple[Path, str]]:
        path, error = misfit.path, misfit.error
        # Keys below a secret argument are part of its value.
        secret = self.hidden.secret_in(path)
        if error is None:
            yield secret or path, f"expected {expected(None)}."
            return
        kind: Any = error.kind
        if kind.name == "required" and secret in ((), path):
            schema = None if path else self.declared.get(kind.property)
            wanted = f"; expected {text}" if (text := summary(schema)) else ""
            yield (*path, kind.property), f"is required but missing{wanted}."
        elif kind.name.endswith("Properties") and hasattr(kind, "unexpected") and not secret:
            for name in kind.unexpected:
                yield (*path, name), self._unknown(name, path)
        elif branch := _only_fitting_branch(error):
            for inner in branch:
                yield from self._explain(misfit.of_branch(inner))
        else:
            came = self._came(error, path, secret=bool(secret))
            advice = remedy(error, is_optional=self._is_optional(path))
            wanted = expected(error, self._aliases)
            yield secret or path, f"expected {wanted}, got {came}. {advice}".strip()

    def _is_optional(self, path: Path) -> bool:
        """Say whether leaving this key out is sure not to break a `required`."""
        if not path or isinstance(path[-1], int):
            return False
        return not self._place_of(path[:-1]).requires(path[-1])

    def _place_of(self, path: Path) -> SchemaPlace:
        return reduce(SchemaPlace.inside, path, self._root)

    def _unknown(self, name: str, parent: Path) -> str:
        if parent:
            return "is not allowed here; leave it out."
        if next(self._unknown_names) >= _MAX_NAMES_COMPARED:
            # Looking for near names is slow, so the rest are only looked up.
            meant = self._by_folded_name.get(fold_name(name))
            return f"is not an argument of this tool.{suggestion(meant, [meant]) if meant else ''}"
        known = f" The arguments are: {listing(self._offered)}." if self._offered else ""
        return f"is not an argument of this tool.{suggestion(name, self._offered) or known}"

    @cached_property
    def _offered(self) -> list[str]:
        return [self._aliases.get(n, n) for n in top_level(self._tool.offered_schema).properties]

    @cached_property
    def _by_folded_name(self) -> dict[str, str]:
        return {fold_name(name): name for name in self._offered}

    def _came(self, error: ValidationError, path: Path, *, secret: bool) -> str:
        value, kind = error.instance, jsontext.type_name(error.instance)
        if value is None:
            return "null"
        if secret or (self.hidden and not path):
            return f"{kind} (not shown)"
        if error.kind.name.endswith(("Length", "Items")) and isinstance(value, str | list):
            return str(len(value))
        text = jsontext.brief(value)
        return f"{kind} (not shown)" if self._may_hold_secret(text) else f"{kind} {text}"

    def _may_hold_secret(self, quotation: str) -> bool:
        """Say whether a quotation may hold a secret.

        One that was cut short would escape later masking.
        """
        return self.hidden.are_assigned_in(quotation) or (
            quotation.endswith("…") and any(start in quotation for start in self._secret_starts)
        )

    @cached_property
    def _secret_starts(self) -> set[str]:
        _, secrets = masked_arguments(self.arguments, self.hidden, refused=True)
        return {jsontext.dumps(text[:8])[1:-1] for text in secrets.known if len(text) >= 8}


def _only_fitting_branch(error: ValidationError) -> list[ValidationError] | None:
    """Return the errors of the one alternative with the value's type, keys and constants."""
    if error.kind.name not in ("anyOf", "oneOf"):
        return None
    branches: list[list[ValidationError]] = error.kind.context  # type: ignore[attr-defined]
    fitting, depth = branches if all(branches) else [], len(error.instance_path)
    for telling in [("type", depth), ("required", depth), ("const", depth + 1)]:
        fitting = [
            branch
            for branch in fitting
            if all((e.kind.name, len(e.instance_path)) != telling for e in branch)
        ]
        if len(fitting) == 1:
            return fitting[0]
    return None
