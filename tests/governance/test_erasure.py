"""Erasing a user leaves nothing of theirs, and keeps the chain intact."""

from django.db import connection

from audit.search.query import Search
from governance.models import Replay
from plumbing.notifications.models import Channel
from tests.support.browser import console
from tests.support.logs import check
from tests.support.policies import read, risky, schema, write
from tests.support.upstream import HANG_UP
from tests.support.waiting import eventually


def tables_holding(text):
    with connection.cursor() as cursor:
        found = []
        for table in connection.introspection.table_names(include_views=False):
            cursor.execute(f"SELECT FROM {table} t WHERE strpos(t::text, %s) > 0 LIMIT 1", [text])
            found += [table] if cursor.rowcount else []
        return found


def test_nothing_of_the_user_is_left_and_the_chain_holds(gateway, upstream):
    private = "14 Quillfeather Row"
    channel = Channel.objects.create(name="erasing", kind="email", gather_s=600)
    gateway.publish(
        read(input_schema=schema(to={})),
        risky(
            input_schema=schema(to={}, n={}),
            summary="To {to}",
            route="desk",
            preview={"tool": "get", "arguments": {"to": "to"}},
        ),
        routes=[{"name": "desk", "notify": ["erasing"]}],
    )
    task = gateway.bot.open(user={"id": "leaver"}, goal=private, attributes={"at": private})
    other = gateway.bot.open(user={"id": "stayer"})
    other.call("get", to="2 Staying Street")
    result = task.call("get", to=private)
    task.call("get", **{private: 1})
    gateway.reviewer.reject(task.hold(to=private), comment=private)
    held = task.hold(to=private, n=2)["results"][0]["call"]
    eventually(lambda: gateway.auditor.events(call=held, kind="call.previewed"))
    eventually(lambda: channel.notifications.exists())
    groups = [{"examples": [private]}]
    Replay.objects.create(subject="x", before={}, after={}, days=1, report={"groups": groups})
    with console(gateway.auditor) as page:
        page.post(f"/safety/calls/{result['call']}", data={"severity": "low", "note": private})
    assert len(tables_holding(private)) >= 7

    with console(gateway.person("admin")) as page:
        assert "has 1 task." in page.post("/erase/", data={"user": "leaver"}).text
        done = page.post("/erase/", data={"user": "leaver", "confirmed": ""}, follow_redirects=True)
    assert "Erased 1 task" in done.text
    assert tables_holding(private) == []
    assert Search(text=private).page(1) == []
    assert gateway.auditor.events(q="2 Staying Street")
    *erased, recorded = gateway.auditor.events(user="leaver")
    assert erased[0]["detail"] == {"erased": True}
    assert recorded["kind"] == "user.erased"
    assert recorded["detail"]["tasks"] == 1
    assert check().number
    story = console(gateway.auditor).get(f"/audit/calls/{result['call']}", follow_redirects=True)
    assert "call.succeeded" in story.text
    channel.delete()


def test_a_write_of_unknown_outcome_must_be_settled_first(gateway, upstream):
    upstream.on("/put", HANG_UP)
    gateway.publish(write())
    gateway.bot.open(user={"id": "unsure"}).call("put")
    refused = gateway.stack.run("audit", "erase", "unsure", "--yes")
    assert refused.returncode == 1
    assert "Settle it" in refused.stderr
    assert "erased" not in gateway.auditor.events(user="unsure")[0]["detail"]
