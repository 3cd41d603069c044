"""Pickers suggest what exists, and the forms keep whatever else a policy file can say."""

import pytest

from registry.models import Route, Upstream
from registry.upstreams.credentials import set_credential
from tests.support.admin_forms import errors_in, fields_in, page_of, save, submit
from tests.support.browser import console, page_text
from tests.support.every_kind import ENV, OAUTH, TLS, every_kind
from tests.support.gateway import ACTOR
from tests.support.policies import PAY, read


@pytest.fixture
def staff(gateway):
    with console(gateway.person("admin", "governance")) as client:
        yield client


def notes(client, picker, **question):
    model, field = picker.split()
    answer = client.post(f"/admin/registry/{model}/suggestions/{field}/", data=question).json()
    return {entry["value"]: entry["note"] for entry in (*answer["options"], *answer["chosen"])}


def test_suggestions_say_what_each_value_stands_for(gateway, staff):
    tools = read("a"), read("b", risk="high"), read("c", scope="own"), PAY
    gateway.publish(*tools, upstream={"defaults": {"scope": "area"}})
    member = gateway.person("reviewer", groups=["cashiers"])
    gateway.person("auditor", groups=["cashiers"])
    assert notes(staff, "tool scope", typed="") == {"area": "3 tools", "own": "1 tool"}
    assert notes(
        staff, "permissionpolicy permission-scopes", typed="read:", chosen=["*:a*", "x"]
    ) == {
        "read:area": "2 tools",
        "read:own": "1 tool",
        "read:*": "3 tools",
        "read:": "Matches no tool",
        "*:a*": "3 tools",
        "x": "Matches no tool",
    }
    assert notes(staff, "route group", typed="Cashiers") == {
        "cashiers": member.name,
        "Cashiers": 'No reviewer is in this group yet. Did you mean "cashiers"?',
    }
    assert list(notes(staff, "tool preview_tool")) == ["a", "c"]
    assert notes(staff, "rule tools", typed="p*") == {"p*": "1 tool"}
    assert notes(staff, "rule names", tools="p*") == {"amount": "number, required", "to": "text"}
    assert notes(staff, "rule names", tools="*")["to"] == "In 1 of 4 tools"
    assert notes(staff, "tool secret_arguments", input_schema="{", typed="\0") == {
        "\\u0000": "Not in the input schema"
    }


def test_durations_are_entered_and_shown_in_units(gateway, staff):
    gateway.publish(routes=[{"name": "desk"}])
    route = Route.objects.get()
    save(staff, route, expires_s="1.5", expires_s_unit="day", group="new", notify=["a", "b", ""])
    assert (route.expires_s, route.group, route.notify) == (129_600, "new", ["a", "b"])
    shown = fields_in(staff.get(page_of(route)))
    assert shown["expires_s"] + shown["expires_s_unit"] == ["36", "hour"]
    for amount, unit, cause in [("91", "day", "at most 90 days"), ("1", "week", "whole number")]:
        response = submit(staff, page_of(route), expires_s=amount, expires_s_unit=unit)
        assert cause in errors_in(response)["expires_s"]


def test_credentials_are_picked_and_an_edit_keeps_the_rest(gateway, staff):
    gateway.apply(every_kind(gateway.upstream.url))
    stored = set_credential("picked", url=OAUTH["token_url"], value="x", actor=ACTOR)
    assert stored.origin in notes(staff, "upstream auth_credential", typed="picked")["picked"]
    server = Upstream.objects.get(name="server")
    defaults = server.defaults
    save(staff, server, auth_credential="picked", default_scope="new", default_timeout_s="")
    assert server.auth == {"oauth": OAUTH | {"client_secret": {"secret": "picked"}}}
    assert server.tls == TLS
    assert server.defaults | {"timeout_s": 90} == defaults | {"scope": "new"}

    save(staff, server, auth_scheme="bearer", auth_credential=ENV["env"], read_auth_scheme="")
    assert (server.auth, server.read_auth) == ({"bearer": ENV}, None)
    for changes, field, cause in [
        ({"auth_scheme": "basic"}, "auth_username", "required"),
        ({"auth_scheme": "signing"}, "auth_scheme", "takes bearer or"),
        ({"auth_credential": ""}, "auth_credential", "Choose a credential"),
        ({"auth_credential": "ghp_" + "a1B2" * 9}, "auth_credential", "looks like a secret"),
        ({"tls_ca": "ca.pem"}, "tls_ca", "certificate's text"),
        ({"default_max_result_chars": 0}, "default_max_result_chars", "greater than"),
        ({"defaults": '{"scope": "other"}'}, "defaults", "also set above"),
    ]:
        assert cause in errors_in(submit(staff, page_of(server), **changes))[field]


def test_governance_sees_only_what_fits_the_kind_and_sets_no_credential(gateway):
    gateway.apply(every_kind(gateway.upstream.url))
    page, database = console(gateway.governor), Upstream.objects.get(name="db")
    text = page_text(page.get(page_of(database)))
    assert f"Database password: {ENV['env']}" in text
    assert not any(label in text for label in ("Sessions", "Command", "Receivers", "Failure when"))
    save(page, database, auth_scheme="password", auth_credential="other", tls_ca=TLS["ca"])
    assert (database.auth, database.tls) == ({"password": ENV}, None)
    assert page.post("/admin/registry/upstream/suggestions/auth_credential/").status_code == 403
