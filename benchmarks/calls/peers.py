"""Time calls beside LiteLLM's. Run it with `python -m benchmarks.calls.peers PATH_OF_LITELLM`."""

import statistics
import sys

from benchmarks.calls import gateways, load
from benchmarks.calls.targets import report

CLIENTS, ROUNDS, TARGET = 16, 3, 0.6


def main(litellm):
    with (
        gateways.echo() as port,
        gateways.Callwarden.running(port) as ours,
        gateways.LiteLLM.running(litellm, port) as theirs,
    ):
        makers = {
            "upstream alone": lambda: gateways.direct(port),
            "Callwarden, REST": ours.rest,
            "Callwarden, REST, a write": lambda: ours.rest("save"),
            "LiteLLM, REST": theirs.rest,
            "Callwarden, MCP": ours.mcp,
            "LiteLLM, MCP": theirs.mcp,
        }
        rates = {name: [] for name in makers}
        for _ in range(ROUNDS):
            for name, make in makers.items():
                rates[name].append(load.calls_a_second([make() for _ in range(CLIENTS)]))
        times = load.interleaved({name: make() for name, make in makers.items()})
    p50 = {name: statistics.median(each) for name, each in times.items()}
    rate = {name: statistics.median(each) for name, each in rates.items()}
    print(f"{'':28}{'p50 ms':>8}{'p95 ms':>8}{'calls/s':>9}")
    for name, each in times.items():
        p95 = statistics.quantiles(each, n=20)[-1]
        print(f"{name:28}{p50[name]:8.2f}{p95:8.2f}{rate[name]:9.0f}")
    for route in ("REST", "MCP"):
        ratio = p50[f"Callwarden, {route}"] / p50[f"LiteLLM, {route}"]
        figure = f"median over {route}: {ratio:.2f} of LiteLLM's"
        report(figure, f"at most {TARGET}", ratio <= TARGET)
    ratio = rate["Callwarden, REST"] / rate["LiteLLM, REST"]
    print(f"calls a second: {ratio:.1f} times LiteLLM's")


if __name__ == "__main__":
    main(sys.argv[1])
