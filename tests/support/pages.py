"""This module parses the manual's pages as GitHub renders them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from html.parser import HTMLParser
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
_MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])


@dataclass(frozen=True)
class Block:
    """A block is fenced code. `notes` has the `<!-- NAME: TEXT -->` comments directly above it."""

    page: str
    line: int
    language: str
    text: str
    notes: dict[str, str]

    def __str__(self):
        return f"{self.page}:{self.line}"


class Page:
    def __init__(self, path, root=ROOT):
        self.path = path
        self.name = path.relative_to(root).as_posix()

    def __str__(self):
        return self.name

    @cached_property
    def _tokens(self):
        return _MARKDOWN.parse(self.path.read_text())

    def _spans(self):
        """Yield each inline token and piece of HTML, with its line."""
        for token in self._tokens:
            if token.type == "html_block":
                yield token.map[0] + 1, token
            elif token.type == "inline":
                line = token.map[0] + 1
                for child in token.children:
                    yield line, child
                    line += child.type in ("softbreak", "hardbreak")

    def links(self):
        """Yield the line and target of each link and image."""
        for line, token in self._spans():
            attributes = [*token.attrs.items(), *_html_attributes(token)]
            yield from ((line, value) for name, value in attributes if name in ("href", "src"))

    def code_spans(self):
        return [(line, span.content) for line, span in self._spans() if span.type == "code_inline"]

    def anchors(self):
        found = set()
        for opening, heading in zip(self._tokens, self._tokens[1:], strict=False):
            if opening.type == "heading_open":
                words = (s.content for s in heading.children if s.type in ("text", "code_inline"))
                anchor = first = _slug("".join(words))
                repeats = 0
                while anchor in found:
                    repeats += 1
                    anchor = f"{first}-{repeats}"
                found.add(anchor)
        for _, token in self._spans():
            found |= {value for name, value in _html_attributes(token) if name in ("id", "name")}
        return found

    def blocks(self):
        notes = {}
        for token in self._tokens:
            if token.type == "html_block" and (
                comment := re.fullmatch(r"<!--(.*)-->", token.content.strip(), re.DOTALL)
            ):
                name, _, text = comment[1].partition(":")
                notes[name.strip()] = text.strip()
                continue
            if token.type == "fence":
                yield Block(self.name, token.map[0] + 1, token.info.strip(), token.content, notes)
            notes = {}


def pages():
    paths = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [Page(path) for path in paths if path.exists()]


def example_pages():
    return [Page(path) for path in sorted(ROOT.glob("examples/**/*.md"))]


def _slug(heading):
    """Return a heading's anchor.

    GitHub keeps letters, marks, digits, `_` and `-`, and turns each space into `-`.
    """
    kept = (c for c in heading.lower() if c in " -_" or unicodedata.category(c)[0] in "LMN")
    return "".join(kept).replace(" ", "-")


def _html_attributes(token):
    found = []
    if token.type in ("html_block", "html_inline"):
        parser = HTMLParser()
        parser.handle_starttag = lambda _, attributes: found.extend(attributes)
        parser.feed(token.content)
    return [(name, value) for name, value in found if value]
