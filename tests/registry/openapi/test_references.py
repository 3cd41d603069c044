"""A document may be split over the files under its folder, and can read no others."""

import os

import pytest

from registry import importers
from tests.support.openapi import accepts, only_tool, request

SPLIT = {
    "api.yaml": """
openapi: 3.0.3
paths:
  /orders/{id}: {$ref: paths/all orders.yaml#/one}
components:
  schemas: {$ref: models/index.yaml}
""",
    "paths/all orders.yaml": """
one:
  parameters: [{$ref: "#/id"}]
  post: {$ref: ops/update.json}
id: {name: id, in: path, schema: {type: integer}}
""",
    "paths/ops/update.json": """{
  "operationId": "update",
  "description": {"$ref": "../../texts.yaml#/update"},
  "requestBody": {"$ref": "../../bodies.yaml#/a~1b"},
  "responses": {"200": {"$ref": "missing.yaml"}}
}""",
    "texts.yaml": "update: Change an order.",
    "bodies.yaml": """
a/b: {content: {application/json: {schema: {$ref: "api.yaml#/components/schemas/Order"}}}}
""",
    "models/index.yaml": "Order: {$ref: order.yaml}",
    "models/order.yaml": """
type: object
properties:
  parent: {$ref: ./order.yaml}
  line: {$ref: lines/order.yaml}
""",
    "models/lines/order.yaml": """
properties: {$ref: "#/x-fields"}
x-fields:
  count: {type: integer, example: {$ref: not followed}}
  of: {$ref: ../order.yaml}
""",
}


def read(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    root = folder / "api.yaml"
    return importers.read_file(root.read_bytes(), "http", path=root)


def referring_to(reference):
    return {
        "api.yaml": f"openapi: 3.1.0\npaths: {{/a: {{get: {{}}, post: {{$ref: '{reference}'}}}}}}"
    }


def test_references_are_followed_from_the_file_that_holds_them(tmp_path):
    tool = only_tool(read(tmp_path, SPLIT))
    assert (tool.name, tool.description) == ("update", "Change an order.")
    sent = request(tool, id=7, parent={"line": {"count": 1, "of": {}}})
    assert (sent.url, sent.body) == ("/orders/7", b'{"parent": {"line": {"count": 1, "of": {}}}}')
    assert not accepts(tool, id=7, line={"of": {"parent": {"line": {"count": "one"}}}})
    assert not accepts(tool, id="seven")


def test_the_tool_does_not_depend_on_where_the_folder_is(tmp_path):
    assert only_tool(read(tmp_path / "a", SPLIT)) == only_tool(read(tmp_path / "b/c", SPLIT))


def test_without_a_folder_the_operation_is_left_out_by_name():
    listing = importers.read_file(referring_to("op.yaml")["api.yaml"].encode(), "http")
    assert [found.label for found in listing.found] == ["GET /a"]
    assert "another document: op.yaml" in dict(listing.skipped)["POST /a"]


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("../outside.yaml", "outside the document's folder"),
        ("%2e%2e/outside.yaml", "outside the document's folder"),
        ("{parent}/outside.yaml", "outside the document's folder"),
        ("link.yaml", "outside the document's folder"),
        ("up/outside.yaml", "outside the document's folder"),
        ("file://{parent}/outside.yaml", "is a URL"),
        (".private/op.yaml", "hidden file"),
        ("missing.yaml", "No such file"),
        ("a%00b", "does not exist"),
        ("pipe", "not a regular file"),
        ("broken.yaml", "line 1"),
        ("loop.yaml", "in a circle"),
        ("loop.yaml#/a", "in a circle"),
        ("fields.yaml", "in a circle"),
        ("text.yaml#/nothing", "does not exist"),
        ("text.yaml#anchor", "not a JSON pointer"),
        ("text.yaml", "not valid OpenAPI"),
    ],
)
def test_a_reference_that_cannot_be_followed_costs_only_its_operation(tmp_path, reference, cause):
    (folder := tmp_path / "api").mkdir()
    (tmp_path / "outside.yaml").write_text("summary: Outside")
    (folder / "link.yaml").symlink_to(tmp_path / "outside.yaml")
    (folder / "up").symlink_to(tmp_path)
    os.mkfifo(folder / "pipe")
    files = {
        ".private/op.yaml": "summary: Hidden",
        "broken.yaml": "a: b: c",
        "loop.yaml": "$ref: loop.yaml",
        "text.yaml": "Only text",
        "fields.yaml": "parameters: [{name: a, in: query, schema: {properties: {$ref: '#/x'}}}]\n"
        "x: {a: {properties: {$ref: '#/x'}}}",
    }
    listing = read(folder, files | referring_to(reference.format(parent=tmp_path)))
    assert [found.label for found in listing.found] == ["GET /a"]
    assert cause in dict(listing.skipped)["POST /a"]


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("registry.importers.openapi.references.MAX_FILES", 4, "at most 4 files"),
        ("registry.importers.openapi.references.MAX_STEPS", 10, "expand to over 10"),
        ("plumbing.documents.MAX_BYTES", 300, "at most 300 bytes"),
        ("plumbing.documents.MAX_VALUES", 20, "20 values"),
    ],
)
def test_the_files_are_bounded_as_a_whole(tmp_path, monkeypatch, limit, value, cause):
    monkeypatch.setattr(limit, value)
    [(_, reason)] = read(tmp_path, SPLIT).skipped
    assert cause in reason
