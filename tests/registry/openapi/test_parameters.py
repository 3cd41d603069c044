"""Each parameter style is written as the specification's table of examples has it."""

from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from registry.policy import paths
from registry.policy.faults import parse
from registry.policy.http_arguments import misplaced
from registry.policy.http_binding import HttpSpec, http_faults
from tests.support.openapi import accepts, document, imported, request
from tests.support.policies import schema

VALUES = {
    "string": "blue",
    "array": ["blue", "black", "brown"],
    "object": {"R": 100, "G": 200, "B": 150},
}
STYLE_EXAMPLES = """
path matrix false ;color=blue ;color=blue,black,brown ;color=R,100,G,200,B,150
path matrix true ;color=blue ;color=blue;color=black;color=brown ;R=100;G=200;B=150
path label false .blue .blue,black,brown .R,100,G,200,B,150
path label true .blue .blue.black.brown .R=100.G=200.B=150
path simple false blue blue,black,brown R,100,G,200,B,150
path simple true blue blue,black,brown R=100,G=200,B=150
header simple false blue blue,black,brown R,100,G,200,B,150
header simple true blue blue,black,brown R=100,G=200,B=150
query form false color=blue color=blue,black,brown color=R,100,G,200,B,150
query form true color=blue color=blue&color=black&color=brown R=100&G=200&B=150
cookie form false color=blue color=blue,black,brown color=R,100,G,200,B,150
cookie form true color=blue color=blue&color=black&color=brown R=100&G=200&B=150
query spaceDelimited false - color=blue%20black%20brown color=R%20100%20G%20200%20B%20150
query pipeDelimited false - color=blue%7Cblack%7Cbrown color=R%7C100%7CG%7C200%7CB%7C150
query deepObject true - - color%5BR%5D=100&color%5BG%5D=200&color%5BB%5D=150
"""
CASES = [
    (location, style, explode == "true", kind, expected)
    for location, style, explode, *row in map(str.split, STYLE_EXAMPLES.strip().splitlines())
    for kind, expected in zip(VALUES, row, strict=True)
    if expected != "-"
]


def tool_with(location, version="3.1.0", **parameter):
    listed = [{"name": "color", "in": location, **parameter}]
    path = "/x/{color}" if location == "path" else "/x"
    return imported(document({"parameters": listed}, "get", path, version))


def written(location, value, **parameter):
    sent = request(tool_with(location, **parameter), color=value)
    if location in ("header", "cookie"):
        return sent.headers["color" if location == "header" else "Cookie"]
    return sent.url[len("/x/") :]


@pytest.mark.parametrize(("location", "style", "explode", "kind", "expected"), CASES)
def test_the_style_examples(location, style, explode, kind, expected):
    # Cookies are separated by "; ", where the table has a query's "&".
    expected = expected.replace("&", "; ") if location == "cookie" else expected
    about = {"schema": {"type": kind}, "style": style}
    assert written(location, VALUES[kind], explode=explode, **about) == expected
    if explode == (style == "form"):
        assert written(location, VALUES[kind], **about) == expected


ARRAY, JSON = {"type": "array"}, {"application/json": {"schema": {}}}


@pytest.mark.parametrize(
    ("location", "parameter", "value", "expected"),
    [
        ("query", {"schema": ARRAY, "explode": False}, ["a,b", "c"], "color=a%2Cb,c"),
        ("query", {"schema": ARRAY, "explode": "false"}, ["a", "b"], "color=a,b"),
        ("path", {"schema": ARRAY}, ["a,b", "c/d"], "a%2Cb,c%2Fd"),
        ("path", {"schema": {}, "style": "matrix"}, "", ";color"),
        (
            "query",
            {"schema": ARRAY, "style": "pipeDelimited", "explode": True},
            [1, 2],
            "color=1&color=2",
        ),
        ("query", {"schema": {"allOf": [schema(a="integer")]}}, {"a": 1}, "a=1"),
        ("query", {"schema": {"type": "number"}}, 1e-7, "color=0.0000001"),
        ("query", {"schema": {"type": "boolean"}, "allowEmptyValue": True}, "", "color="),
        ("query", {"schema": {}, "allowReserved": True}, "a/b:c@d,e", "color=a/b:c@d,e"),
        ("query", {"schema": {}, "allowReserved": True}, "&x=1#+%41", "color=%26x%3D1%23%2B%2541"),
        ("query", {"content": JSON}, {"a": [1]}, "color=%7B%22a%22%3A+%5B1%5D%7D"),
        ("query", {"content": {"text/plain": {"schema": {"type": "string"}}}}, "a", "color=a"),
        ("path", {"content": JSON}, ["a/b"], "%5B%22a%2Fb%22%5D"),
        ("header", {"content": JSON}, {"a": 1}, '{"a": 1}'),
        ("cookie", {}, "YWJj/+==", "color=YWJj/+=="),
        ("cookie", {}, "a; b=%41", "color=a%3B%20b%3D%2541"),
        ("cookie", {"content": JSON}, ["a;"], "color=%5B%22a%3B%22%5D"),
        ("cookie", {"schema": {"type": "object"}}, {"a; b": "c; d"}, "a%3B%20b=c%3B%20d"),
    ],
)
def test_values_and_options_beyond_the_examples(location, parameter, value, expected):
    assert written(location, value, **parameter) == expected


def test_a_deep_object_nests_objects_and_arrays():
    value = {"a": {"b": [1, {"c": True}]}, "none": None}
    query = unquote(written("query", value, schema={}, style="deepObject"))
    assert query == "color[a][b][0]=1&color[a][b][1][c]=true"


@pytest.mark.parametrize("location", ["query", "path", "header"])
@pytest.mark.parametrize(
    ("collection", "between"),
    [(None, ","), ("csv", ","), ("ssv", " "), ("tsv", "\t"), ("pipes", "|")],
)
def test_swagger_collection_formats(location, collection, between):
    parameter = ARRAY | ({"collectionFormat": collection} if collection else {})
    text = written(location, ["a", "b"], version="2.0", **parameter)
    assert unquote(text).removeprefix("color=") == f"a{between}b"


def test_an_empty_value_is_refused_where_the_document_does_not_allow_it():
    assert not accepts(tool_with("query", schema={"type": "boolean"}), color="")


def test_a_placeholder_that_is_not_declared_gets_an_argument_of_its_own():
    listed = [{"name": "id", "in": "query", "schema": {"type": "string"}}]
    tool = imported(document({"parameters": listed}, "get", "/café/{id}"))
    assert request(tool, id="q", path_id="p").url == "/caf%C3%A9/p?id=q"


def http(path="/x", **keys):
    return parse(HttpSpec, {"method": "DELETE", "path": path, **keys})


PIECES = st.lists(st.sampled_from([".", "/", "\\", "%2e", "%2f", ";", "?", "#", "a"]), max_size=3)
TEXTS = PIECES.map("".join)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(
    st.sampled_from(["simple", "label", "matrix", "comma", "space", "json"]),
    st.booleans(),
    st.sampled_from(["", ".", ".."]),
    TEXTS | st.lists(TEXTS, max_size=3) | st.dictionaries(TEXTS, TEXTS, max_size=2),
)
def test_a_styled_value_never_leaves_its_segment(style, explode, before, value):
    spec = http(parameters={"id": {"in": "path", "style": style, "explode": explode}})
    try:
        path = paths.fill(f"/a/{before}{{id}}/b", {"id": value}, spec.parameters)
    except paths.BadPath:
        return
    _, first, segment, last = path.split("/")
    assert (first, last) == ("a", "b")
    assert segment and not {"?", "#"} & set(segment)
    decoded = unquote(unquote(segment)).replace("\\", "/").split("/")
    assert not {".", ".."} & {part.partition(";")[0] for part in decoded}


def placed(location, style):
    return {"parameters": {"f": {"in": location, "style": style}}}


@pytest.mark.parametrize(
    ("spec", "value", "cause"),
    [
        (http("/x/{f}"), ["a"], "non-empty string"),
        (http("/x/{f}", **placed("path", "simple")), [], "cannot be empty"),
        (http("/x/{f}", **placed("path", "label")), ".", '".."'),
        (http(**placed("query", "deep")), {"ids": [], "old": True}, "cannot be empty"),
        (http(**placed("query", "spread")), {"id": None}, "cannot be empty"),
        (http(**placed("query", "spread")), {"Account": "other"}, "an argument of its own"),
        (http(**placed("header", "simple")), {"a\r\nb": 1}, "one line"),
        (http(body="multipart", files=["f"]), "data:image/png;base64,a", "not valid base64"),
        (http(body="text", body_argument="f"), "data:image/png;base64,é", "not valid base64"),
        (
            http(body="multipart", files=["f"]),
            [{"filename": "a", "content": "", "content_type": "text/plain\r\nX: 1"}],
            "content_type",
        ),
    ],
)
def test_what_a_request_cannot_carry_is_named(spec, value, cause):
    [(name, message)] = misplaced(spec, {"f": value}, schema(f={}, account={}), is_read=False)
    assert name == "f"
    assert cause in message


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (http(**placed("query", "matrix")), "The styles for a query"),
        (http(**placed("path", "simple")), "The path has no {f}"),
        (http(parameters={"f": {"in": "query", "explode": True}}), "take explode"),
        (http(parameters={"f": {"in": "header", "allow_reserved": True}}), "Only a query"),
        (http(fields={"f": {"style": "deep"}}), "Only a form or multipart"),
        (http(body="form", fields={"f": {"content_type": "text/csv"}}), "Only a part"),
    ],
)
def test_a_setting_that_would_do_nothing_is_a_fault(spec, cause):
    [fault] = http_faults(spec)
    assert cause in fault.message
