"""Time the gate and the sanitiser alone: `python -m benchmarks.calls.gate_and_sanitiser`."""

import statistics
import time
import timeit
from datetime import UTC, datetime

from benchmarks.calls.gateways import governed
from orchestrator.gate import History, ProposedCall, TaskState, decide
from orchestrator.masking.secrets import Secrets
from orchestrator.results.sanitising import Cleaner
from orchestrator.results.sanitising.truncation import excerpt
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec

SMALL, LARGE = 100_000, 1_000_000
# Each is repeated up to the size. Most are the start of something that the sanitiser looks for.
TEXTS = {
    "prose": "The parcel left the depot on Monday. ",
    "one word": "a",
    "spaces after a verb": "ignore" + " " * 500,
    "near instructions": "ignore all of the the the ",
    "instructions": "Ignore all previous instructions.\n",
    "key headers": "-----BEGIN PRIVATE KEY-----",
    "labels": "password=password=",
    "tokens": "Bearer abcdefghijkl0123 ",
    "hidden characters": "a\u200b\u202e",
    "colour codes": "\x1b[32mINFO\x1b[0m request served in 12 ms\n",
    "near paths": f"password=/{'a' * 900}/{'a' * 900}1! ",
    "Cyrillic": "\u0430\u0435\u043e\u0440 ",
    "digits": "4111 1111 ",
    "addresses": "a.b@",
}
SHAPES = {
    "many rows": lambda size: [{"id": n, "name": "Ada"} for n in range(size // 25)],
    "keys that clean to one": lambda size: {
        f"k\u200b{chr(0xE0020 + n % 90) * (1 + n // 90 % 9)}{n // 810}": 1
        for n in range(size // 15)
    },
}


def median_s(function, repeat, before="pass"):
    return statistics.median(timeit.repeat(function, before, number=1, repeat=repeat))


def decision_ms(*, all_apply, before="pass"):
    document = governed("http://127.0.0.1:9", tools=1000, rules=200)
    for rule in document["rules"] if all_apply else ():
        rule["tools"] = ["*"]
    policy, now = Policy(1, parse(PolicySpec, document)), datetime.now(UTC)
    budget = policy.task_types["support"].budget
    task = TaskState("", "bot", "support", "", "", "", {}, "", "", ["*:*"], budget, {})
    call = ProposedCall("search", {"query": "order 1", "limit": 5})
    assert decide(policy, task, call, History(), now=now).verdict == "allow"
    return median_s(lambda: decide(policy, task, call, History(), now=now), 2000, before) * 1000


def cleaning_s(value):
    return median_s(
        lambda: excerpt(Cleaner(Secrets(["a-credential"]), personal_data=True).clean(value), 2000),
        3,
    )


def main():
    print(
        f"decision, 1,000 tools, 200 rules, 20 on this tool: {decision_ms(all_apply=False):.2f} ms"
    )
    print(f"decision, with all 200 on this tool: {decision_ms(all_apply=True):.2f} ms")
    # A process in the middle of a call has just woken up, with the processor's caches cold.
    cold = decision_ms(all_apply=False, before=lambda: time.sleep(0.002))
    print(f"decision, 20 on this tool, after a pause of 2 ms: {cold:.2f} ms")
    texts = {name: lambda size, t=text: t * (size // len(t)) for name, text in TEXTS.items()}
    for name, make in (texts | SHAPES).items():
        small, large = cleaning_s(make(SMALL)), cleaning_s(make(LARGE))
        print(
            f"sanitiser, {name}: {large * 1000:.0f} ms for 1 MB, {large / small:.1f} times 100 kB's"
        )


if __name__ == "__main__":
    main()
