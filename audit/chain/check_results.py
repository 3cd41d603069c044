"""Store what the last check of the log found.

It is kept in files beside the last known checkpoint, where neither Redis nor the database can set
it or put an old one back. Passes and faults have a file each, so their writers need no lock.
"""

from datetime import UTC, datetime
from pathlib import Path

from django.conf import settings
from django.utils import timezone
from pydantic import AwareDatetime, BaseModel

from audit.chain.verification import ChainError, VerificationReport
from plumbing.private_files import write_private

_PASS, _FAULT, _REQUEST = "last-pass.json", "last-fault.json", "last-request"


class CheckResult(BaseModel):
    """This is the result of one check. It is a pass only if it has a `head`."""

    at: AwareDatetime
    head: str = ""
    records: int = 0
    # How many missing events the operator has accepted.
    accepted: int = 0
    fault: str = ""
    # The `key` and `title` of the fault's class.
    key: str = ""
    title: str = ""


def latest() -> CheckResult | None:
    """Return the last fault, unless a check that began after it was found has passed."""
    found = filter(None, map(_read, (_FAULT, _PASS)))
    return max(found, key=lambda result: result.at, default=None)


def save_pass(findings: VerificationReport, *, began_at: datetime) -> None:
    # Checks can overtake one another.
    if (earlier := _read(_PASS)) and earlier.at > began_at:
        return
    head, accepted = findings.head, findings.accepted
    passed = CheckResult(at=began_at, head=str(head), records=head.number, accepted=accepted)
    write_private(_path(_PASS), passed.model_dump_json(), replace=True)


def save_fault(broken: ChainError) -> None:
    write_private(_path(_FAULT), _failed(broken, timezone.now()).model_dump_json(), replace=True)


def save_request() -> None:
    """Note that a check was asked for, so that one which never runs is noticed."""
    write_private(_path(_REQUEST), timezone.now().isoformat(), replace=True)


def requested_at() -> datetime | None:
    try:
        return datetime.fromisoformat(_path(_REQUEST).read_text())
    except (FileNotFoundError, ValueError):
        return None


def _read(name: str) -> CheckResult | None:
    path = _path(name)
    try:
        return CheckResult.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        written_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        return _failed(ChainError(f"The verdict in {name} cannot be read."), written_at)


def _failed(broken: ChainError, at: datetime) -> CheckResult:
    return CheckResult(at=at, fault=str(broken), key=broken.key, title=broken.title)


def _path(name: str) -> Path:
    return Path(settings.AUDIT_FOLDER()) / name
