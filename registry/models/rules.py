"""Define rules and limits, which deny or hold a call, and routes, which say who decides it."""

from django.db import models

from plumbing.fields import LinesField
from registry.models.base import NamedModel, choices
from registry.policy.spec import DAY_S, LimitSpec, RouteSpec, RuleSpec


def everything() -> list[str]:
    return ["*"]


class Route(NamedModel):
    """A route says who approves a held call, and by when."""

    spec = RouteSpec
    nested = {"grant_max_calls": ("grants", "max_calls"), "grant_max_s": ("grants", "max_s")}

    group = models.CharField(
        max_length=200, blank=True, help_text="Only reviewers in this group. Blank: any reviewer."
    )
    quorum = models.PositiveSmallIntegerField(
        default=1, help_text="How many different people must approve. One rejection ends the call."
    )
    expires_s = models.PositiveIntegerField(
        "expires after", default=DAY_S, help_text="An undecided call is never sent."
    )
    escalate_after_s = models.PositiveIntegerField(
        "escalate after", null=True, blank=True, help_text="Blank: never."
    )
    escalate_to = models.CharField(
        max_length=200, blank=True, help_text="A second group, which may then decide as well."
    )
    notify = LinesField(
        default=list,
        blank=True,
        help_text="Channels for holds and escalations. Blank: the default ones.",
    )
    grant_max_calls = models.PositiveIntegerField(
        "most calls in a grant",
        null=True,
        blank=True,
        help_text="With a grant, a reviewer approves a call and further ones like it in the same "
        "task. Leave this and the next field blank to allow no grants.",
    )
    grant_max_s = models.PositiveIntegerField("longest grant", null=True, blank=True)


class Rule(NamedModel):
    """A rule is a condition that denies or holds a call."""

    spec = RuleSpec

    tools = LinesField(default=everything, help_text="In a name, * stands for any text.")
    when = models.TextField(
        default="true",
        help_text="A CEL condition over args, target, tool, task, user, agent and now, such as "
        "args.amount > 200. A condition that cannot be evaluated denies the call, so guard an "
        "optional argument: has(args.amount) && args.amount > 200.",
    )
    effect = models.CharField(max_length=20, choices=choices("deny", "require_approval"))
    route = models.ForeignKey(
        Route,
        on_delete=models.PROTECT,
        null=True,
        blank=True,
        help_text="Who decides a call that this rule holds. None: the tool's route.",
    )
    message = models.TextField(blank=True, help_text="Shown to the model and to the reviewer.")
    shadow = models.BooleanField(
        default=False, help_text="Only record in the log what this rule would have done."
    )


class Limit(NamedModel):
    """A limit caps a total over all tasks and agents, in a sliding window of time."""

    spec = LimitSpec

    tools = LinesField(default=everything, help_text="In a name, * stands for any text.")
    sum = models.TextField(blank=True)
    per = models.TextField(blank=True)
    max = models.CharField("at most", max_length=32)
    window_s = models.PositiveIntegerField("in any")
    effect = models.CharField(
        max_length=20, choices=choices("deny", "require_approval"), default="deny"
    )
    route = models.ForeignKey(
        Route,
        on_delete=models.PROTECT,
        null=True,
        blank=True,
        help_text="Who decides a call that this limit holds. None: the tool's route.",
    )
    message = models.TextField(blank=True, help_text="Shown to the model and to the reviewer.")
