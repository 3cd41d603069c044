"""Measure what makes a call slower as an installation grows, and whether its memory does.

Two installations take turns, so that the machine's drift falls on both. Run it with
`python -m benchmarks.calls.growth [CALLS]`.
"""

import resource
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.calls import gateways, load

WAITING, CLIENTS = 1000, 16


def compare(what, before, after, **options):
    times = load.interleaved({"before": before, "after": after}, rounds=10, each=30, **options)
    small, large = (statistics.median(each) for each in times.values())
    print(f"{what}: {small:.1f} ms, then {large:.1f} ms ({large / small - 1:+.0%})", flush=True)


def make_calls(side, count):
    def work(_):
        call = side.rest()
        for _ in range(50):
            load.one(call)

    with ThreadPoolExecutor(CLIENTS) as threads:
        list(threads.map(work, range(count // 50)))


def memory(side):
    processes = [psutil.Process(side.stack.process.pid), *side.stack.descendants()]
    sizes = [(p.name() == "postgres", p.memory_full_info().pss / 2**20) for p in processes]
    whole, database = sum(s for _, s in sizes), sum(s for is_database, s in sizes if is_database)
    return f"{whole:.0f} MiB, of which PostgreSQL {database:.0f}"


def connections(side):
    return sum(
        "callwarden callwarden" in " ".join(p.cmdline())
        for p in side.stack.part("postgres").children()
    )


def start_waiting(side):
    waiting = []
    for _ in range(WAITING):
        connection, task = side.task()
        connection.send(f"/api/v1/tasks/{task}/turns?wait=300", {"calls": [{"tool": "refund"}]})
        waiting.append(connection)
    return waiting


def main(calls):
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    with gateways.echo() as port, gateways.Callwarden.running(port) as grown:
        print(f"memory when idle: {memory(grown)}")
        for tenth in range(1, 11):
            make_calls(grown, calls // 10)
            print(f"memory after {tenth * calls // 10:,} calls: {memory(grown)}", flush=True)
        with gateways.Callwarden.running(port) as plain:
            make_calls(plain, calls // 10)
            compare("ten times the stored calls", plain.rest(), grown.rest())

            short, long = grown.rest(), grown.rest()
            load.median_ms(long, 2500)
            compare("about 270 calls in the task, then 2,700", short, long)

            grown.stack.apply(gateways.governed(grown.echo_url, tools=1000))
            compare("100 tools, then 1,000", plain.rest(), grown.rest())

            grown.stack.apply(gateways.governed(grown.echo_url))
            before, waiting = connections(grown), start_waiting(grown)
            compare(f"{len(waiting):,} agents waiting", plain.rest(), grown.rest())
            web = grown.stack.part("web")
            print(f"their web process when otherwise idle: {web.cpu_percent(60):.0f}% of a core")
            print(f"database connections: {before}, then {connections(grown)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50_000)
