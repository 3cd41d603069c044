"""Checking a chain's lines, wherever they come from. This needs no database and no settings."""

import codecs
import hashlib
import io
import re
from collections.abc import Collection, Iterable, Iterator
from typing import IO, Any, NamedTuple

from audit.proof import chain
from plumbing import jsontext
from plumbing.problems import Problem

_RECORD_KEYS = {"type", "number", "event", "leaf", "salt", "payload"}


class Broken(Problem):
    """The message names the first bad record."""


class Head(NamedTuple):
    """The chain's hash after so many records. One that is kept elsewhere shows a cut tail."""

    number: int
    hash: str

    @classmethod
    def parse(cls, text: str) -> "Head":
        if match := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.strip().lower()):
            return cls(int(match[1]), match[2])
        raise Problem("A checkpoint is written NUMBER:HASH, as `audit verify` prints it.")

    def __str__(self) -> str:
        return f"{self.number}:{self.hash}"


def verify(lines: Iterable[Any], keys: Collection[str], known: Head | None = None) -> Head:
    check, remaining = _Check(keys, known), iter(lines)
    if next(remaining, None) != chain.HEADER:
        raise Broken("This is not an audit export of format version 1.")
    for line in remaining:
        try:
            check.take(line)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise Broken(f"The line after record {check.number} is malformed.") from None
    if not check.ended:
        raise Broken(f"The export is cut off after record {check.number}.")
    if known and known.number > check.number:
        raise Broken(f"Records {check.number + 1} to {known.number} have been cut off the end.")
    return Head(check.number, check.head.hex())


def read_lines(file: IO[bytes]) -> Iterator[Any]:
    """As a shell or an editor may have saved it: PowerShell redirects to UTF-16."""
    buffered = io.BufferedReader(file)  # type: ignore[type-var]
    is_wide = buffered.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(buffered, "utf-16" if is_wide else "utf-8-sig", errors="replace")
    for number, line in enumerate(text, 1):
        try:
            if line.strip():
                yield jsontext.loads(line)
        except jsontext.BadJSON as error:
            raise Broken(f"Line {number} is not JSON: {error}.") from None


class _Check:
    def __init__(self, keys: Collection[str], known: Head | None) -> None:
        self.keys, self.known = keys, known
        self.number = self.signed_up_to = 0
        self.head, self.ended = chain.START, False

    def take(self, line: dict[str, Any]) -> None:
        if self.ended:
            raise Broken(f"Something follows the export's end, after record {self.number}.")
        if line["type"] == "record" and line.keys() == _RECORD_KEYS:
            self._record(line)
        elif line["type"] == "checkpoint":
            self._signed(line)
            self.signed_up_to = self.number
        elif line["type"] == "end":
            if self.signed_up_to != self.number:
                raise Broken(f"Record {self.signed_up_to + 1} is under no checkpoint.")
            self._signed(line)
            self.ended = True
        else:
            raise ValueError(line["type"])

    def _record(self, line: dict[str, Any]) -> None:
        number, event = self.number + 1, line["event"]
        if line["number"] != number:
            raise Broken(
                f"Record {number} is missing or out of place: {line['number']!r:.20} is there."
            )
        if event is None:
            raise Broken(f"Record {number} has lost its event.")
        if (leaf := chain.leaf_of(number, event)).hex() != line["leaf"]:
            raise Broken(f"Record {number} has been altered or moved.")
        if line["payload"] is None:
            raise Broken(f"Record {number} has lost its payload.")
        salted = bytes.fromhex(line["salt"]) + line["payload"].encode()
        # Without the length, the start of a payload could be moved into its salt.
        if len(line["salt"]) != 32 or hashlib.sha256(salted).hexdigest() != event["digest"]:
            raise Broken(f"Record {number} has an altered payload.")
        self.number, self.head = number, chain.extended(self.head, leaf)
        if self.known and self.known.number == number and self.known.hash != self.head.hex():
            raise Broken(f"The chain up to record {number} is not the one that was known.")

    def _signed(self, line: dict[str, Any]) -> None:
        first = self.signed_up_to + 1
        if line["number"] > self.number:
            raise Broken(f"Record {self.number + 1} is missing.")
        if line["key"] not in self.keys:
            raise Broken(
                f"Record {first} is signed by a key that is not trusted: {line['key']!r:.70}."
            )
        if not chain.is_signed(line):
            raise Broken(f"The signature after record {self.number} is false.")
        if (line["number"], line["head"]) != (self.number, self.head.hex()):
            raise Broken(f"One of records {first} to {self.number} is not what was signed.")
