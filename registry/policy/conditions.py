"""Compile and evaluate conditions on calls and replies, in the Common Expression Language (CEL)."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

from cel_expr_python import cel
from cel_expr_python.ext import ext_strings

from plumbing import jsontext
from plumbing.jsonwalk import rewrite
from plumbing.text import storable
from registry.policy.condition_costs import (
    MAX_CHARS_READ,
    MAX_ROUNDS,
    ArgumentSizes,
    ConditionCost,
    code_of,
)
from registry.policy.condition_numbers import Numbers, NumberUse

_TEXT, _MAP = cel.Type.STRING, cel.Type.Map(cel.Type.STRING, cel.Type.DYN)
VARIABLES = {
    "args": _MAP,
    "tool.name": _TEXT,
    "tool.upstream": _TEXT,
    "tool.operation": _TEXT,
    "tool.scope": _TEXT,
    "tool.risk": _TEXT,
    "task.id": _TEXT,
    "task.type": _TEXT,
    "task.goal": _TEXT,
    "task.trusted": cel.Type.BOOL,
    "task.attributes": _MAP,
    "user.id": _TEXT,
    "user.role": _TEXT,
    "agent.name": _TEXT,
    "now": cel.Type.TIMESTAMP,
    "target": cel.Type.DYN,
}

# Declaring each field lets the compiler catch `user.rol`. It also breaks `has(user.role)`, so
# conditions are checked with the fields declared and such tests left out, and run with plain maps.
_CHECKING = cel.NewEnv(variables=VARIABLES, extensions=[ext_strings.ExtStrings()])
_ROOTS = {name.partition(".")[0]: _MAP if "." in name else kind for name, kind in VARIABLES.items()}
_RUNNING = cel.NewEnv(variables=_ROOTS, extensions=[ext_strings.ExtStrings()])
_WITHOUT_TARGET = cel.NewEnv(
    variables={name: kind for name, kind in _ROOTS.items() if name != "target"},
    extensions=[ext_strings.ExtStrings()],
)
_TARGET = re.compile(r"(?<![\w.])target\b")
# Work is estimated over the arguments, among which the target goes by this name.
_TARGET_AS_ARGUMENT = "_callwarden_target"
_ON_REPLIES = cel.NewEnv(variables={"result": cel.Type.DYN}, extensions=[ext_strings.ExtStrings()])
_RESULT = re.compile(r"(?<![\w.])result\b(?:\s*\.\s*(\w+)\b(?!\s*\())?")
# CEL says one of these when a value lacks a key or an element, or is of another type.
_OTHER_SHAPE = re.compile(
    r"Key not found|No matching overload|Applying SELECT|Index error|Invalid container type"
)
_HAS_DECLARED = re.compile(rf"has\(({'|'.join(map(re.escape, VARIABLES))})\)")
_COMPILE_ERROR = re.compile(r"<input>:(\d+):(\d+): (.*?)(?: \(in container ''\))?$", re.MULTILINE)
_STATUS_WORDS = re.compile(r"^[A-Z_]+: | \[[A-Z_]+\]$")
TOO_MANY_DIGITS = "a number has too many digits to be judged exactly"
_TOO_MANY_ROUNDS = f"its loops take more than the limit of {MAX_ROUNDS:,} rounds"
_TOO_MUCH_READING = (
    "the arguments are too large for the work that it does on them, which is limited to reading "
    f"{MAX_CHARS_READ:,} characters"
)


class BadCondition(ValueError):
    """The condition does not compile. The message gives the position."""


class CannotEvaluate(Exception):
    """The condition has no answer for these facts."""


def check_condition(source: str) -> None:
    _require_truth(type_of(source))


def check_reply_condition(source: str) -> None:
    _require_truth(_compiled_type(_ON_REPLIES, source, ["result"]))


def type_of(source: str) -> cel.Type:
    """Return the type of an expression about a call. Raises BadCondition."""
    checked = _HAS_DECLARED.sub(lambda match: "true".ljust(len(match[0])), source)
    kind = _compiled_type(_CHECKING, checked, VARIABLES)
    _compiled_type(_RUNNING, source, VARIABLES)
    return kind


@lru_cache(maxsize=4096)
def reads_target(source: str) -> bool:
    # A loop's variable may have the same name, so only the compiler can tell.
    if not _TARGET.search(code_of(source)):
        return False
    try:
        _WITHOUT_TARGET.compile(source)
    except RuntimeError:
        return True
    return False


def _require_truth(kind: cel.Type) -> None:
    if kind not in (cel.Type.BOOL, cel.Type.DYN):
        raise BadCondition("A condition must come out as true or false.")


def _compiled_type(environment: cel.Env, source: str, names: Iterable[str]) -> cel.Type:
    try:
        return environment.compile(source).return_type()
    except RuntimeError as error:
        found = _COMPILE_ERROR.search(str(error))
        if not found:
            raise BadCondition(_STATUS_WORDS.sub("", str(error))) from None
        line, column, cause = found.groups()
        hint = f" A condition can read {', '.join(names)}." if "undeclared" in cause else ""
        raise BadCondition(f"Line {line}, column {column}: {cause}.{hint}") from None


class Facts:
    """Facts hold what conditions read about one call."""

    _environment = _RUNNING

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        if jsontext.holds_nul(self._values.get("target")):
            self._values["target"] = _without_nul(self._values["target"])
        self._activations: dict[Callable[[float], Any], cel.Activation] = {}
        self.numbers = Numbers(self._values)

    def activation(self, change: Callable[[float], Any]) -> cel.Activation:
        """Return the values for CEL, with `change` applied to what stands in for long numbers."""
        if change not in self._activations:
            if self._holds_nul():
                raise CannotEvaluate("an argument contains a NUL character")
            self._activations[change] = self._environment.Activation(self.numbers.for_cel(change))
        return self._activations[change]

    def _holds_nul(self) -> bool:
        # The CEL binding ends a string at NUL, so a rule would judge only part of the value.
        return jsontext.holds_nul(self._values["args"])

    @cached_property
    def sizes(self) -> ArgumentSizes:
        if "target" not in self._values:
            return ArgumentSizes(self._values["args"])
        return ArgumentSizes(self._values["args"] | {_TARGET_AS_ARGUMENT: self._values["target"]})

    def at(self, path: Iterable[str]) -> Any:
        """Return the value at a path of keys, with every digit."""
        value: Any = self._values
        for key in path:
            if not isinstance(value, dict) or key not in value:
                raise CannotEvaluate(f'there is no "{key}"')
            value = value[key]
        return value


def _without_nul(value: Any) -> Any:
    return rewrite(value, lambda each, _: storable(each) if isinstance(each, str) else each)


class Expression:
    """An expression is CEL about a call, compiled when it is first used."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.reads_target = reads_target(source)

    @cached_property
    def _program(self) -> cel.Expression:
        return _RUNNING.compile(self.source)

    @cached_property
    def _cost(self) -> ConditionCost:
        if not self.reads_target:
            return ConditionCost(self.source)
        return ConditionCost(_TARGET.sub(f"args.{_TARGET_AS_ARGUMENT}", self.source))

    @cached_property
    def _use(self) -> NumberUse:
        return NumberUse(self.source)

    def _check_cost(self, facts: Facts) -> None:
        if self._cost.can_multiply and self._cost.is_too_high(facts.sizes):
            raise CannotEvaluate(_TOO_MUCH_READING)

    def _result(self, activation: cel.Activation) -> cel.Value:
        try:
            result = self._program.eval(activation)
        except RuntimeError as error:
            raise _failure(error) from None
        if result.type() == cel.Type.ERROR:
            raise _failure(result.value())
        return result


class Condition(Expression):
    def holds(self, facts: Facts) -> bool:
        """Say whether it holds with every digit, or for an upstream that reads doubles."""
        numbers = facts.numbers
        return self.holds_exactly(facts) or (
            numbers.would_be_rounded and self._answer(facts.activation(numbers.nearest_double))
        )

    def holds_exactly(self, facts: Facts) -> bool:
        self._check_cost(facts)
        answer = self._answer(facts.activation(float))
        if facts.numbers.are_plain and not self._use.parses_text:
            return answer
        if facts.numbers.could_mislead(self._use) or not all(
            self._agrees(facts.activation(change), answer)
            for change in facts.numbers.changes_to_try(self._use)
        ):
            raise CannotEvaluate(TOO_MANY_DIGITS)
        return answer

    def _agrees(self, activation: cel.Activation, answer: bool) -> bool:
        try:
            return self._answer(activation) == answer
        except CannotEvaluate:
            return False

    def _answer(self, activation: cel.Activation) -> bool:
        if (result := self._result(activation)).type() == cel.Type.BOOL:
            return bool(result.value())
        raise CannotEvaluate("it did not come out as true or false")


def _failure(error: object) -> CannotEvaluate:
    said = _STATUS_WORDS.sub("", str(error))
    return CannotEvaluate(_TOO_MANY_ROUNDS if said == "Iteration budget exceeded" else said)


class AnyOf:
    """Combine many conditions into few evaluations, for the usual call that meets none of them."""

    _AT_ONCE = 25

    def __init__(self, conditions: list[Condition]) -> None:
        # The bracket gets a line of its own, since a condition may end in a comment.
        sources = [f"({condition.source}\n)" for condition in conditions]
        self._joined = [
            Condition(" || ".join(sources[start : start + self._AT_ONCE]))
            for start in range(0, len(sources), self._AT_ONCE)
        ]

    def is_false(self, facts: Facts) -> bool:
        """Say whether every condition is false.

        In CEL, `false || error` is an error, so none is hidden.
        """
        try:
            return not any(condition.holds(facts) for condition in self._joined)
        except CannotEvaluate:
            return False


class _ReplyFacts(Facts):
    _environment = _ON_REPLIES

    def _holds_nul(self) -> bool:
        return False

    @cached_property
    def sizes(self) -> ArgumentSizes:
        return ArgumentSizes(self._values)


class ReplyCondition(Condition):
    """This condition reads a tool's reply, as `result`."""

    @cached_property
    def keys(self) -> set[str] | None:
        """Return the only keys of the reply that it reads, or None if it reads the whole."""
        keys = set(_RESULT.findall(code_of(self.source)))
        return None if "" in keys else keys

    @cached_property
    def _program(self) -> cel.Expression:
        return _ON_REPLIES.compile(self.source)

    @cached_property
    def _cost(self) -> ConditionCost:
        return ConditionCost(_RESULT.sub(lambda found: f"args.{found[0]}", self.source))

    def matches(self, result: Any) -> bool:
        """Say whether it holds. It does not for a reply of another shape than it looks for."""
        if self.keys is not None and isinstance(result, dict):
            result = {key: result[key] for key in self.keys if key in result}
        if flaw := jsontext.find_flaw(result, allow_nul=True):
            raise CannotEvaluate(flaw)
        if jsontext.holds_nul(result):
            result = _without_nul(result)
        try:
            return self.holds_exactly(_ReplyFacts({"result": result}))
        except CannotEvaluate as error:
            if _OTHER_SHAPE.match(str(error)):
                return False
            raise
