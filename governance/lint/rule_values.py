"""Find values in a rule's condition that do not match what their author is likely to mean."""

from collections.abc import Iterator

from plumbing.jsontext import brief
from registry.policy.condition_syntax import ORDERINGS, Comparison
from registry.policy.rule_builder.texts import text_in

_LOST_LETTERS = {
    "lowerAscii": (str.isupper, "capitals"),
    "upperAscii": (str.islower, "small letters"),
}


def misleading_texts(comparison: Comparison) -> Iterator[str]:
    if comparison.operator in ORDERINGS:
        return
    subject, is_pattern = comparison.subject, comparison.operator == "matches"
    texts = [value for value in comparison.values if isinstance(value, str)]
    for text in map(text_in, texts) if is_pattern else texts:
        said = f"It compares {subject} with {brief(text)}"
        if subject.function in _LOST_LETTERS and not is_pattern:
            is_lost, letters = _LOST_LETTERS[subject.function]
            if any(is_lost(letter) for letter in text if letter.isascii()):
                yield f"{said}, whose {letters} it can never have."
        # A text with no letters, such as "*.*", is more likely to be meant as it is written.
        if text != text.strip("*") and any(map(str.isalnum, text)):
            yield (
                f"{said}, where * is no wildcard and matches only a star. Use startsWith(), "
                "endsWith() or contains(), without the star."
            )
