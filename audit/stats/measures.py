"""Define what each event counts towards."""

import bisect
import math
from collections.abc import Iterator
from decimal import Decimal
from enum import StrEnum, auto
from typing import Any, NamedTuple

from audit.models import Event
from plumbing.text import clip

OK, TIMED_OUT, GRANTED = "ok", "inf", "granted"
INVALID = ("INVALID_ARGUMENTS", "UNKNOWN_TOOL")
DECIDED = ("call.queued", "call.held", "call.refused")
RAN = ("call.succeeded", "call.failed", "call.unknown")
REVIEWED = ("call.approved", "call.rejected", "call.expired")
HIGH_RISKS = ("high", "critical")
_MAX_LABEL_CHARS = 80
# Upper bounds in seconds, at most 12.5% apart, that include the round numbers people set as SLAs.
_BOUNDS = [
    Decimal(hundredths).scaleb(power).normalize()
    for power in range(-6, 5)
    for hundredths in (*range(100, 200, 10), *range(200, 500, 25), *range(500, 1000, 50))
]
_FLOAT_BOUNDS = list(map(float, _BOUNDS))


class Measure(StrEnum):
    DECISION = auto()  # the gate's, at admission: allow, hold or the code of the refusal
    # The label is ok or the call's code, and the amount is its cost. Tallies store this value.
    OUTCOME = "ending"
    TASK = auto()  # opened or exhausted
    INVALID_FIELD = auto()
    BLOCKED = auto()  # a refused call of high or critical risk, by its reason
    REVIEW = auto()  # of a held call: approved, granted, rejected or expired
    INJECTION = auto()
    # For these three, the label is a bucket's upper bound and the amount is seconds.
    RUN = auto()
    OVERHEAD = auto()
    WAIT = auto()


WITHOUT_TOOL = (Measure.TASK, Measure.OVERHEAD)


class Mark(NamedTuple):
    measure: Measure
    label: str
    amount: Decimal = Decimal(0)
    times: int = 1


def marks_of(event: Event) -> Iterator[Mark]:
    kind = event.kind
    if kind in ("task.opened", "task.renewed", "task.exhausted"):
        yield Mark(Measure.TASK, "exhausted" if kind == "task.exhausted" else "opened")
    elif kind in DECIDED:
        yield from _decided(event, event.detail)
    elif kind in RAN:
        yield from _ran(event, event.detail)
    elif kind == "call.approved" and "grant" in event.detail:
        yield Mark(Measure.REVIEW, GRANTED)
    elif kind in REVIEWED and (held_s := event.detail.get("timings", {}).get("held_s")) is not None:
        times = event.detail.get("calls", 1)
        yield Mark(Measure.REVIEW, kind.removeprefix("call."), times=times)
        if kind != "call.expired":
            yield _timed(Measure.WAIT, held_s)._replace(times=times)


def _decided(event: Event, detail: dict[str, Any]) -> Iterator[Mark]:
    # Only an admission names its turn. A call may pass the gate again later.
    if "turn" in detail:
        yield Mark(Measure.DECISION, event.code or detail["decision"])
    if event.kind != "call.refused":
        return
    yield Mark(Measure.OUTCOME, event.code)
    kept = {key: value for key, value in detail.items() if key not in detail.get("cut", ())}
    if event.code == "INVALID_ARGUMENTS":
        for field in kept.get("fields", []):
            yield Mark(Measure.INVALID_FIELD, _label(field))
    if event.risk in HIGH_RISKS:
        named = kept.get("causes", [])[:1] if event.code not in INVALID else []
        yield Mark(Measure.BLOCKED, _label(" ".join([event.code, *named])))


def _ran(event: Event, detail: dict[str, Any]) -> Iterator[Mark]:
    flags, timings = detail.get("flags", ()), detail.get("timings", {})
    yield Mark(Measure.OUTCOME, event.code or OK, Decimal(detail.get("cost", 0)))
    if "injection" in flags:
        yield Mark(Measure.INJECTION, "")
    if detail.get("timed_out"):
        yield _timed(Measure.RUN, timings["run_ms"] / 1000)._replace(label=TIMED_OUT)
    elif detail.get("sent") and "cached" not in flags:
        yield _timed(Measure.RUN, timings["run_ms"] / 1000)
    if "overhead_ms" in timings:
        yield _timed(Measure.OVERHEAD, timings["overhead_ms"] / 1000)


def _timed(measure: Measure, seconds: float) -> Mark:
    seconds = round(max(0, seconds), 6) if math.isfinite(seconds) else 0
    place = min(bisect.bisect_left(_FLOAT_BOUNDS, seconds), len(_BOUNDS) - 1)
    return Mark(measure, f"{_BOUNDS[place]:f}", Decimal(str(seconds)))


def _label(text: str) -> str:
    return clip(text, _MAX_LABEL_CHARS)
