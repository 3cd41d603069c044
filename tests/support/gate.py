"""These helpers put calls to the gate directly, without an installation."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

from governance.tester import fresh_task
from orchestrator.formats import FORMATS
from orchestrator.formats.tool_lists import ListOptions, tool_list
from orchestrator.gate import History, TaskState, budget, decide
from registry.policy.compiled import Policy
from tests.support.clients import call
from tests.support.policy_files import compiled

NO_HISTORY = History()


@dataclass
class GateTask:
    """A gate task pairs a compiled policy with a task's state, which only `spend` changes."""

    policy: Policy
    state: TaskState

    def decide(self, proposed, history=NO_HISTORY, **options):
        """Return the gate's decision on a proposed call."""
        now = datetime.now(UTC)
        return decide(self.policy, self.state, proposed, history, now=now, **options)

    def ask(self, tool, /, **arguments):
        """Return the decision on one call, which is read as the REST API reads it."""
        [decision] = self.ask_message("native", [call(tool, **arguments)])
        return decision

    def ask_message(self, format_name, message):
        """Return the decision on each call in a model's message."""
        return [self.decide(proposed) for proposed in FORMATS[format_name].read_calls(message)]

    def spend(self, tool, /, **arguments):
        """Return the decision on one call, and add its charge to what the task has used."""
        decision = self.ask(tool, **arguments)
        self.state = replace(self.state, used=budget.plus(self.state.used, decision.charge))
        return decision

    def having(self, **fields):
        """Return a copy of this task with other values in these fields of its state."""
        return GateTask(self.policy, replace(self.state, **fields))

    def tools(self, **options):
        """Return the task's tool list and its footprint."""
        return tool_list(self.policy, self.state, ListOptions(**options))


def gate_task(*tools, role="", **more):
    """Return a task that the agent "bot" has just opened under a policy with these tools."""
    in_force = compiled(*tools, **more)
    return GateTask(in_force, fresh_task(in_force, "support", role, "bot"))


def verdict(decision):
    """Return a decision in one word: "ok", "held" or the code of its refusal."""
    if decision.refusal:
        return decision.refusal.code
    return {"allow": "ok", "hold": "held"}[decision.verdict]


def verdicts(decisions):
    return [verdict(decision) for decision in decisions]
