"""Each example's commands print what its page shows, and have that effect at the service."""

import itertools
import re
import shutil

import httpx2
import pytest

from tests.support.clients import ok
from tests.support.manual import Reader
from tests.support.pages import ROOT, Page

FOLDER = ROOT / "examples"
NAMES = sorted(policy.parent.name for policy in FOLDER.glob("*/policy.yaml"))
EFFECTS = {
    "support-desk": {
        "refunds": [{"order_id": "1042", "amount": 50}, {"order_id": "1043", "amount": 240}],
        "mail": ["ann@example.com"],
    },
    "coding-agent": {"repository": ["wrote src/prices.py", "ran tests", "pushed agent/vat"]},
    "search-then-fetch": {"fetched": ["https://example.org/descaling"]},
    "fan-out": {"at-once": lambda counts: (len(counts), max(counts)) == (6, 3)},
    "fail-fast-batch": {"credits": ["A-1"]},
    "webhook-fan-out": {
        "hooks": lambda got: sorted(got) == ["courier: order.ready", "depot: order.ready"]
    },
}


@pytest.fixture(scope="module")
def reader():
    with Reader() as reader:
        # A newcomer's worker has its usual room, which the fan-out needs.
        del reader.env["CALLWARDEN_WORKER_PROCESSES"]
        shutil.copytree(FOLDER, reader.folder, dirs_exist_ok=True)
        for file in [reader.folder / "shell.sh", *reader.folder.glob("*/policy.yaml")]:
            file.write_text(reader.local(file.read_text()))
        reader.follow(Page(FOLDER / "README.md"), {})
        yield reader


def is_shown(printed, shown):
    """Say whether the output is the one on the page, where "…" stands for the rest of a line."""
    lines = (".*".join(map(re.escape, line.split("…"))) for line in shown.splitlines())
    return re.fullmatch(" *\n".join(lines), printed.strip())


@pytest.mark.parametrize("name", NAMES)
def test_an_example_does_what_its_page_says(name, reader):
    page = Page(FOLDER / name / "README.md")
    printed, blocks = reader.follow(page, {}), list(page.blocks())
    for commands, shown in itertools.pairwise(blocks):
        if shown.language == "text":
            assert is_shown(printed[commands.line], reader.local(shown.text)), shown
    for effect, wanted in EFFECTS[name].items():
        found = ok(httpx2.get(f"{reader.shop_url}/effects/{effect}", trust_env=False))
        assert wanted(found) if callable(wanted) else found == wanted


def test_lint_finds_nothing_in_any_example(reader):
    stack, own = reader.stack, {"CALLWARDEN_DATA_DIR": str(reader.home / "callwarden-examples")}
    stack.run("user", "checker", "--role=reviewer", "--group=finance", "--token", **own)
    stack.run("secret", "partners", "--url", reader.shop_url, stdin="only for the examples", **own)
    for name in NAMES:
        done = stack.run("lint", reader.folder / name, "--prune", "--strict", **own)
        assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_every_example_has_tests_and_is_listed():
    index = (FOLDER / "README.md").read_text()
    assert sorted(EFFECTS) == NAMES
    for name in NAMES:
        assert "\ntests:\n" in (FOLDER / name / "policy.yaml").read_text()
        assert f"({name}/README.md)" in index
