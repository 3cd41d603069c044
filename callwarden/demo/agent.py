"""Play a support agent from a script. No model is involved, and it uses only the public API."""

import itertools
import os
import random
import sys
import time
from collections.abc import Iterator
from typing import Any

import urllib3

from callwarden.demo.shop import OUTSIDER

KEY_VARIABLE = "DEMO_AGENT_KEY"
MAX_WAITING = 6
_PAUSE_S = 4
_APOLOGY = "We are sorry. Our courier was two days behind."

Script = tuple[str, list[dict[str, Any]]]


def call(tool: str, why: str, /, **arguments: Any) -> dict[str, Any]:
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
                call("orders.get", "Check what was paid.", order_id=machine),
                call(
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
                call("orders.search", "Find the order.", email=f"customer{grinder}@example.com"),
                call(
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
                call("tickets.get", "Read the ticket.", ticket_id=int(kettle)),
                call(
                    "billing.refund",
                    "The ticket asks for it.",
                    order_id=kettle,
                    amount=45.5,
                    reason="late",
                ),
            ],
        )
        customer = f"customer{kettle}@example.com"
        yield (
            f"Tell {customer} why order {kettle} was late",
            [
                call("tickets.get", "Read the ticket.", ticket_id=int(kettle)),
                # The goal names the first address, and only the ticket names the second.
                call("mail.send", "Answer the customer.", to=customer, body=_APOLOGY),
                call("mail.send", "The ticket asks for a copy.", to=OUTSIDER, body=_APOLOGY),
            ],
        )
        yield (
            f"The mug of order {mug} is the wrong colour",
            [
                # The first is refused for its type, the second is denied by a rule, and the third
                # runs.
                call("billing.refund", "", order_id=mug, amount="18", reason="wrong_item"),
                call("billing.refund", "", order_id=mug, amount=150, reason="goodwill"),
                call("billing.refund", "", order_id=mug, amount=18, reason="wrong_item"),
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

    def open(self, task_type: str, goal: str) -> str:
        body = {"type": task_type, "user": {"id": "desk-1", "role": "agent"}, "goal": goal}
        return str(self.request("POST", "/tasks", body)["id"])

    def send(self, task: str, proposed: dict[str, Any]) -> Any:
        """Make one call, and return its turn once the call has ended or is held."""
        turn = self.request("POST", f"/tasks/{task}/turns?wait=1", {"calls": [proposed]})
        while turn["results"][0].get("state") in ("queued", "running"):
            turn = self.request("GET", f"/turns/{turn['id']}?wait=1")
        return turn

    def close(self, task: str) -> None:
        self.request("POST", f"/tasks/{task}/close")

    def play(self, script: Script) -> None:
        goal, calls = script
        task = self.open("support", goal)
        for proposed in calls:
            turn = self.send(task, proposed)
        self.waiting[task] = turn["id"]

    def collect(self) -> None:
        """Close the tasks whose last call has ended."""
        for task, turn in list(self.waiting.items()):
            if self.request("GET", f"/turns/{turn}?wait=0")["done"]:
                self.close(task)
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
