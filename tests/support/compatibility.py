"""This module finds what a new OpenAPI document would break for a client of an old one."""

UPPER_BOUNDS, LOWER_BOUNDS = (
    ("maximum", "maxLength", "maxItems"),
    ("minimum", "minLength", "minItems"),
)


def breaking_changes(old, new):
    before, after = (_inlined(document["paths"], document) for document in (old, new))
    for path, operations in before.items():
        for method, operation in operations.items():
            where = f"{method.upper()} {path}"
            if now := after.get(path, {}).get(method):
                yield from _operation(operation, now, where)
            else:
                yield f"{where} is gone"


def _inlined(node, document, seen=()):
    if isinstance(node, list):
        return [_inlined(item, document, seen) for item in node]
    if not isinstance(node, dict):
        return node
    if reference := node.get("$ref"):
        target = document["components"]["schemas"][reference.rpartition("/")[2]]
        return {} if reference in seen else _inlined(target, document, (*seen, reference))
    return {key: _inlined(value, document, seen) for key, value in node.items()}


def _operation(old, new, where):
    if old.get("operationId") != new.get("operationId"):
        yield f"{where} has another operationId"
    yield from _schema(_parameters(old), _parameters(new), where, sent=True)
    yield from _schema(
        _body(old.get("requestBody")), _body(new.get("requestBody")), where, sent=True
    )
    for status, response in old["responses"].items():
        if status not in new["responses"]:
            yield f"{where} no longer answers {status}"
        else:
            now = _body(new["responses"][status])
            yield from _schema(_body(response), now, f"{where} {status}", sent=False)


def _parameters(operation):
    named = {f"{each['in']} {each['name']}": each for each in operation.get("parameters", [])}
    return {
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _body(holder):
    return next((each["schema"] for each in (holder or {}).get("content", {}).values()), {})


def _schema(old, new, where, *, sent):
    """Yield the breaking changes between two schemas.

    A request's schema may only become wider, and a response's only narrower.
    """
    narrow, wide = (old, new) if sent else (new, old)
    for key in ("type", "enum"):
        # New codes and states may appear in answers.
        if (
            key in wide
            and (sent or key == "type")
            and not _values(narrow, key) <= _values(wide, key)
        ):
            yield f"{where}: its {key} has changed"
    for key, sign in (*((k, 1) for k in UPPER_BOUNDS), *((k, -1) for k in LOWER_BOUNDS)):
        if sent and key in new and (key not in old or sign * new[key] < sign * old[key]):
            yield f"{where}: its {key} is stricter"
    for name in set(wide.get("required", [])) - set(narrow.get("required", [])):
        yield f"{where}: {name} is {'now required' if sent else 'no longer always there'}"
    for name, inner in old.get("properties", {}).items():
        if name not in new.get("properties", {}):
            yield f"{where}: {name} is gone"
        else:
            yield from _schema(inner, new["properties"][name], f"{where}.{name}", sent=sent)
    for key in ("items", "oneOf", "allOf"):
        before, after = (_listed(each.get(key, [])) for each in (old, new))
        if len(after) < len(before):
            yield f"{where}: its {key} has changed"
        for inner, now in zip(before, after, strict=False):
            yield from _schema(inner, now, f"{where}[]", sent=sent)


def _values(schema, key):
    return set(_listed(schema.get(key, "anything")))


def _listed(value):
    return value if isinstance(value, list) else [value]
