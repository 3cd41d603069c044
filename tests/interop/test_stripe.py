"""A tool that is imported from a document in Stripe's manner sends what Stripe's library sends."""

from email import message_from_bytes
from io import BytesIO
from urllib.parse import parse_qsl, urlsplit

import pytest
import stripe

from tests.support.clients import outcome
from tests.support.openapi import take, usable
from tests.support.policies import schema

DEEP = {"style": "deepObject", "explode": True}
TEXTS = {"type": "array", "items": {"type": "string"}}


def unsettable(content):
    return {"anyOf": [content, {"type": "string", "enum": [""]}]}


def fields(media="application/x-www-form-urlencoded", **properties):
    content = schema(**properties) | {"additionalProperties": False}
    nested = {name: DEEP for name, kind in properties.items() if isinstance(kind, dict)}
    return {"requestBody": {"content": {media: {"schema": content, "encoding": nested}}}}


METADATA = unsettable({"type": "object", "additionalProperties": {"type": "string"}})
LINE = schema(price="string", quantity="integer", tax_rates=TEXTS, price_data="object")
CUSTOMER = fields(
    name="string",
    description="string",
    balance="integer",
    validate="boolean",
    metadata=METADATA,
    preferred_locales=TEXTS,
    shipping=unsettable(schema(name="string", address=schema(line1="string", city="string"))),
)
LIST_FILTERS = [
    {
        "in": "query",
        "name": "created",
        "schema": {"anyOf": [schema(gte="integer"), {"type": "integer"}]},
        **DEEP,
    },
    {"in": "query", "name": "email", "schema": {"type": "string"}, "style": "form"},
    {"in": "query", "name": "expand", "schema": TEXTS, **DEEP},
]
DOCUMENT = {
    "openapi": "3.0.0",
    "paths": {
        "/v1/customers": {
            "get": {"operationId": "list", "parameters": LIST_FILTERS, **fields()},
            "post": {"operationId": "create", **CUSTOMER},
        },
        "/v1/customers/{customer}": {"post": {"operationId": "update", **CUSTOMER}},
        "/v1/checkout/sessions": {
            "post": {
                "operationId": "checkout",
                **fields(mode="string", line_items={"type": "array", "items": LINE}),
            }
        },
        "/v1/coupons": {"post": {"operationId": "coupon", **fields(percent_off="number")}},
        "/v1/files": {
            "post": {
                "operationId": "upload",
                **fields(
                    "multipart/form-data",
                    purpose="string",
                    file="string",
                    file_link_data=schema(create="boolean", metadata=METADATA),
                ),
            }
        },
    },
}
LINES = [
    {"price": "price_1", "quantity": 2, "tax_rates": ["txr_1", "txr_2"]},
    {"price_data": {"currency": "eur", "product_data": {"name": "Tea & cake", "images": ["a/b"]}}},
]
FORMS = [
    ("create", {}),
    ("create", {"name": "Zoë 山田 🎉", "description": "a+b=c&d %41 [e]\n~*", "balance": -500}),
    ("create", {"metadata": {"a": "b", "order id": "6735", "é": ""}, "validate": False}),
    ("create", {"shipping": {"name": "A", "address": {"line1": "1 Rue", "city": "Besançon"}}}),
    ("create", {"preferred_locales": ["fr", "en"], "validate": True}),
    ("create", {"preferred_locales": [], "metadata": {}, "name": "Empty"}),
    ("update", {"metadata": "", "shipping": "", "description": ""}),
    ("checkout", {"mode": "payment", "line_items": LINES}),
    ("coupon", {"percent_off": 12.5}),
    ("coupon", {"percent_off": 0.00001}),
]


@pytest.fixture
def task(gateway):
    gateway.publish()
    done = take(DOCUMENT)
    assert (done.skipped, done.notes) == ([], [])
    return usable(gateway)


@pytest.fixture
def library(upstream):
    addresses = {"api": upstream.url, "files": upstream.url}
    return stripe.StripeClient("sk_test_local", base_addresses=addresses).v1


def test_form_bodies_are_the_same_byte_for_byte(task, library, upstream):
    direct = {
        "create": library.customers.create,
        "update": lambda params: library.customers.update("cus_1", params),
        "checkout": library.checkout.sessions.create,
        "coupon": library.coupons.create,
    }
    for tool, arguments in FORMS:
        direct[tool](arguments)
        in_path = {"customer": "cus_1"} if tool == "update" else {}
        assert outcome(task.call(tool, **in_path, **arguments)) == "ok"
    seen = [(r.method, r.target, r.headers["Content-Type"], r.body) for r in upstream.requests]
    assert len(seen) == 2 * len(FORMS)
    assert seen[1::2] == seen[::2]


@pytest.mark.parametrize("created", [{"gte": 1700000000, "lt": 1800000000}, 1700000000])
def test_queries_are_the_same_once_decoded(task, library, upstream, created):
    """The library leaves brackets bare, which some servers refuse in a URL."""
    arguments = {"created": created, "email": "zoë+1@example.com", "expand": ["data.tax", "data.x"]}
    upstream.on("/v1/customers", {"object": "list", "data": []})
    library.customers.list(arguments)
    assert outcome(task.call("list", **arguments)) == "ok"
    theirs, ours = (
        (r.method, r.path, parse_qsl(urlsplit(r.target).query), r.body) for r in upstream.requests
    )
    assert ours == theirs


def test_an_upload_has_the_same_parts(task, library, upstream):
    link = {"create": True, "metadata": {"a": "é"}}
    file = BytesIO(b"\x89\xff\x00")
    file.name = "proof.png"
    library.files.create({"purpose": "dispute_evidence", "file": file, "file_link_data": link})
    as_url = "data:application/octet-stream;name=proof.png;base64,if8A"
    result = task.call("upload", purpose="dispute_evidence", file=as_url, file_link_data=link)
    assert outcome(result) == "ok"

    def parts(request):
        head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
        message = message_from_bytes(head + request.body)
        return [(part.items(), part.get_payload(decode=True)) for part in message.get_payload()]

    theirs, ours = map(parts, upstream.requests)
    assert len(ours) == 4
    assert ours == theirs
