"""Credentials are masked in every result, and personal data where a tool asks for that."""

import pytest

from tests.support.results import all_text, code_of, sanitised


# Put together here, so that no scanner takes this file for a leak.
@pytest.mark.parametrize(
    ("before", "secret", "after"),
    [
        ("key ", "AKIA" + "Q7" * 8, "."),
        ("", "ghp_" + "aB3" * 12, " works"),
        ("use ", "sk-" + "proj-" + "Zx9_" * 10, ""),
        ("", "eyJ" + "a1" * 8 + ".eyJ" + "b2" * 8 + "." + "c3" * 8, ""),
        ("Authorization: Bearer ", "a1b2c3" * 4, "\nnext"),
        ("postgres://app:", "swordfish", "@db/shop"),
        ("DB_PASSWORD=", "hunter2", " ok"),
        (
            "",
            f"-----BEGIN {'PRIVATE'} KEY-----\n{'QUJD' * 16}\nQQ==\n-----END PRIVATE KEY-----",
            " ok",
        ),
    ],
)
def test_a_credential_is_masked_and_the_text_around_it_stays(before, secret, after):
    cleaned = sanitised(before + secret + after)
    assert cleaned.content.result == f"{before}[secret]{after}"
    assert cleaned.flags == ("secret",)


def test_a_value_under_a_secret_key_is_masked():
    cleaned = sanitised({"user": {"Password": "correct horse", "next_page_token": "abc123def456"}})
    assert cleaned.content.result == {
        "user": {"Password": "[secret]", "next_page_token": "abc123def456"}
    }


def test_a_secret_is_masked_before_the_result_is_cut():
    cleaned = sanitised("x" * 90 + " ghp_" + "aB3" * 12 + " tail" * 9, max_result_chars=100)
    assert "ghp_" not in all_text(cleaned)


def test_personal_data_is_masked_only_where_a_tool_asks():
    ordinary = [
        "order 1042",
        "2026-03-01 10:22:01",
        "4111 1111 1111 1112",
        1767225600,
        "1+20000000",
    ]
    personal = [
        "jo.é@example.com",
        "call +44 20 7946 0958.",
        "(555) 010-1234",
        "4111-1111-1111-1111",
    ]
    body = {"ordinary": ordinary, "personal": personal, "phone": 5550101234}
    assert code_of(plain := sanitised(body)) == "ok"
    assert plain.content.result == body
    assert sanitised(body, mask_personal_data=True).content.result == {
        "ordinary": ordinary,
        "personal": ["[e-mail]", "call [phone].", "[phone]", "[card]"],
        "phone": "[phone]",
    }
