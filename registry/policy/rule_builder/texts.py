"""Write the comparisons of a text with a part of it, as CEL and in words."""

import re
from typing import NamedTuple

from registry.policy.rule_builder.fields import quoted

_ANY_CASE = "(?i)"
_SPECIAL = r"\\.^$*+?()\[\]{}|"
_PATTERN = re.compile(rf"{re.escape(_ANY_CASE)}\^?((?:[^{_SPECIAL}]|\\[{_SPECIAL}])+)\$?")


class TextTest(NamedTuple):
    verb: str
    # This is CEL, with places for the subject and the constant.
    form: str
    # This has a place for the text. A test that minds letter case has no pattern.
    pattern: str = ""

    @property
    def letter_case(self) -> str:
        return "in any letter case" if self.pattern else "in exactly this letter case"

    @property
    def is_negation(self) -> bool:
        return self.form.startswith("!")

    def write(self, subject: str, text: str) -> str:
        if self.pattern:
            # Unlike lowerAscii(), the pattern's flag also knows letters such as Ü.
            text = _ANY_CASE + self.pattern.format(re.sub(f"[{_SPECIAL}]", r"\\\g<0>", text))
        return self.form.format(subject, quoted(text))


ON_TEXT = {
    "contains": TextTest("contains", "{}.matches({})", "{}"),
    "not contains": TextTest("does not contain", "!{}.matches({})", "{}"),
    "starts": TextTest("starts with", "{}.matches({})", "^{}"),
    "not starts": TextTest("does not start with", "!{}.matches({})", "^{}"),
    "ends": TextTest("ends with", "{}.matches({})", "{}$"),
    "not ends": TextTest("does not end with", "!{}.matches({})", "{}$"),
    "contains exactly": TextTest("contains", "{}.contains({})"),
    "not ends exactly": TextTest("does not end with", "!{}.endsWith({})"),
}


def text_in(pattern: str) -> str:
    """Return the text that was typed to get this pattern. For any other, return nothing."""
    found = _PATTERN.fullmatch(pattern)
    return re.sub(r"\\(.)", r"\1", found[1]) if found else ""
