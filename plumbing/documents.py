"""Read and write YAML or JSON files as people really save them.

Plain YAML scalars are read as JSON would have them: `no`, `2024-01-31` and `12:30` are text.
"""

import codecs
import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from plumbing import jsontext
from plumbing.text import clip

MAX_BYTES = 32 * 1024 * 1024
MAX_VALUES = 2_000_000

Path = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class BadDocument(ValueError):
    """The file cannot be read. The message gives the position and the cause."""


@dataclass
class Document:
    value: Any = None
    marks: dict[Path, tuple[int, int]] = field(default_factory=dict)

    def position(self, path: Path) -> str:
        """Say where `path` is written, or else the nearest thing around it."""
        for length in range(len(path), -1, -1):
            if mark := self.marks.get(path[:length]):
                return f"line {mark[0] + 1}, column {mark[1] + 1}"
        return ""


def decode(raw: bytes) -> str:
    if len(raw) > MAX_BYTES:
        raise BadDocument(f"The file is larger than the limit of {MAX_BYTES:,} bytes.")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadDocument(f"line {line}: This is not UTF-8. Save the file as UTF-8.") from None
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def read(raw: bytes, *, foreign: bool = False) -> Document:
    """Parse a file.

    A `foreign` one is not the reader's to correct, so `007` in it is taken for text.
    """
    text = decode(raw)
    try:
        value = jsontext.loads(text, floats=True)
    except jsontext.BadJSON:
        document = _read_yaml(text, foreign)
    else:
        # YAML refuses some valid JSON, so it is asked only for the positions.
        document = Document(value)
        with contextlib.suppress(BadDocument):
            document.marks = _read_yaml(text.replace("\t", " "), foreign).marks
    if flaw := jsontext.find_flaw(document.value, allow_nul=True):
        raise BadDocument(f"{flaw}.")
    return document


def write(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not _NUMBER.fullmatch(text):
        return text
    if re.match(r"[-+]?0[0-9]", text):
        return jsontext.Flaw(f"is {clip(text, 40)}, which could be a number or text; quote it")
    if text.lstrip("+-").isdigit():
        return jsontext.loads(text.removeprefix("+"), floats=True)
    number = float(text)
    return number if abs(number) != float("inf") else jsontext.Flaw("is not a finite number")


def _at(mark: Any, cause: str) -> BadDocument:
    return BadDocument(f"line {mark.line + 1}, column {mark.column + 1}: {cause}")


def _read_yaml(text: str, foreign: bool) -> Document:
    try:
        return _YamlReader(yaml.parse(text, Loader=_Loader), foreign).read()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        lines = text.splitlines()
        tabbed = mark and mark.line < len(lines) and re.match(r" *\t", lines[mark.line])
        hint = " Indent with spaces, not tabs." if tabbed else ""
        raise _at(mark, f"This is neither YAML nor JSON: {error.problem}.{hint}") from None
    except yaml.YAMLError as error:
        raise BadDocument(f"This is neither YAML nor JSON: {error}") from None


class _YamlReader:
    """Build values from parser events, so that depth and alias expansion can be bounded."""

    def __init__(self, events: Iterator[Any], foreign: bool) -> None:
        self.foreign = foreign
        self.events = events
        self.document = Document()
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def read(self) -> Document:
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if value is not None and self.document.value is not None:
                    raise _at(event.start_mark, "A file holds one document.")
                self.document.value = self.document.value if value is None else value
        return self.document

    def value(self, event: Any, path: Path) -> Any:
        self.mark(path, event)
        if len(path) > jsontext.MAX_DEPTH:
            raise _at(event.start_mark, f"Nested deeper than {jsontext.MAX_DEPTH} levels.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise _at(event.start_mark, f'No finished anchor is named "{event.anchor}".')
            result, size = self.anchors[event.anchor]
            self.add(size, event)
            return result
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise _at(event.start_mark, "YAML tags are not supported.")
        before = self.count
        self.add(1, event)
        if isinstance(event, yaml.MappingStartEvent):
            result = self.mapping(path)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self.until(yaml.SequenceEndEvent))
            result = [self.value(item, (*path, index)) for index, item in items]
        else:
            result = event.value if event.style or event.tag else _plain(event.value)
            if self.foreign and isinstance(result, jsontext.Flaw):
                result = event.value
        if event.anchor:
            self.anchors[event.anchor] = result, self.count - before
        return result

    def mapping(self, path: Path) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self.until(yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise _at(key.start_mark, "A key must be plain text.")
            if key.value in own:
                raise _at(key.start_mark, f'The key "{clip(key.value, 80)}" is given twice.')
            self.mark((*path, key.value), key)
            value = self.value(next(self.events), (*path, key.value))
            if key.value != "<<" or key.style:
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _at(key.start_mark, "<< merges keys and values only.")
                merged = source | merged
        return merged | own

    def until(self, end: type[yaml.Event]) -> Iterator[Any]:
        while not isinstance(event := next(self.events), end):
            yield event

    def mark(self, path: Path, event: Any) -> None:
        self.document.marks.setdefault(path, (event.start_mark.line, event.start_mark.column))

    def add(self, values: int, event: Any) -> None:
        self.count += values
        if self.count > MAX_VALUES:
            raise _at(event.start_mark, f"The file holds more than {MAX_VALUES:,} values.")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None
        if not isinstance(_plain(data), str) or re.search("[\x85\u2028\u2029]", data):
            style = '"'
        elif "\n" in data:
            style = "|"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(str, _Dumper.represent_str)
