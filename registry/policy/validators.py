"""Check a value against a JSON Schema, and find its errors, within a budget.

The library builds every error before it returns the first, with those of every alternative. So it
is asked for errors only where they are known to be few. Elsewhere we walk down to the parts that it
calls invalid, and ask there.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import jsonschema_rs
from jsonschema_rs import ValidationError

from plumbing import jsontext
from plumbing.jsonwalk import rewrite, scalars
from registry.policy import schema_costs, schemas
from registry.policy.schema_costs import Estimate, Places, TooCostly
from registry.policy.schema_graph import Node, SchemaGraph, Step

_BACKTRACK_LIMITS = (schemas.MAX_BACKTRACKS, 10_000, 1000, 100)
_BASE_SEARCH_STEPS, _SEARCH_STEPS_PER_CHAR = 1_000_000, 100
# This bounds the memory that errors take at one time.
_MAX_STEPS_AT_ONCE = 5_000_000
# Above this, walking down is quicker, since it stops once the caller has enough misfits.
_FEW_STEPS = 200_000
_STEPS_TO_ASK, _STEPS_TO_ENTER = 120, 1500
_MAX_SEARCH_DEPTH = 300
_DRAFTS = {
    jsonschema_rs.Draft4: "http://json-schema.org/draft-04/schema#",
    jsonschema_rs.Draft6: "http://json-schema.org/draft-06/schema#",
    jsonschema_rs.Draft7: "http://json-schema.org/draft-07/schema#",
    jsonschema_rs.Draft201909: "https://json-schema.org/draft/2019-09/schema",
    jsonschema_rs.Draft202012: "https://json-schema.org/draft/2020-12/schema",
}
_OWN_KEYWORDS = {
    *("type", "enum", "const", "required", "dependentRequired", "format", "pattern", "multipleOf"),
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength"),
    *("minItems", "maxItems", "uniqueItems", "minProperties", "maxProperties"),
}
_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "enum", "const")

Path = tuple[Step, ...]


@dataclass(frozen=True)
class Misfit:
    """A misfit is a part of a value that does not fit its schema."""

    path: Path
    # None if finding out how it does not fit would cost too much.
    error: ValidationError | None = None

    def of_branch(self, inner: ValidationError) -> "Misfit":
        """Return the misfit for an error in one of this error's alternatives."""
        assert self.error
        return Misfit((*self.path, *inner.instance_path[len(self.error.instance_path) :]), inner)


class BoundedValidator:
    """Validate against a schema, in time and memory in proportion to the size of the value."""

    def __init__(self, schema: Any) -> None:
        self.graph = SchemaGraph(schema)
        self._places = Places(self.graph)
        # Each is compiled on first use, for one limit on backtracking.
        self.whole = functools.cache(lambda n: schemas.compile_schema(schema, backtracks=n))
        self.parts = functools.cache(lambda n: _compile_parts(schema, self.graph, n))
        self.own = functools.lru_cache(256)(_compile_own_keywords)

    def misfits(self, value: Any) -> Iterator[Misfit]:
        """Yield at least one misfit if `value` is invalid. Raises TooCostly if we cannot tell."""
        if not jsontext.fits_floats(value):
            # The library compares a Decimal exactly, but refuses its subclasses.
            value = jsontext.replace_numbers(value, Decimal)
        estimate = Estimate(self._places, value)
        backtracks = _backtrack_limit(estimate)
        if not self.whole(backtracks).is_valid(value):
            yield from _Search(self, estimate, backtracks).start(value)

    def rounded(self, value: Any) -> Any:
        """Return a copy with each number that a double takes for a bound set to it, if any is.

        Rounding keeps numbers in order, so it matters only where a number lands on a bound.
        """
        if jsontext.fits_floats(value) or not self._bounds:
            return None
        if all(self._onto_bound(part) is part for _, part in scalars(value)):
            return None
        return rewrite(value, lambda part, _: self._onto_bound(part))

    def _onto_bound(self, part: Any) -> Any:
        if isinstance(part, float) or not jsontext.is_number(part):
            return part
        bound = self._bounds.get(float(Decimal(part)))
        # A schema that writes a long integer out is for an upstream that can read one.
        if bound is None or (isinstance(bound, int) and isinstance(part, int)):
            return part
        return part if part == jsontext.exact(bound) else bound

    @functools.cached_property
    def _bounds(self) -> dict[float, int | float | Decimal]:
        """Return each number that values are compared with, under its nearest double."""
        named = [node.keywords.get(keyword) for node in self.graph.nodes for keyword in _BOUNDS]
        return {float(Decimal(n)): n for _, n in scalars(named) if jsontext.is_number(n)}


def _backtrack_limit(estimate: Estimate) -> int:
    """Return each match's share of the budget, since the library limits each match by itself."""
    for limit in _BACKTRACK_LIMITS:
        steps = estimate.backtracking_matches * limit
        if steps <= schema_costs.BASE_STEPS or steps <= estimate.budget:
            return limit
    raise TooCostly("too many texts must be matched against patterns")


def _compile_parts(
    schema: Any, graph: SchemaGraph, backtracks: int
) -> jsonschema_rs.Validator | None:
    """Compile one validator for all subschemas: `{address: value}` fits if the value fits that one.

    The library's `validator_map_for` compiles each by itself, which takes quadratic memory.
    """
    # A dynamic reference may lead elsewhere when a check starts from a subschema.
    if any(node.keywords.keys() & {"$dynamicRef", "$recursiveRef"} for node in graph.nodes):
        return None
    parts = {node.address: {"$ref": node.address} for node in graph.nodes if node.address}
    try:
        return schemas.compile_schema(
            {"$id": "urn:callwarden:parts", "properties": parts},
            backtracks=backtracks,
            registry=schemas.registry_of(schema),
        )
    except schemas.BadSchema:
        # A definition that nothing refers to need not compile.
        return None


def _compile_own_keywords(node: Node, backtracks: int) -> jsonschema_rs.Validator:
    """Compile a validator for what a subschema asks by itself, without its subschemas."""
    own = {name: value for name, value in node.keywords.items() if name in _OWN_KEYWORDS}
    if node.keywords.get("additionalProperties") is False:
        own["additionalProperties"] = False
        for name in node.inner.keys() & {"properties", "patternProperties"}:
            own[name] = {key: {} for key in node.inner[name]}
    return schemas.compile_schema({"$schema": _DRAFTS[node.draft], **own}, backtracks=backtracks)


class _Search:
    """This is one search for the misfits of an invalid value."""

    def __init__(self, validator: BoundedValidator, estimate: Estimate, backtracks: int) -> None:
        self._validator, self._estimate, self._backtracks = validator, estimate, backtracks
        self._steps_left = _BASE_SEARCH_STEPS + _SEARCH_STEPS_PER_CHAR * estimate.size
        self._way: set[tuple[Node, int]] = set()
        self._steps_per_step = 1 + estimate.backtracking_matches * backtracks // estimate.steps

    def start(self, value: Any) -> Iterator[Misfit]:
        root = self._validator.graph.root
        has_few = self._can_list_errors(root, value, _FEW_STEPS)
        if not has_few and self._validator.parts(self._backtracks):
            yield from self._enter(root, value, ())
        elif has_few or self._can_list_errors(root, value, _MAX_STEPS_AT_ONCE):
            errors = self._validator.whole(self._backtracks).iter_errors(value)
            yield from [Misfit(tuple(e.instance_path), e) for e in errors] or [Misfit(())]
        else:
            yield Misfit(())

    def _spend(self, steps: int) -> None:
        self._steps_left -= steps
        if self._steps_left < 0:
            raise TooCostly

    def _can_list_errors(self, node: Node, value: Any, most: int) -> bool:
        limit = min(self._steps_left, most)
        steps = schema_costs.error_steps(node, value, limit)
        steps += self._estimate.by_part.get(id(value), 0)
        # Estimating takes time too.
        self._steps_left -= steps if steps <= limit else limit // 4
        return steps <= limit

    def _is_wrong(self, node: Node, value: Any) -> bool:
        """Say whether the value is known not to fit this subschema."""
        steps = self._estimate.by_part.get(id(value), 1) * self._steps_per_step
        self._spend(_STEPS_TO_ASK + steps)
        parts = self._validator.parts(self._backtracks)
        return bool(node.address and parts and not parts.is_valid({node.address: value}))

    def _enter(self, node: Node, value: Any, path: Path) -> Iterator[Misfit]:
        """Yield at least one misfit of a value that does not fit `node`."""
        found, visit = False, (node, id(value))
        if visit not in self._way and len(self._way) < _MAX_SEARCH_DEPTH:
            self._way.add(visit)
            try:
                self._spend(_STEPS_TO_ENTER)
                for misfit in self._own_misfits(node, value, path):
                    found = True
                    yield misfit
                for inner, part, steps in self._demands(node, value):
                    if self._is_wrong(inner, part):
                        found = True
                        yield from self._enter(inner, part, (*path, *steps))
            except TooCostly:
                pass
            self._way.remove(visit)
        if not found:
            yield from self._listed_misfits(node, value, path) or [Misfit(path)]

    def _listed_misfits(self, node: Node, value: Any, path: Path) -> list[Misfit]:
        parts = self._validator.parts(self._backtracks)
        if not (parts and node.address and self._can_list_errors(node, value, _MAX_STEPS_AT_ONCE)):
            return []
        errors = parts.iter_errors({node.address: value})
        return [Misfit((*path, *error.instance_path[1:]), error) for error in errors]

    def _own_misfits(self, node: Node, value: Any, path: Path) -> Iterator[Misfit]:
        own = self._validator.own(node, self._backtracks)
        if own.is_valid(value):
            return
        size = schema_costs.size_of(value)
        steps = schema_costs.own_error_steps(node, size, 0)
        if steps <= min(self._steps_left, _MAX_STEPS_AT_ONCE + 30 * size):
            self._spend(steps)
            yield from (Misfit(path, error) for error in own.iter_errors(value))
            return
        self._spend(20 * size)
        try:
            own.validate(value)
        except ValidationError as first:
            yield Misfit(path, first)

    def _demands(self, node: Node, value: Any) -> Iterator[tuple[Node, Any, Path]]:
        """Yield subschemas that the value or a part of it must fit, with that part and its path."""
        for inner in (*node.targets, *node.under("allOf")):
            yield inner, value, ()
        for condition in node.under("if"):
            for inner in node.under("else" if self._is_wrong(condition, value) else "then"):
                yield inner, value, ()
        for keyword in ("anyOf", "oneOf"):
            branches = node.under(keyword)
            if branches and all(self._is_wrong(branch, value) for branch in branches):
                yield from ((meant, value, ()) for meant in self._meant(branches, value))
        if not isinstance(value, dict | list):
            return
        named, rest = node.named, node.for_rest(of_array=isinstance(value, list))
        if isinstance(value, dict) and (
            "patternProperties" in node.inner or node.keywords.get("additionalProperties") is False
        ):
            rest = []
        self._spend(4 * len(value))
        for step, part in value.items() if isinstance(value, dict) else enumerate(value):
            for inner in [named[step]] if step in named else rest:
                yield inner, part, (step,)

    def _meant(self, branches: list[Node], value: Any) -> list[Node]:
        """Return the one alternative that has the value's type, constants and keys, if any."""
        fitting = [branch for branch in branches if self._has_type(branch, value)]
        if len(fitting) > 1 and isinstance(value, dict):
            fitting = [branch for branch in fitting if self._has_constants(branch, value)]
        if len(fitting) > 1 and isinstance(value, dict):
            fitting = [branch for branch in fitting if self._has_keys(branch, value)]
        return fitting if len(fitting) == 1 else []

    def _has_keys(self, branch: Node, value: dict[str, Any]) -> bool:
        wanted = [
            name for node in self._joined(branch) for name in node.keywords.get("required", ())
        ]
        self._spend(4 * len(wanted))
        return all(name in value for name in wanted)

    def _has_type(self, branch: Node, value: Any) -> bool:
        kind = jsontext.type_name(value)
        kinds = {"integer", "number"} if kind in ("integer", "number") else {kind}
        types = [node.keywords["type"] for node in self._joined(branch) if "type" in node.keywords]
        return all(kinds & set([each] if isinstance(each, str) else each) for each in types)

    def _has_constants(self, branch: Node, value: dict[str, Any]) -> bool:
        for node in self._joined(branch):
            self._spend(10 * len(node.named))
            for name, inner in node.named.items():
                is_tag = name in value and inner.keywords.keys() & {"const", "enum"}
                if is_tag and self._is_wrong(inner, value[str(name)]):
                    return False
        return True

    def _joined(self, node: Node) -> list[Node]:
        """Return the subschema, and all that must hold along with it."""
        joined, seen = [node], {node}
        for each in joined:
            self._spend(_STEPS_TO_ASK)
            added = [n for n in (*each.targets, *each.under("allOf")) if n not in seen]
            joined += added
            seen.update(added)
        return joined
