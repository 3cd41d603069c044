"""Run the crash drill, and fail if a promise was broken."""

import argparse
import sys

from tests.drill.run import run_drill


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.drill", description=__doc__)
    parser.add_argument("--writes", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=3, help="how often each fault strikes")
    report = run_drill(**vars(parser.parse_args()), tell=lambda line: print(line, file=sys.stderr))
    for name, value in vars(report).items():
        print(f"{name}: {dict(value) if isinstance(value, dict) else value}")
    sys.exit(bool(report.broken_promises))


main()
