"""An upstream's `defaults` hold for its tools that leave a key out, and for no others."""

import pytest

from governance.lint import tools as tool_lint
from registry.policy.checks import policy_faults
from registry.policy.compiled import Policy
from registry.policy.diff import changes
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.files import to_yaml
from registry.policy.spec import PolicySpec
from registry.policy.tool_settings import BUILT_IN, settings_in, with_settings
from tests.support.policies import NOWHERE, contract, policy, read, schema, write
from tests.support.policy_files import FILE, compiled, read_file

# A value for every setting, none of them the built-in one.
EVERYTHING = {
    "scope": "area",
    "risk": "medium",
    "route": "desk",
    "timeout_s": 61,
    "sla_s": 2.5,
    "max_result_chars": 50_000,
    "cost": "0.25",
    "idempotent": True,
    "resend_window_s": 0,
    "errors_have_no_effect": True,
    "cache_ttl_s": 9,
    "fixed_arguments": {"pin": "1234"},
    "secret_arguments": ["pin"],
    "grounded_arguments": ["pin"],
    "unknown_arguments": "allow",
    "reads_private": True,
    "returns_untrusted": True,
    "sends_external": True,
    "mask_secrets": False,
    "mask_personal_data": True,
    "filter_instructions": False,
    "enclose_results": False,
    **contract(
        mode="sequential-only", error_mode="fail-fast", max_concurrency=4, backoff={"initial_ms": 7}
    ),
}


def bare(name="get", **more):
    tool = read(name, input_schema=schema(pin="string"))
    del tool["timeout_s"]
    return tool | more


def under(defaults, *tools):
    return compiled(*tools, upstream={"defaults": defaults}, routes=[{"name": "desk"}])


def values(tool):
    return settings_in(tool.spec.model_dump(mode="json"))


def faults(text):
    with pytest.raises(InvalidPolicy) as raised:
        read_file(text)
    return [str(fault) for fault in raised.value.faults]


def test_every_setting_is_inherited_and_a_given_one_wins_even_at_its_built_in_value():
    written = under(EVERYTHING, bare("follows"), with_settings(bare("own"), BUILT_IN))
    assert settings_in(EVERYTHING).keys() == BUILT_IN.keys()
    for each in (written, Policy(2, read_file(to_yaml(written.spec)))):
        assert values(each.tools["follows"]) == settings_in(EVERYTHING)
        assert values(each.tools["own"]) == BUILT_IN


def test_the_contract_is_inherited_key_by_key():
    own = contract(error_mode="partial-success", batch={})
    tool = under(contract(max_concurrency=2, error_mode="fail-fast"), bare(**own)).tools["get"]
    assert (tool.task_limit, tool.error_mode, tool.batch.max_items) == (2, "partial-success", 50)


def test_a_default_reaches_only_the_tools_that_it_can_apply_to():
    put = write(input_schema=schema(n="integer"))
    tools = under({"cache_ttl_s": 9, "secret_arguments": ["pin"]}, bare(), put).tools
    assert (tools["get"].spec.cache_ttl_s, tools["get"].spec.secret_arguments) == (9, ["pin"])
    assert (tools["put"].spec.cache_ttl_s, tools["put"].spec.secret_arguments) == (0, [])


def test_lint_says_when_a_default_lets_a_write_run_unheld():
    tool = under({"risk": "low"}, bare(operation="write")).tools["get"]
    assert "its upstream's `defaults`" in dict(tool_lint.weaknesses(tool))["never-held"]


def test_the_digest_follows_the_values_in_effect_and_not_where_they_are_written():
    def digest(defaults, tool):
        return under(defaults, tool).tools["get"].digest

    plain = digest({}, bare())
    assert digest(EVERYTHING, with_settings(bare(), BUILT_IN)) == plain
    assert digest({"timeout_s": 9}, bare()) == digest({}, bare(timeout_s=9)) != plain


def test_a_released_policy_keeps_its_digest():
    # The last release computed this, and the calls that it held store it.
    digest = Policy(1, read_file(FILE)).tools["orders.get"].digest
    assert digest == "e820c2af47fa1f7f9bb5fd215acf21a09cff4314d883856dedb02e3bc1e9ac0e"


@pytest.mark.parametrize(
    ("defaults", "changed"), [({}, []), ({"idempotent": True}, ["change tool get"])]
)
def test_spelling_out_a_built_in_value_is_a_change_only_under_a_default(defaults, changed):
    before, after = (
        parse(PolicySpec, policy(NOWHERE, tool, upstream={"defaults": defaults})).document()
        for tool in (bare(), with_settings(bare(cost="0.00"), BUILT_IN | {("cost",): "0.00"}))
    )
    assert list(map(str, changes(before, after))) == changed


@pytest.mark.parametrize(
    ("defaults", "expected"),
    [
        *(
            (f"{{{key}: x}}", f'defaults.{key}: "{key}" cannot be a default')
            for key in ("name", "upstream", "operation", "input_schema", "output_schema", "http")
        ),
        ("{x-orchestration: {batch: {}}}", '"batch" cannot be a default'),
        ("{timeout: 5}", 'defaults.timeout: Unknown key. Did you mean "timeout_s"?'),
        ("{timeout_s: 0}", "defaults.timeout_s: Input should be greater than 0"),
        ("{route: desk}", 'defaults.route: There is no route "desk"'),
    ],
)
def test_a_wrong_default_is_named_once_where_it_stands(defaults, expected):
    [fault] = faults(FILE.replace("tools:", f"    defaults: {defaults}\ntools:"))
    assert fault.startswith("line 5, ")
    assert expected in fault


def test_a_default_that_does_not_suit_a_tool_names_the_tool():
    with pytest.raises(InvalidPolicy, match="For get: A critical tool") as raised:
        under({"risk": "critical"}, bare(**contract(batch={})))
    assert raised.value.faults[0].path == ("upstreams", 0, "defaults", "risk")


def test_only_an_mcp_upstream_has_sessions():
    [fault] = faults(FILE.replace("tools:", "    sessions: task\ntools:"))
    assert "upstreams[0].sessions: Only an MCP upstream" in fault
    assert read_file(FILE.replace("tools:", "    sessions: user\ntools:"))


@pytest.mark.parametrize(
    ("holder", "http", "holds"),
    [
        ("body", {"body_argument": "body"}, {"allOf": [schema(team="string")]}),
        ("group", {"parameters": {"group": {"in": "query", "name": "team"}}}, {"type": "string"}),
    ],
)
def test_a_fixed_default_that_a_model_could_set_anyway_is_refused(holder, http, holds):
    def faults(**more):
        binding = {"method": "POST", "path": "/put", **http}
        tool = write(http=binding, input_schema=schema(**{holder: holds}), **more)
        defaults = {"defaults": {"fixed_arguments": {"team": "ours"}}}
        return policy_faults(parse(PolicySpec, policy(NOWHERE, tool, upstream=defaults)))

    [fault] = faults()
    assert f'could set it through the argument "{holder}"' in fault.message
    assert faults(fixed_arguments={}) == []
