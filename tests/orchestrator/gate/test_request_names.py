"""No call puts a value under a name that the upstream could read as another argument's."""

from urllib.parse import unquote

import pytest

from orchestrator.executors.http_requests import request_for
from registry.policy.faults import InvalidPolicy
from registry.policy.http_names import MAX_UNDECLARED_NAMES
from tests.support.gate import gate_task, verdict
from tests.support.policies import schema, write

QUERY, FORM = {"body": "none"}, {"body": "form"}
DEEP_PARTS = {"body": "multipart", "fields": {"*": {"style": "deep"}}}
SPREAD = QUERY | {"parameters": {"f": {"in": "query", "style": "spread"}}}
RENAMED = QUERY | {"parameters": {"tenant": {"in": "query", "name": "org"}}}
WHOLE = FORM | {"body_argument": "body", "fields": {"extra": {"style": "spread"}}}
COOKIES = {"parameters": {"f": {"in": "cookie", "style": "form"}, "user": {"in": "cookie"}}}
HEADERS = {
    "parameters": {"a": {"in": "header", "name": "X-Org"}, "b": {"in": "header", "name": "x_org"}}
}
MATRIX = {
    "path": "/put/{f}{user}",
    "parameters": {
        "f": {"in": "path", "style": "matrix", "explode": True},
        "user": {"in": "path", "style": "matrix"},
    },
}
VERSIONED = {"if_match": "etag", "parameters": {"etag": {"in": "header", "name": "If-Match"}}}
FILTERS = QUERY | {"parameters": {"a": {"in": "query", "name": "fq"}, "fq": {"in": "query"}}}
IN_PATH = {"path": "/put/{id}", "body_argument": "body"}
TENANT = {"metadata": {"tenant": "a"}}


def tool(http, declared="", fixed=None, **typed):
    """Return a tool that declares these arguments, and accepts any other."""
    arguments = schema(**{name: {} for name in declared.split()}, **typed)
    return write(
        http={"method": "POST", "path": "/put", **http},
        input_schema=arguments | {"additionalProperties": True},
        fixed_arguments=fixed or {},
    )


@pytest.mark.parametrize(
    ("spec", "arguments", "blamed"),
    [
        (tool(FORM, "t"), {"t": {"to": {"account": "ours"}, "to][account": "evil"}}, "t"),
        (tool(FORM, "t"), {"t": [{"to][account": "evil"}]}, "t"),
        (tool(FORM, "t"), {"t": {"": {"to": "evil"}}}, "t"),
        (tool(FORM, t=schema(to={})), {"t": {"to": "ours", "To": "evil"}}, "t"),
        (tool(FORM, t=schema(to={})), {"t": {"To": "evil"}}, "t"),
        (tool(FORM, "t"), {"t[to]": "evil"}, "t[to]"),
        (tool(FORM, "t[to]"), {"t": {"to": "evil"}}, "t"),
        (tool(FORM, "t t[to]"), {"t": {"to": "evil"}}, "t"),
        (tool(FORM), {"t": {"to": "ours"}, "t[to]": "evil"}, "t[to]"),
        (tool(FORM, "a_b"), {"a[b": "evil"}, "a[b"),
        (tool(FORM, "a"), {"[a]": "evil"}, "[a]"),
        (tool(FORM, fixed=TENANT), {"metadata[tenant]": "b"}, "metadata[tenant]"),
        (tool(FORM, "metadata[tenant]", TENANT), {"metadata[tenant]": "b"}, "metadata[tenant]"),
        (tool(FORM, "metadata", {"metadata[tenant]": "a"}), TENANT, "metadata"),
        (tool(FORM, "metadata", {"metadata[tenant]": "a"}), {"metadata": ""}, "metadata"),
        (tool(DEEP_PARTS, "t"), {"t": {"to][account": "evil"}}, "t"),
        (tool({"body": "multipart"}, fixed={"org": "a"}), {"o\\rg": "b"}, "o\\rg"),
        (tool(RENAMED, fixed={"tenant": "a"}), {"org": "b"}, "org"),
        (tool(RENAMED, "org", {"tenant": "a"}), {"org": "b"}, "org"),
        (tool(RENAMED, "tenant"), {"ORG": "b"}, "ORG"),
        (tool(RENAMED | FORM, fixed={"tenant": "a"}), {"org": "b"}, "org"),
        (tool(RENAMED | FORM, fixed={"tenant": "a"}), {"org[]": "b"}, "org[]"),
        (tool(RENAMED, "tenant org"), {"tenant": "a", "org": "b"}, "tenant"),
        (tool(IN_PATH, "body", {"id": 1}), {"body": {"id": 2}}, "body"),
        (tool(COOKIES, "f user", {"tenant": "a"}), {"f": {"tenant": "b"}}, "f"),
        (tool(RENAMED | {"body": "json"}, fixed={"tenant": "a"}), {"org": "b"}, "org"),
        (tool(RENAMED | WHOLE, "body", {"tenant": "a"}), {"body": {"extra": {"org": "b"}}}, "body"),
        (tool(RENAMED | WHOLE, "body", {"tenant": "a"}), {"body": {"org": "b"}}, "body"),
        *(
            (tool(SPREAD, "f", {"tenant_id": "a"}), {"f": {key: "b"}}, "f")
            for key in ("tenant_id", "tenant_id[]", "tenant_id[0]", "tenant.id", "TenantId")
        ),
        (tool(SPREAD, "f", {"tenant_id": "a"}), {"f": {"tenant_id": {"ne": "a"}}}, "f"),
        (tool(SPREAD, fixed={"f": {"org": "a"}}), {"org": "b"}, "org"),
        (tool(SPREAD, "org", f=schema(org={})), {"f": {"org": "b"}}, "f"),
        (tool(SPREAD, "f"), {"f": {"id": 1, "id[]": 2}}, "f"),
        (tool(WHOLE, "body"), {"body": {"amount": 5, "extra": {"amount": 9999}}}, "body"),
        (tool(WHOLE, body=schema(amount={})), {"body": {"extra": {"amount": 9999}}}, "body"),
        (tool(WHOLE, "body"), {"body": {"to": {"id": 1}, "to[id]": 2}}, "body"),
        (tool(SPREAD | FORM, "f", {"tenant": "a"}), {"f": {"tenant": "b"}}, "f"),
        (tool(COOKIES, "f", {"user": "a"}), {"f": {"User": "b"}}, "f"),
        (tool(HEADERS, "b", {"a": "ours"}), {"b": "evil"}, "b"),
        (tool(HEADERS, "a b"), {"a": "ours", "b": "evil"}, "a"),
        (tool(MATRIX, "f user"), {"f": {"user": "b"}, "user": "a"}, "f"),
    ],
)
def test_a_second_value_for_a_name_is_refused(spec, arguments, blamed):
    decision = gate_task(spec).ask("put", **arguments)
    assert (verdict(decision), decision.causes) == ("INVALID_ARGUMENTS", (blamed,))


@pytest.mark.parametrize(
    ("http", "default", "value"),
    [
        (SPREAD, "tenant", {"Tenant": "theirs"}),
        ({"body_argument": "f"}, "tenant", {"Tenant": "theirs"}),
        ({"body_argument": "f"}, "tenant", [{"tenant": "theirs"}]),
        (WHOLE | {"body_argument": "f"}, "tenant", {"extra": {"tenant": "theirs"}}),
        (WHOLE | {"body_argument": "f"}, "tenant_id", {"tenant.id": "theirs"}),
        (FORM | {"body_argument": "f"}, "tenant", [{"tenant": "theirs"}]),
        ({"parameters": {"f": {"in": "cookie", "style": "form"}}}, "tenant", {"tenant": "theirs"}),
        (FORM, "f[tenant]", {"tenant": "theirs"}),
        ({}, "f[tenant]", {"tenant": "theirs"}),
    ],
)
def test_a_fixed_default_cannot_be_set_inside_another_argument(http, default, value):
    spec = write(http={"method": "POST", "path": "/put", **http}, input_schema=schema(f={}))
    upstream = {"defaults": {"fixed_arguments": {default: "ours"}}}
    task = gate_task(spec, upstream=upstream)
    assert "a name that the policy sets" in task.ask("put", f=value).refusal.message
    assert verdict(task.ask("put", f={"other": "fine"})) == "ok"
    opted_out = gate_task(spec | {"fixed_arguments": {}}, upstream=upstream)
    assert verdict(opted_out.ask("put", f=value)) == "ok"


def test_a_tool_that_fixes_its_path_may_leave_a_namesake_in_the_body():
    upstream = {"defaults": {"fixed_arguments": {"id": 1}}}
    spec = tool(IN_PATH, "id", {"id": 1}, body=schema(id={}))
    assert verdict(gate_task(spec, upstream=upstream).ask("put", body={"id": 2})) == "ok"
    del spec["fixed_arguments"]
    with pytest.raises(InvalidPolicy, match="fix that on the tool itself"):
        gate_task(spec, upstream=upstream)


@pytest.mark.parametrize(
    "http",
    [
        {"body_argument": "body", "parameters": {"id": {"in": "query"}}},
        {"path": "/put/{id}", "parameters": {"body": {"in": "query", "name": "id"}}},
    ],
)
def test_fixing_a_name_on_the_tool_does_not_otherwise_lift_the_defaults_guard(http):
    spec = tool(http, "id", {"id": 1}, body=schema(id={}))
    with pytest.raises(InvalidPolicy, match="the model could set it"):
        gate_task(spec, upstream={"defaults": {"fixed_arguments": {"id": 1}}})


def test_a_fixed_default_cannot_be_set_as_a_declared_list():
    spec = tool(QUERY) | {"input_schema": schema(**{"tenant[]": {}})}
    del spec["fixed_arguments"]
    task = gate_task(spec, upstream={"defaults": {"fixed_arguments": {"tenant": "ours"}}})
    assert verdict(task.ask("put", **{"tenant[]": "theirs"})) == "INVALID_ARGUMENTS"


def test_undeclared_names_are_limited():
    task = gate_task(tool(SPREAD, "f"))
    most = {f"k{n}": n for n in range(MAX_UNDECLARED_NAMES)}
    assert verdict(task.ask("put", f=most)) == "ok"
    assert "past the limit" in task.ask("put", f=most, more=1).refusal.message
    assert "past the limit" in task.ask("put", f={"a" + "[b]" * len(most): 1}).refusal.message


def test_a_name_is_declared_through_a_reference_too():
    arguments = {"$ref": "#/$defs/all", "$defs": {"all": schema(f={}, account={})}}
    task = gate_task(tool(SPREAD, "f") | {"input_schema": arguments})
    assert 'f: has the key "account"' in task.ask("put", f={"account": "b"}).refusal.message


@pytest.mark.parametrize(
    ("spec", "arguments", "sent"),
    [
        (
            tool(QUERY, "filter[status] ids[]"),
            {"filter[status]": "paid", "filter[age]": 3, "ids[]": [1, 2]},
            "filter[status]=paid&filter[age]=3&ids[]=1&ids[]=2",
        ),
        (tool(QUERY, "page page[size]"), {"page": 1, "page[size]": 5}, "page=1&page[size]=5"),
        (tool(QUERY, "ids ids[] IDs"), {"ids": 1, "ids[]": 2, "IDs": 3}, "ids=1&ids[]=2&IDs=3"),
        (tool(QUERY, "name"), {"name": "a", "name.like": "b"}, "name=a&name.like=b"),
        (tool(QUERY, "f[b]", {"f[a]": 1}), {"f[b]": 2}, "f[b]=2&f[a]=1"),
        (tool(RENAMED, "tenant org"), {"org": "b"}, "org=b"),
        (tool(FILTERS, "a fq"), {"a": "x", "fq": "y"}, "fq=x&fq=y"),
        (tool(RENAMED | FORM, "org", {"tenant": "a"}), {"org": "b"}, "org=b"),
        (tool(VERSIONED, "etag"), {"etag": "v1", "n": 1}, '{"n": 1}'),
        (tool(IN_PATH, "", {"id": 1}, body=schema(id={})), {"body": {"id": 2}}, '{"id": 2}'),
        (
            tool(RENAMED | IN_PATH | {"body": "json"}, "body", {"id": 1, "tenant": "a"}),
            {"body": [{"org": 2}]},
            '[{"org": 2}]',
        ),
        (tool(SPREAD, "f"), {"f": {"f": 1, "a[gt]": 2, "a[lt]": 3}}, "f=1&a[gt]=2&a[lt]=3"),
        (
            tool(SPREAD, f=schema(**{"a": {}, "a[gt]": {}})),
            {"f": {"a": 1, "a[gt]": 2}},
            "a=1&a[gt]=2",
        ),
        (tool(FORM, "e"), {"e": {"no_proxy": 1, "NO_PROXY": 2}}, "e[no_proxy]=1&e[NO_PROXY]=2"),
        (tool(SPREAD, "f"), {"f": {"id": 1, "_id": 2}}, "id=1&_id=2"),
        (tool(FORM, "a a_id"), {"a": {"id": 1}, "a_id": 2}, "a[id]=1&a_id=2"),
        (tool(FORM, "f f[a]"), {"f": {"b": 1}, "f[a]": 2}, "f[b]=1&f[a]=2"),
        (tool(FORM, f=schema(**{"a[]": {}})), {"f": {"a[]": 1}}, "f[a[]]=1"),
        (tool(FORM, "m"), {"m": {"1.5": "[a]", "15": "b"}}, "m[1.5]=[a]&m[15]=b"),
        (tool(FORM, "m", {"m[tenant]": "a"}), {"m": {"note": "b"}}, "m[note]=b&m[tenant]=a"),
        (tool(WHOLE, "body"), {"body": {"amount": 5, "extra": {"fee": 1}}}, "amount=5&fee=1"),
        (tool({}, "t"), {"t": {"a][b": 1}, "t[a]": 2}, '{"t": {"a][b": 1}, "t[a]": 2}'),
    ],
)
def test_names_that_cannot_be_confused_are_sent(spec, arguments, sent):
    task = gate_task(spec)
    assert verdict(task.ask("put", **arguments)) == "ok"
    put = task.policy.tools["put"]
    request = request_for(put.spec.http, "", put.fixed.merge(arguments))
    assert unquote(request.body or request.url.partition("?")[2]) == sent
