"""Carry numbers and bytes to and from a Python tool without changing them."""

import functools
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from orchestrator.executors.http_bodies import as_attachment, read_body
from plumbing import jsontext
from plumbing.http.outbound import Reply

_IS_DECIMAL = "x-decimal"


def read_arguments(model: type[BaseModel], arguments: dict[str, Any]) -> BaseModel:
    """Validate the arguments as JSON.

    Pydantic reads a JSON number through a float, so a `Decimal` field is given it as a string.
    """
    root = _schema_of(model)
    return model.model_validate_json(jsontext.dumps(_quoted(arguments, [root], root)))


def without_bytes(value: Any, attachments: list[dict[str, Any]]) -> Any:
    """Return a result with its bytes read as a download's are: as text, or as an attachment."""
    if isinstance(value, dict):
        return {key: without_bytes(item, attachments) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_bytes(item, attachments) for item in value]
    if not isinstance(value, bytes | bytearray | memoryview):
        return value
    reply = Reply(200, {"content-type": "application/octet-stream"}, bytes(value), capped=False)
    if not (attachment := as_attachment(reply)):
        return read_body(reply, expect_json=False)
    attachments.append(attachment)
    media_type = attachment.get("resource", attachment)["mimeType"]
    return {"content_type": media_type, "bytes": len(reply.body)}


class _DecimalsMarked(GenerateJsonSchema):
    def decimal_schema(self, schema: Any) -> dict[str, Any]:
        return {_IS_DECIMAL: True}

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}


@functools.cache
def _schema_of(model: type[BaseModel]) -> dict[str, Any]:
    return model.model_json_schema(schema_generator=_DecimalsMarked)


def _quoted(value: Any, schemas: list[Any], root: dict[str, Any]) -> Any:
    options = [option for schema in schemas for option in _alternatives(schema, root)]
    if isinstance(value, dict):
        return {
            key: _quoted(item, [part for each in options for part in _for_key(each, key)], root)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [
            _quoted(item, [_for_position(each, position) for each in options], root)
            for position, item in enumerate(value)
        ]
    # Where text is allowed too, a string would be taken for text.
    is_decimal = any(_IS_DECIMAL in each for each in options) and not any(
        each.get("type") == "string" for each in options
    )
    return str(value) if is_decimal and isinstance(value, float | jsontext.Number) else value


def _alternatives(schema: Any, root: dict[str, Any]) -> Iterator[dict[str, Any]]:
    unread, followed = [schema], set()
    while unread:
        if not isinstance(node := unread.pop(), dict):
            continue
        yield node
        unread += [*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])]
        if (name := node.get("$ref", "").removeprefix("#/$defs/")) not in followed:
            followed.add(name)
            unread.append(root.get("$defs", {}).get(name))


def _for_key(schema: dict[str, Any], key: str) -> list[Any]:
    if key in schema.get("properties", {}):
        return [schema["properties"][key]]
    return [schema.get("additionalProperties"), *schema.get("patternProperties", {}).values()]


def _for_position(schema: dict[str, Any], position: int) -> Any:
    first = schema.get("prefixItems", [])
    return first[position] if position < len(first) else schema.get("items")
