"""Define the gate's inputs and its decision."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from orchestrator.codes import Code, Failure
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.origins import Origins
from registry.policy.compiled import ANY_REVIEWER, Limit, Tool
from registry.policy.spec import BudgetSpec, RouteSpec

# An amount for each of a budget's meters, by the meter's key.
Usage = Mapping[str, Decimal]


@dataclass(frozen=True)
class ProposedCall:
    """A proposed call is a call as the model wrote it."""

    name: str
    arguments: dict[str, Any] = field(default_factory=dict)
    # Why the arguments could not be read, and what stood in their place.
    fault: str = ""
    unread: str = ""
    id: str | None = None
    reason: str = ""
    # Which of its format's kinds of call this is, since the answer must be of the same kind.
    kind: str = "function"
    # Its caller was shown arguments under their aliases, so a refusal must use those.
    knows_aliases: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class TaskState:
    """The state holds everything about a task that a decision can depend on."""

    id: str
    agent: str
    type: str
    user_id: str
    user_role: str
    goal: str
    attributes: Mapping[str, Any]
    untrusted_because: str
    private_from: str
    scopes: list[str]
    budget: BudgetSpec
    used: Usage
    # Who says who the user is: the agent, their own sign-in, or their trial in the console.
    user_source: Literal["agent", "sign_in", "trial"] = "agent"
    # The page of a user who has signed in, for the advice in a refusal.
    own_page: str = ""

    @property
    def trusted(self) -> bool:
        return not self.untrusted_because


@dataclass(frozen=True)
class Target:
    """A target is the result of a tool's preview, or the news that it could not be read."""

    value: Any = None
    # Why it could not be read, in words that a model may be shown.
    fault: str = ""
    retryable: bool = False


@dataclass(frozen=True)
class LimitCharge:
    """This is what one call adds to one of a limit's totals."""

    limit: Limit
    key: tuple[str, ...]
    amount: Decimal
    # It takes the total past the limit, so a person must approve it.
    is_over: bool = False


class Standing(NamedTuple):
    """This says what other calls have added to a total, and whether this call is held for it."""

    used: Decimal = Decimal(0)
    is_over: bool = False


def _nothing_used(charge: LimitCharge) -> Standing:
    return Standing()


@dataclass(frozen=True)
class History:
    """The history holds what earlier calls and live state contribute to one decision."""

    # These stop a new call. A call that has been admitted is checked again without them.
    refusals: int = 0
    repeats: int = 0
    calls_this_minute: int = 0
    writes_today: int = 0
    # The masks in this write's arguments that a result has shown the agent.
    masks_shown: Sequence[str] = ()
    # The result is in the cache, so the call costs nothing.
    cached: bool = False
    # Its MCP server no longer offers the tool that was approved.
    drifted: bool = False
    # The kill switch covers it.
    halted: bool = False
    # The upstream at which the call needs an account of its user's, and has none to use.
    unconnected: str = ""
    # It may be a resend of an earlier write, and may as well be meant anew.
    possible_duplicate: bool = False
    # For each tool that this one depends on: its results so far, and whether more are coming.
    earlier_results: Mapping[str, EarlierResults] = field(default_factory=dict)
    awaited: frozenset[str] = frozenset()
    # None until it has been looked up. What reads it is left out until then.
    target: Target | None = None
    # Which total a call needs is known only once its key has been worked out.
    standing: Callable[[LimitCharge], Standing] = _nothing_used
    # A test states each limit's total, so its target need not say whose total that is.
    totals_are_given: bool = False
    # Without these, only the task's attributes and goal can ground a value.
    origins: Origins | None = None


@dataclass(frozen=True)
class Hold:
    """A hold is one reason why a person must decide the call."""

    source: str
    text: str
    route: RouteSpec
    # What else an approval is bound to. The model may be told the text, but never this.
    terms: tuple[str, ...] = ()


@dataclass(frozen=True)
class Decision:
    """A decision is the gate's verdict on one call, with its reasons and its charge."""

    tool: Tool | None
    refusal: Failure | None = None
    # Names for what refused the call: the rules, meters or fields.
    causes: tuple[str, ...] = ()
    holds_by_step: Mapping[str, list[Hold]] = field(default_factory=dict)
    charge: Usage = field(default_factory=dict)
    # The name of the step in `steps.STEPS` that refused the call.
    refused_by: str = ""
    limit_charges: Sequence[LimitCharge] = ()
    # Nothing refuses the call so far, but the verdict stands only once its target has been read.
    awaits_target: bool = False
    # More about the refusal, for staff alone, since it may quote the target.
    notes: Sequence[str] = ()
    # Those of the causes that refuse it only because they could not be evaluated.
    unevaluated: Sequence[str] = ()

    @property
    def holds(self) -> list[Hold]:
        return [hold for holds in self.holds_by_step.values() for hold in holds]

    @property
    def routes(self) -> list[RouteSpec]:
        """Return the routes that must approve. A named one stands for "any reviewer" too."""
        named = {hold.route.name: hold.route for hold in self.holds if hold.route != ANY_REVIEWER}
        return list(named.values()) or [ANY_REVIEWER]

    @property
    def verdict(self) -> Literal["allow", "hold", "refuse"]:
        if self.refusal:
            return "refuse"
        return "hold" if self.holds_by_step else "allow"

    @property
    def reasons(self) -> list[str]:
        return [self.refusal.message] if self.refusal else [hold.text for hold in self.holds]


class Refused(Exception):
    """A step of the gate raises this to refuse the call. It never leaves the gate."""

    def __init__(
        self,
        code: Code,
        message: str,
        *causes: str,
        retryable: bool = False,
        notes: Sequence[str] = (),
        unevaluated: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.failure = Failure(code, message, retryable)
        self.causes, self.notes, self.unevaluated = causes, notes, unevaluated
