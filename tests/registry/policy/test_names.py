"""Each tool gets a wire name of its own that every provider accepts, and patterns match names."""

import re

import pytest

from registry.policy.faults import InvalidPolicy
from registry.policy.names import matches
from tests.support.policies import read
from tests.support.policy_files import compiled


def test_names_that_differ_only_slightly_get_distinct_stable_wire_names():
    names = ["a.b", "a_b", "a._b", "a_.b", "9lives", "café", "x" * 64 + "1", "x" * 64 + "2"]

    def wire_names(names):
        in_force = compiled(*(read(n, http={"method": "POST", "path": "/t"}) for n in names))
        for tool in in_force.tools.values():
            assert in_force.find_tool(tool.wire_name) is tool
        return {tool.name: tool.wire_name for tool in in_force.tools.values()}

    together = wire_names(names)
    assert len(set(together.values())) == len(names)
    assert all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,63}", name) for name in together.values())
    assert together["a_b"] == "a_b"
    assert wire_names(names[::2]).items() <= together.items()


def test_two_tools_cannot_share_a_wire_name():
    with pytest.raises(InvalidPolicy, match="Rename one"):
        compiled(read("a.b"), read("a__b"))


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("billing.*", "billing.refund", True),
        ("billing.*", "billing_refund", False),
        ("billing.*", "old.billing.refund", False),
        ("*:shop", "read:shop", True),
        ("ge?", "get", False),
        ("*", "", True),
    ],
)
def test_only_a_star_is_special_in_a_pattern(pattern, name, expected):
    assert matches(pattern, name) is expected
