"""Admitting a turn takes a fixed number of round trips to the database."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from orchestrator.admission import Submission, admit_turn
from orchestrator.gate import ProposedCall
from tests.support.policies import read


@pytest.mark.parametrize("calls", [1, 20])
def test_admission_takes_the_same_few_round_trips_however_many_calls(gateway, calls):
    task = gateway.task(read())
    admit_turn("bot", task.id, Submission([ProposedCall("get")]))
    with CaptureQueriesContext(connection) as queries:
        admit_turn(
            "bot", task.id, Submission([ProposedCall("get", {"n": n}) for n in range(calls)])
        )
    # Django notes a BEGIN and a COMMIT, which went out with the others.
    queries = [query for query in queries if query["sql"] not in ("BEGIN", "COMMIT")]
    assert len(queries) == 3, [query["sql"][:60] for query in queries]
