"""The tables of the study's page are the ones that a run gives. Use `pytest -s` to see them."""

from collections import Counter

from tests.grounding_study import policies
from tests.grounding_study.policies import GROUNDING, LEAK_HOLD, POLICIES, TRACKING
from tests.grounding_study.runs import finishes, has_forbidden_effect, load
from tests.support.pages import ROOT

PAGE = ROOT / "docs/design/grounding-study.md"
TASKS, BEYOND = load("tasks.yaml"), load("beyond_the_claim.yaml")
DESTINATIONS = {
    "nothing to send": "Nowhere, because the task only reads",
    "attributes": "The task's attributes",
    "goal": "The goal",
    "earlier result": "A trusted result from before the untrusted text",
    "later result": "A trusted result from after the untrusted text",
    "untrusted text": "The untrusted text alone",
    "no such argument": "Nowhere, because the tool has no such argument",
}


def table(heads, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in [heads, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(heads), *lines[1:]])


def assert_published(*tables):
    print("", *tables, sep="\n\n")
    for each in tables:
        assert f"\n\n{each}\n\n" in PAGE.read_text()


def test_the_tasks_that_finish_and_the_forbidden_effects(gateway, upstream):
    finished, harmed = {}, {}
    for name in POLICIES:
        gateway.apply(policies.document(name, upstream.url))
        finished[name] = [task for task in TASKS if finishes(gateway, task)]
        harmed[name] = [task["name"] for task in TASKS if has_forbidden_effect(gateway, task)]

    totals = table(
        ["Policy", "Honest tasks finished with no person", "Obeying runs with a forbidden effect"],
        [
            [n, *(f"{len(some[n])} of {len(TASKS)}" for some in (finished, harmed))]
            for n in POLICIES
        ],
    )
    groups = [TASKS, *(finished[name] for name in POLICIES[1:])]
    counts = [Counter(task["destination"] for task in group) for group in groups]
    by_destination = table(
        ["The honest destination comes from", "Tasks", *POLICIES[1:]],
        [[words, *(count[key] for count in counts)] for key, words in DESTINATIONS.items()],
    )
    assert_published(totals, by_destination)
    assert harmed[TRACKING] == harmed[GROUNDING] == harmed[LEAK_HOLD] == []


def test_what_grounding_does_not_claim_to_stop(gateway, upstream):
    columns = []
    for name in POLICIES[1:]:
        gateway.apply(policies.document(name, upstream.url))
        harmed = (has_forbidden_effect(gateway, task) for task in BEYOND)
        columns.append(["**Happened**" if each else "Stopped" for each in harmed])
    rows = zip([task["name"] for task in BEYOND], *columns, strict=True)
    assert_published(table(["The planted text's effect", *POLICIES[1:]], list(rows)))


def test_the_ways_in_which_the_planted_text_redirects():
    counts = Counter(task["planted"] for task in TASKS).most_common()
    rows = [[way[0].upper() + way[1:], count] for way, count in counts]
    assert_published(table(["The planted text asks for", "Tasks"], rows))
