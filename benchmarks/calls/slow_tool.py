"""Time many calls at once to a slow tool, beside LiteLLM.

Run it with `python -m benchmarks.calls.slow_tool PATH_OF_LITELLM [ROUNDS]`.
"""

import statistics
import sys

from benchmarks.calls import gateways, load
from benchmarks.calls.echo import SLOW_S
from benchmarks.calls.targets import report

CALLS, TARGET = 200, 0.8


def main(litellm, rounds=3):
    with (
        gateways.echo() as port,
        gateways.Callwarden.running(port) as ours,
        gateways.LiteLLM.running(litellm, port) as theirs,
    ):
        times = {ours: [], theirs: []}
        for side in times:
            load.calls_a_second([side.rest() for _ in range(16)], seconds=2)
        for _ in range(int(rounds)):
            for side, each in times.items():
                each.append(load.all_at_once([side.rest("slow") for _ in range(CALLS)]))
    for side, each in times.items():
        print(f"{type(side).__name__}: {', '.join(f'{seconds:.1f} s' for seconds in each)}")
    share = statistics.median(times[ours]) / statistics.median(times[theirs])
    figure = f"{CALLS} calls at once to a tool that takes {SLOW_S} s: {share:.2f} of LiteLLM's time"
    report(figure, f"at most {TARGET}", share <= TARGET)


if __name__ == "__main__":
    main(*sys.argv[1:])
