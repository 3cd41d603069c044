"""Finding out what each proposal asks for, before any of them is decided."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from orchestrator.admission.built_in_calls import unwrapped
from orchestrator.built_in_tools import BUILT_IN
from orchestrator.formats.tool_lists.filler_nulls import without_optional_nulls
from orchestrator.gate import Decision, History, Proposal, open_batch
from orchestrator.lifecycle import Change
from orchestrator.lifecycle.arguments import signature
from registry.policy.compiled import Tool


@dataclass(frozen=True)
class Planned:
    """A proposal with its tool. A batch also has the gate's word on its wrapper, and its items."""

    index: int
    # What the model called, which its answer must name.
    called: str
    proposal: Proposal
    tool: Tool | None
    signature: str = ""
    wrapper: Decision | None = None
    items: list["Planned"] = field(default_factory=list)

    @property
    def is_write(self) -> bool:
        return self.tool is not None and not self.tool.is_read


def plan(
    change: Change, index: int, proposal: Proposal, has_fillers: Callable[[Tool], bool]
) -> Planned:
    """`has_fillers` says whether the model had to write null for what it left out of a tool."""
    policy, task, called = change.policy, change.task, proposal.name
    proposal = unwrapped(proposal)
    if proposal.name != called:
        # The wrapper takes any arguments, so the model wrote only the nulls that it means.
        has_fillers = _never
    if tool := policy.find_batched_tool(proposal.name):
        wrapper, items = open_batch(
            policy, task.state(), tool, proposal, History(refusals=task.refusals)
        )
        planned = [plan(change, number, item, has_fillers) for number, item in enumerate(items)]
        return Planned(
            index, called, proposal, tool, _sign(tool.batch_name, proposal), wrapper, planned
        )
    tool = policy.find_tool(proposal.name) or BUILT_IN.get(proposal.name)
    if tool is None:
        return Planned(index, called, proposal, None)
    if has_fillers(tool):
        arguments = without_optional_nulls(proposal.arguments, tool.spec.input_schema)
        proposal = replace(proposal, arguments=arguments)
    return Planned(index, called, proposal, tool, _sign(tool.name, proposal))


def _never(tool: Tool) -> bool:
    return False


def _sign(name: str, proposal: Proposal) -> str:
    """Arguments that could not be read equal nothing."""
    return "" if proposal.fault else signature(name, proposal.arguments)
