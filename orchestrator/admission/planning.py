"""Find the tool and the items of each proposed call, before any of them is decided."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from orchestrator.admission.built_in_calls import unwrapped
from orchestrator.built_in_tools import BUILT_IN
from orchestrator.formats.spellings import as_meant
from orchestrator.formats.tool_lists.filler_nulls import without_optional_nulls
from orchestrator.gate import Decision, History, ProposedCall, open_batch
from orchestrator.lifecycle import TaskTransaction
from orchestrator.lifecycle.arguments import signature
from registry.policy.compiled import Tool


@dataclass(frozen=True)
class PlannedCall:
    """A planned call is a proposed call with its tool.

    For a batch, `wrapper` is the gate's decision on the batch as a whole, and `items` are its
    calls.
    """

    index: int
    # What the model called, which its answer must name.
    called: str
    proposed: ProposedCall
    tool: Tool | None
    signature: str = ""
    wrapper: Decision | None = None
    items: list["PlannedCall"] = field(default_factory=list)

    @property
    def is_write(self) -> bool:
        return self.tool is not None and not self.tool.is_read


def plan(
    txn: TaskTransaction, index: int, proposed: ProposedCall, has_fillers: Callable[[Tool], bool]
) -> PlannedCall:
    """Resolve one proposed call.

    `has_fillers` says whether the model had to write null for the arguments that it left out of a
    tool.
    """
    policy, task, called = txn.policy, txn.task, proposed.name
    outer = as_meant(policy, proposed)
    if (proposed := unwrapped(outer)) is not outer:
        proposed = as_meant(policy, proposed)
        # The wrapper takes any arguments, so the model wrote only the nulls that it means.
        has_fillers = _never
    if tool := policy.find_batched_tool(proposed.name):
        wrapper, items = open_batch(
            policy, task.state(), tool, proposed, History(refusals=task.refusals)
        )
        planned = [plan(txn, number, item, has_fillers) for number, item in enumerate(items)]
        return PlannedCall(
            index, called, proposed, tool, _sign(tool.batch_name, proposed), wrapper, planned
        )
    tool = policy.find_tool(proposed.name) or BUILT_IN.get(proposed.name)
    if tool is None:
        return PlannedCall(index, called, proposed, None)
    if has_fillers(tool):
        arguments = without_optional_nulls(proposed.arguments, tool.offered_schema)
        proposed = replace(proposed, arguments=arguments)
    return PlannedCall(index, called, proposed, tool, _sign(tool.name, proposed))


def _never(tool: Tool) -> bool:
    return False


def _sign(name: str, proposed: ProposedCall) -> str:
    """Return the call's signature.

    It is blank for unreadable arguments, which match no other call.
    """
    return "" if proposed.fault else signature(name, proposed.arguments)
