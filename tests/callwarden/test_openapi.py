"""The committed OpenAPI document is the served one, and keeps every promise it has made."""

import copy
import json

import pytest

from tests.support.compatibility import breaking_changes
from tests.support.corpus import ROOT
from tests.support.history import commits_of, git

FILE = "docs/openapi.json"
COMMITTED = json.loads((ROOT / FILE).read_text())


def test_the_committed_document_is_the_served_one(stack):
    assert stack.http.get("/api/v1/openapi.json").json() == COMMITTED, "Run `make openapi`."


def test_it_breaks_no_client_of_any_earlier_commit():
    for commit in commits_of(FILE):
        earlier = json.loads(git("show", f"{commit}:{FILE}"))
        assert list(breaking_changes(earlier, COMMITTED)) == [], commit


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
