"""Measure what makes a call slower as an installation grows, and whether its memory does.

Two installations take turns, so that the machine's drift falls on both. Run it with
`python -m benchmarks.calls.growth [CALLS]`.
"""

import statistics
import sys

from benchmarks.calls import gateways, load, memory, usage

WAITING = 1000


def compare(what, before, after, **options):
    times = load.interleaved({"before": before, "after": after}, rounds=10, each=30, **options)
    small, large = (statistics.median(each) for each in times.values())
    print(f"{what}: {small:.1f} ms, then {large:.1f} ms ({large / small - 1:+.0%})", flush=True)


def start_waiting(side):
    waiting = []
    for _ in range(WAITING):
        connection, task = side.task()
        connection.send(f"/api/v1/tasks/{task}/turns?wait=300", {"calls": [{"tool": "refund"}]})
        waiting.append(connection)
    return waiting


def main(calls):
    load.allow_many_sockets()
    with gateways.echo() as port, gateways.Callwarden.running(port) as grown:
        memory.follow(grown, calls)
        with gateways.Callwarden.running(port) as plain:
            load.spread(plain.rest, calls // 10)
            compare("ten times the stored calls", plain.rest(), grown.rest())

            short, long = grown.rest(), grown.rest()
            load.median_ms(long, 2500)
            compare("about 270 calls in the task, then 2,700", short, long)

            grown.stack.apply(gateways.governed(grown.echo_url, tools=1000))
            compare("100 tools, then 1,000", plain.rest(), grown.rest())

            grown.stack.apply(gateways.governed(grown.echo_url))
            before, waiting = usage.connections(grown.stack), start_waiting(grown)
            compare(f"{len(waiting):,} agents waiting", plain.rest(), grown.rest())
            web = grown.stack.part("web")
            print(f"their web process when otherwise idle: {web.cpu_percent(60):.0f}% of a core")
            print(f"database connections: {before}, then {usage.connections(grown.stack)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else memory.CALLS)
