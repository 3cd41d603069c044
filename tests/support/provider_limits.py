"""These are the providers' limits on a list of tools, as a checker.

It shares no code with the gateway, and uses other libraries, so that it can catch the gateway's
mistakes. Each rule comes from a provider's manual, its SDK, or the error that its API is reported
to give. No provider was called.
"""

import functools
import json
import re
from collections import Counter

import regress
from jsonschema import Draft202012Validator
from mcp.types import Tool as McpTool

from tests.support import providers

FORMATS = [*providers.PROVIDERS, "text", "mcp"]
STRICT_FORMATS = ["openai", "openai-responses", "anthropic"]
LISTINGS = [(name, False) for name in FORMATS] + [(name, True) for name in STRICT_FORMATS]

MAX_TOOLS = {"openai": 128, "openai-responses": 128, "gemini": 512, "gemini-interactions": 512}
_META = Draft202012Validator(Draft202012Validator.META_SCHEMA)
_ONE = "items additionalProperties not if then else contains propertyNames additionalItems "
_ONE += "unevaluatedItems unevaluatedProperties contentSchema"
_MANY = "anyOf oneOf allOf prefixItems items"
_NAMED = "properties patternProperties dependentSchemas $defs definitions"
_STRICT = "type properties required additionalProperties items anyOf enum const $ref $defs "
_STRICT += "definitions title description format pattern"
_STRICT_FORMATS = "date-time time date duration email hostname ipv4 ipv6 uuid"
_JSON_TYPES = {str: "string", bool: "boolean", int: "integer", float: "number", type(None): "null"}


def faults(format_name, tools):
    """Return every reason that the provider of this format has to refuse these tools."""
    if format_name == "mcp":
        for tool in tools:
            McpTool.model_validate(tool)
    elif format_name != "text":
        providers.accepted(list[providers.TOOL_TYPES[format_name]], tools)
    declared = declarations(format_name, tools)
    # An MCP host may hand its list to any provider, and a text format is used with any model.
    family = format_name.partition("-")[0]
    families = {"mcp": list(_SCHEMA_RULES), "text": ["openai"]}.get(family, [family])
    found = []
    if len(declared) > MAX_TOOLS.get(format_name, len(declared)):
        found.append("too many tools")
    if len({name for name, *_ in declared}) < len(declared):
        found.append("two tools have one name")
    for name, description, schema, strict in declared:
        own = [*_of_any_provider(schema), *(f for p in families for f in _SCHEMA_RULES[p](schema))]
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,63}", name):
            own.append("its name")
        if family == "openai" and len(description) > 1024:
            own.append("a description over 1,024 characters")
        if strict:
            own += _of_strict_openai(schema) if family == "openai" else _of_strict_anthropic(schema)
        found += [f"{name}: {fault}" for fault in dict.fromkeys(own)]
    if family == "anthropic":
        found += _of_strict_anthropic_list([schema for *_, schema, strict in declared if strict])
    return found


def declarations(format_name, tools):
    """Return each tool's name, description and schema, and whether it is strict."""
    if format_name == "gemini":
        tools = [each for tool in tools for each in tool["functionDeclarations"]]
    keys = ("parameters", "input_schema", "parametersJsonSchema", "inputSchema")
    return [
        (f["name"], f["description"], next(f[k] for k in keys if k in f), f.get("strict", False))
        for f in (tool.get("function", tool) for tool in tools)
    ]


def _children(node):
    for keyword, value in node.items():
        if keyword in _MANY.split() and isinstance(value, list):
            yield from ((keyword, None, inner) for inner in value)
        elif keyword in _NAMED.split():
            yield from ((keyword, name, inner) for name, inner in value.items())
        elif keyword in _ONE.split():
            yield keyword, None, value


def _nodes(node):
    if isinstance(node, dict):
        yield node
        for _, _, inner in _children(node):
            yield from _nodes(inner)


def _is(kind, node):
    return kind == node.get("type") or (isinstance(node.get("type"), list) and kind in node["type"])


def _targets(root):
    return {"#": root} | {
        f"#/{key}/{name}": inner
        for key in ("$defs", "definitions")
        for name, inner in root.get(key, {}).items()
    }


def _has_loop(root, passes):
    """Say whether some reference leads back to itself, by steps that `passes` admits."""
    targets = _targets(root)

    def leads_to(node):
        if not isinstance(node, dict):
            return set()
        inner = [
            leads_to(child)
            for keyword, name, child in _children(node)
            if keyword not in ("$defs", "definitions") and passes(node, keyword, name)
        ]
        return ({node.get("$ref")} & targets.keys()).union(*inner)

    edges = {reference: leads_to(target) for reference, target in targets.items()}
    while ends := {reference for reference, later in edges.items() if not later & edges.keys()}:
        edges = {reference: later for reference, later in edges.items() if reference not in ends}
    return bool(edges)


@functools.cache
def _is_2020(text):
    # This is the slowest rule by far, and most formats list the same schema.
    return _META.is_valid(json.loads(text))


def _of_any_provider(root):
    if not _is_2020(json.dumps(root)):
        yield "not JSON Schema 2020-12"
    if root.get("type") != "object":
        yield "the root is not an object"
    if root.keys() & {"anyOf", "oneOf", "allOf", "$ref"}:
        yield "a combination at the root"
    if _has_loop(root, lambda _, keyword, __: keyword in ("anyOf", "oneOf", "allOf")):
        yield "a loop that describes nothing"
    for node in _nodes(root):
        if node.keys() & {"$dynamicRef", "$recursiveRef"} or (node is not root and "$id" in node):
            yield "a reference that is not to a definition"
        if node.get("$ref", "#") not in _targets(root):
            yield "a reference that is not to a definition"
        for keyword, _, inner in _children(node):
            if isinstance(inner, bool) and not keyword.startswith(("additionalP", "unevaluated")):
                yield "a boolean schema"


def _of_openai(root):
    if root.keys() & {"enum", "const", "not"}:
        yield "enum, const or not at the root"
    if "properties" not in root:
        yield "the root has no properties"
    for node in _nodes(root):
        if _is("array", node) and "items" not in node:
            yield "an array without items"
        for pattern in [node.get("pattern", ""), *node.get("patternProperties", {})]:
            if re.search(r"(?<!\\)(\(\?<?[=!]|\\[1-9])", pattern):
                yield "a pattern that looks around or refers back"
            try:
                re.compile(pattern)
                regress.Regex(pattern)
            except (re.error, regress.RegressError):
                yield "a pattern that does not compile"


def _of_anthropic(root):
    for node in _nodes(root):
        if not all(re.fullmatch(r"[a-zA-Z0-9_.-]{1,64}", n) for n in node.get("properties", {})):
            yield "a property's name"
        bounds = [node.get(key) for key in ("minimum", "maximum")]
        if any(isinstance(bound, int) and not -(2**63) <= bound < 2**63 for bound in bounds):
            yield "a bound beyond 64 bits"


def _of_gemini(root):
    def depth(value):
        if not isinstance(value, dict | list):
            return 0
        return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)

    def cannot_end(node, keyword, name):
        is_optional = keyword == "properties" and name not in node.get("required", [])
        return not is_optional and not (keyword == "items" and node.get("minItems", 0) == 0)

    if depth(root) > 32:
        yield "more than 32 levels"
    if _has_loop(root, cannot_end):
        yield "a loop of required fields"
    for node in _nodes(root):
        if _is("array", node) and "items" not in node:
            yield "an array without items"
        if _is("object", node) and set(node.get("required", [])) - set(node.get("properties", {})):
            yield "a required property that is not declared"


_SCHEMA_RULES = {"openai": _of_openai, "anthropic": _of_anthropic, "gemini": _of_gemini}


def _values(node):
    return [*node.get("enum", []), *([node["const"]] if "const" in node else [])]


def _of_strict(root, keywords, formats):
    for node in _nodes(root):
        yield from (f"strict: {key}" for key in node.keys() - f"{_STRICT} {keywords}".split())
        if node.get("format", "date") not in f"{_STRICT_FORMATS} {formats}".split():
            yield "strict: an unknown format"
        if not node.keys() & {"type", "anyOf", "$ref"}:
            yield "strict: a schema without a type"
        if "$ref" in node and len(node) > 1:
            yield "strict: a keyword beside $ref"
        if _is("object", node) and node.get("additionalProperties") is not False:
            yield "strict: an open object"
        for value in _values(node):
            kind = _JSON_TYPES.get(type(value))
            if node.get("type") not in (kind, "number" if kind == "integer" else kind):
                yield "strict: a value that is not a scalar of the one declared type"


def _of_strict_openai(root):
    bounds = "minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minItems maxItems"
    yield from _of_strict(root, bounds, "")
    nodes, targets = list(_nodes(root)), _targets(root)
    names = [name for node in nodes for name in node.get("properties", {})]
    values = [str(value) for node in nodes for value in _values(node)]
    definitions = [*root.get("$defs", {}), *root.get("definitions", {})]

    def levels(node, way):
        if not isinstance(node, dict) or node.get("$ref") in way:
            return 0
        if "$ref" in node:
            return levels(targets.get(node["$ref"]), {*way, node["$ref"]})
        below = [levels(c, way) for k, _, c in _children(node) if k not in ("$defs", "definitions")]
        return (_is("object", node) or _is("array", node)) + max(below, default=0)

    if levels(root, {"#"}) > 10:
        yield "strict: more than 10 levels"
    if len(names) > 5000:
        yield "strict: more than 5,000 properties"
    if len(values) > 1000:
        yield "strict: more than 1,000 enum values"
    if len("".join(names + values + definitions)) > 120_000:
        yield "strict: more than 120,000 characters"
    if any('"' in value or "\n" in value for value in values):
        yield "strict: a quote or a line break in a value"
    for node in nodes:
        if _is("object", node) and sorted(node.get("required", [0])) != sorted(
            node.get("properties", [1])
        ):
            yield "strict: an optional property"
        if len(_values(node)) > 250 and len("".join(map(str, _values(node)))) > 15_000:
            yield "strict: a long enum of more than 15,000 characters"


def _of_strict_anthropic(root):
    yield from _of_strict(root, "default allOf", "uri")
    if _has_loop(root, lambda *_: True):
        yield "strict: recursion"


def _of_strict_anthropic_list(schemas):
    counts = Counter(tools=len(schemas))
    for node in (node for schema in schemas for node in _nodes(schema)):
        counts["optional"] += len(set(node.get("properties", {})) - set(node.get("required", [])))
        counts["unions"] += "anyOf" in node or isinstance(node.get("type"), list)
    limits = {"tools": 20, "optional": 24, "unions": 16}
    return [f"strict: too many {name}" for name, most in limits.items() if counts[name] > most]
