"""These helpers build nested values, and a schema whose alternatives each refer to the whole."""

from tests.support.policies import schema

EXPRESSION = {
    "anyOf": [
        *(schema(["op", "arg"], op={"const": op}, arg={"$ref": "#"}) for op in ("not", "neg")),
        {"type": "string"},
    ]
}


def nested(levels, value, wrap):
    for _ in range(levels):
        value = wrap(value)
    return value


def negated(levels, value):
    return nested(levels, value, lambda inner: {"op": "not", "arg": inner})
