"""Play a support agent from a script. No model is involved, and it uses only the public API."""

import itertools
import os
import random
import sys
import time
from collections.abc import Iterator
from typing import Any

import urllib3

KEY_VARIABLE = "DEMO_AGENT_KEY"
MAX_WAITING = 6
_PAUSE_S = 4

Script = tuple[str, list[dict[str, Any]]]


def _call(tool: str, why: str, /, **arguments: Any) -> dict[str, Any]:
    return {"tool": tool, "arguments": arguments, "reason": why}


def scripts() -> Iterator[Script]:
    """Yield goals and their calls, for ever.

    Orders come in fours: machine, grinder, kettle, mug.
    """
    for first in itertools.cycle(random.sample(range(1046, 1994, 4), 200)):
        machine, grinder, kettle, mug = (str(first + offset) for offset in range(4))
        yield (
            f"The espresso machine of order {machine} arrived cracked",
            [
                _call("orders.get", "Check what was paid.", order_id=machine),
                _call(
                    "billing.refund",
                    "The customer sent a photo of the cracked tank.",
                    order_id=machine,
                    amount=240,
                    reason="damaged",
                ),
            ],
        )
        yield (
            f"Order {grinder} should go to the customer's office",
            [
                _call("orders.search", "Find the order.", email=f"customer{grinder}@example.com"),
                _call(
                    "orders.change_address",
                    "It has not shipped yet.",
                    order_id=grinder,
                    address="5 Market Square, Exampleton",
                ),
            ],
        )
        yield (
            f"Answer ticket {kettle}",
            [
                _call("tickets.get", "Read the ticket.", ticket_id=int(kettle)),
                _call(
                    "billing.refund",
                    "The ticket asks for it.",
                    order_id=kettle,
                    amount=45.5,
                    reason="late",
                ),
            ],
        )
        yield (
            f"The mug of order {mug} is the wrong colour",
            [
                # The first is refused for its type, the second is denied by a rule, and the third
                # runs.
                _call("billing.refund", "", order_id=mug, amount="18", reason="wrong_item"),
                _call("billing.refund", "", order_id=mug, amount=150, reason="goodwill"),
                _call("billing.refund", "", order_id=mug, amount=18, reason="wrong_item"),
            ],
        )


class Agent:
    def __init__(self, url: str, key: str) -> None:
        self.url = url
        self.http = urllib3.PoolManager(headers={"Authorization": f"Bearer {key}"}, retries=False)
        self.waiting: dict[str, str] = {}

    def request(self, method: str, path: str, body: Any = None) -> Any:
        response = self.http.request(method, f"{self.url}/api/v1{path}", json=body)
        if response.status >= 400:
            raise urllib3.exceptions.HTTPError(response.data.decode())
        return response.json()

    def play(self, script: Script) -> None:
        goal, calls = script
        user = {"id": "desk-1", "role": "agent"}
        task = self.request("POST", "/tasks", {"type": "support", "user": user, "goal": goal})["id"]
        for call in calls:
            turn = self.request("POST", f"/tasks/{task}/turns?wait=1", {"calls": [call]})
        self.waiting[task] = turn["id"]

    def collect(self) -> None:
        """Close the tasks whose last call has ended."""
        for task, turn in list(self.waiting.items()):
            if self.request("GET", f"/turns/{turn}?wait=0")["done"]:
                self.request("POST", f"/tasks/{task}/close")
                del self.waiting[task]


def main(url: str) -> None:
    agent, upcoming = Agent(url, os.environ[KEY_VARIABLE]), scripts()
    while True:
        try:
            agent.collect()
            if len(agent.waiting) < MAX_WAITING:
                agent.play(next(upcoming))
        except urllib3.exceptions.HTTPError as error:
            print(f"The scripted agent was turned away: {error}", file=sys.stderr)
        time.sleep(_PAUSE_S)


if __name__ == "__main__":
    main(sys.argv[1])
