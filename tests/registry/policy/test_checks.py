"""A policy is refused if a preview, a summary, a route or a binding in it cannot work."""

import pytest

from registry.policy.binding_checks import upstream_faults
from registry.policy.faults import InvalidPolicy
from registry.policy.spec import UpstreamSpec
from tests.support.policies import posting, read, risky, schema
from tests.support.policy_files import compiled

PREVIEW = {"tool": "get", "arguments": {"id": "order"}, "watch": ["state", "pay.refunded"]}


@pytest.mark.parametrize(
    ("reader", "more", "cause"),
    [
        ({"operation": "write"}, {}, "must be a read"),
        ({}, {"preview": PREVIEW | {"arguments": {"id": "nope"}}}, 'no argument "nope"'),
        ({}, {"summary": "Refund {amuont}"}, 'Did you mean "amount"'),
        ({}, {"summary": "Refund {amount.__class__"}, "Write an argument"),
    ],
)
def test_a_bad_preview_or_summary_is_refused(reader, more, cause):
    refund = risky(input_schema=schema(order={}, amount={}), **{"preview": PREVIEW, **more})
    with pytest.raises(InvalidPolicy, match=cause):
        compiled(read(input_schema=schema(id="integer"), **reader), refund)


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ({"escalate_after_s": 5}, "both"),
        ({"escalate_after_s": 9, "escalate_to": "x", "expires_s": 9}, "expired"),
    ],
)
def test_a_route_that_cannot_keep_its_promise_is_refused(route, cause):
    with pytest.raises(InvalidPolicy, match=cause):
        compiled(routes=[{"name": "desk", **route}])


@pytest.mark.parametrize("header", ["Authorization", "host", "X-HTTP-Method-Override", "a b"])
def test_no_argument_can_be_mapped_to_a_header_that_matters(header):
    with pytest.raises(InvalidPolicy, match="header"):
        compiled(posting("a", parameters={"a": {"in": "header", "name": header}}))


# This test judges addresses, and opens no connection to any of them.
@pytest.mark.parametrize(
    "host",
    [
        *(
            "169.254.169.254",
            "2852039166",
            "0xa9.0xfe.0xa9.0xfe",
            "[fe80::1]",
            "[::ffff:a9fe:a9fe]",
        ),
        *(
            "[64:ff9b::a9fe:a9fe]",
            "[fd00:ec2::254]",
            "100.100.100.200",
            "Metadata.Google.Internal.",
        ),
    ],
)
def test_a_metadata_address_cannot_be_saved(host):
    upstream = UpstreamSpec(name="u", url=f"http://{host}/")
    assert "link-local or cloud metadata" in str(list(upstream_faults(upstream)))


@pytest.mark.parametrize(
    ("statement", "option", "cause"),
    [
        ("SELECT %s", "", "percent"),
        ("SELECT %(no)s", "", "no argument"),
        ("SELECT 1", "?passfile=x", "options"),
    ],
)
def test_a_bad_sql_tool_is_refused(statement, option, cause):
    tool = read(http=None, sql={"statement": statement}, input_schema=schema(id={}, note={}))
    database = {"kind": "postgres", "url": f"postgresql://clerk@127.0.0.1:9/shop{option}"}
    with pytest.raises(InvalidPolicy, match=cause):
        compiled(tool, upstream=database)


@pytest.mark.parametrize("name", ["os:system", "untyped"])
def test_only_a_registered_function_with_a_model_can_be_a_tool(name):
    tool = {"name": "f", "upstream": "shop", "python": {"function": name}, "operation": "read"}
    with pytest.raises(InvalidPolicy, match=name):
        compiled(tool, upstream={"kind": "python", "url": ""})
