"""Write an argument's value as text, in each of the styles that HTTP APIs expect."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field

from plumbing import jsontext
from registry.policy.base import Spec
from registry.policy.values import Text

QueryStyle = Literal["repeat", "comma", "space", "pipe", "tab", "spread", "deep", "json", "form"]
Style = Literal[QueryStyle, "simple", "label", "matrix"]
MediaType = Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]
Encode = Callable[[str], str]

SEPARATORS = {"comma": ",", "space": " ", "pipe": "|", "tab": "\t"}
_MAX_ZEROS = 100


class ParameterSpec(Spec):
    location: Literal["query", "header", "cookie", "path"] = Field(alias="in")
    name: Text | None = None
    style: Style = "repeat"
    # As in OpenAPI, this is true by default for `form` alone.
    explode: bool | None = None
    allow_reserved: bool = False

    @property
    def pair_style(self) -> str:
        """Return its style in a query or in cookies. Only `form` makes several cookies."""
        is_joined = self.location == "cookie" and self.style in ("repeat", "spread", "deep")
        return "comma" if is_joined else self.style


class FieldSpec(Spec):
    """This says how one field of a form or multipart body is written."""

    style: QueryStyle | None = None
    explode: bool | None = None
    allow_reserved: bool = False
    content_type: MediaType | None = None


def text(value: Any) -> str:
    """Write one value. Many servers refuse an exponent, so a number is written out."""
    if isinstance(value, str):
        return value
    written = jsontext.dumps(value)
    if jsontext.type_name(value) == "number":
        exponent = written.lower().partition("e")[2]
        if 0 < len(exponent) < 5 and abs(int(exponent)) <= _MAX_ZEROS:
            return f"{Decimal(written):f}"
    return written


def usual_style(value: Any) -> str:
    """Return `repeat` for a scalar or a list of scalars, and `deep` for anything more."""
    items = value if isinstance(value, list) else [value]
    return "deep" if any(isinstance(item, dict | list) for item in items) else "repeat"


def entries(value: dict[str, Any] | list[Any]) -> Iterable[tuple[str | int, Any]]:
    return value.items() if isinstance(value, dict) else enumerate(value)


def spreads(style: str | None, explode: bool | None) -> bool:
    """Say whether an object's keys become names of their own."""
    return style == "spread" or (style == "form" and explode is not False)


def pairs(
    name: str, value: Any, style: str, explode: bool | None = None, encode: Encode = str
) -> Iterator[tuple[str, str]]:
    """Yield the names and values of a query, a form or cookies. Only the values are encoded."""
    if value is None:
        return
    if style == "json":
        yield name, encode(jsontext.dumps(value))
    elif not isinstance(value, dict | list):
        yield name, encode(text(value))
    elif style == "deep":
        for key, item in entries(value):
            yield from pairs(f"{name}[{key}]", item, style, encode=encode)
    elif style in SEPARATORS or (style == "form" and explode is False):
        yield name, _separator(style, encode).join(_parts(value, encode))
    elif isinstance(value, list):
        yield from ((name, part) for part in _parts(value, encode))
    elif spreads(style, explode):
        for own_name, item in value.items():
            yield from pairs(own_name, item, usual_style(item), encode=encode)
    else:
        yield name, encode(text(value))


def line(name: str, value: Any, parameter: ParameterSpec, encode: Encode = str) -> str:
    """Write a value as one piece of text, for a header or a path."""
    style, explode = parameter.style, bool(parameter.explode)
    if style == "json":
        return encode(jsontext.dumps(value))
    parts = _parts(value, encode, with_equals=explode)
    if style == "label":
        return "." + ("." if explode else ",").join(parts)
    if style != "matrix":
        return _separator(style, encode).join(parts)
    if explode and isinstance(value, dict):
        return "".join(f";{part}" for part in parts)
    values = parts if explode else [",".join(parts)]
    return "".join(f";{encode(name)}={each}" if each else f";{encode(name)}" for each in values)


def _separator(style: str, encode: Encode) -> str:
    """Return what stands between items.

    OpenAPI's own styles leave their comma bare, which tells it from a comma within an item.
    """
    return encode(SEPARATORS[style]).replace("+", "%20") if style in SEPARATORS else ","


def _parts(value: Any, encode: Encode, *, with_equals: bool = False) -> list[str]:
    if not isinstance(value, dict):
        items = value if isinstance(value, list) else [value]
        return [encode(text(item)) for item in items if item is not None]
    written = [(encode(key), encode(text(item))) for key, item in value.items() if item is not None]
    if with_equals:
        return [f"{key}={item}" for key, item in written]
    return [part for entry in written for part in entry]
