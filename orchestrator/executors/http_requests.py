"""Build a tool's HTTP request from its arguments."""

import base64
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, urlencode

from urllib3 import HTTPHeaderDict, encode_multipart_formdata

from orchestrator.executors.base import Execution
from plumbing import jsontext
from plumbing.http.outbound import Request
from registry.policy import paths
from registry.policy.http_binding import HttpSpec

_SEPARATORS = {"comma": ",", "space": " ", "pipe": "|"}
_DATA_URL = re.compile(r"data:([\w.+-]+/[\w.+-]+);base64,([A-Za-z0-9+/]*={0,2})")
Pairs = list[tuple[str, str]]


def build_request(execution: Execution) -> Request:
    tool, http, arguments = execution.tool, execution.tool.spec.http, execution.arguments
    assert http
    if execution.items is not None:
        assert tool.batch and tool.batch.http
        key = tool.batch.items_key
        http = HttpSpec(**tool.batch.http.model_dump(), body_argument="all")
        arguments = {"all": {key: execution.items} if key else execution.items}

    placed: dict[str, Pairs] = {"query": [], "header": [], "cookie": []}
    for argument, parameter in http.parameters.items():
        # A header or cookie is one line, whatever its style.
        style = (
            parameter.style
            if parameter.location == "query" or parameter.style == "json"
            else "comma"
        )
        placed[parameter.location] += _pairs(
            parameter.name or argument, arguments.get(argument), style
        )
    elsewhere = {*paths.placeholders(http.path), *http.parameters, http.if_match}
    rest = {name: value for name, value in arguments.items() if name not in elsewhere}

    headers = HTTPHeaderDict({"Accept": "application/json, */*;q=0.5", "User-Agent": "Callwarden"})
    for name, value in placed["header"]:
        headers[name] = value
    if placed["cookie"]:
        headers["Cookie"] = "; ".join(f"{n}={quote(v, safe=',')}" for n, v in placed["cookie"])
    if http.if_match and (version := arguments.get(http.if_match)) is not None:
        headers["If-Match"] = _entity_tag(str(version))
    headers["traceparent"] = execution.traceparent
    if not tool.is_read:
        headers["Idempotency-Key"] = execution.call_id
    # Credentials come last, so that no argument can replace them.
    for name, value in execution.authorisation.headers.items():
        headers[name] = value

    body = None
    if http.encoding == "none":
        placed["query"] += _form(rest)
    elif not http.body_argument or http.body_argument in rest:
        body, content_type = _body(http, rest[http.body_argument] if http.body_argument else rest)
        headers["Content-Type"] = http.content_type or content_type
    url = tool.upstream.url.rstrip("/") + paths.fill(http.path, arguments)
    query = urlencode(placed["query"])
    return Request(http.method, f"{url}?{query}" if query else url, headers, body)


def _body(http: HttpSpec, content: Any) -> tuple[bytes, str]:
    if http.encoding == "form" and isinstance(content, dict):
        return urlencode(_form(content)).encode(), "application/x-www-form-urlencoded"
    if http.encoding == "multipart" and isinstance(content, dict):
        parts = [(n, _file(n, v) if n in http.files else v) for n, v in _form(content)]
        return encode_multipart_formdata(parts)
    if http.encoding == "text":
        return _file("", _text(content))[1], "text/plain; charset=utf-8"
    return jsontext.dumps(content).encode(), "application/json"


def _file(name: str, value: str) -> tuple[str, bytes, str]:
    """Return a multipart file.

    A `data:` URL is decoded to its bytes, and other text is sent as it is.
    """
    if (data := _DATA_URL.fullmatch(value)) and len(data[2]) % 4 == 0:
        return name, base64.b64decode(data[2]), data[1]
    return name, value.encode(), "text/plain"


def _form(values: dict[str, Any]) -> Pairs:
    return [pair for name, value in values.items() for pair in _pairs(name, value, "repeat")]


def _pairs(name: str, value: Any, style: str) -> Iterator[tuple[str, str]]:
    if value is None:
        return
    if style == "json":
        yield name, jsontext.dumps(value)
    elif isinstance(value, dict) and style in ("deep", "spread"):
        for key, item in value.items():
            yield from _pairs(f"{name}[{key}]" if style == "deep" else key, item, style)
    elif isinstance(value, list | dict) and style in _SEPARATORS:
        items = (
            [part for pair in value.items() for part in pair] if isinstance(value, dict) else value
        )
        yield name, _SEPARATORS[style].join(map(_text, items))
    elif isinstance(value, list):
        yield from ((name, _text(item)) for item in value if item is not None)
    else:
        yield name, _text(value)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else jsontext.dumps(value)


def _entity_tag(version: str) -> str:
    """Quote a version for `If-Match`.

    This also keeps a model from sending `*`, which matches any.
    """
    if re.fullmatch(r'(W/)?"[^"]*"', version):
        return version
    return '"{}"'.format(version.replace('"', ""))
