"""A request needs a key that is known, in date and still its agent's."""

from datetime import timedelta

import pytest
from django.utils import timezone

from registry.accounts.keys import find_key, revoke_key
from tests.support.clients import Agent, problem
from tests.support.gateway import ACTOR
from tests.support.policies import policy, read


@pytest.mark.parametrize("key", ["", "cwk_unknown"])
def test_a_request_needs_a_known_key(gateway, key):
    response = gateway.stack.http.post(
        "/api/v1/tasks", headers={"Authorization": f"Bearer {key}".strip()}
    )
    problem(response, 401)
    assert response.headers["www-authenticate"] == "Bearer"


def test_a_revoked_or_expired_key_stops_at_once(gateway):
    task = gateway.task(read())
    revoke_key(find_key(task.agent.key), actor=ACTOR)
    assert "revoked" in problem(task.agent.get(f"/tasks/{task.id}"), 401)
    expired = gateway.agent("bot", expires_at=timezone.now() - timedelta(seconds=1))
    assert "expired" in problem(expired.get(f"/tasks/{task.id}"), 401)
    kinds = [event["kind"] for event in gateway.auditor.events(q=task.agent.key[:12])]
    assert kinds == ["key.created", "key.revoked", "key.refused"]


def test_a_key_does_not_pass_to_the_next_agent_of_the_same_name(gateway, upstream):
    key = gateway.task(read()).agent.key
    gateway.apply(policy(upstream.url, read()) | {"agents": []})
    gateway.publish(read())
    problem(Agent(gateway.stack, key).post("/tasks", {"type": "support"}), 401)
