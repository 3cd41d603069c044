"""An import gives its upstream limits that suit it, and changes none that staff have set."""

import json

import pytest

from registry.models import Upstream
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.gateway import ACTOR
from tests.support.openapi import document, take
from tests.support.policies import contract, read
from tests.support.upstream import text

GET = document({}, "get")
MCP_TOOLS = [
    {"name": "read", "inputSchema": {"type": "object"}, "annotations": {"readOnlyHint": True}},
    {"name": "write", "inputSchema": {"type": "object"}},
]


def limits():
    policy_actions.publish(actor=ACTOR)
    tools = policy_in_force().tools
    return {name: (tool.timeout_s, tool.spec.max_result_chars) for name, tool in tools.items()}


def test_an_imported_tool_returns_a_long_result_whole(gateway, upstream):
    gateway.publish()
    done = take(GET)
    assert not {"timeout_s", "max_result_chars"} & done.candidates[0].spec.document().keys()
    assert limits() == {"op": (30, 50_000)}
    upstream.on("/things", text(content := "An ordinary line.\n" * 2000))
    assert content.strip() in gateway.bot.open().call("op")["observation"]


def test_defaults_that_staff_set_and_the_limits_of_earlier_tools_are_kept(gateway):
    written = read("written")
    del written["timeout_s"]
    gateway.publish(
        written, read("own", max_result_chars=9), upstream={"defaults": {"timeout_s": 7}}
    )
    advice = " ".join(take(GET).advice)
    assert limits() == {"op": (7, 50_000), "written": (7, 2000), "own": (30, 9)}
    assert "defaults: {max_result_chars: 50000}" in advice
    assert "written on each: written." in advice


def test_an_import_without_new_tools_only_suggests_defaults(gateway):
    gateway.publish()
    take(GET)
    Upstream.objects.update(defaults={})
    [advice] = take(GET).advice
    assert "built-in limits" in advice
    assert limits() == {"op": (5, 2000)}


def test_a_sources_contract_does_not_loosen_the_upstreams_defaults(gateway):
    gateway.publish(upstream={"defaults": contract(mode="sequential-only")})
    done = take(document(contract(mode="parallel-safe", max_concurrency=2), "get"))
    limits()
    tool = policy_in_force().tools["op"]
    assert (tool.mode, tool.spec.orchestration.max_concurrency) == ("sequential-only", 2)
    assert "defaults win over its source's mode" in done.notes[0][1]


@pytest.mark.parametrize(
    ("task_type", "expected"),
    [
        ({}, ["support, {calls: 50}, is too small"]),
        ({"budget": {"calls": 500, "read": 10, "execute": 0}}, ["at least {read: 300}"]),
        ({"budget": {"calls": 500}}, []),
        ({"permissions": []}, ["Give one read:shop, write:shop"]),
    ],
)
def test_a_budget_that_is_too_small_is_named(gateway, task_type, expected):
    # With these chosen, the import has no advice on writes to give.
    chosen = {"risk": "low", "resend_window_s": 0}
    gateway.publish(upstream={"kind": "mcp", "defaults": chosen}, **task_type)
    _, *warnings = take(MCP_TOOLS).advice
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))


def test_the_command_prints_the_defaults_and_the_warning(gateway, stack):
    gateway.publish(upstream={"kind": "mcp"})
    done = stack.run("import", "-", "--upstream", "shop", stdin=json.dumps(MCP_TOOLS))
    assert "`defaults: {timeout_s: 120, max_result_chars: 100000}`" in done.stderr
    assert "task type support" in done.stderr
    assert set(limits().values()) == {(120, 100_000)}


@pytest.mark.parametrize(("method", "is_taken"), [("get", False), ("post", True)])
def test_a_sources_contract_cannot_make_a_read_send_a_write(gateway, method, is_taken):
    gateway.publish()
    batch = {"max_items": 3, "http": {"method": "PUT", "path": "/all"}}
    done = take(document(contract(batch=batch), method))
    limits()
    taken = policy_in_force().tools["op"].batch
    assert (taken.max_items, bool(taken.http)) == (3, is_taken)
    assert ("batch.http is ignored" in str(done.notes)) != is_taken
