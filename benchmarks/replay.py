"""Time `callwarden replay` on 100,000 calls. Run it with `make bench-replay`."""

import json
import subprocess
import sys
import tempfile
import time

import psutil

from tests.support.clients import Agent, call
from tests.support.policies import policy, risky, schema
from tests.support.stack import Stack
from tests.support.upstream import Upstream

CALLS, PER_TASK = 100_000, 20
# One real task is copied with new ids, since making them all would take far longer than the replay.
COPY = f"""
import uuid
from orchestrator.models import Call, Task, Turn
task, turn, calls = Task.objects.get(), Turn.objects.get(), list(Call.objects.all())
for _ in range({CALLS // PER_TASK - 1}):
    task.id, turn.id = uuid.uuid4(), uuid.uuid4()
    turn.task_id = task.id
    for call in calls:
        call.id, call.task_id, call.turn_id = uuid.uuid4(), task.id, turn.id
    for table, rows in ((TASKS, [task]), (TURNS, [turn]), (CALLS, calls)):
        table.insert(rows)
"""
SET_UP = """
from callwarden.processes.database import set_up_django
set_up_django()
from orchestrator.models.queries import CALLS, TASKS, TURNS
"""


def rules(limit):
    return [
        {"name": f"r{n}", "when": f"args.amount > {limit + n}", "effect": "deny"} for n in range(5)
    ]


def main():
    embedded = {"DATABASE_URL": "", "REDIS_URL": ""}
    with (
        tempfile.TemporaryDirectory() as folder,
        Upstream() as upstream,
        Stack(folder, env=embedded) as stack,
    ):
        stack.apply(
            policy(upstream.url, risky(input_schema=schema(amount="number")), rules=rules(100))
        )
        task = Agent(stack, stack.cli("key", "bot")).open()
        task.turn(*(call("refund", amount=n) for n in range(PER_TASK)), wait=0)
        task.close()
        subprocess.run([sys.executable, "-c", SET_UP + COPY], env=stack.env, check=True)
        (file := stack.data_dir / "new.json").write_text(json.dumps({"rules": rules(15)}))
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([*stack.command, "replay", str(file)], env=stack.env)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.1)
        print(f"{time.perf_counter() - start:.0f} s, at most {peak / 2**20:.0f} MiB resident")


if __name__ == "__main__":
    main()
