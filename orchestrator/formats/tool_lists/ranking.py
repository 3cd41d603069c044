"""Rank tools by how well they match a query."""

import functools
import math
import re
import sys
from collections import Counter

from registry.policy.compiled import Tool


def ranked(tools: list[Tool], query: str) -> list[tuple[float, Tool]]:
    """Return the tools with their BM25 scores over names and descriptions, best first.

    Equal scores keep their order.
    """
    wanted = set(_words(query))
    texts = [_word_counts(tool.name, tool.spec.description[:1000]) for tool in tools]
    holders = Counter(word for text in texts for word in wanted & text.keys())
    average = sum(text.total() for text in texts) / max(1, len(texts)) or 1
    rarity = {w: math.log(1 + (len(texts) - n + 0.5) / (n + 0.5)) for w, n in holders.items()}

    def score(text: Counter[str]) -> float:
        damping = 1.2 * (0.25 + 0.75 * text.total() / average)
        shared = sorted(wanted & text.keys())
        return sum(rarity[word] * text[word] / (text[word] + damping) for word in shared)

    return sorted(zip(map(score, texts), tools, strict=True), key=lambda pair: -pair[0])


@functools.lru_cache(maxsize=5000)
def _word_counts(name: str, description: str) -> Counter[str]:
    return Counter(map(sys.intern, _words(f"{name} " * 3 + description)))


def _words(text: str) -> list[str]:
    """Split text into words, snake_case and camelCase too, and drop the commonest suffixes."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return [
        re.sub(r"(?<=...)(ing|ed|es|s|e)$", "", word) for word in re.findall(r"[^\W_]+", spaced)
    ]
