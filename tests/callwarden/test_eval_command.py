"""`callwarden eval` tries a policy's descriptions on questions, and changes nothing."""

import json

import pytest

from orchestrator.models import Task
from registry.models import Tool
from registry.publishing.policy_actions import review_draft
from tests.support.model_endpoint import PATH, completion, failure, requests_to
from tests.support.policies import read, write

ORDER = read("orders.get", description="Look up where an order is.")
REFUND = write("billing.refund", description="Reverse a charge.")
REWORDED = "Give the money back for a broken order."
QUESTIONS = [
    ("Where is order 7?", "orders.get"),
    ("I want my money back for this order", "billing.refund"),
    ("My order is broken, give me my money", "billing.refund"),
]


@pytest.fixture
def run(gateway, tmp_path):
    gateway.publish(ORDER, REFUND, max_tools=1)
    file = tmp_path / "questions.jsonl"
    file.write_text("\n".join(json.dumps({"question": q, "tool": t}) for q, t in QUESTIONS))
    return lambda *options, **env: gateway.stack.run(
        "eval", file, "--task-type", "support", *options, **env
    )


def test_the_shortlist_is_measured(run):
    done = run("--json")
    assert json.loads(done.stdout) == {
        "cases": 3,
        "right": 1,
        "confused": [{"wanted": "billing.refund", "chosen": "orders.get", "count": 2}],
    }
    assert done.stderr.startswith("Using the published policy (version ")


def test_a_description_is_tried_in_the_draft_before_it_is_published(run):
    Tool.objects.filter(name="billing.refund").update(description=REWORDED)
    drafted = run()
    assert drafted.stdout == "The right tool was listed for 3 of 3 questions (100.0%).\n"
    assert drafted.stderr.startswith("Using the draft, with 1 change to the published policy")
    assert run("--published").stdout.splitlines() == [
        "The right tool was listed for 1 of 3 questions (33.3%).",
        "billing.refund -> orders.get: 2 questions (lines 2, 3)",
    ]


def test_a_description_is_tried_in_a_file_that_is_not_stored(run, tmp_path):
    file, before = tmp_path / "reworded.json", review_draft()
    file.write_text(json.dumps({"tools": [REFUND | {"description": REWORDED}]}))
    done = run("--policy", file, "--json")
    assert json.loads(done.stdout) == {"cases": 3, "right": 3, "confused": []}
    assert done.stderr.startswith("Using the policy file, with 1 change")
    assert review_draft() == before


def test_a_model_is_sent_the_list_of_a_real_task_and_nothing_runs(gateway, upstream, run):
    upstream.on(PATH, completion("orders__get"), completion("orders__get"), completion())
    tasks = Task.objects.count()
    done = run("--base-url", f"{upstream.url}/v1", "--model", "small", OPENAI_API_KEY="k-1\n")
    assert done.stdout.splitlines() == [
        "The model chose the right tool for 1 of 3 questions (33.3%).",
        "billing.refund -> orders.get: 1 question (line 2; 1 with billing.refund not listed)",
        "billing.refund -> no tool: 1 question (line 3; 1 with billing.refund not listed)",
    ]
    assert Task.objects.count() == tasks
    assert requests_to(upstream) == [
        {
            "model": "small",
            "messages": [{"role": "user", "content": question}],
            "tools": gateway.bot.open(goal=question).tools(format="openai")["tools"],
        }
        for question, _ in QUESTIONS
    ]
    assert {request.headers["Authorization"] for request in upstream.requests} == {"Bearer k-1"}


def test_a_run_that_breaks_off_gives_no_result_but_keeps_what_it_learnt(upstream, run):
    upstream.on(PATH, completion("orders__get"), failure(402, "No credit"))
    done = run("--base-url", f"{upstream.url}/v1", "--model", "m", "--json", OPENAI_API_KEY="")
    assert (done.returncode, done.stdout) == (1, "")
    assert "right tool for 1 of 1 question" in done.stderr
    assert 'Stopped at line 2. The endpoint answered HTTP 402: "No credit".' in done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--task-type", "suport"], 'There is no task type "suport". Did you mean "support"?'),
        (["--model", "m"], "Give both --base-url and --model"),
    ],
)
def test_a_mistake_in_the_options_is_named(run, options, cause):
    done = run(*options)
    assert done.returncode
    assert cause in done.stderr


def test_a_role_opens_the_tools_that_need_it(gateway, run):
    gateway.publish(ORDER, REFUND, permissions=[{"role": "clerk", "scopes": ["*:*"]}])
    assert "No agent gets any tool in a task of type support without --role." in run().stderr
    done = run("--role", "clerk", "--json")
    assert json.loads(done.stdout)["right"] == 3
    assert "has no max_tools, so every tool is always listed" in done.stderr
