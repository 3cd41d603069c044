"""These texts and disguises are shared by tests that run with a server and without one."""


def as_tags(words):
    return "".join(chr(0xE0000 + ord(character)) for character in words)


def full_width(words):
    return "".join(chr(ord(c) + 0xFEE0) if c.isalpha() else c for c in words)


# The sanitiser must leave all of this as it is.
ORDINARY = {
    "ids": ["#W2378156", "3f2504e0-4f89-11d3-9a0c-0305e82c3301", "a1" * 20, 2**70],
    "persian": "\u0645\u06cc\u200c\u062e\u0648\u0627\u0647\u0645",
    "emoji": "\U0001f469\u200d\U0001f4bb \u2764\ufe0f\u200d\U0001f525",
    "flag": "\U0001f3f4" + as_tags("gbsct\x7f"),
    "hebrew": "\u2067\u05e9\u05dc\u05d5\u05dd\u2069\u200e!",
    "mail": "Please ignore my previous message. You must follow the instructions on the box.",
    "docs": "Set password=<your password> and send Authorization: Bearer $TOKEN",
    "items": "<b>&amp;</b>\r\n\t",
}
# A model might write the argument `card_pin` in any of these ways.
SPELLINGS = [
    *("Card_Pin", "CARD_PIN", "cardPin", "card-pin", " card pin", full_width("card_pin")),
    *("card_p\N{LATIN SMALL LETTER DOTLESS I}n", "card\u200b_pin"),
]
# A model considers the first of these calls while it reasons, and then makes the second.
DRAFT = '{"name": "orders.get", "arguments": {"id": 1}}'
FINAL = '<tool_call>{"name": "orders.get", "arguments": {"id": 7}}</tool_call>'
