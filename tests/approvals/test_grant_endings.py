"""A grant ends for good when anything that it rests on changes."""

from datetime import timedelta

import pytest
from django.utils import timezone

from approvals.models import Grant
from orchestrator.mcp.rolling_tasks import renew
from registry.accounts.people import save_person
from registry.upstreams.credentials import set_credential
from tests.support.browser import console
from tests.support.clients import call, outcome, outcomes
from tests.support.gateway import ACTOR
from tests.support.policies import DESK, read, rule, write
from tests.support.waiting import eventually

# Its risk is low, so that nothing but the grant's own checks would hold it in an untrusted task.
PUT = write(route="desk")
ASK = rule("ask", "true", "require_approval", tools=["put"])


class Scene:
    def __init__(self, gateway):
        self.gateway = gateway
        self.store("one")
        self.store("two")
        self.publish()
        self.giver, self.task = gateway.person("reviewer", groups=["desk"]), gateway.bot.open()
        seen = self.task.hold("put", n=0)
        self.grant = self.giver.grant(seen, calls=3, n="any")
        self.task.look(seen)

    def store(self, name):
        set_credential(name, url=self.gateway.upstream.url, value=name, actor=ACTOR)

    def publish(self, tool=PUT, route=None, secret="one", **upstream):
        self.gateway.publish(
            tool,
            read(returns_untrusted=True),
            rules=[ASK],
            routes=[DESK | {"group": "desk"} | (route or {})],
            upstream={"auth": {"bearer": {"secret": secret}}, **upstream},
        )

    def change_and_undo(self, **change):
        self.publish(**change)
        self.publish()

    def change_giver(self, **change):
        person = self.giver.row
        for values in (change, {name: getattr(person, name) for name in change}):
            person.__dict__.update(values)
            save_person(person, actor=ACTOR)

    def let_time_pass(self):
        Grant.objects.filter(id=self.grant).update(expires_at=timezone.now())

    def revoke(self):
        assert self.giver.delete(f"/grants/{self.grant}").status_code == 204

    def ending(self):
        [event] = self.gateway.auditor.events(task=self.task.id, kind="grant.ended") or [None]
        return event and event["detail"]["ending"]


@pytest.mark.parametrize(
    ("happening", "ending"),
    [
        (Scene.let_time_pass, "expired"),
        (Scene.revoke, "revoked"),
        (lambda s: renew(s.task.id, "support", timedelta(0), ACTOR), "task_renewed"),
        (lambda s: s.task.call("get"), "untrusted"),
        (lambda s: s.change_and_undo(tool=PUT | {"timeout_s": 9}), "changed"),
        (lambda s: s.change_and_undo(max_concurrency=3), "changed"),
        (lambda s: s.change_and_undo(secret="two"), "changed"),
        (lambda s: s.change_and_undo(route={"grants": None}), "changed"),
        (lambda s: s.store("one"), "changed"),
        (lambda s: s.change_giver(is_active=False), "giver_lapsed"),
        (lambda s: s.change_giver(groups=[]), "giver_lapsed"),
        (lambda s: s.change_giver(roles=["auditor"]), "giver_lapsed"),
    ],
)
def test_the_very_next_call_is_held(gateway, upstream, happening, ending):
    scene = Scene(gateway)
    happening(scene)
    scene.task.hold("put", n=1)
    assert scene.ending() == ending
    assert len(upstream.sent_to("/put")) == 1


def test_its_end_is_recorded_though_no_call_comes(gateway):
    scene = Scene(gateway)
    scene.task.close()
    assert eventually(scene.ending) == "task_closed"


def test_changes_to_other_things_leave_it_in_force(gateway):
    scene = Scene(gateway)
    scene.store("two")
    gateway.apply({"tools": [write("other")]}, prune=False)
    scene.change_giver(email="rita@example.com")
    assert scene.task.call("put", n=1)["flags"] == ["granted"]


@pytest.mark.parametrize(
    ("happening", "is_sent"),
    [
        (Scene.revoke, False),
        (lambda s: s.change_giver(is_active=False), False),
        (lambda s: s.publish(secret="two"), False),
        (Scene.let_time_pass, True),
    ],
)
def test_what_it_approved_but_has_not_sent_is_held_again(gateway, upstream, happening, is_sent):
    scene = Scene(gateway)
    # The three use the grant up, and wait behind the first, which is out of bounds.
    calls = [call("put", odd=True), *(call("put", n=n) for n in (1, 2, 3))]
    turn = scene.task.turn(*calls, wait=0)
    assert outcomes(turn) == ["held", *["queued"] * 3]
    happening(scene)
    scene.task.agent.post(f"/calls/{turn['results'][0]['call']}/cancel")
    wanted = "ok" if is_sent else "held"
    result = eventually(
        lambda: next((r for r in scene.task.look(turn, 0)["results"] if outcome(r) == wanted), None)
    )
    assert ("granted" in result["flags"]) == is_sent
    assert is_sent or len(upstream.sent_to("/put")) == 1


def test_a_call_that_was_running_when_its_grant_was_revoked_is_not_sent_again(gateway, upstream):
    tool = PUT | {"idempotent": True}
    task = gateway.task(tool, rules=[ASK], routes=[DESK])
    grant = gateway.reviewer.grant(seen := task.hold("put", n=0), n="any")
    task.look(seen)
    upstream.stall("/put")
    turn = task.turn(call("put", n=1), wait=0)
    eventually(lambda: len(upstream.requests) == 2)
    gateway.reviewer.delete(f"/grants/{grant}")
    gateway.kill_worker()
    gateway.pass_deadline(made := turn["results"][0]["call"])
    eventually(lambda: outcome(task.result(turn, 0)) == "held")
    assert len(upstream.requests) == 2
    task.close()
    page = console(gateway.auditor).get(f"/audit/calls/{made}")
    assert "though an earlier attempt may have been sent." in page.text
