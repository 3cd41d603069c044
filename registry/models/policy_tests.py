"""Define the draft's policy tests."""

from django.db import models

from plumbing.fields import JSONTextField
from registry.models.base import NamedModel, choices
from registry.policy.cases import PolicyTestSpec


class PolicyTest(NamedModel):
    """A test names a call and the verdict that it must get. One that fails stops the publish."""

    spec = PolicyTestSpec
    nested = {
        "task_type": ("task", "type"),
        "agent": ("task", "agent"),
        "user_id": ("task", "user", "id"),
        "user_role": ("task", "user", "role"),
        "trusted": ("task", "trusted"),
        "goal": ("task", "goal"),
        "attributes": ("task", "attributes"),
        "trusted_results": ("task", "trusted_results"),
        "has_read_untrusted": ("task", "has_read_untrusted"),
        "has_read_private": ("task", "has_read_private"),
        "tool": ("call", "tool"),
        "arguments": ("call", "arguments"),
    }

    tool = models.CharField(max_length=200)
    arguments = JSONTextField(default=dict, blank=True)
    target = JSONTextField(
        null=True,
        blank=True,
        help_text="What the tool's preview would return. Needed if a rule reads the target.",
    )
    expect = models.CharField(max_length=10, choices=choices("allow", "hold", "refuse"))
    because = models.CharField(
        max_length=200,
        blank=True,
        help_text="The name of the rule or limit that must hold or refuse it, or the code of the "
        "refusal. Blank: any cause will do.",
    )
    task_type = models.CharField(max_length=200)
    agent = models.CharField(max_length=200, blank=True, help_text="Blank: any that may open it.")
    user_id = models.TextField("user", blank=True)
    user_role = models.TextField(blank=True)
    goal = models.TextField(blank=True)
    attributes = JSONTextField(default=dict, blank=True)
    trusted = models.BooleanField("opened as trusted", default=True)
    trusted_results = JSONTextField(
        default=list, blank=True, help_text="A list of what it read while it was trusted."
    )
    has_read_untrusted = models.BooleanField("has read untrusted content", default=False)
    has_read_private = models.BooleanField("has read private data", default=False)
    now = models.CharField(
        "time",
        max_length=40,
        blank=True,
        help_text="Such as 2030-01-31T09:00:00+11:00. Blank: noon UTC on this week's Wednesday.",
    )
    totals = JSONTextField(
        default=dict,
        blank=True,
        help_text='What other calls have used of each limit, such as {"monthly-refunds": 290}.',
    )

    class Meta(NamedModel.Meta):
        verbose_name = "test"
