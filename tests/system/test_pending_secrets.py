"""A proposal's secret survives a backup and a new master key."""

from contextlib import contextmanager

import httpx2

from tests.support.clients import Agent, outcome
from tests.support.policies import policy, read
from tests.support.stack import Stack

PASSWORD = "a long enough password"


@contextmanager
def signed_in(stack, name):
    with httpx2.Client(base_url=stack.url, trust_env=False, timeout=90) as client:
        client.get("/admin/login/")
        client.headers["X-CSRFToken"] = client.cookies["csrftoken"]
        client.post("/admin/login/", data={"username": name, "password": PASSWORD})
        client.headers["X-CSRFToken"] = client.cookies["csrftoken"]
        yield client


def test_a_proposed_credential_is_accepted_after_a_restore_and_a_rotation(
    own_stack, upstream, tmp_path
):
    own_stack.start().cli("secret", "shop", "--url", upstream.url, stdin="old")
    for role in ("admin", "governance"):
        own_stack.cli("user", role, "--role", role, stdin=PASSWORD)
    document = policy(upstream.url, read(), upstream={"auth": {"bearer": {"secret": "shop"}}})
    own_stack.apply(document | {"governance": {"four_eyes": True}})
    key = own_stack.cli("key", "bot")
    with signed_in(own_stack, "admin") as admin:
        form = {"origin": upstream.url, "value": "new"}
        proposal = admin.post("/admin/registry/credential/1/change/", data=form).headers["location"]
    own_stack.cli("backup", tmp_path / "backup.zip")
    own_stack.stop()

    restored = Stack(tmp_path / "restored", env={"CALLWARDEN_WORKER_PROCESSES": "2"})
    restored.cli("restore", tmp_path / "backup.zip")
    restored.cli("rotate-key")
    with restored, signed_in(restored, "governance") as governor:
        assert outcome(Agent(restored, key).open().call("get")) == "ok"
        governor.post(proposal, data={"accept": ""})
        assert outcome(Agent(restored, key).open().call("get")) == "ok"
    assert [r.headers["Authorization"] for r in upstream.requests] == ["Bearer old", "Bearer new"]
