"""Follow each process's memory over many calls: `python -m benchmarks.calls.memory [CALLS]`."""

import sys

from benchmarks.calls import gateways, load, usage
from benchmarks.calls.targets import report

CALLS, TARGET_MIB = 50_000, 650
# Memory counts as flat if the second half of the calls adds no more than this share.
FLAT = 0.02


def follow(side, calls):
    """Make the calls, and print the PSS after each tenth of them."""
    names, totals, made = sorted(usage.pss_by_part(side.stack)), [], 0
    print(f"{'PSS in MiB after':>16}", *(f"{name:>10}" for name in [*names, "in all"]))
    for tenth in range(11):
        made += load.spread(side.rest, calls * tenth // 10 - made)
        sizes = usage.pss_by_part(side.stack)
        totals.append(sizes.total())
        row = (f"{size:10.0f}" for size in [*(sizes[name] for name in names), totals[-1]])
        print(f"{made:10,} calls", *row, flush=True)
    last, growth = totals[-1], totals[-1] / totals[5] - 1
    report(f"PSS after {made:,} calls: {last:.0f} MiB", f"under {TARGET_MIB}", last < TARGET_MIB)
    figure = f"its growth over the second half of them: {growth:+.1%}"
    report(figure, f"flat, at most {FLAT:+.0%}", growth <= FLAT)


def main(calls):
    with gateways.echo() as port, gateways.Callwarden.running(port) as ours:
        follow(ours, calls)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else CALLS)
