"""A gateway gives one test its own policy, keys and people on the shared installation."""

import itertools
from functools import cached_property

from django.db import transaction
from django.utils import timezone

from audit.log import operator_actor
from orchestrator.lifecycle.task_actions import close_task
from orchestrator.models import OPEN, Call, Halt, Worker
from orchestrator.worker import heartbeats
from registry.accounts.keys import create_key
from registry.accounts.people import save_person
from registry.models import Person, Proposal
from registry.policy.faults import parse
from registry.policy.frozen import FrozenPolicy
from registry.policy.spec import GovernanceSpec, PolicySpec
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.clients import Agent, Staff
from tests.support.policies import policy
from tests.support.waiting import eventually

ACTOR = operator_actor("tests")
_numbers = itertools.count(1)


class Gateway:
    def __init__(self, stack, upstream):
        self.stack = stack
        self.upstream = upstream
        self.url = stack.url
        self.expects_tracebacks = False
        self._output_before = len(stack.output)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        Halt.objects.all().delete()
        Proposal.objects.all().delete()
        if (now := policy_in_force()).spec.governance.four_eyes:
            relaxed = now.spec.model_copy(update={"governance": GovernanceSpec()})
            with transaction.atomic():
                review = policy_actions.DraftReview(
                    FrozenPolicy.of(relaxed.document()), now.version, []
                )
                policy_actions.put_in_force(review, actor=ACTOR, note="")
        policy_actions.discard_draft(actor=ACTOR)
        for task_id in set(Call.objects.filter(state__in=OPEN).values_list("task", flat=True)):
            close_task(task_id, actor=ACTOR)
        self.upstream.release()
        eventually(lambda: not Call.objects.filter(state__in=OPEN).exists())
        if not self.expects_tracebacks:
            assert "Traceback" not in self.stack.output[self._output_before :]

    def kill_worker(self):
        """SIGKILL the worker, with the jobs that it is running, and wait for its successor."""
        known = list(Worker.objects.values_list("name", flat=True))
        self.stack.part("worker").kill()
        eventually(heartbeats.ready().exclude(name__in=known).exists)

    def pass_deadline(self, call_id):
        """Bring a call's deadline forward to now. The real scheduler does the rest."""
        open_call = Call.objects.filter(id=call_id, state__in=OPEN)
        state = open_call.values_list("state", flat=True).first()
        open_call.filter(state=state).update(deadline=timezone.now())

    def apply(self, document, prune=True):
        return policy_actions.apply(parse(PolicySpec, document), actor=ACTOR, prune=prune)

    def document(self, *tools, **more):
        return policy(self.upstream.url, *tools, **more)

    def publish(self, *tools, **more):
        return self.apply(self.document(*tools, **more))

    def task(self, *tools, **more):
        """Publish a policy, and open a task under it."""
        self.publish(*tools, **more)
        return self.bot.open()

    def agent(self, name, **key):
        return Agent(self.stack, create_key(name, actor=ACTOR, **key))

    def person(self, *roles, groups=(), email="", password=None):
        name = f"{'-'.join(roles) or 'person'}-{next(_numbers)}"
        person = Person(username=name, roles=list(roles), groups=list(groups), email=email)
        save_person(person, actor=ACTOR, password=password)
        staff = Staff(self.stack, create_key(person, actor=ACTOR))
        staff.name, staff.row = name, person
        return staff

    @cached_property
    def bot(self):
        return self.agent("bot")

    @cached_property
    def reviewer(self):
        return self.person("reviewer")

    @cached_property
    def governor(self):
        return self.person("governance")

    @cached_property
    def auditor(self):
        return self.person("auditor")
