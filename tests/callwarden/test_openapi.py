"""The committed OpenAPI document is the served one, and keeps every promise it has made."""

import copy
import json

import pytest

from callwarden.demo.shop import ORDERS
from plumbing import documents
from tests.support.clients import ok, outcome
from tests.support.compatibility import breaking_changes
from tests.support.corpus import ROOT
from tests.support.history import commits_of, git
from tests.support.upstream import HANG_UP
from tests.support.waiting import eventually

FILE = "docs/openapi.json"
COMMITTED = json.loads((ROOT / FILE).read_text())


def test_the_committed_document_is_the_served_one(stack):
    assert stack.http.get("/api/v1/openapi.json").json() == COMMITTED, "Run `make openapi`."


def test_it_breaks_no_client_of_any_earlier_commit():
    for commit in commits_of(FILE):
        earlier = json.loads(git("show", f"{commit}:{FILE}"))
        assert list(breaking_changes(earlier, COMMITTED)) == [], commit


def test_every_example_body_is_accepted_under_the_demos_policy(gateway, upstream):
    demo = documents.read((ROOT / "callwarden/demo/policy.yaml").read_bytes()).value
    gateway.apply(demo | {"upstreams": [{"name": "shop", "url": upstream.url}]})
    upstream.on("/orders/1042", ORDERS["1042"])
    upstream.on("/orders/1042/refunds", HANG_UP)
    agent, reviewer = gateway.agent("your-agent"), gateway.person("reviewer", groups=["finance"])
    examples = {
        operation["operationId"]: [example["value"] for example in body["examples"].values()]
        for operations in COMMITTED["paths"].values()
        for operation in operations.values()
        for body in operation.get("requestBody", {}).get("content", {}).values()
    }
    [task], [read, write, message] = examples.pop("open_task"), examples.pop("submit_turn")
    (approve, reject, grant), settlements = examples.pop("decide"), examples.pop("settle")
    assert examples == {}

    def first_result(turn, wait=30):
        opened = ok(agent.post("/tasks", task), 201)
        return ok(agent.post(f"/tasks/{opened['id']}/turns", turn, wait=wait))["results"][0]

    def decided(vote):
        call = first_result(write, wait=0)["call"]
        eventually(lambda: any(h["call"] == call and h["preview"] for h in reviewer.queue()))
        return ok(reviewer.post(f"/approvals/{call}/decision", vote))

    assert [outcome(first_result(turn)) for turn in (read, message)] == ["ok", "ok"]
    assert decided(reject)["state"] == "rejected"
    for settlement in reversed(settlements):
        call = decided(approve)["call"]
        eventually(lambda call=call: call in reviewer.get("/outcomes").text)
        ok(reviewer.post(f"/outcomes/{call}/settlement", settlement))
    assert decided(grant)["grant"]


def part(document, name):
    return document["components"]["schemas"][name]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda d: d["paths"].pop("/api/v1/slos"), "GET /api/v1/slos is gone"),
        (lambda d: part(d, "Slo")["properties"].pop("state"), "state is gone"),
        (
            lambda d: part(d, "Slo")["properties"]["target"].update(type="string"),
            "type has changed",
        ),
        (lambda d: part(d, "NewTask")["required"].append("goal"), "goal is now required"),
        (lambda d: part(d, "NewTask")["properties"]["goal"].update(maxLength=9), "is stricter"),
        (lambda d: part(d, "NewTurn")["properties"]["format"]["enum"].pop(), "enum has changed"),
        (lambda d: part(d, "NewTask")["properties"].update(optional={"type": "string"}), None),
    ],
)
def test_each_kind_of_break_is_noticed(change, found):
    changed = copy.deepcopy(COMMITTED)
    change(changed)
    said = " ".join(breaking_changes(COMMITTED, changed))
    assert found in said if found else not said
