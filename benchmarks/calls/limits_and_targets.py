"""Measure what a limit and a look-up of the target add to a write.

Run it with `python -m benchmarks.calls.limits_and_targets`.
"""

import statistics
import subprocess
import sys

from benchmarks.calls import gateways, load
from tests.support.policies import limit, rule, write

PREVIEW = {"tool": "search", "arguments": {"query": "query", "limit": "limit"}}
# The first use of a limit is copied, since making so many calls would take far longer.
FILL = """
import sys
from callwarden.processes.database import set_up_django
set_up_django()
from django.db import connection
columns = '"limit", since, total, label, user_id, amount, is_over, reserved_at, counts_from'
with connection.cursor() as cursor:
    cursor.execute(
        f"INSERT INTO orchestrator_limituse (call_id, {columns}) "
        f"SELECT gen_random_uuid(), {columns} FROM generate_series(1, %s), "
        "(SELECT * FROM orchestrator_limituse WHERE \\"limit\\" = 'full' LIMIT 1) AS first",
        [int(sys.argv[1])],
    )
    cursor.execute("VACUUM ANALYZE orchestrator_limituse")
"""
IN_WINDOW = 100_000


def main():
    with gateways.echo() as port, gateways.Callwarden.running(port) as side:
        document = gateways.governed(side.echo_url)
        names = ("plain", "limited", "full", "looked-up")
        document["tools"] += [
            write(name, input_schema=gateways.SCHEMA, preview=PREVIEW) for name in names
        ]
        document["limits"] = [limit(name, 10**9, tools=[name]) for name in names[1:3]]
        document["rules"].append(rule("target", "has(target.absent)", tools=["looked-up"]))
        side.stack.apply(document)
        load.one(side.rest("full"))
        subprocess.run([sys.executable, "-c", FILL, str(IN_WINDOW)], env=side.stack.env, check=True)
        times = load.interleaved({name: side.rest(name) for name in names}, warm_up=30)
        for name, each in times.items():
            print(f"{name}: {statistics.median(each):.1f} ms")


if __name__ == "__main__":
    main()
