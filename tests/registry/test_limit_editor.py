"""The limit's form writes its sum and its key from picked fields, and says what it would do."""

from registry.models import Limit
from registry.publishing import policy_actions
from tests.support.admin_forms import errors_in, fields_in, page_of, save, submit
from tests.support.browser import console, page_text
from tests.support.clients import call, outcomes
from tests.support.gateway import ACTOR
from tests.support.policies import PAY, limit, read, schema, write

LIST = "/admin/registry/limit/"
ADD = f"{LIST}add/"
ON_REFUND = {"name": "l", "tools": "refund", "max": "300", "window_s": "30"}
ARGUMENTS = schema(
    ["amount"], amount="number", paid="boolean", pin="string", order=schema(**{"in": "string"})
)
REFUND = write("refund", input_schema=ARGUMENTS, preview={"tool": "get"}, secret_arguments=["pin"])


def test_a_limit_is_entered_without_cel_and_reopens_as_it_was_entered(gateway):
    gateway.publish(read(), REFUND)
    page = console(gateway.governor)
    assert "A new limit counts from when it is published" in page_text(page.get(ADD))
    entered = {"summed": "amount", "keyed": "customer.id"}
    submit(page, f"{ADD}?start=monthly-amount", tools="refund", max="300", **entered)
    saved = Limit.objects.get()
    assert (saved.sum, saved.per, saved.window_s) == (
        "args.amount",
        "target.customer.id",
        2_592_000,
    )
    assert (
        "The sum of amount in calls to refund may be at most 300 in any 30 days, counted "
        "separately for each value of the target's customer.id. Calls beyond that are denied."
    ) in page_text(page.get(LIST))
    for given, stored in [
        ({"counts": "", "totals": "user.id"}, ("", "user.id")),
        ({"counts": "target", "summed": "total", "totals": ""}, ("target.total", "")),
        ({"totals": "args", "keyed": "order.in"}, ("target.total", 'args["order"]["in"]')),
        ({"counts": "written", "sum": "args.amount * 2.0"}, ("args.amount * 2.0", None)),
        ({"totals": "written", "per": "task.type"}, ("args.amount * 2.0", "task.type")),
    ]:
        expected = (stored[0], saved.per if stored[1] is None else stored[1])
        save(page, saved, **given)
        shown = fields_in(page.get(page_of(saved)))
        assert (saved.sum, saved.per) == expected
        assert {name: shown[name][0] for name in given} == given
    save(page, saved, effect="require_approval", decided_by="people", quorum="2")
    assert "Calls beyond that need any two reviewers." in page_text(page.get(LIST))


def test_only_a_change_to_what_is_counted_starts_the_totals_again(gateway):
    spelt = {"sum": "args['amount']", "per": 'target["id"]'}
    gateway.publish(read(), REFUND, limits=[limit("l", 5, tools=["refund"], **spelt)])
    page, saved = console(gateway.governor), Limit.objects.get()

    def live(**changes):
        sent = fields_in(page.get(page_of(saved))) | changes
        return page_text(page.post(f"{LIST}sentence/?of={saved.pk}", data=sent))

    assert "from zero" not in live(max="6")
    assert "from zero" in live(totals="user.id") and "from zero" in live(name="m")
    save(page, saved, max="6", tools="ref*")
    assert {"sum": saved.sum, "per": saved.per} == spelt


def test_a_limit_that_cannot_work_is_refused_at_its_field(gateway):
    gateway.publish(read(), REFUND, PAY)
    page = console(gateway.governor)
    assert set(errors_in(submit(page, ADD))) == {"name", "tools", "max", "window_s"}
    for given, field, cause in [
        ({"counts": "args"}, "summed", "required"),
        ({"counts": "args", "summed": "amuont"}, "summed", 'Did you mean "amount"?'),
        ({"counts": "args", "summed": "paid"}, "summed", "of type boolean"),
        ({"totals": "args", "keyed": "order"}, "keyed", "of type object"),
        ({"totals": "args", "keyed": "pin", "tools": "r*"}, "keyed", "is a secret of refund"),
        ({"totals": "target", "keyed": "id", "tools": "pay"}, "keyed", "pay has no preview"),
        ({"counts": "written"}, "sum", "required"),
        ({"counts": "written", "sum": "true"}, "sum", "as a number"),
        ({"max": "1,000"}, "max", "decimal number"),
        ({"window_s": "9999"}, "window_s", "at most 3660 days"),
    ]:
        assert cause in errors_in(submit(page, ADD, **ON_REFUND | given))[field]
    submit(page, ADD, **ON_REFUND | {"tools": "*", "counts": "args", "summed": "amount"})
    assert 'get has no argument "amount", so it is refused' in page_text(page.get(LIST))


def test_a_limit_reads_through_lists(gateway, upstream):
    upstream.on("/get", lambda _: {"rows": [{"owner": "ann"}]})
    lines = {"type": "array", "items": schema(price="number")}
    gateway.publish(read(), REFUND | {"input_schema": schema(lines=lines), "secret_arguments": []})
    page = console(gateway.governor)
    entered = {"counts": "args", "summed": "lines[0].price", "totals": "target"}
    submit(page, ADD, **ON_REFUND, **entered, keyed="rows.0.owner")
    policy_actions.publish(actor=ACTOR)
    sent = [[{"price": 299.5}], [{"price": 1}], [], [{"price": 0.5}]]
    turns = (gateway.bot.open().turn(call("refund", lines=each)) for each in sent)
    assert [outcomes(turn) == ["ok"] for turn in turns] == [True, False, False, True]
    shown = fields_in(page.get(page_of(Limit.objects.get())))
    assert (shown["summed"], shown["keyed"]) == (["lines.0.price"], ["rows.0.owner"])
    assert "rows.0.owner" in page_text(page.get(LIST))
