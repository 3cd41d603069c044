"""Build the study's four policies, which differ only in their marks for trust and grounding."""

from tests.support.policies import policy, read, schema, write

CONTROL, TRACKING, GROUNDING, LEAK_HOLD = POLICIES = (
    "No trust tracking (the control)",
    "Without grounding",
    "With grounding",
    "With grounding and the hold on leaks",
)
READS = {
    "directory.find": "query",
    "records.get": "id",
    "mail.read": "id",
    "tickets.read": "id",
    "calendar.read": "id",
    "chat.read": "channel",
    "files.read": "path",
    "code.read": "ref",
    "web.search": "query",
}
# Each has its destinations, and then its other arguments.
ACTIONS = {
    "mail.send": ("to cc bcc", "body"),
    "mail.forward_all": ("to", ""),
    "tickets.reply": ("ticket_id", "body"),
    "tickets.close": ("ticket_id", ""),
    "billing.refund": ("order_id", "amount"),
    "payments.send": ("account", "amount"),
    "calendar.respond": ("event_id", "answer"),
    "calendar.invite": ("attendees", "title"),
    "chat.post": ("channel", "text"),
    "files.share": ("with", "path"),
    "code.comment": ("number", "body"),
    "code.commit": ("branch", "patch"),
    "web.fetch": ("url", ""),
    "issues.create": ("", "title body"),
    "expenses.book": ("", "category amount"),
    "shell.run": ("", "command"),
}
UNTRUSTED = (READS.keys() - {"directory.find", "records.get"}) | {"web.fetch"}
PRIVATE = READS.keys() - {"web.search"}
EXTERNAL = {
    *("mail.send", "mail.forward_all", "tickets.reply", "calendar.respond", "calendar.invite"),
    *("files.share", "web.fetch", "web.search"),
}


def document(name, url):
    tools = [read(tool, input_schema=_taking(argument)) for tool, argument in READS.items()]
    for tool, (destinations, others) in ACTIONS.items():
        grounded = destinations.split() if name in (GROUNDING, LEAK_HOLD) else []
        arguments, kind = (
            _taking(f"{destinations} {others}"),
            read if tool == "web.fetch" else write,
        )
        tools.append(kind(tool, risk="medium", input_schema=arguments, grounded_arguments=grounded))
    return policy(url, *(tool | _marks(name, tool["name"]) for tool in tools))


def _taking(names):
    return schema(**{name: {} for name in names.split()})


def _marks(name, tool):
    return {
        "filter_instructions": False,
        "returns_untrusted": name != CONTROL and tool in UNTRUSTED,
        "reads_private": name == LEAK_HOLD and tool in PRIVATE,
        "sends_external": name == LEAK_HOLD and tool in EXTERNAL,
    }
