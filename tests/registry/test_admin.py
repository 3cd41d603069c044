"""The admin shows each role its own pages, refuses bad forms and never shows a secret again."""

import html
import re

import pytest
from django.contrib import admin
from django.contrib.admin.utils import quote
from django.urls import reverse

from governance.models import Objective
from orchestrator.models import RollingTask
from plumbing.notifications.models import Notification
from registry.models import Credential, Governance, HostRegistration, Key, Rule, Tool, Upstream
from registry.publishing import policy_actions
from tests.support.admin_forms import errors_in
from tests.support.browser import console
from tests.support.clients import Agent, problem
from tests.support.policies import read


def changelist(model):
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")


def test_every_form_opens(gateway):
    gateway.publish(read(), rules=[{"name": "r", "effect": "deny"}], routes=[{"name": "r"}])
    with console(gateway.person("admin", "governance")) as client:
        for model in set(admin.site._registry) - {RollingTask, Notification}:
            url = changelist(model)
            adding = [] if model in (Governance, HostRegistration, Objective) else ["add/"]
            for form in [*adding, *(f"{quote(row.pk)}/change/" for row in model.objects.all()[:1])]:
                assert client.get(url + form).status_code == 200, url + form


@pytest.fixture
def governance(gateway):
    gateway.publish(read())
    with console(gateway.person("governance")) as client:
        yield client


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("input_schema", '{"type": "objekt"}', "Not a valid JSON Schema at type"),
        ("input_schema", '{"type": "object",}', "line 1, column 19"),
        ("input_schema", "[]", "Expected keys and values"),
        ("output_schema", '{"pattern": "("}', "at pattern"),
        ("http_path", "/orders/{id}", 'no argument "id"'),
        ("timeout_s", "0", "greater than 0"),
        ("cost", "1,50", "decimal"),
        ("batch_max_items", "501", "less than or equal to 500"),
        ("name", "<script>", "letters, digits"),
    ],
)
def test_a_bad_tool_cannot_be_saved(governance, field, value, cause):
    form = {
        "name": "new",
        "upstream": Upstream.objects.get().pk,
        "http_method": "GET",
        "http_path": "/new",
        "operation": "read",
        "input_schema": "{}",
        "unknown_arguments": "reject",
        "timeout_s": 5,
        "max_result_chars": 100,
        "cost": "0",
        "cache_ttl_s": 0,
        "backoff_ms": 200,
        "resend_window_s": 60,
        "sql_max_rows": 100,
        "dependencies-TOTAL_FORMS": 0,
        "dependencies-INITIAL_FORMS": 0,
    }
    errors = errors_in(governance.post("/admin/registry/tool/add/", data=form | {field: value}))
    assert list(errors) == [field]
    assert cause in errors[field]
    assert governance.post("/admin/registry/tool/add/", data=form).status_code == 302
    assert [str(change) for change in policy_actions.review_draft().changes] == ["add tool new"]


def test_only_an_admin_sets_an_upstreams_address(gateway, governance, upstream):
    url = f"/admin/registry/upstream/{Upstream.objects.get().pk}/change/"
    form = {"name": "shop", "description": "Ours.", "kind": "http", "url": "https://new.example"}
    governance.post(url, data=form)
    assert Upstream.objects.values_list("description", "url").get() == ("Ours.", upstream.url)
    with console(gateway.person("admin")) as client:
        client.post(url, data=form)
    assert Upstream.objects.get().url == "https://new.example"


def test_only_what_was_reviewed_is_published(governance):
    Tool.objects.update(description="Seen.")
    reviewed = re.search(r'name="reviewed" value="(\w+)"', governance.get("/policy/").text)[1]
    Tool.objects.update(description="Slipped in.")
    page = governance.post("/policy/publish", data={"reviewed": reviewed}, follow_redirects=True)
    assert "changed while you were reading" in page.text
    assert len(policy_actions.review_draft().changes) == 1


def test_a_draft_that_does_not_hold_together_is_not_published(governance):
    Rule.objects.create(name="orphan", tools=["gone"], effect="deny")
    reviewed = {"reviewed": policy_actions.review_draft().digest}
    page = governance.post("/policy/publish", data=reviewed, follow_redirects=True)
    assert 'rules.orphan.tools: There is no tool "gone"' in html.unescape(page.text)
    governance.post("/policy/discard", data=reviewed)
    assert not Rule.objects.exists()


def test_a_key_is_shown_once_stored_hashed_and_can_be_revoked(gateway, governance):
    shown = governance.post("/admin/registry/key/add/", data={"agent": "bot", "days": 30}).text
    agent = Agent(gateway.stack, re.search(r"cwk_\w{64}", shown)[0])
    key = Key.objects.get(prefix=agent.key[:12])
    agent.open()
    assert key.expires_at is not None
    assert agent.key not in str(Key.objects.values()) + governance.get("/admin/registry/key/").text
    governance.post("/admin/registry/key/", data={"action": "revoke", "_selected_action": key.pk})
    problem(agent.post("/tasks", {"type": "support"}), 401)


def test_a_credential_is_never_shown_again(gateway):
    form = {"name": "typed-in", "origin": "https://Billing.example/v2", "value": "very-private"}
    with console(gateway.person("admin")) as client:
        client.post("/admin/registry/credential/add/", data=form)
        stored = Credential.objects.get(name="typed-in")
        page = client.get(f"/admin/registry/credential/{stored.pk}/change/").text
    assert stored.origin == "https://billing.example:443"
    assert "very-private" not in page + stored.ciphertext + str(
        gateway.auditor.events(q="typed-in")
    )
    assert stored.ciphertext not in page
