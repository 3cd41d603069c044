"""Turn an operation's path, query, header and cookie parameters into arguments."""

import re
from typing import Any

from registry.importers.base import CannotImport
from registry.importers.openapi.media_types import is_json
from registry.importers.openapi.tool_builder import ToolBuilder
from registry.policy.http_binding import is_reserved_header

Parameter = dict[str, Any]

_STYLES_IN = {
    "path": ("simple", "label", "matrix"),
    "query": ("form", "spaceDelimited", "pipeDelimited", "deepObject"),
    "header": ("simple",),
    "cookie": ("form",),
}
_DELIMITED = {"spaceDelimited": "space", "pipeDelimited": "pipe"}
_COLLECTIONS = {"csv": "comma", "ssv": "space", "tsv": "tab", "pipes": "pipe", "multi": "repeat"}
# A Swagger parameter is its own schema, apart from these.
_NOT_SCHEMA = ("name", "in", "required", "collectionFormat", "allowEmptyValue", "style", "explode")
_SET_BY_THE_GATEWAY = ("content-type", "content-length", "idempotency-key", "traceparent")
# Each of these marks a path parameter whose slashes are meant to be sent as they are.
_SPANS_SEGMENTS = ("allowReserved", "x-multi-segment", "x-ms-skip-url-encoding")


def add_parameters(tool: ToolBuilder, parameters: list[Parameter]) -> None:
    template = tool.http["path"]
    in_path = re.findall(r"\{([^{}]+)\}", template)
    declared = {parameter["name"] for parameter in parameters if parameter["in"] == "path"}
    undeclared = [
        {"in": "path", "name": name, "type": "string"}
        for name in dict.fromkeys(in_path)
        if name not in declared
    ]
    renamed: dict[str, str] = {}
    for parameter in [*parameters, *undeclared]:
        location, wire = parameter["in"], parameter["name"]
        if location in ("body", "formData"):
            continue
        if location not in _STYLES_IN:
            raise CannotImport(f"Its parameter {wire} is in {location}, which is not supported.")
        if location == "path" and wire not in in_path:
            tool.notes.append(f"The path has no place for its parameter {wire}, which is left out.")
        elif location != "header" or _can_set_header(tool, parameter):
            name = _add(tool, parameter)
            renamed |= {wire: name} if location == "path" else {}
    tool.http["path"] = re.sub(r"\{([^{}]+)\}", lambda m: f"{{{renamed[m[1]]}}}", template)


def flag(holder: dict[str, Any], key: str, *, default: bool = False) -> bool:
    """Read a boolean, which documents often have in quotes."""
    word = str(holder.get(key)).lower()
    return word == "true" if word in ("true", "false") else default


def own_schema(parameter: Parameter) -> dict[str, Any]:
    """Return the schema of a Swagger parameter."""
    return {key: value for key, value in parameter.items() if key not in _NOT_SCHEMA}


def collection_style(tool: ToolBuilder, parameter: Parameter) -> dict[str, Any]:
    """Return how a Swagger parameter is written."""
    if parameter.get("type") != "array":
        return {}
    if (collection := parameter.get("collectionFormat", "csv")) not in _COLLECTIONS:
        raise CannotImport(f"The collection format {collection} is not supported.")
    _note_nesting(tool, parameter["name"], own_schema(parameter))
    return {"style": _COLLECTIONS[collection]}


def query_style(tool: ToolBuilder, name: str, given: Parameter, schema: Any) -> dict[str, Any]:
    """Return how a query parameter, or a form field that has a style, is written."""
    style = given.get("style", "form")
    if style not in _STYLES_IN["query"]:
        raise CannotImport(f"The style {style} is not defined for {name}.")
    written = {"allow_reserved": True} if flag(given, "allowReserved") else {}
    if style == "deepObject":
        return written | {"style": "deep"}
    _note_nesting(tool, name, schema)
    if flag(given, "explode", default=style == "form"):
        return written | {"style": "spread" if "object" in tool.schemas.types(schema) else "repeat"}
    if style in _DELIMITED:
        return written | {"style": _DELIMITED[style]}
    return written | {"style": "form", "explode": False}


def _can_set_header(tool: ToolBuilder, parameter: Parameter) -> bool:
    name, required = parameter["name"].lower(), flag(parameter, "required")
    if name == "accept":
        return required
    if name == "idempotency-key" and required and tool.http["method"] == "GET":
        tool.notes.append("It requires the header Idempotency-Key, which is sent only with writes.")
    # Authorization is read with the operation's security.
    if name in (*_SET_BY_THE_GATEWAY, "authorization"):
        return False
    if is_reserved_header(name):
        tool.notes.append(
            f"It {'requires' if required else 'takes'} the header {parameter['name']}, which no "
            "argument may set, so calls are sent without it."
        )
    return not is_reserved_header(name)


def _add(tool: ToolBuilder, parameter: Parameter) -> str:
    location, wire = parameter["in"], parameter["name"]
    if "content" in parameter:
        media_type, content = next(iter(parameter["content"].items()))
        schema = tool.follow(content).get("schema", {})
        if not is_json(media_type) and tool.schemas.types(schema) & {"object", "array"}:
            schema = {"type": "string", "contentMediaType": media_type, "contentSchema": schema}
            tool.notes.append(f"The model must write {wire} as {media_type}, which is not checked.")
        written = {"style": "json"} if is_json(media_type) else {}
    else:
        schema = parameter.get("schema", own_schema(parameter))
        written = (
            collection_style(tool, parameter) if tool.swagger else _style(tool, parameter, schema)
        )
    if location == "path" and any(flag(parameter, mark) for mark in _SPANS_SEGMENTS):
        tool.notes.append(f"A slash in {wire} is sent as %2F, which the API may not accept.")
    required = location == "path" or flag(parameter, "required")
    offered = _offered(tool, parameter, schema)
    name = tool.add_argument(wire, offered, required=required, prefix=location)
    if name != wire:
        tool.notes.append(f"The parameter {wire} is the argument {name}. Rules must use that name.")
    if written or location != "path":
        renamed = {"name": wire} if name != wire else {}
        tool.http["parameters"][name] = {"in": location} | written | renamed
    return name


def _offered(tool: ToolBuilder, parameter: Parameter, schema: Any) -> Any:
    converted = tool.schemas.convert(schema)
    if not isinstance(converted, dict):
        return converted
    if flag(parameter, "allowEmptyValue") and (
        converted.get("type") != "string" or converted.keys() & {"enum", "minLength", "pattern"}
    ):
        converted = {"anyOf": [converted, {"const": ""}]}
    about = {key: parameter[key] for key in ("example", "deprecated") if parameter.get(key)}
    if description := tool.follow(parameter.get("description")):
        about = {"description": description} | about
    return converted | about


def _style(tool: ToolBuilder, parameter: Parameter, schema: Any) -> dict[str, Any]:
    location, name = parameter["in"], parameter["name"]
    if location == "query":
        return query_style(tool, name, parameter, schema)
    style = parameter.get("style", _STYLES_IN[location][0])
    is_scalar = not tool.schemas.types(schema) & {"object", "array"}
    # Generators mix these two up, and they write a single value alike.
    if style in ("simple", "form") and is_scalar:
        return {}
    if style not in _STYLES_IN[location]:
        raise CannotImport(f"The style {style} is not defined for the {location} parameter {name}.")
    _note_nesting(tool, name, schema)
    return {"style": style} | {
        key: flag(parameter, key) for key in ("explode",) if key in parameter
    }


def _note_nesting(tool: ToolBuilder, name: str, schema: Any) -> None:
    schemas = tool.schemas
    in_properties = any("object" in schemas.types(p) for p in schemas.properties(schema).values())
    if in_properties or schemas.types(schemas.items(schema)) & {"object", "array"}:
        tool.notes.append(
            f"No style is given for the values nested in {name}. Check what the API expects."
        )
