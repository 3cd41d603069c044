"""An import says so whenever a tool falls short of its operation."""

import pytest

from registry import importers
from registry.importers.shortcomings import shortcomings
from registry.policy.faults import parse
from registry.policy.spec import UpstreamSpec
from tests.support.openapi import body, document, imported, only_tool, request
from tests.support.policies import schema

SECRET = {"secret": "s"}
SCHEMES = {
    "bearer": {"type": "http", "scheme": "Bearer"},
    "basic": {"type": "http", "scheme": "basic"},
    "digest": {"type": "http", "scheme": "digest"},
    "oauth": {"type": "oauth2"},
    "tls": {"type": "mutualTLS"},
    "key": {"type": "apiKey", "in": "header", "name": "X-Key"},
    "query": {"type": "apiKey", "in": "query", "name": "appid"},
}


def secured(*ways):
    source = document({}) | {"security": [{name: [] for name in way.split()} for way in ways]}
    return source | {"components": {"securitySchemes": SCHEMES}}


def notes(source, **upstream):
    listing = importers.read_value(source, "http")
    spec = parse(UpstreamSpec, {"name": "shop", "url": "https://shop.test/v1", **upstream})
    return [note for _, note in listing.notes] + list(
        shortcomings(listing.found[0], only_tool(listing), spec)
    )


def taking(name, location, **more):
    return document({"parameters": [{"name": name, "in": location, "required": True, **more}]})


def replying(**properties):
    content = {"application/json": {"schema": {"allOf": [schema(**properties)]}}}
    return document({"responses": {"200": {"content": content}}})


def multipart(encoding):
    return document(body(schema(a="object"), "multipart/form-data", encoding={"a": encoding}))


@pytest.mark.parametrize(
    ("source", "upstream", "expected"),
    [
        (secured("bearer"), {}, "asks for bearer auth, and the upstream's is not set"),
        (secured("basic", "key"), {"auth": {"bearer": SECRET}}, "basic or header X-Key auth"),
        (document(body(schema(to="string", text="string"))), {}, "`grounded_arguments: [to]`"),
        (secured("digest"), {"auth": {"bearer": SECRET}}, "asks for digest"),
        (secured("tls"), {}, "asks for mutualTLS"),
        (secured("query"), {}, "fixed_arguments: {appid: {secret: NAME}}"),
        (secured("key bearer"), {"auth": {"bearer": SECRET}}, "fixed_arguments: {X-Key:"),
        (taking("Authorization", "header"), {}, "asks for header Authorization"),
        (taking("X_Forwarded_For", "header"), {}, "requires the header X_Forwarded_For"),
        (taking("token", "query"), {}, "fixed_arguments: {token:"),
        (taking("id", "path"), {}, "no place for its parameter id"),
        (taking("f", "query", schema={"items": {"type": "object"}}), {}, "nested in f"),
        (document({"servers": [{"url": "https://files.test"}]}), {}, "at https://files.test"),
        (replying(ok="boolean"), {}, "failure_when: result.ok == false"),
        (replying(success="boolean"), {}, "failure_when: result.success == false"),
        (document(body({"type": "string"}, "text/plain; charset=latin1")), {}, "sent as UTF-8"),
        (document(body(schema(a="string"), "multipart/related")), {}, "multipart/related body"),
        (multipart({"contentType": "application/xml"}), {}, "a is sent as JSON"),
        (multipart({"headers": {"X-Sum": {"required": True}}}), {}, "requires the header X-Sum"),
    ],
)
def test_a_shortcoming_is_noted(source, upstream, expected):
    [note] = notes(source, **upstream)
    assert expected in note


@pytest.mark.parametrize(
    ("source", "upstream"),
    [
        (secured("oauth"), {"auth": {"bearer": SECRET}}),
        (secured("bearer", ""), {}),
        (secured("query", "key"), {"auth": {"header": {"name": "x-key", "value": SECRET}}}),
        (secured("basic"), {"auth": {"header": {"name": "Authorization", "value": SECRET}}}),
        (taking("Authorization", "header"), {"auth": {"bearer": SECRET}}),
        (taking("Content-Type", "header"), {}),
        (taking("page_token", "query"), {}),
        (document({"servers": [{"url": "https://shop.test/v1/"}]}), {}),
        (replying(ok="string"), {}),
        (replying(ok="boolean"), {"failure_when": "!result.ok"}),
    ],
)
def test_nothing_is_noted_once_the_upstream_suits_the_tool(source, upstream):
    assert notes(source, **upstream) == []


def test_a_key_that_auth_cannot_send_becomes_an_argument():
    assert request(imported(secured("query")), appid="k").url == "/things?appid=k"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (taking("a", "query", style="matrix"), "style matrix"),
        (taking("a", "header", style="deepObject", schema={"type": "object"}), "style deepObject"),
        (taking("a", "querystring"), "not supported"),
        (document({"parameters": [{"in": "query"}]}), "'name' is missing"),
        (document({"parameters": "none"}), "not valid OpenAPI"),
        (document({}, "POST"), 'no method "POST"'),
        (document({}, path="/things/{+name}"), "several segments"),
        (document(body({"type": "array"}, "multipart/mixed")), "no named parts"),
    ],
)
def test_an_operation_that_cannot_be_called_is_left_out(source, cause):
    listing = importers.read_value(source, "http")
    [(label, reason)] = listing.skipped
    assert listing.found == []
    assert label.startswith("POST /things")
    assert cause in reason


def test_a_renamed_parameter_is_noted():
    [note] = notes(taking("$filter", "query"))
    assert note == "The parameter $filter is the argument _filter. Rules must use that name."
