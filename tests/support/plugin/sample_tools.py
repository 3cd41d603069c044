"""This package holds Python tools, like one that an operator would install."""

from decimal import Decimal

from pydantic import BaseModel

from callwarden.tools import ToolError


class Division(BaseModel):
    amount: Decimal
    ways: int = 2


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


def untyped(anything):
    return anything


def download(_: Division):
    """Return a file and a note."""
    return {"file": b"\x89\x00\xff", "note": "déjà".encode()}
