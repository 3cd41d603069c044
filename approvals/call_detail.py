"""Gather everything that a reviewer should know of one call."""

import itertools
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db.models import Q

from approvals.comparison import Comparison
from approvals.limit_totals import Total, totals_with, warn_of_limits
from approvals.queue import is_own_task, routed_to
from approvals.recent_runs import recent_runs, warn_of_repeats
from approvals.text_changes import MAX_SHOWN, TextChange, text_changes
from orchestrator.gate.grounding import origins_of, values_of
from orchestrator.gate.origins import Origins, Source
from orchestrator.lifecycle.arguments import fixed_on, real_arguments
from orchestrator.lifecycle.task_accounts import account_id
from orchestrator.lifecycle.task_results import sources_in
from orchestrator.masking.arguments import REPEATED
from orchestrator.masking.secrets import MASK
from orchestrator.models import RESULT_COLUMNS, UNSENT, Call, Kind, State
from plumbing import jsontext
from plumbing.gist import name_of
from plumbing.jsonwalk import flatten
from plumbing.text import is_long
from registry.models import Person
from registry.policy.compiled import Tool
from registry.publishing.reviewers import Reviewers
from registry.versions import policy_in_force, policy_version

_STEPS_SHOWN, _MAX_PARTS = 20, 500
_PRECEDENTS_COUNTED, _PRECEDENTS_SHOWN = 100, 4


@dataclass(frozen=True)
class ArgumentField:
    """This is one argument as it is shown.

    `given` is false if the schema has it and the call does not.
    """

    name: str
    label: str
    about: str
    given: bool
    value: Any
    is_text: bool
    # What the model had proposed, if a reviewer changed it.
    was: str
    # The untrusted content in which this value first appeared.
    source: Source | None
    # For one of the tool's grounded arguments in an untrusted task: what grounds it, or nothing.
    grounds: list[str]
    is_ungrounded: bool

    @property
    def text(self) -> str:
        if not self.given:
            return ""
        return str(self.value) if self.is_text else jsontext.dumps(self.value, indent=2)

    @cached_property
    def parts(self) -> list[tuple[str, Any]]:
        """Return the value in parts with their paths, if it holds text that needs its own lines."""
        parts = list(itertools.islice(flatten(self.value, path=(self.name,)), _MAX_PARTS + 1))
        named = [(name_of(path), part) for path, part in parts]
        has_text = any(isinstance(part, str) and is_long(part) for _, part in parts)
        # A key that is too long for a path is shown whole in the JSON.
        fits = len(parts) <= _MAX_PARTS and not any("…" in name for name, _ in named)
        return named if has_text and fits else []

    @property
    def is_masked(self) -> bool:
        return MASK in self.text or REPEATED in self.text


@dataclass(frozen=True)
class ReviewItem:
    """An item is a plain call, or one call of a batch, with its arguments."""

    call: Call
    fields: list[ArgumentField]

    @property
    def fixed(self) -> dict[str, Any]:
        return fixed_on(self.call)

    @property
    def earlier(self) -> Call | None:
        """Return the call that this one may be a duplicate of."""
        earlier_id = self.call.duplicate_of_id
        return Call.objects.filter(id=earlier_id).first() if earlier_id else None

    @property
    def previewed_at(self) -> datetime | None:
        return datetime.fromisoformat(self.call.preview["at"]) if self.call.preview else None


def hold_result(call: Call) -> str:
    """Say in a word or two how the hold ended, such as "approved" or "expired"."""
    if call.grant_id:
        return "granted"
    if call.approved_at:
        return "approved" if call.unedited is None else "edited"
    return call.code.lower().replace("_", " ") or call.state


def _former(value: Any) -> str:
    has_diff = any(isinstance(part, str) and is_long(part) for _, part in flatten(value))
    return "a longer text" if has_diff else jsontext.brief(value, 200)


def _grounds(tool: Tool, argument: str, call: Call, origins: Origins) -> list[Source | None]:
    """Return what grounds each of the values in an argument that must be grounded."""
    names = (name for name, path in tool.grounded_paths.items() if path[0] == argument)
    real = real_arguments(call) if tool.grounded_paths else {}
    return [origins.ground_of(value) for name in names for value in values_of(tool, name, real)]


def parts_of(call: Call) -> list[Call]:
    """Return a batch's items, or a plain call itself."""
    is_batch = call.kind == Kind.BATCH
    return list(Call.objects.filter(turn=call.turn_id, batch=call)) if is_batch else [call]


class CallDetail:
    def __init__(self, call: Call, reader: Person) -> None:
        self.call = call
        self.reader = reader
        self.task = call.task

    @cached_property
    def lacks_account(self) -> bool:
        login = self.tool.login if self.tool and self.call.state == State.HELD else None
        return login is not None and account_id(self.task, login) is None

    @cached_property
    def items(self) -> list[ReviewItem]:
        # A result from after the call cannot have shaped it, but it may ground a reviewer's edit.
        known = Q(ended_at__lte=self.call.created_at, lease__gt=0) | Q(grounds=True)
        origins = origins_of(self.task.state(), sources_in(self.task.calls.filter(known)))
        return [ReviewItem(call, self._fields(call, origins)) for call in self._parts]

    @cached_property
    def _parts(self) -> list[Call]:
        return parts_of(self.call)

    @cached_property
    def limit_totals(self) -> list[Total]:
        return totals_with(policy_in_force(), self._parts)

    @cached_property
    def tool(self) -> Tool | None:
        return policy_version(self.call.policy_version).tools.get(self.items[0].call.tool)

    @property
    def has_preview(self) -> bool:
        return bool(self.tool and self.tool.spec.preview)

    @property
    def is_own(self) -> bool:
        return is_own_task(self.reader, self.task)

    @property
    def others_who_may_decide(self) -> list[str]:
        groups = [group or None for group in self.call.route_groups]
        return [name for name in Reviewers().names(*groups) if name != self.reader.username]

    @property
    def recent_run(self) -> Call | None:
        """Return the same call that has just run, unless it is shown as a possible duplicate."""
        if self.call.state != State.HELD or self.call.duplicate_of_id:
            return None
        return recent_runs([self.call]).get(self.call.id)

    @cached_property
    def text_changes(self) -> list[TextChange]:
        return text_changes(item.call for item in self.items)

    @property
    def may_have_more_changes(self) -> bool:
        return len(self.text_changes) == MAX_SHOWN

    @cached_property
    def table(self) -> Comparison | None:
        """Return a batch's items as a table."""
        if self.call.kind != Kind.BATCH:
            return None
        table = Comparison([item.call for item in self.items])
        warn_of_repeats(table)
        warn_of_limits(policy_in_force(), table)
        for row, item in zip(table.rows, self.items, strict=True):
            row.counts = item.call.state in UNSENT and item.call.kind == Kind.PLAIN
            for field in item.fields:
                if field.source:
                    row.warnings.append(f"{field.name} first appeared in {field.source.name}")
                elif field.is_ungrounded:
                    row.warnings.append(f"{field.name} is not grounded")
                if field.was:
                    row.warnings.append(f"{field.name} was edited; it was {field.was}")
        return table

    @cached_property
    def steps(self) -> list[Call]:
        """Return the task's latest calls, oldest first."""
        calls = self.task.calls.filter(batch=None).exclude(kind=Kind.JOINED).order_by("-id")
        return list(calls.defer(*RESULT_COLUMNS)[:_STEPS_SHOWN])[::-1]

    @cached_property
    def untrusted_from(self) -> Call | None:
        return self.task.calls.filter(untrusted=True).order_by("ended_at").first()

    @property
    def budget_left(self) -> list[tuple[str, Any, Any]]:
        """Return each limit's label, what is left with this call counted, and the limit."""
        report = self.task.budget_report()
        meters = [(f"{t['argument']} of {t['tool']}", t) for t in report.pop("totals")]
        meters += [*report.pop("per_tool").items(), *report.items()]
        return [
            (
                label,
                jsontext.UNROUNDED.subtract(Decimal(str(m["limit"])), Decimal(str(m["used"]))),
                m["limit"],
            )
            for label, m in meters
            if m["limit"] is not None
        ]

    @cached_property
    def _precedents(self) -> list[Call]:
        decided = routed_to(self.reader).filter(
            tool=self.call.tool, held_at__isnull=False, batch=None, grant_id=None
        )
        return list(
            decided.exclude(state=State.HELD)
            .exclude(id=self.call.id)
            .order_by("-id")[:_PRECEDENTS_COUNTED]
        )

    @property
    def precedent_counts(self) -> list[tuple[str, int]]:
        return Counter(map(hold_result, self._precedents)).most_common()

    @property
    def similar(self) -> list[Call]:
        """Return the decided calls that share the most argument values, latest first."""

        def shared(other: Call) -> int:
            return sum(other.arguments.get(name) == v for name, v in self.call.arguments.items())

        return sorted(self._precedents, key=shared, reverse=True)[:_PRECEDENTS_SHOWN]

    def _fields(self, call: Call, origins: Origins) -> list[ArgumentField]:
        tool = policy_version(call.policy_version).tools.get(call.tool)
        declared = tool.arguments.properties if tool else {}
        original = call.arguments if call.unedited is None else call.unedited
        fields = []
        for name in {**declared, **call.arguments, **original}:
            schema = declared[name] if isinstance(declared.get(name), dict) else {}
            value, given = call.arguments.get(name), name in call.arguments
            changed = jsontext.digest(original.get(name)) != jsontext.digest(value)
            grounds = _grounds(tool, name, call, origins) if tool and self.call.distrust else []
            fields.append(
                ArgumentField(
                    name=name,
                    label=str(schema.get("title") or name),
                    about=str(schema.get("description", "")),
                    given=given,
                    value=value,
                    is_text=isinstance(value, str) if given else schema.get("type") == "string",
                    was=_former(original.get(name)) if changed else "",
                    source=origins.untrusted_source(value) if self.call.distrust else None,
                    grounds=sorted({each.name for each in grounds if each and all(grounds)}),
                    is_ungrounded=not all(grounds),
                )
            )
        return fields
