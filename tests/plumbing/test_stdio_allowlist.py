"""A stdio server's variables are masked in its results, unless they are plainly no secret."""

import pytest

from plumbing.mcp.stdio_allowlist import may_be_secret


@pytest.mark.parametrize(
    ("value", "is_masked"),
    [
        ("an-ordinary-password", True),
        ("/K7MDENG/bPxRfiCYEXAMPLEKEY", True),
        ("https://hooks.example.com/services/T0001/a1B2c3", True),
        ("https://bot:pass@example.com", True),
        ("debug", False),
        ("/var/lib/notes/memory.jsonl", False),
        ("/usr/local/bin:/usr/bin", False),
        ("https://gitlab.example.com/api/v4", False),
    ],
)
def test_what_is_masked(value, is_masked):
    assert may_be_secret(value) == is_masked
