"""Find the arguments that a tool's HTTP request could not carry as they were given."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from registry.policy import http_names, http_styles, paths
from registry.policy.http_binding import HttpSpec
from registry.policy.http_files import BadFile, read_file
from registry.policy.http_styles import ParameterSpec

_HEADER_PART = re.compile(r"[ -~]{0,1000}")


def misplaced(
    http: HttpSpec,
    arguments: dict[str, Any],
    schema: dict[str, Any],
    *,
    is_read: bool,
    fixed: Collection[str] = (),
    withheld: Collection[str] = (),
) -> Iterator[tuple[str, str]]:
    """Yield each such argument, and what the model should be told about it."""
    try:
        paths.fill(http.path, arguments, http.parameters)
    except paths.BadPath as error:
        yield error.argument, str(error)
    for name, value in () if is_read else arguments.items():
        # A query has no way to say "none", and a filter that is left out can mean "all".
        if http.goes_in_query(name) and (
            (value is None and name in schema.get("required", []))
            or _vanishes(value, http.parameters.get(name))
        ):
            yield name, "cannot be empty, for the tool's URL."
    in_headers = [name for name, spec in http.parameters.items() if spec.location == "header"]
    for name in filter(None, [*in_headers, http.if_match]):
        if not all(_HEADER_PART.fullmatch(text) for text in _texts(arguments.get(name))):
            yield name, "expected one line of ASCII, for a header."
    yield from http_names.clashes(http, arguments, schema, fixed=fixed, withheld=withheld)
    yield from _bad_files(http, arguments)


def _vanishes(value: Any, parameter: ParameterSpec | None) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = list(value.values()) if isinstance(value, dict) else value
    if parameter and parameter.style == "json":
        return False
    if parameter and (
        parameter.style == "deep" or http_styles.spreads(parameter.style, parameter.explode)
    ):
        return all(i is None for i in items) or any(_vanishes(i, parameter) for i in items)
    return not items or (isinstance(value, list) and all(item is None for item in items))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)
    else:
        yield http_styles.text(value)


def _bad_files(http: HttpSpec, arguments: dict[str, Any]) -> Iterator[tuple[str, str]]:
    whole = http.body_argument
    if http.encoding == "text":
        values = [(whole or "", arguments.get(whole or ""))]
    else:
        body = arguments.get(whole) if whole else arguments
        values = [(whole or n, body.get(n)) for n in http.files if isinstance(body, dict)]
    for name, value in values:
        try:
            for each in value if isinstance(value, list) else [value]:
                read_file(each)
        except BadFile as error:
            yield name, str(error)
