"""Reviewers are told of held calls through their channels, and overdue calls escalate."""

import os
from email import message_from_bytes, policy
from urllib.parse import urlsplit

import pytest
from aiosmtpd.controller import Controller
from standardwebhooks.webhooks import Webhook

from plumbing.notifications.models import Channel, Notification
from registry.policy.faults import InvalidPolicy
from tests.support.browser import console
from tests.support.clients import call, outcome, problem
from tests.support.policies import risky, schema
from tests.support.upstream import Response, Upstream
from tests.support.waiting import eventually

HOSTILE = "<!channel> @all `[pay](http://evil.example)`\r\nBcc: x@evil.example"
REFUND = risky(
    route="desk",
    summary="Refund: {note}",
    input_schema=schema(note={}, pin={}),
    secret_arguments=["pin"],
)


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(
            (envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default))
        )
        return "250 OK"


@pytest.fixture
def mailbox():
    received = Mailbox()
    server = Controller(received, "127.0.0.1", urlsplit(os.environ["CALLWARDEN_SMTP_URL"]).port)
    server.start()
    yield received
    server.stop()


@pytest.fixture
def admin(gateway):
    with console(gateway.person("admin")) as client:
        yield client
    Channel.objects.all().delete()


def add_channel(admin, name, kind, **form):
    form = {"name": name, "kind": kind, "gather_s": 0, **form}
    assert admin.post("/admin/notifications/channel/add/", data=form).status_code == 302


def test_a_hold_is_announced_in_each_medium_as_inert_text_without_secrets(
    gateway, admin, upstream, mailbox
):
    add_channel(admin, "mail", "email", recipients="desk@example.com")
    add_channel(admin, "chat", "slack", url=f"{upstream.url}/slack")
    add_channel(admin, "hook", "webhook", url=f"{upstream.url}/hook", key="a signing secret")
    add_channel(admin, "other", "slack", url=f"{upstream.url}/other", is_default="on")
    task = gateway.task(REFUND, routes=[{"name": "desk", "notify": ["mail", "chat", "hook"]}])
    turn = task.hold(note=HOSTILE, pin="sesame")
    link = f"{gateway.url}/approvals/?call={turn['results'][0]['call']}"
    eventually(lambda: mailbox and len(upstream.requests) == 2)

    [(recipients, mail)] = mailbox
    assert recipients == ["desk@example.com"]
    assert mail["Subject"] == "[Callwarden] refund needs approval (high risk)"
    chat = upstream.sent_to("/slack")[0].json["text"]
    for text in (mail.get_content(), chat):
        assert link in text
        assert "http://evil" not in text and " @all" not in text
    assert "&lt;!channel&gt;" in chat
    assert chat.count("`") == 2
    assert chat.count("<") == 1
    [hook] = upstream.sent_to("/hook")
    [item] = Webhook(b"a signing secret").verify(hook.body, dict(hook.headers))["data"]["items"]
    assert item["kind"] == "call.held"
    assert item["link"] == link
    assert item["facts"]["risk"] == "high"
    assert "sesame" not in str([mail.get_content(), chat, item])

    with console(gateway.reviewer) as client:
        assert client.get(link).status_code == 200
    assert outcome(task.result(turn, 0)) == "held"


def test_without_a_summary_a_message_shows_the_telling_arguments(gateway, admin, upstream):
    add_channel(admin, "chat", "slack", url=f"{upstream.url}/slack")
    tool = risky(route="r", input_schema=schema(pin={}, amount={}), secret_arguments=["pin"])
    gateway.task(tool, routes=[{"name": "r", "notify": ["chat"]}]).hold(pin="sesame", amount=5000)
    [message] = eventually(lambda: upstream.sent_to("/slack"))
    assert '`refund (amount: 5000, pin: "[secret]")`' in message.json["text"]


def test_a_burst_is_one_message_and_a_failure_is_retried(gateway, admin, upstream):
    add_channel(admin, "hook", "webhook", url=f"{upstream.url}/hook", key="k", is_default="on")
    upstream.on("/hook", Response("later", 503), "thanks")
    gateway.task(risky()).turn(*(call("refund", n=n) for n in range(25)), wait=0)
    eventually(lambda: Notification.objects.exclude(sent_at=None).exists())
    first, second = upstream.requests
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert first.body == second.body
    assert second.json["data"]["count"] == 25
    assert len(second.json["data"]["items"]) == 20


def test_an_overdue_call_escalates_and_then_expires_without_approving_itself(
    gateway, admin, upstream
):
    add_channel(admin, "chat", "slack", url=f"{upstream.url}/slack")
    route = {
        "name": "desk",
        "group": "desk",
        "quorum": 2,
        "escalate_after_s": 2,
        "escalate_to": "managers",
        "notify": ["chat"],
    }
    task = gateway.task(REFUND, routes=[route])
    manager = gateway.person("reviewer", groups=["managers"])
    turn = task.hold()
    problem(manager.decide(turn, "approve"), 403)
    [entry] = eventually(manager.queue)
    assert gateway.person("reviewer", groups=["desk"]).queue() == [entry]
    assert manager.approve(entry)["state"] == "held"
    eventually(lambda: "overdue" in str([request.json for request in upstream.requests]))
    gateway.pass_deadline(entry["call"])
    assert outcome(task.result(turn)) == "EXPIRED"
    assert upstream.sent_to("/refund") == []
    assert len(gateway.auditor.events(task=task.id, kind="call.escalated")) == 1


def test_the_admin_sends_a_test_and_shows_failures_but_never_the_url(admin, upstream):
    add_channel(admin, "chat", "slack", url=f"{upstream.url}/private-path")
    upstream.on("/private-path", "ok", Response("no", 404))
    pk = Channel.objects.get().pk
    test = {"action": "send_test", "_selected_action": pk}
    pages = [
        admin.post("/admin/notifications/channel/", data=test, follow_redirects=True).text
        for _ in range(2)
    ]
    pages += [
        admin.get(url).text
        for url in (
            "/admin/notifications/notification/",
            f"/admin/notifications/channel/{pk}/change/",
        )
    ]
    assert "the test was sent" in pages[0]
    assert "HTTP 404" in pages[1]
    assert "HTTP 404" in pages[2]
    assert "private-path" not in str([pages, Channel.objects.values()])


def test_a_test_is_on_the_record_before_it_is_sent(gateway, admin, upstream):
    add_channel(admin, "chat", "slack", url=f"{upstream.url}/private-path")
    auditor, on_record = gateway.auditor, []

    def receive(request):
        on_record.extend(auditor.events(kind="channel.tested"))
        return "ok"

    upstream.on("/private-path", receive)
    test = {"action": "send_test", "_selected_action": Channel.objects.get().pk}
    admin.post("/admin/notifications/channel/", data=test)
    saved = auditor.events(kind="channel.saved")[-1]
    for event in (saved, on_record[-1]):
        assert (event["detail"]["name"], event["detail"]["origin"]) == ("chat", upstream.url)
        assert "private-path" not in str(event)
    assert on_record[-1]["actor"] == saved["actor"]


def test_a_signing_secret_does_not_follow_the_url_to_another_origin(admin, upstream):
    add_channel(admin, "hook", "webhook", url=f"{upstream.url}/hook", key="the first secret")
    pk = Channel.objects.get().pk

    def change(**form):
        form = {"kind": "webhook", "gather_s": 0, **form}
        return admin.post(f"/admin/notifications/channel/{pk}/change/", data=form)

    assert change(url=f"{upstream.url}/elsewhere").status_code == 302
    with Upstream() as other:
        assert "Enter the signing secret again" in change(url=other.url).text
        assert change(url=other.url, kind="slack").status_code == 302
        assert "needs this" in change().text
        assert change(key="the second secret").status_code == 302
        test = {"action": "send_test", "_selected_action": pk}
        admin.post("/admin/notifications/channel/", data=test)
        [hook] = other.requests
    Webhook(b"the second secret").verify(hook.body, dict(hook.headers))


def test_a_route_that_names_no_existing_channel_is_not_published(gateway):
    with pytest.raises(InvalidPolicy, match="no channel"):
        gateway.publish(routes=[{"name": "desk", "notify": ["nope"]}])
