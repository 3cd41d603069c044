"""Verify a chain's lines, wherever they come from. This needs no database and no settings."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from audit.chain import hashes
from plumbing.errors import Problem
from plumbing.text import counted

MISSING, ACCEPTED = "log.event_missing", "log.missing_accepted"
MALFORMED = (KeyError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)
_RECORD_KEYS = {"type", "number", "event", "part", "leaf", "salt", "payload", "erasure"}


class ChainError(Problem):
    """The log fails its check. The message names the first bad record."""

    # The key of its alert, and its words on the badge.
    key, title = "chain_broken", "Chain broken"


class EventsMissing(ChainError):
    """Events were removed or altered before they were sealed."""

    key, title = "events_missing", "Events missing"

    def __init__(self, count: int, where: str) -> None:
        super().__init__(
            f"{counted(count, 'event')} went missing before being sealed. {where} "
            "Once that is explained, the operator runs `callwarden audit accept-missing`."
        )


class IndexDamaged(ChainError):
    """Searches may miss events that the log holds."""

    key, title = "index_damaged", "Search index damaged"

    def __init__(self, fault: str) -> None:
        super().__init__(f"{fault} The operator rebuilds it with `callwarden audit reindex`.")


FAULTS = (ChainError, EventsMissing, IndexDamaged)


class Head(NamedTuple):
    """A head is the chain's hash after so many records.

    One that is kept elsewhere shows a cut tail.
    """

    number: int
    hash: str

    @classmethod
    def parse(cls, text: str) -> "Head":
        if match := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.strip().lower()):
            return cls(int(match[1]), match[2])
        raise Problem("A checkpoint is written NUMBER:HASH, as `audit verify` prints it.")

    def __str__(self) -> str:
        return f"{self.number}:{self.hash}"


class MissingEvent(NamedTuple):
    """This is a record that stands in for a missing event."""

    number: int
    leaf: str


class VerificationReport(NamedTuple):
    """This holds what verification found in a log whose chain is intact."""

    head: Head
    # The missing events that the operator has not accepted, and the number of those they have.
    missing: list[MissingEvent]
    accepted: int
    # A fault beside the chain, in what only a database has.
    fault: ChainError | None = None

    def require_sound(self) -> Head:
        if self.missing:
            raise EventsMissing(len(self.missing), f"See record {self.missing[0].number}.")
        if self.fault:
            raise self.fault
        return self.head


def verify(lines: Iterable[Any], keys: Collection[str], known: Head | None = None) -> Head:
    """Check an export or an archive. For an archive, the head is that of its own records alone."""
    return examine(lines, keys, known).require_sound()


def examine(
    lines: Iterable[Any], keys: Collection[str], known: Head | None = None
) -> VerificationReport:
    """Check as `verify` does, but raise only if the chain itself is broken."""
    remaining = iter(lines)
    header = next(remaining, None)
    if header not in (hashes.HEADER, hashes.ARCHIVE_HEADER):
        raise ChainError("This is not an audit export or archive of format version 1.")
    if known and header == hashes.ARCHIVE_HEADER:
        raise Problem("An archive is signed by itself, and has no checkpoint to compare.")
    check = _Chain(keys, known) if header == hashes.HEADER else _Archive(keys)
    try:
        for line in remaining:
            if check.ended:
                raise ChainError(f"Something follows the end, after record {check.number}.")
            check.take(line)
    except MALFORMED:
        raise ChainError(f"What follows record {check.number} is malformed.") from None
    if not check.ended:
        raise ChainError(f"The file is cut off after record {check.number}.")
    if known and known.number > check.number:
        raise ChainError(f"Records {check.number + 1} to {known.number} have been cut off the end.")
    if known and isinstance(check, _Chain) and known.number < check.start:
        raise ChainError(
            f"The log now starts after record {check.start}, past the known checkpoint."
        )
    return VerificationReport(Head(check.number, check.head.hex()), check.missing, check.accepted)


def check_payload(line: dict[str, Any], digest: str, keys: Collection[str], about: str) -> None:
    """Raise unless a record has the payload of this digest, or a signed erasure of it."""
    erasure = line["erasure"]
    if line["payload"] is None:
        if not erasure or (erasure["type"], erasure.get("digest")) != ("erasure", digest):
            raise ChainError(f"{about} has lost its payload.")
        _check_signature(erasure, keys, about)
        return
    salted = bytes.fromhex(line["salt"]) + line["payload"].encode()
    # Without the length, the start of a payload could be moved into its salt.
    is_altered = len(line["salt"]) != 32 or hashlib.sha256(salted).hexdigest() != digest
    if is_altered or erasure is not None:
        raise ChainError(f"{about} has an altered payload.")


def _check_signature(line: dict[str, Any], keys: Collection[str], about: str) -> None:
    if line["key"] not in keys:
        raise ChainError(f"{about} is signed by a key that is not trusted: {line['key']!r:.70}.")
    if not hashes.is_signed(line):
        raise ChainError(f"{about} is under a signature that is false.")


class _Check:
    def __init__(self, keys: Collection[str]) -> None:
        self.keys = keys
        self.number, self.head, self.ended = 0, hashes.START, False
        self.missing: list[MissingEvent] = []
        self.accepted = 0

    def add(self, line: dict[str, Any], *, may_be_gone: bool = False) -> None:
        number, event = line["number"], line["event"]
        if line.keys() != _RECORD_KEYS or len(line["leaf"]) != 64:
            raise ValueError(number)
        if event is not None:
            if hashes.leaf_of(number, event).hex() != line["leaf"]:
                raise ChainError(f"Record {number} has been altered or moved.")
            check_payload(line, event["digest"], self.keys, f"Record {number}")
        elif not may_be_gone or line["payload"] is not None:
            raise ChainError(f"Record {number} has lost its event.")
        self.number = number
        self.head = hashes.extended(self.head, bytes.fromhex(line["leaf"]), line["part"])


class _Chain(_Check):
    def __init__(self, keys: Collection[str], known: Head | None) -> None:
        super().__init__(keys)
        self.known = known
        self.start = self.signed_up_to = 0
        # For each part that has been archived, the last record that went with it.
        self.archived: dict[str, int] = {}

    def take(self, line: dict[str, Any]) -> None:
        match line["type"]:
            case "record":
                self._record(line)
            case "checkpoint" if line["number"] >= self.start:
                self._checkpoint(line)
            case "archive":
                _check_signature(line, self.keys, "The notice of an archive")
                self.archived[line["part"]] = line["last"]
            case "start" if self.number == self.start:
                _check_signature(line, self.keys, "The start of the chain")
                self.start = self.signed_up_to = self.number = line["number"]
                self.head = bytes.fromhex(line["head"])
                self._compare()
            case "end":
                if self.signed_up_to != self.number:
                    raise ChainError(f"Record {self.signed_up_to + 1} is under no checkpoint.")
                self._checkpoint(line)
                self.ended = True
            case other:
                raise ValueError(other)

    def _record(self, line: dict[str, Any]) -> None:
        if line["number"] != (number := self.number + 1):
            raise ChainError(
                f"Record {number} is missing or out of place: {line['number']!r:.20} is there."
            )
        self.add(line, may_be_gone=number <= self.archived.get(line["part"], 0))
        self._compare()
        if _kind_of(line) == MISSING:
            self.missing.append(MissingEvent(number, line["leaf"]))
        elif _kind_of(line) == ACCEPTED:
            # A false acceptance counts for nothing, and must not break the chain for good.
            with suppress(ChainError, *MALFORMED):
                self._accept(json.loads(line["payload"])["acceptance"])

    def _accept(self, acceptance: dict[str, Any]) -> None:
        """Count the stand-in that this names as accepted, with all before it."""
        _check_signature(acceptance, self.keys, "An acceptance")
        if acceptance["type"] == "acceptance":
            count = [each.leaf for each in self.missing].index(acceptance["leaf"]) + 1
            self.missing, self.accepted = self.missing[count:], self.accepted + count

    def _compare(self) -> None:
        if self.known and self.known.number == self.number and self.known.hash != self.head.hex():
            raise ChainError(f"The chain up to record {self.number} is not the one that was known.")

    def _checkpoint(self, line: dict[str, Any]) -> None:
        first = self.signed_up_to + 1
        if line["number"] > self.number:
            raise ChainError(f"Record {self.number + 1} is missing.")
        _check_signature(line, self.keys, f"Record {first}")
        if (line["number"], line["head"]) != (self.number, self.head.hex()):
            raise ChainError(f"One of records {first} to {self.number} is not what was signed.")
        self.signed_up_to = self.number


class _Archive(_Check):
    def take(self, line: dict[str, Any]) -> None:
        if line["type"] == "record":
            self.add(line)
            # Nothing is archived while a loss has not been accepted.
            self.accepted += _kind_of(line) == MISSING
            return
        _check_signature(line, self.keys, "The archive")
        if (line["type"], line["last"], line["head"]) != ("archive", self.number, self.head.hex()):
            raise ChainError("The archive's records are not the ones that were signed.")
        self.ended = True


def _kind_of(record: dict[str, Any]) -> Any:
    return record["event"] and record["event"]["kind"]
