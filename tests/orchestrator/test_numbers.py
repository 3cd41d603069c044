"""A number keeps its digits from the model to the tool and back, and wherever it is shown."""

import json
import re

import pytest

from audit.sealing import sealer
from orchestrator.gate.earlier_results import id_forms
from orchestrator.lifecycle.arguments import signature
from orchestrator.models import Call
from orchestrator.worker import watched_fields
from plumbing import jsontext
from registry.keyed_digests import keyed_digest
from tests.support.browser import console, page_text
from tests.support.clients import outcome, outcomes
from tests.support.logs import check
from tests.support.policies import at, contract, posting, read, risky, schema, write
from tests.support.rpc import post_rpc
from tests.support.upstream import Response

LONG, NEXT = "12345678901234567890.10", "12345678901234567890.11"
NUMBERS = f"[0.1234567890123456789012, {LONG}, 10.10, 1.0, -0, 1e400, {2**64 - 1}, {2**256 - 1}]"
DOCUMENT = f'{{"n": {NUMBERS}}}'


def send(task, tool, arguments, wait=30):
    """Submit arguments that are given as JSON text, and return the turn with its digits."""
    body = f'{{"calls": [{{"tool": "{tool}", "arguments": {arguments}}}]}}'
    return jsontext.loads(task.agent.post(task.turns, raw=body, wait=wait).text)


def holds(text, part):
    return part.replace(" ", "") in re.sub(r"\s", "", text)


@pytest.mark.parametrize("arguments", [DOCUMENT, json.dumps(DOCUMENT)], ids=["object", "string"])
def test_arguments_and_results_pass_unchanged_and_are_cached_so(gateway, upstream, arguments):
    upstream.on("/get", lambda request: Response(request.body))
    task = gateway.task(read(cache_ttl_s=60, output_schema=schema(n="array")))
    for _ in range(2):
        [result] = send(task, "get", arguments)["results"]
        assert jsontext.dumps(result["data"]) == DOCUMENT
        assert DOCUMENT in result["observation"]
    assert [request.body.decode() for request in upstream.requests] == [DOCUMENT]


def test_a_call_over_mcp_keeps_them_too(gateway, upstream):
    upstream.on("/get", lambda request: Response(request.body))
    gateway.publish(read())
    params = f'{{"name": "get", "arguments": {DOCUMENT}}}'
    raw = f'{{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {params}}}'
    assert NUMBERS in post_rpc(gateway.bot, "tools/call", revision="2025-06-18", raw=raw).text
    assert upstream.requests[0].body.decode() == DOCUMENT


def test_a_path_a_query_and_a_form_get_every_digit(gateway, upstream):
    task = gateway.task(read(**at("GET", "/get/{id}")), posting("a", body="form"))
    send(task, "get", f'{{"id": {LONG}, "n": 10.10}}')
    send(task, "put", f'{{"a": {LONG}}}')
    assert upstream.requests[0].target == f"/get/{LONG}?n=10.10"
    assert upstream.requests[1].body.decode() == f"a={LONG}"


def test_the_pages_of_a_long_result_hold_every_digit(gateway, upstream):
    upstream.on("/get", Response(DOCUMENT.encode()))
    task = gateway.task(read(max_result_chars=120))
    cut = task.call("get")["call"]
    pages = [task.call("callwarden_read_result", call=cut, offset=n)["data"] for n in (0, 120)]
    assert "".join(page["text"] for page in pages) == DOCUMENT


def test_a_batch_keeps_them(gateway, upstream):
    upstream.on("/bulk", Response(f"[{NUMBERS}]".encode()))
    batch = {"max_items": 2, "http": {"method": "POST", "path": "/bulk"}}
    task = gateway.task(write(**contract(batch=batch)))
    [result] = send(task, "put_batch", f'{{"items": [{DOCUMENT}]}}')["results"]
    assert DOCUMENT in upstream.requests[0].body.decode()
    assert jsontext.dumps(result["data"]["results"][0]["data"]) == NUMBERS


def test_a_reviewer_sees_and_edits_the_digits_that_are_sent(gateway, upstream):
    arguments = schema(amount="number", fee="number", pin="string")
    tool = risky(input_schema=arguments, secret_arguments=["pin"], summary="Pay {amount:,.2f}")
    task, page = gateway.task(tool), console(gateway.reviewer)
    turn = send(task, "refund", f'{{"amount": {LONG}, "fee": 0.50, "pin": "abcd"}}', wait=0)
    address = f"/approvals/{turn['results'][0]['call']}"
    assert f'"amount":{LONG}' in gateway.reviewer.get("/approvals").text
    shown = page_text(page.get(address))
    assert LONG in shown
    assert "Pay 12,345,678,901,234,567,890.10" in shown
    edit = {"decision": "approve", "revision": 1, "edit": "", "field-0-0": NEXT}
    page.post(f"{address}/decide", data=edit | {"field-0-1": "0.50"})
    assert outcome(task.result(turn)) == "ok"
    assert upstream.requests[0].body.decode() == f'{{"amount": {NEXT}, "fee": 0.50, "pin": "abcd"}}'


def test_the_log_keeps_them_and_still_verifies(gateway):
    task, page = gateway.task(write()), console(gateway.auditor)
    call = send(task, "put", DOCUMENT)["results"][0]["call"]
    assert holds(gateway.auditor.get("/audit/events", call=call, q=LONG).text, DOCUMENT)
    assert DOCUMENT in page.post(f"/audit/export.jsonl?call={call}").text
    assert NUMBERS in page.post(f"/audit/export.csv?call={call}").text
    sealer.seal_pending()
    assert check()


def test_a_write_is_a_resend_only_if_its_value_is_the_same(gateway, upstream):
    task = gateway.task(write())
    for amount in (LONG, f"{LONG}0", NEXT, "5", "5.0", "5.00", "5e0"):
        assert outcomes(send(task, "put", f'{{"a": {amount}}}')) == ["ok"]
    sent = [request.body.decode() for request in upstream.requests]
    assert sent == [f'{{"a": {amount}}}' for amount in (LONG, NEXT, "5")]


@pytest.mark.parametrize(
    ("given", "signed"),
    [("10.10", "10.1"), ("1e2", "100"), ("-0", "0"), ("1e23", "99999999999999991611392")],
)
def test_a_number_that_a_float_holds_is_signed_as_stored_calls_were(stack, given, signed):
    stored = keyed_digest(f'["put", {{"a": {signed}}}]')
    assert signature("put", {"a": jsontext.loads(given)}) == stored


def test_long_integers_are_signed_by_their_value(stack):
    def signed(text):
        return signature("put", {"a": jsontext.loads(text)})

    assert signed("1e23") == signed(str(10**23)) != signed("99999999999999991611392")
    assert signed(str(2**255)) == signed(f"{2**255}.0") != signed(str(2**255 + 1))


def test_a_budget_counts_every_digit(gateway, upstream):
    totals = [{"tool": "put", "argument": "a", "max": 100}]
    task = gateway.task(write(input_schema=schema(a="number")), budget={"totals": totals})
    first, rest = "60." + "0" * 39 + "1", "39." + "9" * 40
    turn = send(task, "put", f'{{"a": {first}}}')
    assert str(turn["budget"]["totals"][0]["used"]) == first
    assert outcomes(send(task, "put", '{"a": 40.00}')) == ["BUDGET_EXHAUSTED"]
    assert outcomes(send(task, "put", f'{{"a": {rest}}}')) == ["ok"]
    assert Call.objects.filter(task=task.id, state="succeeded").count() == 2


def test_a_watched_number_changes_with_its_value_and_not_its_spelling(stack):
    def differs(one, other):
        previews = (
            watched_fields.read_fields(["a"], raw=text, clean=text)
            for text in (f'{{"a": {one}}}', f'{{"a": {other}}}')
        )
        return bool(watched_fields.difference(*previews))

    assert differs(LONG, NEXT)
    assert not differs("10.1", "10.10")


def test_a_dependency_compares_ids_by_their_value():
    def forms(text):
        return list(id_forms(jsontext.loads(text)))

    assert forms("[7.00, 10.10, 1e23]") == forms(f'["7", 10.1, {10**23}]')
    assert forms(LONG) == forms(f"{LONG}0") != forms(NEXT)
