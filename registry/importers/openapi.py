"""Import OpenAPI 3.0 and 3.1, and Swagger 2.0. Each operation becomes one tool."""

import re
from typing import Any
from urllib.parse import urlsplit

from plumbing.errors import Problem
from registry.importers.base import CannotImport, FoundTool, FoundTools, tool_name
from registry.importers.dialects import OpenApiSchemas
from registry.policy.http_binding import RESERVED_HEADER

_METHODS = ("get", "post", "put", "patch", "delete")
_UNSUPPORTED_METHODS = ("head", "options", "trace")
_FORM, _MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
_STYLES = {"spaceDelimited": "space", "pipeDelimited": "pipe", "deepObject": "deep"}
_COLLECTIONS = {"csv": "comma", "ssv": "space", "pipes": "pipe", "multi": "repeat"}
# A Swagger parameter is its own schema, apart from these.
_NOT_SCHEMA = ("name", "in", "required", "collectionFormat", "allowEmptyValue")
# With only these, a body's properties can stand beside the parameters and mean the same.
_PLAIN_OBJECT = {
    "type",
    "properties",
    "required",
    "title",
    "description",
    "example",
    "examples",
    "additionalProperties",
}


def read(document: dict[str, Any]) -> FoundTools:
    version = str(document.get("openapi") or document.get("swagger"))
    if not re.match(r"2(\.0)?$|3(\.[01](\.|$)|$)", version):
        raise Problem(f"OpenAPI {version} is not supported. Use 2.0, 3.0 or 3.1.")
    if not isinstance(document.get("paths"), dict):
        raise Problem("This OpenAPI document has no paths.")
    listing = FoundTools(base_path=_base_path(document))
    for path, item in document["paths"].items():
        try:
            item = OpenApiSchemas(document).resolve(item)
        except CannotImport as error:
            listing.skipped.append((path, str(error)))
            continue
        for method in item if isinstance(item, dict) and not path.startswith("x-") else []:
            label = f"{method.upper()} {path}"
            try:
                if method in _UNSUPPORTED_METHODS:
                    raise CannotImport("This method returns nothing that a model could use.")
                if method in _METHODS:
                    tool = _Operation(document, path, item, method).tool()
                    listing.found.append(FoundTool(label, tool))
            except CannotImport as error:
                listing.skipped.append((label, str(error)))
            except (AttributeError, LookupError, TypeError) as error:
                listing.skipped.append((label, f"It is not valid OpenAPI: {error!r}"))
    return listing


def _base_path(document: dict[str, Any]) -> str:
    match document:
        case {"servers": [{"url": str(url)}, *_]}:
            return urlsplit(re.sub(r"^\{.*?\}", "", url)).path.rstrip("/")
        case {"basePath": str(path)}:
            return path.rstrip("/")
    return ""


class _Operation:
    def __init__(
        self, document: dict[str, Any], path: str, item: dict[str, Any], method: str
    ) -> None:
        self.document, self.item, self.operation = document, item, item[method]
        self.schemas = OpenApiSchemas(document)
        self.schema: dict[str, Any] = {"type": "object", "properties": {}, "required": []}
        # Some documents tell operations on one path apart by a fragment, which is never sent.
        self.http: dict[str, Any] = {
            "method": method.upper(),
            "path": path.partition("#")[0],
            "parameters": {},
        }
        self.name = self.operation.get("operationId") or re.sub(r"\W+", "_", f"{method} {path}")

    def tool(self) -> dict[str, Any]:
        if "?" in self.http["path"]:
            raise CannotImport("Its path holds a query.")
        listed = [*self.item.get("parameters", []), *self.operation.get("parameters", [])]
        parameters = {(p["in"], p["name"]): p for p in map(self.schemas.resolve, listed)}.values()
        body = self._body(list(parameters))
        for parameter in parameters:
            if parameter["in"] not in ("body", "formData"):
                self._add_parameter(parameter)
        for name in re.findall(r"\{([^{}]+)\}", self.http["path"]):
            if name not in self.schema["properties"]:
                self._add_parameter({"in": "path", "name": name, "type": "string"})
        if body:
            self._add_body(*body)
        else:
            self.http["body"] = "none"
        if definitions := self.schemas.definitions():
            self.schema["$defs"] = definitions
        texts = (str(self.operation.get(key) or "").strip() for key in ("summary", "description"))
        return {
            "name": tool_name(str(self.name)),
            "description": "\n\n".join(dict.fromkeys(filter(None, texts))),
            "http": self.http,
            "input_schema": self.schema,
            "operation": "read" if self.http["method"] == "GET" else "write",
        }

    def _add(self, wanted: str, schema: Any, *, required: bool, prefix: str) -> str:
        """Add an argument, and return its name, which is one that every provider takes."""
        name = re.sub(r"[^A-Za-z0-9_.-]+", "_", wanted)[:64]
        while name in self.schema["properties"]:
            name = f"{prefix}_{name}"
        self.schema["properties"][name] = schema
        self.schema["required"] += [name] * required
        return name

    def _add_parameter(self, parameter: dict[str, Any]) -> None:
        location, wire = parameter["in"], parameter["name"]
        # The gateway sets these itself.
        if location == "header" and (RESERVED_HEADER.fullmatch(wire) or wire.lower() == "accept"):
            return
        required = location == "path" or parameter.get("required") is True
        name = self._add(wire, self._schema_of(parameter), required=required, prefix=location)
        if location == "path":
            self.http["path"] = self.http["path"].replace(f"{{{wire}}}", f"{{{name}}}")
        else:
            placement = {"in": location, "style": self._style_of(parameter)}
            self.http["parameters"][name] = placement | ({"name": wire} if name != wire else {})

    def _schema_of(self, parameter: dict[str, Any]) -> Any:
        if "content" in parameter:
            schema = next(iter(parameter["content"].values())).get("schema", {})
        else:
            schema = parameter.get(
                "schema", {k: v for k, v in parameter.items() if k not in _NOT_SCHEMA}
            )
        about = {
            k: parameter[k] for k in ("description", "example", "deprecated") if parameter.get(k)
        }
        converted = self.schemas.convert(schema)
        return converted | about if isinstance(converted, dict) else converted

    def _style_of(self, parameter: dict[str, Any]) -> str:
        if "content" in parameter:
            return "json"
        if "swagger" in self.document:
            is_array = parameter.get("type") == "array"
            if (collection := parameter.get("collectionFormat", "csv")) not in _COLLECTIONS:
                raise CannotImport(f"The collection format {collection} is not supported.")
            return _COLLECTIONS[collection] if is_array else "repeat"
        if parameter.get("style") in _STYLES:
            return _STYLES[parameter["style"]]
        if parameter.get("explode") is False:
            return "comma"
        is_object = self.schemas.resolve(parameter.get("schema", {})).get("type") == "object"
        return "spread" if is_object else "repeat"

    def _body(self, parameters: list[dict[str, Any]]) -> tuple[str, Any, bool] | None:
        """Return the body's media type and schema, and whether it is required."""
        if given := self.schemas.resolve(self.operation.get("requestBody")):
            content = given.get("content") or {"application/json": {}}
            media = min(content, key=lambda m: ("json" not in m, m != _FORM, m != _MULTIPART))
            return media, content[media].get("schema", {}), given.get("required") is True
        for parameter in parameters:
            if parameter["in"] == "body":
                return "application/json", parameter["schema"], parameter.get("required") is True
        if not (fields := [parameter for parameter in parameters if parameter["in"] == "formData"]):
            return None
        consumes = self.operation.get("consumes", self.document.get("consumes", []))
        multipart = any(f.get("type") == "file" for f in fields) or consumes == [_MULTIPART]
        schema = {
            "type": "object",
            "properties": {
                f["name"]: {k: v for k, v in f.items() if k not in _NOT_SCHEMA} for f in fields
            },
            "required": [f["name"] for f in fields if f.get("required")],
        }
        return _MULTIPART if multipart else _FORM, schema, True

    def _add_body(self, media: str, schema: Any, required: bool) -> None:
        kind = media.partition(";")[0].strip().lower()
        is_json = "json" in kind or kind == "*/*"
        encoding = "json" if is_json else {_FORM: "form", _MULTIPART: "multipart"}.get(kind, "text")
        self.http["body"] = encoding
        if encoding in ("json", "text") and kind != "application/json" and "*" not in kind:
            self.http["content_type"] = media
        if encoding == "text":
            schema = {"type": "string", "description": f"The request's body, as {media}."}
        resolved = self.schemas.resolve(schema)
        properties = resolved.get("properties") if isinstance(resolved, dict) else None
        if not properties or not self._can_flatten(resolved):
            converted = self.schemas.convert(schema)
            self.http["body_argument"] = self._add(
                "body", converted, required=required, prefix="request"
            )
            return
        body = self.schemas.convert(resolved)
        self.schema["properties"] |= body.pop("properties")
        self.schema["required"] += body.pop("required", [])
        self.schema |= body
        if encoding == "multipart":
            self.http["files"] = [
                name for name, field in properties.items() if self._is_file(field)
            ]

    def _can_flatten(self, body: dict[str, Any]) -> bool:
        names = {*body["properties"], *body.get("required", [])}
        return (
            all(key in _PLAIN_OBJECT or key.startswith("x-") for key in body)
            and body.get("type", "object") == "object"
            and names.isdisjoint(self.schema["properties"])
            and all(re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name) for name in names)
        )

    def _is_file(self, schema: Any) -> bool:
        schema = self.schemas.resolve(schema)
        if not isinstance(schema, dict):
            return False
        inner = [schema.get("items"), *schema.get("anyOf", []), *schema.get("allOf", [])]
        is_binary = schema.get("format") == "binary" or schema.get("type") == "file"
        return is_binary or "contentMediaType" in schema or any(map(self._is_file, inner))
