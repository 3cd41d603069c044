"""Estimate the validator's work on a value before it starts, since it cannot be interrupted.

Work is counted in steps of about 15 ns, and never by the clock, so that a replay agrees. The
estimates assume that no alternative is skipped, and so they err on the high side.
"""

import functools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from plumbing import jsontext
from plumbing.jsonwalk import scalars
from registry.policy.schema_graph import Node, SchemaGraph, Step

BASE_STEPS, STEPS_PER_CHAR = 300_000, 50
ERROR_STEPS, ERROR_STEPS_PER_CHAR = 600, 4
_MAX_VISITS_TO_ONE_VALUE, _MAX_LAYERS = 50_000, 200
_ENDLESS = 10**15
_READS_TEXT = ("pattern", "format", "minLength", "maxLength", "contentEncoding", "enum", "const")
_NEVER_FAILS = {"title", "description", "default", "examples", "properties", "$defs", "$schema"}

_ESCAPE_OR_CLASS = re.compile(r"\\[^1-9bBk]|\[(?:\\.|[^\]\\])*\]", re.DOTALL)
_BACKTRACKS = re.compile(r"\(\?<?[=!]|\(\?>|\\[1-9bBk]")
_REPEATS = re.compile(r"[*+]|,\}")
_GROUP = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_LEADING_LOOKAHEADS = re.compile(rf"\^(?:\(\?[=!]{_GROUP})*")
_SHORT_LOOKAROUND = re.compile(r"\(\?<?[=!][^()*+,]*\)|\\[bB]")
_LONG_NUMBER = re.compile(r"\d{16}|\d\.\d{8}|\d{8}\.\d|\d[eE][-+]?\d{3}")
_READS_NUMBER = (
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "const",
)

# Subschemas that apply to one value, each with how many times it does.
Applied = frozenset[tuple[Node, int]]


class TooCostly(Exception):
    """The work would exceed its budget. The message names what makes it so."""


def size_of(value: Any) -> int:
    return len(json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str))


@dataclass
class Price:
    """A price is what some subschemas cost for one value, without the value's parts."""

    each: int = 0
    per_key: int = 0
    text_readers: int = 0
    number_readers: int = 0
    backtracking_patterns: int = 0
    quadratic_patterns: int = 0
    unique: int = 0

    def add(self, other: "Price", times: int) -> None:
        for name, amount in vars(other).items():
            setattr(self, name, getattr(self, name) + amount * times)

    def of_text(self, length: int) -> int:
        return self.text_readers * length // 8 + self.quadratic_patterns * length * length // 32


def _pattern_price(pattern: str) -> Price:
    """Price a pattern. Only look-arounds, word boundaries and back-references need backtracking."""
    shape = _ESCAPE_OR_CLASS.sub("x", pattern)
    if not _BACKTRACKS.search(shape):
        return Price(text_readers=1)
    # What looks far ahead is cheap only if it does so once, from the start of the text.
    leading = _LEADING_LOOKAHEADS.match(shape)
    is_linear = not _REPEATS.search(shape) or (
        leading and not _BACKTRACKS.search(_SHORT_LOOKAROUND.sub("", shape[leading.end() :]))
    )
    return Price(text_readers=8, backtracking_patterns=1, quadratic_patterns=int(not is_linear))


def _price(node: Node) -> Price:
    keywords = node.keywords
    price = Price(each=1, per_key=1, text_readers=sum(name in keywords for name in _READS_TEXT))
    if isinstance(keywords.get("pattern"), str):
        price.add(_pattern_price(keywords["pattern"]), 1)
    # The validator looks text and integers up, and compares other options one by one.
    kinds = {type(option) for option in keywords.get("enum", [])} - {type(None)}
    if kinds not in ({str}, {int}, set()):
        price.each += size_of(keywords["enum"]) // 4
    for name in ("dependentRequired", "dependentSchemas", "dependencies"):
        price.each += 2 * len(keywords[name]) if isinstance(keywords.get(name), dict) else 0
    price.each += size_of(keywords.get("const")) // 16 + 10 * ("multipleOf" in keywords)
    price.number_readers = (
        sum(name in keywords for name in _READS_NUMBER)
        + ("integer" in str(keywords.get("type")))
        + sum(not isinstance(option, str) for option in keywords.get("enum", []))
    )
    price.unique = int(keywords.get("uniqueItems") is True)
    return price


class Place:
    """A place holds every subschema that may apply to a value, given its parent's."""

    def __init__(self, applied: Applied) -> None:
        self.price, self.key_price = Price(), Price()
        self.nodes: Counter[Node] = Counter()
        self._visits = 0
        self._remembered: set[Node] = set()
        try:
            for node, times in applied:
                self._visit(node, times, set())
        except TooCostly:
            self.price.each = _ENDLESS
            self.nodes.clear()
        self.named: dict[Step, dict[Node, Node]] = {}
        for node, times in self.nodes.items():
            self.price.add(_price(node), times)
            for pattern in node.inner.get("patternProperties", ()):
                self.key_price.add(_pattern_price(str(pattern)), times)
                self.price.per_key += 2 * times
            for step, inner in node.named.items():
                self.named.setdefault(step, {})[node] = inner
        self.names = frozenset(
            (inner, times) for n, times in self.nodes.items() for inner in n.under("propertyNames")
        )

    def _visit(self, node: Node, times: int, way: set[Node]) -> bool:
        """Count `node` and what it applies in place. Returns whether that led round in a circle."""
        if node in way:
            return True
        self._visits += 1
        if self._visits > _MAX_VISITS_TO_ONE_VALUE or len(way) > _MAX_LAYERS:
            raise TooCostly
        self.nodes[node] += times
        way.add(node)
        circles = [self._visit(inner, times * _passes(node), way) for inner in node.in_place]
        # The validator remembers the verdict of a reference, unless it met a circle there.
        for target in node.targets:
            if target not in self._remembered:
                circles.append(self._visit(target, 1, way))
                if not circles[-1]:
                    self._remembered.add(target)
        way.remove(node)
        return any(circles)

    def applied_to(self, step: Step | None, *, of_array: bool) -> Applied:
        """Return what applies to one key or position, or with None, to those that nothing names."""
        named = {} if step is None else self.named[step]
        applied: Counter[Node] = Counter()
        for node, times in self.nodes.items():
            for inner in [named[node]] if node in named else node.for_rest(of_array=of_array):
                applied[inner] += times
            for inner in node.for_any(of_array=of_array):
                applied[inner] += times * (_passes(node) if of_array else 1)
        return frozenset(applied.items())


def _passes(node: Node) -> int:
    """Count the validator's passes over a node.

    To learn what is left unevaluated, it goes through the subschemas again.
    """
    return 1 + ("unevaluatedProperties" in node.inner or "unevaluatedItems" in node.inner)


class Places:
    """This holds the places of one schema, worked out when a value first reaches them."""

    def __init__(self, graph: SchemaGraph) -> None:
        self.of = functools.lru_cache(1024)(Place)
        self.within = functools.lru_cache(4096)(self._within)
        self.root = self.of(frozenset([(graph.root, 1)]))

    def _within(self, place: Place, step: Step | None, of_array: bool) -> Place:
        return self.of(place.applied_to(step, of_array=of_array))


class Estimate:
    """Estimate the most that `is_valid` can cost, and raise TooCostly if it is over budget."""

    def __init__(self, places: Places, value: Any) -> None:
        self._places, self._value = places, value
        self.steps = self.backtracking_matches = 0
        # The steps for each part of the value, by the part's identity.
        self.by_part: dict[int, int] = {}
        self._add(places.root, value)

    @functools.cached_property
    def size(self) -> int:
        return size_of(self._value)

    @property
    def budget(self) -> int:
        """Return the steps allowed.

        They grow with the value, so that many small calls cost little more than a large one.
        """
        return BASE_STEPS + STEPS_PER_CHAR * self.size

    def _spend(self, steps: int, cause: str) -> None:
        self.steps += steps
        if self.steps > BASE_STEPS and self.steps > self.budget:
            raise TooCostly(cause)

    def _add(self, place: Place, value: Any) -> None:
        before, price = self.steps, place.price
        keys = len(value) if isinstance(value, dict) else 0
        self._spend(
            price.each + price.per_key * keys, "too many alternatives would have to be tried"
        )
        if isinstance(value, str):
            self._add_text(price, value)
        elif isinstance(value, dict):
            for key in value if place.key_price.text_readers or place.names else ():
                self._add_text(place.key_price, key)
                self._add(self._places.of(place.names), key)
            self._add_parts(place, value.items(), of_array=False)
        elif isinstance(value, list):
            if price.unique and len(value) > 1:
                cause = "too many items must be compared with each other"
                self._spend(price.unique * _uniqueness_steps(value), cause)
            self._add_parts(place, enumerate(value), of_array=True)
        elif price.number_readers:
            self._spend(price.number_readers * _exact_steps(value), "its numbers are too long")
        if (steps := self.steps - before) > self.by_part.get(id(value), 20):
            self.by_part[id(value)] = steps

    def _add_text(self, price: Price, text: str) -> None:
        self.backtracking_matches += price.backtracking_patterns
        self._spend(price.of_text(len(text)), "a text is too long to match against its pattern")

    def _add_parts(
        self, place: Place, parts: Iterable[tuple[Step, Any]], *, of_array: bool
    ) -> None:
        within = self._places.within
        rest = within(place, None, of_array)
        for step, part in parts:
            inner = within(place, step, of_array) if step in place.named else rest
            if inner.price.each:
                self._add(inner, part)


def _uniqueness_steps(items: list[Any]) -> int:
    """Price `uniqueItems`.

    The validator hashes numbers as floats, and compares all that share a hash.
    """
    text = jsontext.dumps(items)
    if not _LONG_NUMBER.search(text):
        return 4 * len(text)
    distinct = {jsontext.dumps(item, sort_keys=True): item for item in items}
    alike: defaultdict[str, list[int]] = defaultdict(list)
    for written, item in distinct.items():
        rounded = repr(json.loads(written, parse_int=float))
        alike[rounded].append(sum(_exact_steps(each) for _, each in scalars(item)))
    return 20 * len(text) + sum(
        (len(exact) - 1) * (len(item) * len(exact) // 4 + sum(exact))
        for item, exact in alike.items()
    )


def _exact_steps(value: Any) -> int:
    """Price one comparison of a number that needs more than 64 bits. Other values are free."""
    if isinstance(value, Decimal) and jsontext.exact(float(value)) != value:
        digits = len(f"{value:f}")
    elif isinstance(value, int) and value.bit_length() > 64:
        digits = value.bit_length() // 3
    else:
        return 0
    return 100 + 4 * digits + digits * digits // 80


def own_error_steps(node: Node, size: int, path_chars: int) -> int:
    """Return the most that a subschema's own errors cost.

    Each holds its value, path and subschema.
    """
    required = node.keywords.get("required")
    errors = len(node.keywords.keys() - _NEVER_FAILS) + (node.contents is False)
    errors += len(required) if isinstance(required, list) else 0
    for name in ("dependentRequired", "dependencies"):
        errors += size_of(node.keywords[name]) // 4 if name in node.keywords else 0
    quoted = sum(size_of(node.keywords[k]) for k in ("enum", "const", "not") if k in node.keywords)
    return errors * (ERROR_STEPS + ERROR_STEPS_PER_CHAR * (size + path_chars)) + quoted * 8


def error_steps(root: Node, value: Any, limit: int) -> int:
    """Return the most that `iter_errors` can cost, or a number above `limit`.

    Unlike `is_valid`, it remembers nothing, so each way to a subschema counts.
    """
    steps, sizes, unvisited = 0, {}, [(root, value, 0)]
    while unvisited and steps <= limit:
        node, part, path_chars = unvisited.pop()
        if id(part) not in sizes:
            sizes[id(part)] = size_of(part)
        steps += 100 + own_error_steps(node, sizes[id(part)], path_chars)
        unvisited += [(inner, part, path_chars + 10) for inner in (*node.in_place, *node.targets)]
        if not node.inner or not isinstance(part, dict | list):
            continue
        of_array, named = isinstance(part, list), node.named
        rest, always = node.for_rest(of_array=of_array), node.for_any(of_array=of_array)
        names = [] if of_array else node.under("propertyNames")
        for step, item in part.items() if isinstance(part, dict) else enumerate(part):
            below = path_chars + 20 + len(str(step))
            applied = [*([named[step]] if step in named else rest), *always]
            unvisited += [(inner, item, below) for inner in applied]
            unvisited += [(inner, step, below) for inner in names]
            steps += 20
            if steps + 100 * len(unvisited) > limit:
                return limit + 1
    return steps
