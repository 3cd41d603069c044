"""Time the explorer and the dashboards on N events. Run it with `make bench-log EVENTS=N`.

The events are copies of real calls' events, with other ids, times, users, tools and text.
"""

import itertools
import os
import random
import statistics
import sys
import tempfile
import time
import uuid
from dataclasses import replace
from datetime import timedelta
from urllib.parse import quote_plus

from callwarden.processes.database import set_up_django
from tests.support.clients import Agent
from tests.support.policies import policy, read, rule, write
from tests.support.stack import Stack
from tests.support.upstream import Upstream

DAYS, SAMPLES = 30, 7
READS, WRITES = [f"read{n}" for n in range(16)], [f"write{n}" for n in range(4)]
REFUND = "billing.refund"
STREETS = [
    f"{start}{end} {kind}"
    for start in ("Oak", "Mill", "Ash", "Elm", "Kings", "West", "High", "Park")
    for end in ("field", "wood", "bridge", "gate", "hill")
    for kind in ("Road", "Lane", "Street")
]
NEEDLE = {"order": "1042", "address": "14 Quillfeather Row", "email": "rare.name@example.com"}


def facts(chance):
    return {
        "order": str(chance.randrange(10**7, 7 * 10**7)),
        "address": f"{chance.randrange(1, 300)} {chance.choice(STREETS)}",
        "email": f"customer{chance.randrange(50_000)}@example.com",
    }


def real_events(stack, staff):
    """Return the events of a task's opening, a read, a write, a refused call and a held one."""
    from audit.log import Entry

    task = Agent(stack, stack.cli("key", "bot")).open(goal="Help a customer with an order.")
    calls = [task.call(tool, **facts(random))["call"] for tool in (READS[0], WRITES[0], "nothing")]
    staff.approve(held := task.hold(REFUND, amount=240, **facts(random)))
    calls.append(task.result(held)["call"])
    kept = ("kind", "actor", "detail", "task_type", "operation", "risk", "code", "policy_version")
    events = staff.events(task=task.id)
    return [
        [Entry(**{name: e[name] for name in kept}) for e in events if e["call"] == call]
        for call in (None, *calls)
    ]


def copies(models, count, since, span):
    from plumbing import jsontext

    chance, made = random.Random(count), 0
    [opened], *calls = models
    while made < count:
        task = {
            "task": uuid.uuid4(),
            "trace_id": uuid.uuid4().hex,
            "agent": f"agent{chance.randrange(3)}",
            "user": f"user{chance.randrange(5000)}",
            "time": since + span * made / count,
        }
        entries = [replace(opened, **task)]
        for _ in range(5):
            [kind] = chance.choices(range(4), [78, 15, 2, 5]) if made else [3]
            tool = chance.choice([READS, WRITES, ["nothing"], [REFUND]][kind])
            given = NEEDLE if made == 0 else facts(chance)
            if kind in (1, 3):
                given = given | {"amount": round(chance.lognormvariate(4, 1), 2)}
            reviewer = f"person:reviewer{chance.randrange(12)}"
            timings = {"run_ms": round(chance.lognormvariate(4, 0.7), 1), "wait_ms": 3.0}
            timings["overhead_ms"] = round(chance.lognormvariate(2, 0.3), 1)
            timings["held_s"] = round(chance.lognormvariate(4, 1))
            new = {"arguments": given, "result": jsontext.dumps({"echo": given})}
            new |= {"turn": str(uuid.uuid4()), "timings": timings}
            call = uuid.uuid4()
            for model in calls[kind]:
                detail = {key: new.get(key, value) for key, value in model.detail.items()}
                actor = reviewer if model.actor.startswith("person:") else model.actor
                entries.append(
                    replace(model, **task, call=call, tool=tool, actor=actor, detail=detail)
                )
        made += len(entries)
        yield from entries


def fill(entries):
    from django.db import connection, transaction

    from audit.log import record
    from audit.models import partitions
    from audit.sealing import call_indexing, sealer

    while some := list(itertools.islice(entries, 10_000)):
        with transaction.atomic():
            record(*some)
        partitions.create_upcoming()
    sealer.seal_pending()
    start = time.perf_counter()
    call_indexing.rebuild()
    print(f"Indexing all calls anew, as after an upgrade: {time.perf_counter() - start:.0f} s")
    with connection.cursor() as cursor:
        cursor.execute("VACUUM ANALYZE")


def measure(client):
    from django.db import connection

    from audit.search.query import Search

    [oldest, *_] = Search(text="quillfeather").page(999)[::-1]
    first, last = (f"{oldest.time + timedelta(days):%Y-%m-%d}" for days in (3, 4))
    searches = [
        "",
        "what happened to order 1042, and who approved it?",
        "refunds over 200 last week",
        "tool:refund args.amount>200 last 7 days",
        "tool:refund args.amount>200 approver:reviewer7",
        "args.amount>200",
        "args.amount>99999",
        "over 99999",
        "quillfeather",
        "quill*",
        '"17 Oakfield"',
        "example.com",
        "nowhere to be found",
        "user:user7",
        "rule:big",
        "-outcome:succeeded",
        "agent:agent1 outcome:refused",
        f"agent:agent1 tool:write2 on:{first}",
        "outcome:succeeded by:ending last 30 days",
    ]
    for path in [
        *(f"/audit/?q={quote_plus(search, safe=':>,')}" for search in searches),
        f"/audit/calls/{oldest.call}",
        "/audit/events",
        "/audit/events?q=quillfeather",
        "/audit/events?q=17+Oakfield",
        "/audit/events?q=example.com",
        "/audit/events?q=nowhere+to+be+found",
        "/audit/events?user=user7",
        f"/audit/events?trace_id={oldest.trace_id}",
        f"/audit/events?agent=agent1&tool=write2&since={first}&until={last}",
        "/audit/events?code=UNKNOWN_TOOL",
        "/audit/events?code=UNKNOWN_TOOL&tool=read1",
        "/matches/suggestions?q=user:user7",
        "/admin/registry/rule/",
        "/reviews/?range=month",
        "/slos/",
        "/slos/?range=week",
        "/slos/?range=month&by=agent",
        "/traffic/",
        "/traffic/?range=week",
        "/traffic/?range=month",
        "/safety/",
        "/evidence/",
        "/",
    ]:
        times = []
        for _ in range(SAMPLES):
            start = time.perf_counter()
            client.get(path).raise_for_status()
            times.append(time.perf_counter() - start)
        print(f"{statistics.median(times) * 1000:6.0f} ms  {path}", flush=True)
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT split_part(relname, '_', 2), sum(pg_total_relation_size(oid)) FROM pg_class "
            "WHERE relkind = 'r' AND relname LIKE 'audit%' GROUP BY 1 ORDER BY 2 DESC LIMIT 7"
        )
        sizes = dict(cursor.fetchall())
        cursor.execute("SELECT count(DISTINCT call) FROM audit_event")
        [calls] = cursor.fetchone()
    each = {table: round(size / calls) for table, size in sizes.items()}
    print(f"{sum(each.values()):,} bytes for each of {calls:,} calls: {each}")


def run(stack, upstream, size):
    from django.utils import timezone

    from tests.support.browser import console
    from tests.support.gateway import Gateway

    big = rule("big", "args.amount > 0", "require_approval", tools=[REFUND])
    stack.apply(
        policy(upstream.url, *map(read, READS), *map(write, [*WRITES, REFUND]), rules=[big])
    )
    auditor, span = (
        Gateway(stack, upstream).person("auditor", "governance", "reviewer"),
        timedelta(DAYS),
    )
    fill(copies(real_events(stack, auditor), size, timezone.now() - span, span))
    print(f"{size:,} events over {DAYS} days")
    measure(console(auditor))


def main(size):
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(CALLWARDEN_DATA_DIR=folder, DATABASE_URL="", REDIS_URL="")
        set_up_django()
        with Stack(folder) as stack, Upstream() as upstream:
            run(stack, upstream, size)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
