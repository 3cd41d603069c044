"""A body is encoded as its operation describes."""

from email import message_from_bytes, policy

import pytest

from orchestrator.executors.http_requests import request_for
from registry import importers
from registry.policy.faults import parse
from registry.policy.http_binding import HttpSpec
from tests.support.openapi import accepts, body, document, imported, only_tool, request
from tests.support.policies import schema

FORM, MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
BINARY = {"type": "string", "format": "binary"}
BYTES, AS_URL = b"\x89\xff\x00", "data:image/png;base64,if8A"


def parts(sent):
    head = f"Content-Type: {sent.headers['Content-Type']}\r\n\r\n".encode()
    return [
        (
            part.get_param("name", header="content-disposition"),
            part.get_filename(),
            part["Content-Type"],
            part.get_payload(decode=True),
        )
        for part in message_from_bytes(head + sent.body, policy=policy.HTTP).iter_parts()
    ]


@pytest.mark.parametrize(
    ("encoding", "value", "expected"),
    [
        ({}, ["a", "b"], "f=a&f=b"),
        ({}, {"a": 1}, "f=%7B%22a%22%3A+1%7D"),
        ({"contentType": "application/json"}, [1], "f=[1]"),
        ({"style": "form"}, {"a": 1, "b": 2}, "a=1&b=2"),
        ({"explode": False}, ["a", "b"], "f=a,b"),
        ({"style": "spaceDelimited"}, ["a", "b"], "f=a%20b"),
        ({"style": "pipeDelimited"}, ["a", "b"], "f=a%7Cb"),
        ({"style": "deepObject"}, [{"a": ["é"]}], "f[0][a][0]=%C3%A9"),
        ({"allowReserved": True}, ["a/b&"], "f=a/b%26"),
    ],
)
@pytest.mark.parametrize("combined", [False, True])
def test_a_form_field_follows_its_encoding(encoding, value, expected, combined):
    fields = schema(f="array" if isinstance(value, list) else "object")
    fields = {"allOf": [fields]} if combined else fields
    tool = imported(document(body(fields, FORM, encoding={"f": encoding})))
    sent = request(tool, **({"body": {"f": value}} if combined else {"f": value}))
    assert (sent.headers["Content-Type"], sent.body.decode()) == (FORM, expected)


def test_a_free_form_body_takes_any_fields_and_nothing_but_fields():
    tool = imported(document(body({}, FORM)))
    assert request(tool, body={"a b": 1, "c": [True]}).body == b"a+b=1&c=true"
    assert not accepts(tool, body=["a"])


def test_a_written_form_nests_with_brackets_unless_told_otherwise():
    arguments = {"meta": {"a": "b"}, "items": [{"price": "p"}], "ids": [1, 2]}

    def sent(**keys):
        http = parse(HttpSpec, {"method": "POST", "path": "/", "body": "form", **keys})
        return request_for(http, "", arguments).body.decode()

    assert sent() == "meta[a]=b&items[0][price]=p&ids=1&ids=2"
    fields = {"*": {"style": "deep"}, "meta": {"style": "comma"}}
    assert sent(fields=fields) == "meta=a%2Cb&items[0][price]=p&ids[0]=1&ids[1]=2"


@pytest.mark.parametrize("combined", [False, True])
def test_multipart_parts_have_their_types_and_names(combined):
    fields = schema(
        title="string",
        meta="object",
        ids="array",
        link="object",
        sheet="string",
        photos={"type": "array", "items": {"$ref": "#/components/schemas/File"}},
        scan=BINARY,
    )
    encoding = {
        "ids": {"contentType": "application/json"},
        "link": {"style": "deepObject"},
        "sheet": {"contentType": "text/csv"},
        "photos": {"contentType": "image/png, image/*"},
        "scan": {"contentType": "application/pdf"},
    }
    content = {"allOf": [fields]} if combined else fields
    tool = imported(document(body(content, MULTIPART, encoding=encoding), File=BINARY))
    arguments = {
        "title": "é",
        "meta": {"a": 1},
        "ids": [1, 2],
        "link": {"on": True},
        "sheet": "a,b",
        "photos": [
            AS_URL.replace(";", ";name=a%20b.png;"),
            {"filename": 'c"\r\n.png', "content": AS_URL},
        ],
        "scan": "%PDF",
    }
    assert parts(request(tool, **({"body": arguments} if combined else arguments))) == [
        ("title", None, None, "é".encode()),
        ("meta", None, "application/json", b'{"a": 1}'),
        ("ids", None, "application/json", b"[1, 2]"),
        ("link[on]", None, None, b"true"),
        ("sheet", None, "text/csv", b"a,b"),
        ("photos", "a b.png", "image/png", BYTES),
        ("photos", "c%22%0D%0A.png", "image/png", BYTES),
        ("scan", "scan", "application/pdf", b"%PDF"),
    ]


def test_swagger_form_fields_keep_their_collection_formats_beside_a_file():
    listed = [
        {"in": "formData", "name": "a", "type": "array"},
        {"in": "formData", "name": "b", "type": "array", "collectionFormat": "tsv"},
        {"in": "formData", "name": "c", "type": "array", "collectionFormat": "multi"},
    ]
    tool = imported(document({"parameters": listed}, version="2.0"))
    assert request(tool, a=[1, 2], b=[1, 2], c=[1, 2]).body == b"a=1%2C2&b=1%092&c=1&c=2"
    listed.append({"in": "formData", "name": "up", "type": "file"})
    tool = imported(document({"parameters": listed}, version="2.0"))
    assert parts(request(tool, a=[1, 2], up=AS_URL)) == [
        ("a", None, None, b"1,2"),
        ("up", "up", "image/png", BYTES),
    ]


@pytest.mark.parametrize(
    ("media", "content", "value", "content_type", "expected"),
    [
        ("application/octet-stream", BINARY, AS_URL, "application/octet-stream", BYTES),
        ("application/pdf", {}, AS_URL, "application/pdf", BYTES),
        ("image/*", BINARY, AS_URL, "image/png", BYTES),
        ("*/*", BINARY, AS_URL, "image/png", BYTES),
        ("text/csv", {"type": "string"}, "é,b", "text/csv", "é,b".encode()),
        ("application/x-ndjson", {"type": "string"}, "1\n2\n", "application/x-ndjson", b"1\n2\n"),
        ("application/vnd.api+json", {"type": "array"}, [1], "application/vnd.api+json", b"[1]"),
        ("application/*+json", {"type": "string"}, "a", "application/json", b'"a"'),
    ],
)
@pytest.mark.parametrize("version", ["2.0", "3.1.0"])
def test_a_whole_body_is_sent_as_its_type(version, media, content, value, content_type, expected):
    swagger = {"consumes": [media], "parameters": [{"in": "body", "name": "b", "schema": content}]}
    operation = swagger if version == "2.0" else body(content, media)
    sent = request(imported(document(operation, version=version)), body=value)
    assert (sent.headers["Content-Type"], sent.body) == (content_type, expected)


def test_xml_is_written_by_the_model_which_is_shown_its_shape():
    source = document(
        body({"$ref": "#/components/schemas/Pet"}, "application/xml"), Pet=schema(id="integer")
    )
    listing = importers.read_value(source, "http")
    tool = only_tool(listing)
    assert "root element is <Pet>" in tool.input_schema["properties"]["body"]["description"]
    assert tool.input_schema["$defs"]["Pet"]["properties"] == {"id": {"type": "integer"}}
    assert request(tool, body="<Pet/>").body == b"<Pet/>"
    assert "not checked" in dict(listing.notes)["POST /things"]


@pytest.mark.parametrize("method", ["get", "delete"])
def test_get_and_delete_send_the_body_that_they_declare(method):
    sent = request(imported(document(body(schema(ids="array")), method)), ids=[1])
    assert (sent.url, sent.body) == ("/things", b'{"ids": [1]}')


def test_a_property_that_only_the_upstream_sets_is_never_required():
    stamp = {"type": "string", "readOnly": True}
    base = schema(["id"], id={"$ref": "#/components/schemas/Stamp"}, made=stamp, name="string")
    content = {"allOf": [{"$ref": "#/components/schemas/Base"}, {"required": ["made", "name"]}]}
    tool = imported(document(body(content), Base=base, Stamp=stamp))
    assert accepts(tool, body={"name": "a"})
    assert not accepts(tool, body={})


def test_branches_that_a_discriminator_tells_apart_may_overlap():
    branches = [schema(kind="string", bark="boolean"), schema(kind="string", purr="boolean")]
    tool = imported(document(body({"oneOf": branches, "discriminator": {"propertyName": "kind"}})))
    assert accepts(tool, body={"kind": "dog", "bark": True})
