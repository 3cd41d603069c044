"""Tools are listed and changed by their settings in effect, and each has a page that sums it up."""

import html
import re

from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext

from registry.admin.schema_table import schema_rows
from registry.models import Route, Tool
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.admin_forms import errors_in, fields_in, page_of, submit
from tests.support.browser import console, page_text
from tests.support.gateway import ACTOR
from tests.support.policies import contract, read, risky, rule, schema, write
from tests.support.upstream import Response

LIST = "/admin/registry/tool/"
DEFAULTS = {"risk": "medium", "route": "desk", "scope": "area", "reads_private": True}


def publish(gateway, *tools):
    gateway.publish(*tools, upstream={"defaults": DEFAULTS}, routes=[{"name": "desk"}])


def listed(page, query):
    return re.findall(r'class="field-name.*?<a [^>]*>(.*?)</a>', page.get(LIST + query).text, re.S)


def ask_to_edit(page, query=""):
    """Choose "all that match" on the list, and return the fields of the page that follows."""
    chosen = {"_selected_action": Tool.objects.first().pk, "select_across": 1, "index": 0}
    return fields_in(page.post(LIST + query, data=chosen | {"action": "edit_in_bulk"}))


def edit_all(page, query="", **settings):
    response = page.post(LIST + query, data=ask_to_edit(page, query) | settings)
    return page_text(page.get(response.headers["location"]) if response.is_redirect else response)


def in_force():
    policy_actions.publish(actor=ACTOR)
    tools = policy_in_force().tools.values()
    return {t.name: (t.risk, t.spec.route, t.scope, t.spec.reads_private) for t in tools}


def test_the_list_filters_by_the_risk_in_effect_with_no_query_for_each_tool(gateway):
    def queries():
        client = Client(HTTP_HOST="127.0.0.1")
        client.force_login(gateway.governor.row)
        client.get(LIST)
        with CaptureQueriesContext(connection) as made:
            assert client.get(LIST).status_code == 200
        return len(made)

    publish(gateway, read("follows", route="desk"))
    for_one = queries()
    publish(gateway, read("follows"), write("own", route="desk"), write("null", risk=None))
    assert queries() == for_one
    page = console(gateway.governor)
    found = [listed(page, f"?risk={risk}") for risk in ("low", "medium", "high", "critical")]
    assert found == [["own"], ["follows"], ["null"], []]
    assert listed(page, "?risk=medium&operation__exact=write") == []


def test_a_bulk_edit_gives_tools_their_own_values_or_has_them_follow_the_upstream(gateway):
    publish(gateway, read("a"), read("b", max_result_chars=2000), write("c"))
    page, reads = console(gateway.governor), "?operation__exact=read"
    own = {"risk": "low", "route": "none", "scope_choice": "own", "reads_private": "no"}
    assert "Changed 2 tools" in edit_all(page, reads, **own, scope="mine")
    mine, following = ("low", None, "mine", False), tuple(DEFAULTS.values())
    assert in_force() == {"a": mine, "b": mine, "c": ("low", *following[1:])}
    assert "2 tools had these settings" in edit_all(page, reads, reads_private="no")

    edit_all(page, **dict.fromkeys(own, "follow"))
    assert in_force() == dict.fromkeys("abc", following)
    assert Tool.objects.get(name="b").kept_settings == ["max_result_chars"]
    edit_all(page, route=Route.objects.get().pk)
    assert set(Tool.objects.values_list("route__name", flat=True)) == {"desk"}


def test_a_bulk_edit_is_all_or_nothing(gateway):
    batched = write("many", **contract(batch={}), preview={"tool": "look"})
    publish(gateway, read("fine"), read("look"), batched)
    page = console(gateway.governor)
    refusal = edit_all(page, risk="critical")
    assert "many : A critical tool is never batched" in refusal
    assert "look : It is the preview tool of many" in refusal
    assert "A name has up to" in edit_all(page, risk="low", scope_choice="own", scope="<b>")
    assert "at least one setting" in edit_all(page)

    asked = ask_to_edit(page, "?risk=medium")
    publish(gateway, read("fine"), read("look"), batched, read("unseen"))
    stale = page.post(f"{LIST}?risk=medium", data=asked | {"risk": "low"})
    assert "Other tools match now" in stale.text
    assert policy_actions.review_draft().changes == []


def test_a_tools_page_says_who_approves_and_how_it_was_used(gateway, upstream):
    gateway.person("reviewer", groups=["tellers"])
    task = gateway.task(
        write("much-used", route="desk"),
        routes=[{"name": "desk", "group": "tellers", "quorum": 2, "expires_s": 7200}],
        rules=[rule("no", "args.n == 1"), rule("wait", "args.n == 2", "require_approval")],
    )
    task.call("much-used", n=0)
    task.call("much-used", n=1)
    upstream.on("/much-used", Response({"error": "No."}, 400))
    task.call("much-used", n=3)
    task.hold("much-used", n=2)
    path = page_of(Tool.objects.get())
    text = page_text(console(gateway.governor).get(path))
    assert "Calls 4 Held 1 Refused 1 Failed 1" in text
    assert re.search(r"2 reviewers from tellers \(reviewer-\d+\), within 2 hours. Too few", text)
    assert "in the log" not in text.partition("Name")[0].partition("What it does")[2]
    both = console(gateway.person("governance", "auditor"))
    link = re.search(r'href="([^"]+)">See them in the log', both.get(path).text)[1]
    assert "much-used" in page_text(both.get(html.unescape(link)))


def test_a_tab_with_an_error_is_marked_and_open(gateway):
    gateway.publish(risky(), write())
    page, path = console(gateway.governor), page_of(Tool.objects.get(name="put"))
    inline = {"dependencies-TOTAL_FORMS": 1, "dependencies-0-tool": "gone"}
    for changes, tab, cause in [
        ({"timeout_s": 2, "timeout_s_unit": "hour"}, "running", "at most 1 hour"),
        ({"preview_tool": "refund"}, "preview-and-summary", "refund is a high-risk write"),
        (inline, "several-calls", 'There is nothing named "gone"'),
    ]:
        response = submit(page, path, **changes)
        assert cause in page_text(response)
        assert re.search(rf'id="tab-{tab}"[^>]*aria-selected="true">[^/]*1 error', response.text)
    assert "operation" in errors_in(submit(page, f"{LIST}add/"))


def test_arguments_are_shown_as_text_with_secrets_kept_back(gateway):
    arguments = schema(pin="string", **{"<b>": {"description": "<script>"}})
    fixed = {"fixed_arguments": {"pin": "1234", "<i>": "desk"}}
    secret = write(input_schema=arguments, secret_arguments=["pin"], unknown_arguments="allow")
    gateway.publish(secret, upstream={"defaults": fixed})
    page = console(gateway.governor).get(page_of(Tool.objects.get()))
    table = page.text.partition("<tbody>")[2].partition("</tbody>")[0]
    assert "1234" not in table
    assert "pin Fixed Secret text No" in page_text(page)
    assert '<i> Fixed: "desk"' in page_text(page)
    assert not re.search("<b>|<i>|<script>", page.text)


def test_a_schemas_table_follows_references_and_combinations():
    line = schema(["sku"], sku={"type": "string", "maxLength": 9}, part={"$ref": "#/$defs/line"})
    rows = schema_rows(
        {
            "allOf": [{"$ref": "#/$defs/base"}],
            "oneOf": [
                schema(["by", "card"], by={"const": "card"}, card="integer"),
                schema(["by"], by={"const": "cash", "description": "How."}),
            ],
            "not": schema(["never"], never="string"),
            "$defs": {
                "line": line,
                "base": schema(
                    ["lines"], lines={"type": "array", "items": {"$ref": "#/$defs/line"}}
                ),
            },
        },
        depth=2,
    )
    assert sorted(row[:5] for row in rows) == [
        ("by", "text", "Yes", '"card", "cash"', "How."),
        ("card", "whole number", "Sometimes", "", ""),
        ("lines", "list of object", "Yes", "", ""),
        ("lines[].part", "object", "No", "", ""),
        ("lines[].sku", "text", "Yes", "at most 9 characters", ""),
    ]
