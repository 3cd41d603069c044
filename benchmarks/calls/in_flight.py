"""Count the calls that one worker keeps in flight: `python -m benchmarks.calls.in_flight`.

Each call has its own task and its own waiting agent. The upstream holds its answers until it has
all the calls, or until no more come.
"""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.calls import gateways, load, usage
from benchmarks.calls.targets import report

CALLS, MOST_CONNECTIONS = 1000, 40
QUIET_S = 15


def wait_until_no_more_come(upstream):
    most, grew_at = 0, time.monotonic()
    while most < CALLS and time.monotonic() - grew_at < QUIET_S:
        time.sleep(0.2)
        if (now := upstream.post("/held")["most"]) > most:
            most, grew_at = now, time.monotonic()


def main():
    with gateways.echo() as port, gateways.Callwarden.running(port) as ours:
        # The installation has started, so it keeps the limit that an operator's would have.
        load.allow_many_sockets()
        upstream, stack = load.Connection(port), ours.stack
        calls = [ours.rest("hold") for _ in range(CALLS)]
        with (
            usage.sampled(lambda: usage.connections(stack), 0.1) as connections,
            usage.sampled(lambda: usage.pss_by_part(stack).total(), 1) as sizes,
            ThreadPoolExecutor(CALLS) as threads,
        ):
            answers = [threads.submit(load.one, call) for call in calls]
            wait_until_no_more_come(upstream)
            sizes.append(usage.pss_by_part(stack).total())
            upstream.post("/release")
        counts = upstream.post("/held")
    faults = Counter(repr(error)[:200] for answer in answers if (error := answer.exception()))
    for fault, count in faults.most_common(3):
        print(f"{count:,} times: {fault}")
    most, arrived, right = counts["most"], counts["arrived"], CALLS - faults.total()
    report(f"calls in flight on one worker: {most:,}", f"{CALLS:,}", most >= CALLS)
    figure = f"right answers: {right:,}, from {arrived:,} requests to the upstream"
    report(figure, f"{CALLS:,} of each", right == arrived == CALLS)
    peak = max(connections)
    figure = f"database connections at the peak: {peak}"
    report(figure, f"at most {MOST_CONNECTIONS}", peak <= MOST_CONNECTIONS)
    print(f"PSS at the peak: {max(sizes):.0f} MiB")


if __name__ == "__main__":
    main()
