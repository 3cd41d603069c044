"""Carry values between JSON and PostgreSQL without changing a digit or a byte."""

import base64
import json
import math
from datetime import date, time
from typing import Any

import psycopg
from psycopg.abc import AdaptContext, Buffer
from psycopg.adapt import Loader
from psycopg.pq import Format
from psycopg.types.json import Jsonb, set_json_loads
from psycopg.types.string import TextLoader

from plumbing import jsontext


def keep_values_exact(connection: psycopg.Connection[Any]) -> None:
    set_json_loads(_read_json, connection)
    # Python would write 0.0000001 with an exponent, and take a month for 30 days.
    for name in ("numeric", "interval"):
        connection.adapters.register_loader(name, TextLoader)
    for name in ("date", "time", "timestamp", "timestamptz"):
        connection.adapters.register_loader(name, _MomentLoader)


def as_parameter(value: Any) -> Any:
    """Return an argument as it is bound.

    A fraction goes as `numeric`. As a float it would round, and so would any sum that it is in.
    """
    if isinstance(value, dict):
        return Jsonb(value, dumps=jsontext.dumps)
    if isinstance(value, list):
        # An array's elements have one type.
        has_fraction = any(jsontext.is_number(v) and not isinstance(v, int) for v in value)
        return [
            jsontext.exact(v) if has_fraction and jsontext.is_number(v) else as_parameter(v)
            for v in value
        ]
    is_fraction = jsontext.is_number(value) and not isinstance(value, int)
    return jsontext.exact(value) if is_fraction else value


def as_json(value: Any) -> Any:
    """Return a row as JSON values. What JSON lacks becomes text, and bytes become base64."""
    match value:
        case dict():
            return {key: as_json(item) for key, item in value.items()}
        case list() | tuple():
            return [as_json(item) for item in value]
        case float() if not math.isfinite(value):
            return json.dumps(value)
        case None | str() | int() | float() | jsontext.Number():
            return value
        case bytes():
            return base64.b64encode(value).decode()
        case date() | time():
            return value.isoformat()
    return str(value)


def _read_json(data: str | bytes) -> Any:
    return jsontext.parse_if_json(data if isinstance(data, str) else data.decode())


class _MomentLoader(Loader):
    """This leaves as text a date or time that Python lacks, such as `infinity` or `24:00`."""

    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        super().__init__(oid, context)
        usual = psycopg.adapters.get_loader(oid, Format.TEXT)
        assert usual
        self._usual = usual(oid, context)

    def load(self, data: Buffer) -> Any:
        try:
            return self._usual.load(data)
        except psycopg.DataError:
            return bytes(data).decode()
