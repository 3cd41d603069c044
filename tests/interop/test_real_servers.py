"""Real MCP servers work behind the gate, as their own files and records show."""

import json
import shutil

import pytest

from tests import stdio_commands
from tests.support.clients import outcome
from tests.support.real_servers import Repository, behind_the_gate, configure_playwright
from tests.support.rpc import rpc, text_of
from tests.support.sdk_process import sdk_server
from tests.support.upstream import Response
from tests.support.waiting import eventually


def send(gateway, name, **arguments):
    """Return what `/mcp` says of one call."""
    reply = rpc(gateway.bot, "tools/call", name=name, arguments=arguments)
    return reply["result"]["_meta"]["callwarden/result"] | {"text": text_of(reply)}


def approve(gateway, held, revision=1):
    gateway.reviewer.approve(held, revision=revision)
    return send(gateway, "callwarden_wait", call=held["call"], seconds=50)


UNHELD = {"risk": "low"}


@pytest.fixture
def files(stack):
    folder = stack.data_dir / "files"
    folder.mkdir(exist_ok=True)
    for entry in folder.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry)
        else:
            entry.unlink()
    return folder


def filesystem(gateway, **settings):
    behind_the_gate(
        gateway, {"command": stdio_commands.filesystem(gateway.stack.data_dir)}, **settings
    )


def test_a_read_passes_and_a_held_write_lands_on_disk(gateway, files):
    (files / "a.txt").write_text("hello")
    filesystem(gateway)
    task = gateway.bot.open()
    assert task.call("read_text_file", path=str(files / "a.txt"))["data"] == {"content": "hello"}
    turn = task.hold("write_file", path=str(files / "b.txt"), content="approved")
    assert not (files / "b.txt").exists()
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"
    assert (files / "b.txt").read_text() == "approved"


def test_a_file_holds_what_was_last_written(gateway, files):
    filesystem(gateway, write_file=UNHELD, move_file=UNHELD)
    here, there = files / "here", files / "there"
    for content in "ABABA":
        assert send(gateway, "write_file", path=str(here), content=content)["status"] == "ok"
        assert here.read_text() == content
    for source, destination in [(here, there), (there, here), (here, there)]:
        send(gateway, "move_file", source=str(source), destination=str(destination))
        assert not source.exists()
        assert destination.exists()


def test_an_edit_that_failed_is_tried_again_once_its_cause_is_gone(gateway, files):
    filesystem(gateway, edit_file=UNHELD | {"errors_have_no_effect": True})
    edit = {"path": str(files / "a"), "edits": [{"oldText": "old", "newText": "new"}]}
    assert send(gateway, "edit_file", **edit)["effect"] == "none"
    (files / "a").write_text("old")
    send(gateway, "edit_file", **edit)
    assert (files / "a").read_text() == "new"


def test_a_json_file_that_changes_under_an_approval_is_not_overwritten(gateway, files):
    watching = {"preview_tool": "read_text_file", "preview_arguments": {"path": "path"}}
    filesystem(gateway, write_file=watching | {"preview_watch": ["owner"]})
    (file := files / "a.json").write_text(json.dumps({"owner": "first"}))
    held = send(gateway, "write_file", path=str(file), content="{}")
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    file.write_text(json.dumps({"owner": "second"}))
    gateway.reviewer.approve(held)
    assert "owner from" in eventually(gateway.reviewer.queue)[0]["reasons"][0]
    assert "second" in file.read_text()
    approve(gateway, held, revision=2)
    assert file.read_text() == "{}"


@pytest.fixture
def repository(stack):
    return Repository(stack.data_dir / "repository")


def git_tool(gateway, repository, **settings):
    behind_the_gate(gateway, {"command": stdio_commands.git(gateway.stack.data_dir)}, **settings)
    return lambda name, **more: send(gateway, name, repo_path=str(repository.path), **more)


def test_the_branch_is_the_one_last_checked_out(gateway, repository):
    git = git_tool(gateway, repository, git_checkout=UNHELD)
    assert "The first commit" in git("git_log")["text"]
    for branch in ("main", "side", "main"):
        assert git("git_checkout", branch_name=branch)["status"] == "ok"
        assert repository.branch == branch

    failed = git("git_checkout", branch_name="new")
    assert failed["code"] == "TOOL_ERROR"
    assert failed["effect"] == "unknown"
    assert repository.branch == "main"
    creating = git("git_create_branch", branch_name="new")
    assert not repository.git("branch", "--list", "new")
    approve(gateway, creating)
    retry = git("git_checkout", branch_name="new")
    assert retry["state"] == "held"
    assert repository.branch == "main"
    approve(gateway, retry)
    assert repository.branch == "new"


def test_checkouts_that_are_all_still_held_each_run(gateway, repository):
    git, branches = git_tool(gateway, repository), ("main", "side", "main")
    held = [git("git_checkout", branch_name=branch) for branch in branches]
    for waiting, branch in zip(held, branches, strict=True):
        assert approve(gateway, waiting)["status"] == "ok"
        assert repository.branch == branch


@pytest.fixture(params=["stdio", "http"])
def ledger(request, stack):
    if request.param == "stdio":
        yield {"command": stdio_commands.sdk(stack.data_dir)}
        return
    with sdk_server() as url:
        yield {"url": url}


def test_a_card_that_was_charged_before_an_error_is_not_charged_again(gateway, upstream, ledger):
    behind_the_gate(gateway, ledger, charge=UNHELD, post=UNHELD | {"resend_window_s": 0})
    codes = [0, -32602, -32601, -32020, -32021, -32022, -32600, -32603]
    for n, code in enumerate(codes):
        for _ in range(2):
            said = send(gateway, "charge", to=f"{upstream.url}/card", n=n, then_raise=code)
            assert said.get("effect", said.get("state")) in ("unknown", "held"), said
    assert [request.json["n"] for request in upstream.sent_to("/card")] == list(range(len(codes)))
    for _ in range(3):
        send(gateway, "post", to=f"{upstream.url}/key", n=8)
    assert len(upstream.sent_to("/key")) == 3


def test_a_record_that_comes_as_json_text_is_watched(gateway, upstream, ledger):
    watching = {"preview_tool": "look", "preview_arguments": {"at": "to"}}
    behind_the_gate(gateway, ledger, charge=watching | {"preview_watch": ["state"]})
    upstream.on("/card", {"state": "open"}, {"state": "frozen"})
    held = send(gateway, "charge", to=f"{upstream.url}/card", n=1)
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    gateway.reviewer.approve(held)
    assert '"open" to "frozen"' in eventually(gateway.reviewer.queue)[0]["reasons"][0]
    assert {request.method for request in upstream.requests} == {"GET"}


def test_two_users_of_one_browser_server_never_see_each_others_page(gateway, upstream):
    configure_playwright(gateway.stack.data_dir)
    page = {"Content-Type": "text/html"}
    upstream.on(
        "/account",
        Response(b"<h1>Balance 4711</h1>", 200, page | {"Set-Cookie": "me=1; Max-Age=3600"}),
    )
    upstream.on("/shop", Response(b"<h1>Shop</h1>", 200, page))
    behind_the_gate(gateway, {"command": stdio_commands.playwright(gateway.stack.data_dir)}, UNHELD)
    first, second = (gateway.bot.open(user={"id": name}) for name in ("first", "second"))

    assert outcome(first.call("browser_navigate", url=f"{upstream.url}/account")) == "ok"
    for stranger in (second, gateway.agent("bot").open()):
        assert "about:blank" in stranger.call("browser_snapshot")["observation"]
    second.call("browser_navigate", url=f"{upstream.url}/shop")
    assert "Balance 4711" in first.call("browser_snapshot")["observation"]
    first.call("browser_navigate", url=f"{upstream.url}/shop")
    # A profile on disk would now be free for the next user.
    first.call("browser_close")
    gateway.bot.open(user={"id": "third"}).call("browser_navigate", url=f"{upstream.url}/shop")
    cookies = [request.headers["Cookie"] for request in upstream.sent_to("/shop")]
    assert cookies == [None, "me=1", None]
