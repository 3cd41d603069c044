"""Turn an operation's request body into arguments."""

import re
from dataclasses import dataclass, field
from typing import Any

from plumbing.text import listing
from registry.importers.base import CannotImport
from registry.importers.openapi import media_types, parameters
from registry.importers.openapi.media_types import FORM, JSON, MULTIPART, essence
from registry.importers.openapi.parameters import Parameter, flag
from registry.importers.openapi.references import is_reference
from registry.importers.openapi.tool_builder import ToolBuilder
from registry.policy.http_binding import OTHER_FIELDS
from registry.policy.http_files import CONTENT_HELP

# With only these, a body's properties can stand beside the parameters and mean the same.
_PLAIN_OBJECT = {
    *("type", "properties", "required", "additionalProperties"),
    *("title", "description", "example", "examples"),
}
_SCALARS = {"string", "number", "integer", "boolean"}


@dataclass(frozen=True)
class Body:
    # The types that the upstream accepts. The first is the one that is sent.
    media_types: list[str]
    schema: Any
    required: bool
    # OpenAPI's Encoding Objects, and how Swagger's form fields are written, by name.
    encodings: dict[str, Any] = field(default_factory=dict)
    collections: dict[str, Any] = field(default_factory=dict)


def find_body(
    tool: ToolBuilder, operation: dict[str, Any], listed: list[Parameter], consumes: list[str]
) -> Body | None:
    if given := tool.follow(operation.get("requestBody")):
        content = tool.follow(given.get("content")) or {JSON: {}}
        offered = sorted(content, key=media_types.preference)
        chosen = tool.follow(content[offered[0]]) or {}
        encodings = tool.follow(chosen.get("encoding", {}))
        return Body(offered, chosen.get("schema", {}), flag(given, "required"), encodings)
    for parameter in listed:
        if parameter["in"] == "body":
            offered = sorted(consumes, key=media_types.preference) or [JSON]
            return Body(offered, parameter["schema"], flag(parameter, "required"))
    if not (fields := {each["name"]: each for each in listed if each["in"] == "formData"}):
        return None
    kinds = set(map(essence, consumes))
    has_files = any(tool.schemas.is_file(parameters.own_schema(each)) for each in fields.values())
    schema = {
        "type": "object",
        "properties": {name: parameters.own_schema(each) for name, each in fields.items()},
        "required": [name for name, each in fields.items() if flag(each, "required")],
    }
    return Body(
        [MULTIPART if has_files or (MULTIPART in kinds and FORM not in kinds) else FORM],
        schema,
        required=True,
        collections={
            name: parameters.collection_style(tool, each) for name, each in fields.items()
        },
    )


def add_body(tool: ToolBuilder, body: Body | None) -> None:
    if body is None or _is_placeholder(tool, body):
        tool.http["body"] = "none"
        return
    media_type = body.media_types[0]
    tool.http["body"] = encoding = _encoding(tool, body)
    if re.search(r"(?i)charset=(?!\"?utf-?8)", media_type):
        tool.notes.append(f"Its body is sent as UTF-8, although the API asks for {media_type}.")
        media_type = f"{essence(media_type)}; charset=utf-8"
    if encoding == "text":
        _add_raw(tool, body, media_type)
        return
    if media_types.is_concrete(media_type) and essence(media_type) not in (JSON, FORM, MULTIPART):
        tool.http["content_type"] = media_type
    if encoding != "json":
        _add_fields(tool, body, is_multipart=encoding == "multipart")
    resolved = tool.schemas.resolve(body.schema)
    if _can_flatten(tool, resolved):
        converted = tool.schemas.convert(resolved)
        tool.schema["properties"] |= converted.pop("properties")
        tool.schema["required"] += converted.pop("required", [])
        tool.schema |= converted
    else:
        converted = tool.schemas.convert(body.schema)
        if encoding != "json" and isinstance(converted, dict):
            converted = {"type": "object"} | converted
        _add_whole(tool, converted, body)


def _is_placeholder(tool: ToolBuilder, body: Body) -> bool:
    """Say whether the body may be left out, and could hold nothing anyway."""
    schema = tool.schemas.resolve(body.schema)
    return (
        not body.required
        and essence(body.media_types[0]) == FORM
        and isinstance(schema, dict)
        and schema.keys() <= _PLAIN_OBJECT
        and schema.get("additionalProperties") is False
        and not schema.get("properties")
    )


def _encoding(tool: ToolBuilder, body: Body) -> str:
    kind, types = essence(body.media_types[0]), tool.schemas.types(body.schema)
    is_bytes = "array" not in types and tool.schemas.is_file(body.schema)
    if media_types.is_json(kind) or kind in ("*/*", "application/*"):
        return "text" if is_bytes else "json"
    if kind == FORM:
        return "form" if "object" in types or not types else "text"
    if not kind.startswith("multipart/"):
        return "text"
    if types and "object" not in types:
        raise CannotImport(f"Its {kind} body has no named parts.")
    if kind != MULTIPART:
        tool.notes.append(f"The parts of its {kind} body are named as those of a form are.")
    return "multipart"


def _add_whole(tool: ToolBuilder, schema: Any, body: Body) -> None:
    name = tool.add_argument("body", schema, required=body.required, prefix="request")
    tool.http["body_argument"] = name


def _add_raw(tool: ToolBuilder, body: Body, media_type: str) -> None:
    """Add a body that the model writes itself, or gives as a file."""
    types = tool.schemas.types(body.schema)
    is_file = tool.schemas.is_file(body.schema) or not (types or re.search("text/|xml", media_type))
    # Where a file may be of several types, its `data:` URL says which.
    accepted = body.media_types if is_file else [media_type]
    if len(accepted) == 1 and media_types.is_concrete(media_type):
        tool.http["content_type"] = media_type
    about = f"The request's body, as {listing(accepted, 10)}."
    schema = {"type": "string", "description": f"{about} {CONTENT_HELP}" if is_file else about}
    if types & {"object", "array"}:
        tool.notes.append(
            f"The model must write the body as {essence(media_type)}, which is not checked "
            "against its schema."
        )
        if "xml" in media_type and (root := _xml_root(tool, body.schema)):
            schema["description"] += f" Its root element is <{root}>."
        schema |= {"contentMediaType": essence(media_type), "contentSchema": body.schema}
    elif types == {"string"} and not is_file and isinstance(body.schema, dict):
        schema |= body.schema
    _add_whole(tool, tool.schemas.convert(schema), body)


def _xml_root(tool: ToolBuilder, schema: Any) -> str:
    names = (each.get("xml", {}).get("name") for each in tool.schemas.branches(schema, ("allOf",)))
    by_reference = (
        schema["$ref"].partition("#")[2].rpartition("/")[2] if is_reference(schema) else ""
    )
    return str(next(filter(None, names), by_reference))


def _add_fields(tool: ToolBuilder, body: Body, *, is_multipart: bool) -> None:
    """Say how each field of a form or multipart body is written, where that is not the usual."""
    properties = tool.schemas.properties(body.schema)
    tool.schemas.names_files = is_multipart
    fields: dict[str, Any] = {}
    files = []
    for name, schema in properties.items():
        encoding = tool.follow(body.encodings.get(name, {}))
        if is_multipart and _is_file_part(tool, name, schema, encoding):
            files.append(name)
            written = _content_type(encoding)
        else:
            written = body.collections.get(name) or _field(
                tool, name, schema, encoding, is_multipart
            )
            if tool.schemas.is_file(schema):
                tool.notes.append(f"A form cannot carry a file, so {name} is sent as text.")
        fields |= {name: written} if written else {}
        for header, about in encoding.get("headers", {}).items() if is_multipart else ():
            if flag(tool.follow(about), "required") and header.lower() != "content-type":
                tool.notes.append(
                    f"Its part {name} requires the header {header}, which is not sent."
                )
    # OpenAPI sends an object as JSON unless it is given a style. A policy's default is brackets.
    unstyled = [schema for name, schema in properties.items() if name not in fields]
    if not is_multipart and (
        _is_open(tool, body, properties) or any(_may_nest(tool, s) for s in unstyled)
    ):
        fields[OTHER_FIELDS] = {"style": "repeat"}
    tool.http |= {"fields": fields, "files": files}


def _field(
    tool: ToolBuilder, name: str, schema: Any, encoding: dict[str, Any], is_multipart: bool
) -> dict[str, Any]:
    if encoding.keys() & {"style", "explode", "allowReserved"}:
        return parameters.query_style(tool, name, encoding, schema)
    if not (content_type := encoding.get("contentType", "").partition(",")[0].strip()):
        return {}
    written = _content_type({"contentType": content_type}) if is_multipart else {}
    types = tool.schemas.types(schema)
    if media_types.is_json(content_type):
        # A part that is described as a string already holds its JSON.
        return written | ({} if is_multipart and types == {"string"} else {"style": "json"})
    if "object" in types | tool.schemas.types(tool.schemas.items(schema)):
        tool.notes.append(f"{name} is sent as JSON, although the API asks for {content_type}.")
        return {}
    return written


def _content_type(encoding: dict[str, Any]) -> dict[str, Any]:
    given = encoding.get("contentType", "")
    return {"content_type": given} if given and media_types.is_concrete(given) else {}


def _is_file_part(tool: ToolBuilder, name: str, schema: Any, encoding: dict[str, Any]) -> bool:
    if tool.schemas.is_file(schema):
        return True
    types = tool.schemas.types({"anyOf": [schema, tool.schemas.items(schema)]}) - {"array"}
    if not types <= {"string"} or any(
        each.get("format") in ("byte", "base64") or "contentEncoding" in each
        for each in tool.schemas.branches(schema)
    ):
        return False
    if content_type := encoding.get("contentType"):
        return not re.search("text/|json|xml", content_type)
    # OpenAPI 3.1 gives a file no type, and some older documents mark one by its name alone.
    return name in ("file", "files") or not (types or tool.swagger)


def _is_open(tool: ToolBuilder, body: Body, properties: dict[str, Any]) -> bool:
    extras = (b.get("additionalProperties", False) for b in tool.schemas.branches(body.schema))
    return not properties or any(extra is not False for extra in extras)


def _may_nest(tool: ToolBuilder, schema: Any) -> bool:
    types = tool.schemas.types(schema)
    if "array" in types:
        types = (types - {"array"}) | (tool.schemas.types(tool.schemas.items(schema)) or {"object"})
    return not types or not types <= _SCALARS


def _can_flatten(tool: ToolBuilder, body: Any) -> bool:
    if not isinstance(body, dict) or not body.get("properties"):
        return False
    required = body.get("required")
    names = {*body["properties"], *(required if isinstance(required, list) else [])}
    return (
        all(key in _PLAIN_OBJECT or key.startswith("x-") for key in body)
        and body.get("type", "object") == "object"
        and names.isdisjoint(tool.schema["properties"])
        and all(re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name) for name in names)
    )
