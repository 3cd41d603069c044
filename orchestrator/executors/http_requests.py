"""Build a tool's HTTP request from its arguments."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import quote, quote_plus

from urllib3 import HTTPHeaderDict, encode_multipart_formdata
from urllib3.fields import RequestField

from orchestrator.executors.base import Execution
from plumbing import jsontext
from plumbing.http.outbound import Request
from registry.policy import http_styles, paths
from registry.policy.compiled import Tool
from registry.policy.http_binding import HttpSpec
from registry.policy.http_files import read_file
from registry.policy.http_styles import FieldSpec, ParameterSpec

# The other reserved characters could end a value or start another parameter. A percent sign is
# encoded too, so that the upstream decodes the very text that rules and reviewers saw.
_HARMLESS_RESERVED = ":/?@!$'()*,"
_COOKIE_VALUE = re.compile(r"[!#$'-+\--:<-\[\]-~]+")
_COOKIE_NAME = "!#$&'*+^`|"
_IN_QUERY = ParameterSpec.model_validate({"in": "query"})
_ITEMS = "the items of a batch"


def build_request(execution: Execution) -> Request:
    tool, http, arguments = execution.tool, execution.tool.spec.http, execution.arguments
    assert http
    if execution.items is not None:
        http, arguments = _whole_batch(tool, arguments, execution.items)

    request = request_for(http, tool.upstream.url, arguments)
    headers = HTTPHeaderDict(request.headers)
    headers["traceparent"] = execution.traceparent
    if not tool.is_read:
        headers["Idempotency-Key"] = execution.call_id
    # Credentials come last, so that no argument can replace them.
    for name, value in execution.authorisation.headers.items():
        beside = headers.get(name) if name.lower() == "cookie" else None
        headers[name] = _with_cookies(value, beside) if beside else value
    return replace(request, headers=headers)


def _whole_batch(
    tool: Tool, arguments: dict[str, Any], items: list[dict[str, Any]]
) -> tuple[HttpSpec, dict[str, Any]]:
    """Return the binding and the arguments of one request that carries all the items."""
    assert tool.spec.http and tool.batch and tool.batch.http
    single = tool.spec.http
    in_query = single.unplaced(tool.fixed.shown) if single.encoding == "none" else []
    places = dict.fromkeys(in_query, _IN_QUERY) | single.parameters
    # A fixed parameter is the same for every item, and may be a credential, so it keeps its place.
    shared = {
        name: parameter
        for name, parameter in places.items()
        if name in tool.fixed and parameter.location != "path"
    }
    items = [{name: item[name] for name in item if name not in shared} for item in items]
    http = HttpSpec(**tool.batch.http.model_dump(), parameters=shared, body_argument=_ITEMS)
    body = {key: items} if (key := tool.batch.items_key) else items
    return http, {name: arguments[name] for name in shared} | {_ITEMS: body}


def request_for(http: HttpSpec, base_url: str, arguments: dict[str, Any]) -> Request:
    """Return the request that these arguments make, without the gateway's own headers."""
    headers = HTTPHeaderDict({"Accept": "application/json, */*;q=0.5", "User-Agent": "Callwarden"})
    query: list[str] = []
    cookies: list[str] = []
    for argument, parameter in http.parameters.items():
        name = parameter.name or argument
        if (value := arguments.get(argument)) is None:
            continue
        if parameter.location == "query":
            query += _url_encoded(name, value, parameter.pair_style, parameter)
        elif parameter.location == "header":
            headers[name] = http_styles.line(name, value, parameter)
        elif parameter.location == "cookie":
            cookies += _cookies(name, value, parameter)
    if cookies:
        headers["Cookie"] = "; ".join(cookies)
    if http.if_match and (version := arguments.get(http.if_match)) is not None:
        headers["If-Match"] = _entity_tag(str(version))

    body = None
    rest = {name: arguments[name] for name in http.unplaced(arguments)}
    if http.encoding == "none":
        for name, value in rest.items():
            query += _url_encoded(name, value, http.style_of(name, value), http.field(name))
    elif not http.body_argument or http.body_argument in rest:
        content = rest[http.body_argument] if http.body_argument else rest
        body, headers["Content-Type"] = _body(http, content)
    url = base_url.rstrip("/") + paths.fill(http.path, arguments, http.parameters)
    return Request(http.method, f"{url}?{'&'.join(query)}" if query else url, headers, body)


def _url_encoded(
    name: str, value: Any, style: str, spec: ParameterSpec | FieldSpec, *, safe: str = ""
) -> Iterator[str]:
    encode = partial(quote_plus, safe=safe)
    encode_value = partial(quote, safe=safe + _HARMLESS_RESERVED) if spec.allow_reserved else encode
    for key, text in http_styles.pairs(name, value, style, spec.explode, encode_value):
        yield f"{encode(key)}={text}"


def _cookies(name: str, value: Any, parameter: ParameterSpec) -> Iterator[str]:
    style = parameter.pair_style
    # Many servers do not decode cookies, so a text that is legal in one goes as it is.
    is_legal = isinstance(value, str) and _COOKIE_VALUE.fullmatch(value)
    encode = partial(quote, safe=value if is_legal else "" if style == "form" else ",")
    for key, text in http_styles.pairs(name, value, style, parameter.explode, encode):
        yield f"{key if key == name else quote(key, safe=_COOKIE_NAME)}={text}"


def _with_cookies(credential: str, cookies: str) -> str:
    """Add the arguments' cookies to a credential that is sent as cookies, and replace none."""
    taken = {cookie.partition("=")[0].strip() for cookie in credential.split(";")}
    others = (cookie for cookie in cookies.split("; ") if cookie.partition("=")[0] not in taken)
    return "; ".join([credential, *others])


def _body(http: HttpSpec, content: Any) -> tuple[bytes, str]:
    """Return the body and its content type."""
    if http.encoding == "multipart" and isinstance(content, dict):
        parts = [part for name, value in content.items() for part in _parts(http, name, value)]
        body, content_type = encode_multipart_formdata(parts)
        usual, _, boundary = content_type.partition(";")
        return body, f"{http.content_type or usual};{boundary}"
    if http.encoding == "form" and isinstance(content, dict):
        body = "&".join(_form(http, content)).encode()
        content_type = "application/x-www-form-urlencoded"
    elif http.encoding == "text":
        file = read_file(content)
        body, content_type = file.content, file.content_type or "text/plain; charset=utf-8"
    else:
        body, content_type = jsontext.dumps(content).encode(), "application/json"
    return body, http.content_type or content_type


def _form(http: HttpSpec, content: dict[str, Any]) -> Iterator[str]:
    for name, value in content.items():
        # A body may hold bare brackets, which a URL may not.
        yield from _url_encoded(
            name, value, http.style_of(name, value), http.field(name), safe="[]"
        )


def _parts(http: HttpSpec, name: str, value: Any) -> Iterator[RequestField]:
    field, style = http.field(name), http.style_of(name, value)
    items: Iterable[Any] = value if isinstance(value, list) else [value]
    items = (item for item in items if item is not None)
    if name in http.files:
        for file in map(read_file, items):
            content_type = field.content_type or file.content_type or "text/plain"
            yield _part(name, file.content, content_type, file.filename or name)
    elif style == "repeat":
        for item in items:
            usual = "application/json" if isinstance(item, dict | list) else None
            yield _part(name, http_styles.text(item).encode(), field.content_type or usual)
    else:
        usual = "application/json" if style == "json" else None
        for key, text in http_styles.pairs(name, value, style, field.explode):
            yield _part(key, text.encode(), field.content_type or usual)


def _part(
    name: str, content: bytes, content_type: str | None, filename: str | None = None
) -> RequestField:
    part = RequestField(name, content, filename)
    part.make_multipart(content_type=content_type)
    return part


def _entity_tag(version: str) -> str:
    """Quote a version for `If-Match`.

    This also keeps a model from sending `*`, which matches any.
    """
    if re.fullmatch(r'(W/)?"[^"]*"', version):
        return version
    return '"{}"'.format(version.replace('"', ""))
