"""Find what makes a model pick or fill in a tool badly, and what leaves a write unguarded."""

import difflib
import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from orchestrator.masking.secrets import Secrets
from orchestrator.results.sanitising import Cleaner
from plumbing.text import fold_name, listing, suggestion
from registry.policy.compiled import Policy, Tool
from registry.policy.schemas import top_level

_MIN_WORDS, _MAX_OPTIONAL = 6, 8
_SAME_NAME, _SAME_WORDS = 0.92, 0.85
_WORD = re.compile(r"\w+")
_SAYS_WHEN_NOT = re.compile(r"(?i)\b(not|never|only|instead|unless|except|rather than|avoid)\b|n't")
_CHOICE_NAME = re.compile(r"(^|_)(status|state|type|kind|mode|category|priority|sort|unit|format)$")
_LISTS_CHOICES = re.compile(r"""(?i)\b(one of|either)\b|['"`]\w+['"`],? or ['"`]\w+['"`]""")
_ID_NAME = re.compile(r"(^|_)id$")
_GIVES_EXAMPLE = re.compile(r"(?i)e\.g\.|such as|example|\blike\b")


def weaknesses(tool: Tool) -> Iterator[tuple[str, str]]:
    description, arguments = tool.spec.description, tool.arguments.properties
    if len(description.split()) < _MIN_WORDS:
        yield "vague", "Its description says little. Say what it does, returns and is for."
    if not _SAYS_WHEN_NOT.search(description):
        yield (
            "no-limits",
            "Its description has no limits. Say when not to use it, and what instead.",
        )
    cleaner = Cleaner(Secrets())
    cleaner.clean([description, tool.offered_schema])
    if "injection" in cleaner.flags:
        yield (
            "instructions",
            "Its description or schema holds hidden or instruction-like text. "
            "Remove it, and check where it came from.",
        )
    free = {name: schema for name, schema in arguments.items() if _is_free_string(schema)}
    if names := [name for name, schema in free.items() if _is_choice(name, schema)]:
        yield "enum", f"Free text is accepted for {listing(names)}. List the values under `enum`."
    if names := [name for name, schema in free.items() if _is_bare_id(name, schema)]:
        yield "id-example", f"No example is given for {listing(names)}. Add `examples`."
    optional = arguments.keys() - set(tool.offered_schema.get("required", []))
    if len(optional) > _MAX_OPTIONAL:
        yield (
            "overloaded",
            f"It has {len(optional)} optional arguments. "
            "Split it by purpose, or drop those that agents do not need.",
        )
    if not tool.is_read and tool.mode == "parallel-safe":
        yield "parallel-write", "It writes, and its calls may overlap. Make it `sequential-only`."
    ruled = any(rule.spec.effect == "require_approval" for rule in tool.rules)
    ruled |= bool(tool.limits)
    if not tool.is_read and tool.risk in ("low", "medium") and not ruled:
        source = "its risk" if tool.as_written.risk else "the risk in its upstream's `defaults`"
        yield (
            "never-held",
            f"It writes, and neither {source} nor a rule holds it. "
            "Raise its risk, or add a rule for the calls that matter.",
        )


def stray_fixed_arguments(policy: Policy) -> Iterator[tuple[str, str]]:
    """Yield the subject and the advice for each fixed argument that may be misspelt."""
    taken = {(t.upstream.name, fold_name(n)) for t in policy.tools.values() for n in t.fixed.shown}
    for upstream in policy.spec.upstreams:
        for name in upstream.defaults.fixed_arguments:
            if (upstream.name, fold_name(name)) not in taken:
                text = f'None of its tools has an argument "{name}". Check the spelling.'
                yield f"upstream {upstream.name}", text
    for tool in policy.tools.values():
        declared = top_level(tool.spec.input_schema).properties if tool.fixed else {}
        for name in tool.fixed.shown:
            if name not in declared and (hint := suggestion(name, tool.arguments.properties)):
                yield f"tool {tool.name}", f'It fixes "{name}", which its schema lacks.{hint}'


def lookalikes(policy: Policy, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield each of these tools that is easy to confuse with one before it in the policy."""
    every = list(policy.tools)
    places = {name: place for place, name in enumerate(every)}
    # A page of the first few tools need not read the descriptions of the rest.
    words = functools.cache(
        lambda name: frozenset(_WORD.findall(policy.tools[name].spec.description.lower()))
    )
    letters = functools.cache(_letters)
    for second in names:
        theirs, start = words(second), second[:3]
        fewest, most = _SAME_WORDS * len(theirs), len(theirs) / _SAME_WORDS
        for first in every[: places[second]]:
            if (
                first.startswith(start)
                and abs(len(first) - len(second)) <= 2
                # The full comparison is slow, and never gives more than the share of letters.
                and 2 * len(letters(first) & letters(second)) >= _SAME_NAME * len(first + second)
                and _look_alike(first, second)
            ):
                yield (
                    second,
                    f"Its name is easy to confuse with {first}. Rename one, or merge them.",
                )
                break
            if theirs and fewest <= len(ours := words(first)) <= most and _say_alike(ours, theirs):
                yield second, f"Its description is nearly that of {first}. Say what sets it apart."
                break


def _letters(name: str) -> frozenset[tuple[str, int]]:
    counts = Counter(name.lower())
    return frozenset((letter, nth) for letter, count in counts.items() for nth in range(count))


def _look_alike(first: str, second: str) -> bool:
    return difflib.SequenceMatcher(None, first.lower(), second.lower()).ratio() >= _SAME_NAME


def _say_alike(ours: frozenset[str], theirs: frozenset[str]) -> bool:
    shared = len(ours & theirs)
    return shared >= _SAME_WORDS * (len(ours) + len(theirs) - shared)


def _is_free_string(schema: Any) -> bool:
    is_string = isinstance(schema, dict) and schema.get("type") == "string"
    return is_string and schema.keys().isdisjoint(["enum", "const", "format", "oneOf", "anyOf"])


def _is_choice(name: str, schema: dict[str, Any]) -> bool:
    about = schema.get("description", "")
    return "pattern" not in schema and bool(
        _CHOICE_NAME.search(_snake(name)) or _LISTS_CHOICES.search(about)
    )


def _is_bare_id(name: str, schema: dict[str, Any]) -> bool:
    shown = schema.keys() & {"examples", "example"} or _GIVES_EXAMPLE.search(
        schema.get("description", "")
    )
    return bool(_ID_NAME.search(_snake(name))) and not shown


def _snake(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|-", "_", name).lower()
