"""An import names the settings of an MCP server that only staff can choose."""

import pytest

from registry.importers.upstream_defaults import mcp_advice
from registry.policy.faults import parse
from registry.policy.spec import ToolSpec, UpstreamSpec
from tests.support.policies import write

CHOSEN = {"defaults": {"risk": "low", "resend_window_s": 0}}
BROWSER = ["npx", "chrome-devtools-mcp"]


@pytest.mark.parametrize(
    ("upstream", "named"),
    [
        ({}, ["risk: low", "resend_window_s: 0"]),
        (CHOSEN, []),
        (CHOSEN | {"command": BROWSER}, ["--isolated"]),
        (CHOSEN | {"command": [*BROWSER, "--isolated"]}, []),
        (CHOSEN | {"command": BROWSER, "sessions": "shared"}, []),
    ],
)
def test_only_what_is_still_to_be_chosen_is_named(upstream, named):
    spec = parse(UpstreamSpec, {"name": "shop", "kind": "mcp", "command": ["server"]} | upstream)
    tool = {key: value for key, value in write().items() if key not in ("http", "risk")}
    advice = list(mcp_advice(spec, [parse(ToolSpec, tool)]))
    assert all(words in sentence for words, sentence in zip(named, advice, strict=True))
