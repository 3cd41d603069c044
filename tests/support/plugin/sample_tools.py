"""This package holds Python tools, like one that an operator would install."""

import contextlib
import os
import subprocess
import time
from decimal import Decimal
from pathlib import Path

from pydantic import BaseModel

from callwarden.tools import ToolError


class Division(BaseModel):
    amount: Decimal
    ways: int = 2


class Waiting(BaseModel):
    file: str
    name: str
    starts_program: bool = False


async def divide(division: Division):
    """Split an amount evenly."""
    if division.ways < 0:
        raise ToolError("Nobody can have a negative share.")
    return {"each": division.amount / division.ways}


async def shares(division: Division):
    """Hand the shares out one by one."""
    yield division.amount
    yield division.amount / division.ways


def spin(_: Division):
    while True:
        pass


def wait_for_file(waiting: Waiting):
    """Say that it has started, and ignore its time limit until the file is there."""
    pid = subprocess.Popen(["sleep", "300"]).pid if waiting.starts_program else os.getpid()
    Path(f"{waiting.file}.{waiting.name}").write_text(str(pid))
    while not Path(waiting.file).exists():
        with contextlib.suppress(Exception):
            time.sleep(0.02)


def untyped(anything):
    return anything


def download(_: Division):
    """Return a file and a note."""
    return {"file": b"\x89\x00\xff", "note": "déjà".encode()}
