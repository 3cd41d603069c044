"""Make up history for the demo's charts. All of it bears the agent name `sample-history`."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from audit.log import SYSTEM, Entry, agent_actor, person_actor, record
from audit.sealing import log_checks, sealer
from audit.search.query import Search
from callwarden.demo.shop import INCIDENTS, ORDERS
from governance.models import Incident
from plumbing.ids import first_id_at

AGENT = "sample-history"
_SPAN = timedelta(days=7)
_TASKS_AN_HOUR = 12
_ORDER_IDS = list(ORDERS)
# Each tool's operation, risk, usual seconds and cost.
_TOOLS = {
    "orders.get": ("read", "low", 0.04, "0.002"),
    "orders.search": ("read", "low", 0.18, "0.01"),
    "tickets.get": ("read", "low", 0.07, "0.002"),
    "orders.change_address": ("write", "high", 0.25, "0.02"),
    "billing.refund": ("write", "medium", 0.6, "0.25"),
    "mail.send": ("write", "medium", 0.3, "0.01"),
    "tickets.search": ("read", "low", 0.15, "0.01"),
    "tickets.status": ("read", "low", 0.04, "0.002"),
    "tickets.mark_related": ("write", "low", 0.1, "0.002"),
    "tickets.mark_duplicate": ("write", "medium", 0.1, "0.002"),
}
# The desk's own five tools are in most of its tasks.
_WEIGHTS = [6] * 5 + [1] * 5
_REFUSALS = {"INVALID_ARGUMENTS": 0.012, "PERMISSION_DENIED": 0.05, "BUDGET_EXHAUSTED": 0.004}
# The demo's policy holds a refund above this.
_BIG_REFUND = 50
# The refunds that would have been approved this soon are made out to have had a grant.
_GRANTED_BELOW_S = 45
_BY_RULE = "rule:big-refunds", 'The rule "big-refunds" requires approval.'
_BY_RISK = "risk", "The tool's risk is high."


def top_up() -> None:
    """Add sample events, from the last one until now."""
    now = timezone.now()
    latest = Search({"agent": [AGENT]}).page(1)
    since = max(now - _SPAN, latest[0].time) if latest else now - _SPAN
    with transaction.atomic():
        entries = list(Script(random.Random(0), now).entries(since))
        record(*entries)
        if not latest:
            _incidents(entries)
    sealer.seal_pending()
    log_checks.request_check()


class Script:
    def __init__(self, chance: random.Random, now: datetime) -> None:
        self.chance, self.now = chance, now

    def entries(self, since: datetime) -> Iterator[Entry]:
        time = since
        while True:
            by_daylight = 1 + 0.6 * math.sin((time.hour - 8) * math.pi / 12)
            time += timedelta(hours=self.chance.expovariate(_TASKS_AN_HOUR * by_daylight))
            if time > self.now:
                return
            yield from (entry for entry in self.task(time) if entry.time and entry.time <= self.now)

    def task(self, time: datetime) -> Iterator[Entry]:
        order = self.chance.choice(_ORDER_IDS)
        opened = Entry(
            "task.opened",
            agent_actor(AGENT),
            {"goal": f"Sample: help with order {order}"},
            agent=AGENT,
            user=f"sample-customer-{order}",
            task=self._id(time),
            task_type="support",
            trace_id=f"{self.chance.getrandbits(128):032x}",
            policy_version=1,
            time=time,
        )
        yield opened
        tools = self.chance.choices(list(_TOOLS)[:3], k=2)
        tools += self.chance.choices(list(_TOOLS), _WEIGHTS)
        for tool in tools:
            time += timedelta(seconds=self.chance.uniform(1, 5))
            operation, risk, *_ = _TOOLS[tool]
            call = replace(
                opened, call=self._id(time), tool=tool, operation=operation, risk=risk, time=time
            )
            yield from self._call(call, time, self._arguments(tool, ORDERS[order]))

    def _arguments(self, tool: str, order: dict[str, Any]) -> dict[str, Any]:
        named = {"order_id": order["order_id"]}
        incident = self.chance.choice(INCIDENTS)
        match tool:
            case "mail.send":
                return {"to": order["email"], "body": "Your order is on its way."}
            case "tickets.search":
                return {"incident_id": incident}
            case "tickets.status":
                return {"ticket_id": incident + 1}
            case "tickets.mark_related" | "tickets.mark_duplicate":
                return {"ticket_id": incident + 1, "incident_id": incident}
            case "orders.search":
                return {"email": order["email"]}
            case "tickets.get":
                return {"ticket_id": int(order["order_id"])}
            case "orders.change_address":
                return named | {"address": f"{self.chance.randrange(1, 90)} Market Square"}
            case "billing.refund":
                share, reason = self.chance.choice(
                    [(1, "damaged"), (1, "wrong_item"), (0.5, "late")]
                )
                return named | {"amount": order["total"] * share, "reason": reason}
        return named

    def _refused(self, call: Entry, code: str, arguments: dict[str, Any]) -> Iterator[Entry]:
        detail = {"turn": "", "arguments": arguments, "decision": "refuse", "causes": ["calls"]}
        if code == "INVALID_ARGUMENTS":
            name = "amount" if "amount" in arguments else next(iter(arguments))
            wrong = arguments | {name: [arguments[name]]}
            detail |= {"arguments": wrong, "causes": [name], "fields": [f"$.{name}"]}
        elif code == "PERMISSION_DENIED":
            detail["causes"] = [f"write:{call.tool.partition('.')[0]}"]
        yield replace(call, kind="call.refused", code=code, detail=detail)
        if code == "BUDGET_EXHAUSTED":
            yield replace(call, kind="task.exhausted", detail={})

    def _call(self, call: Entry, time: datetime, arguments: dict[str, Any]) -> Iterator[Entry]:
        for code, share in _REFUSALS.items():
            if (call.operation != "read" or code != "PERMISSION_DENIED") and self._happens(share):
                yield from self._refused(call, code, arguments)
                return
        asked: dict[str, Any] = {"turn": "", "arguments": arguments}
        if "amount" in arguments:
            asked["summary"] = "Refund {amount:.2f} on order {order_id}".format(**arguments)
        if call.risk != "high" and arguments.get("amount", 0) <= _BIG_REFUND:
            yield replace(call, kind="call.queued", detail=asked | {"decision": "allow"})
        else:
            cause, reason = _BY_RISK if call.risk == "high" else _BY_RULE
            asked |= {"decision": "hold", "causes": [cause], "reasons": [reason]}
            yield replace(call, kind="call.held", detail=asked)
            [kind] = self.chance.choices(["approved", "rejected", "expired"], [88, 9, 3])
            held_s = 1800 if kind == "expired" else round(self.chance.lognormvariate(4.3, 0.8))
            detail: dict[str, Any] = {"timings": {"held_s": held_s}}
            if kind == "approved" and call.risk != "high" and held_s < _GRANTED_BELOW_S:
                held_s = 0
                detail = {"grant": str(call.task), "reviewer": AGENT, "timings": {"held_s": 0}}
            time += timedelta(seconds=held_s)
            yield replace(
                call,
                kind=f"call.{kind}",
                actor=SYSTEM if kind == "expired" else person_actor(AGENT),
                detail=detail,
                time=time,
            )
            if kind != "approved":
                return
        yield self._ran(call, time)

    def _ran(self, call: Entry, time: datetime) -> Entry:
        *_, usual_s, cost = _TOOLS[call.tool]
        # There are two outages, so that the charts have something to click on.
        hours_ago = (self.now - time) / timedelta(hours=1)
        is_outage = 9 < hours_ago < 10.5 or 100 < hours_ago < 106
        code = "UNAVAILABLE" if self._happens(0.25 if is_outage else 0.003) else ""
        run_s = usual_s * self.chance.lognormvariate(1.5 * is_outage, 0.45)
        overhead_ms = round(self.chance.lognormvariate(2, 0.25), 1)
        timings = {"run_ms": round(run_s * 1000, 1), "overhead_ms": overhead_ms}
        return replace(
            call,
            kind="call.failed" if code else "call.succeeded",
            actor=SYSTEM,
            code=code,
            detail={"sent": True, "result": "Sample.", "cost": cost, "timings": timings},
            time=time + timedelta(seconds=run_s),
        )

    def _happens(self, share: float) -> bool:
        return self.chance.random() < share

    def _id(self, time: datetime) -> UUID:
        return UUID(int=first_id_at(time).int | self.chance.getrandbits(76))


def _incidents(entries: list[Entry]) -> None:
    failed = [e for e in entries if e.kind == "call.failed" and e.operation != "read" and e.time]
    for entry, severity in zip(failed, ("medium", "low"), strict=False):
        assert entry.time
        Incident.objects.create(
            severity=severity,
            note="Sample: the customer was told that it had worked.",
            task=entry.task,
            call=entry.call,
            user=entry.user,
            tool=entry.tool,
            occurred_at=entry.time,
            policy_version=1,
            recorded_by=person_actor(AGENT),
        )
