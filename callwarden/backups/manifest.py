"""Define a backup's manifest, which is read before Django is set up."""

import json
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from plumbing.errors import Problem

NAME = "manifest.json"
DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError)
_MAX_BYTES = 1024 * 1024


class Keys(BaseModel):
    master: str
    old_masters: list[str]
    # The public keys that have signed the log.
    audit_public: list[str]


class Manifest(BaseModel):
    format: Literal["callwarden-backup"] = "callwarden-backup"
    version: Literal[1] = 1
    time: datetime
    migrations: list[tuple[str, str]]
    partitions: list[str]
    tables: dict[str, list[str]]
    sequences: dict[str, int]
    checkpoint: str | None
    keys: Keys


def read(path: Path) -> Manifest:
    """Return a backup's manifest.

    The whole file is checked, so that a damaged one changes nothing.
    """
    try:
        with zipfile.ZipFile(path) as zipped:
            with zipped.open(NAME) as member:
                manifest = Manifest.model_validate(json.loads(member.read(_MAX_BYTES)))
            missing = {f"tables/{name}" for name in manifest.tables} - set(zipped.namelist())
            if bad := zipped.testzip() or min(missing, default=None):
                raise Problem(f"{path} is damaged, at {bad}.")
    except (*DAMAGED, KeyError, ValueError, ValidationError):
        raise Problem(f"{path} is not a whole backup that this release can read.") from None
    return manifest
