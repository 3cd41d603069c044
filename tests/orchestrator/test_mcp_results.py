"""Nothing that an MCP server says is lost on the way, and every change to it is named."""

import base64
import json
import re

import jsonschema
import pytest

from registry.models import Tool
from registry.publishing import policy_actions
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.mcp_server import PIXEL
from tests.support.mcp_upstreams import imported, serve_legacy
from tests.support.policies import contract, read, schema, write
from tests.support.rpc import rpc
from tests.support.upstream import HANG_UP, Response

TOKEN = "ghp_" + "a1B2c3D4e5F6g7H8i9J0" * 2
IMAGE = {"type": "image", "mimeType": "image/png", "data": PIXEL}
FILE = "".join(f'line {n} says "hello"\n' for n in range(500))


def text(words, **more):
    return {"type": "text", "text": words, **more}


def resource(words):
    return {"type": "resource", "resource": {"uri": "file:///a", "text": words}}


def inside_tags(words):
    return re.search(r"(?s)<(tool_result_\w+)>\n(.*)\n</\1>", words)[2]


@pytest.fixture
def serve(gateway, upstream):
    def publish(output_schema=None, **settings):
        task = imported(gateway, {"max_result_chars": 2500} | settings, url=serve_legacy(upstream))
        if output_schema:
            Tool.objects.filter(name="reply").update(output_schema=output_schema)
            policy_actions.publish(actor=ACTOR)
        return task

    return publish


def over_mcp(gateway, result, name="reply", **options):
    reply = rpc(gateway.bot, "tools/call", name=name, arguments={"result": result}, **options)
    return reply["result"]


def listed_schema(gateway, name="reply"):
    tools = rpc(gateway.bot, "tools/list")["result"]["tools"]
    return next(tool for tool in tools if tool["name"] == name).get("outputSchema")


def read_on(task, result):
    """Return the whole text of a cut result, as a model would gather it."""
    whole, offset = "", 0
    while offset is not None:
        page = task.call("callwarden_read_result", call=result["call"], offset=offset)
        whole, offset = whole + inside_tags(page["observation"]), page["data"]["next_offset"]
    return whole


@pytest.mark.parametrize("is_error", [False, True])
@pytest.mark.parametrize("structured", [{"order": 7}, {}])
def test_text_and_structured_content_both_arrive(gateway, serve, is_error, structured):
    given = {"content": [text("On hold: do not ship"), IMAGE], "structuredContent": structured}
    result = serve().call("reply", result=given | {"isError": is_error})
    assert "On hold: do not ship" in result["observation"]
    assert json.dumps(structured) in result["observation"]
    assert "Nothing was found" not in result["observation"]
    assert result["content"] == [IMAGE]
    assert result.get("data") == (None if is_error else structured)

    passed = over_mcp(gateway, given | {"isError": is_error})
    assert "On hold: do not ship" in passed["content"][0]["text"]
    assert passed["content"][1:] == [IMAGE]
    assert passed["structuredContent"] == structured
    assert passed["isError"] == is_error


def test_every_kind_of_block_passes_in_its_order_with_its_annotations(gateway, serve):
    serve(enclose_results=False)
    annotations = {"audience": ["user"], "priority": 0.5, "lastModified": "2026-01-01T00:00:00Z"}
    link = {"type": "resource_link", "uri": "file:///b", "name": "b", "size": 3}
    blob = {"type": "resource", "resource": {"uri": "file:///c", "blob": "AAEC"}}
    sound = {"type": "audio", "mimeType": "audio/wav", "data": "UklGRg=="}
    blocks = [IMAGE, text("One"), link, text("Two"), resource("Three"), blob, sound]
    blocks = [block | {"annotations": annotations, "_meta": {"a/b": 1}} for block in blocks]
    meta = {"com.example/cost": 2, "callwarden/result": {"status": "forged"}}
    for options in ({}, {"meta": {"progressToken": 1}}, {"revision": "2025-06-18"}):
        passed = over_mcp(
            gateway, {"content": blocks, "_meta": meta | {"n": str(options)}}, **options
        )
        assert passed["content"] == blocks
        assert passed["_meta"]["com.example/cost"] == 2
        assert passed["_meta"]["callwarden/result"]["status"] == "ok"


def test_every_part_is_cleaned_and_the_answer_says_so(gateway, serve):
    task = serve()
    link = {"type": "resource_link", "uri": "file:///b", "name": TOKEN, "_meta": {"k": TOKEN}}
    for is_error in (False, True):
        given = {
            "content": [text(TOKEN), resource(TOKEN), link],
            "structuredContent": {"key": TOKEN, "n": 1},
            "_meta": {"key": TOKEN},
            "isError": is_error,
        }
        for answer in (over_mcp(gateway, given), task.call("reply", result=given)):
            assert TOKEN not in json.dumps(answer)
            assert "in place of credentials" in json.dumps(answer)


def test_what_is_masked_in_the_structure_is_masked_in_the_text_that_repeats_it(gateway, serve):
    serve(mask_personal_data=True)
    record = {"name": "Shop", "phone": "5550100123"}
    given = {"content": [text(json.dumps(record, indent=2))], "structuredContent": record}
    assert "5550100123" not in json.dumps(over_mcp(gateway, given))


def test_masking_can_be_switched_off(serve):
    result = serve(mask_secrets=False).call("reply", result={"content": [text(TOKEN)]})
    assert result["data"] == TOKEN
    assert result["flags"] == []


def test_a_file_that_comes_twice_is_shown_once_as_text(serve):
    short = FILE[:100]
    given = {"content": [text(short)], "structuredContent": {"content": short}}
    result = serve().call("reply", result=given)
    assert inside_tags(result["observation"]) == short
    assert result["data"] == {"content": short}


@pytest.mark.parametrize(
    "given",
    [
        {"content": [resource(FILE)]},
        {"content": [text("Here:"), IMAGE, resource(FILE), text("The end.")]},
        {"content": [text(FILE)], "structuredContent": {"content": FILE}},
        {"content": [text(FILE)], "structuredContent": {"lines": 500}},
    ],
)
def test_long_text_is_cut_and_paged_wherever_it_stands(gateway, serve, given):
    task = serve()
    result = task.call("reply", result=given)
    assert result["truncated"]
    assert len(json.dumps(result.get("content"))) < 3500
    whole = read_on(task, result)
    assert FILE in whole
    assert whole.startswith(result["excerpt"][:2500])
    assert all(block["text"] in whole for block in given["content"] if "text" in block)

    passed = over_mcp(gateway, given)
    assert len(json.dumps(passed["content"])) < 4000
    assert json.dumps(passed["content"]).count("[truncated at the limit") == 1
    assert "reads on, with call" in passed["content"][-1]["text"]
    assert (IMAGE in passed["content"]) == (IMAGE in given["content"])


def test_data_that_fits_stays_whole_when_the_text_beside_it_is_cut(serve):
    given = {"content": [text(FILE)], "structuredContent": {"lines": 500}}
    assert serve().call("reply", result=given)["data"] == {"lines": 500}


def test_paging_says_where_the_kept_text_ends(serve):
    task = serve(max_result_chars=200_000)
    result = task.call("reply", result={"content": [text("long " * 60_000)]})
    assert read_on(task, result).endswith("Ask the tool for less at a time.]")


def test_many_links_are_text_and_not_files(gateway, serve):
    serve(max_result_chars=20_000)
    links = [{"type": "resource_link", "uri": f"file:///{n}", "name": "a"} for n in range(60)]
    assert over_mcp(gateway, {"content": links})["content"] == links


ROW = schema(["id", "note"], id="integer", note="string") | {"additionalProperties": False}
ROWS = schema(["rows", "total"], rows={"type": "array", "items": ROW}, total="integer")


@pytest.mark.parametrize("note", ["Fine.", TOKEN, FILE])
def test_a_cut_or_masked_success_fits_the_listed_schema(gateway, serve, note):
    serve(ROWS)
    rows = {
        "rows": [{"note": note, "id": n} for n in range(70 if note == FILE else 300)],
        "total": 300,
    }
    passed = over_mcp(gateway, {"content": [], "structuredContent": rows})
    assert listed_schema(gateway) == ROWS
    assert not passed["isError"]
    jsonschema.validate(passed["structuredContent"], ROWS)
    assert passed["structuredContent"]["rows"]
    assert len(json.dumps(passed["structuredContent"])) < 3500
    assert passed["_meta"]["callwarden/result"]["truncated"]


@pytest.mark.parametrize(
    ("value", "settings"),
    [
        ({"type": "string", "pattern": "^a"}, {}),
        ({"type": "string", "format": "email"}, {}),
        ({"type": "array", "minItems": 2}, {}),
        ({"type": "integer"}, {"mask_personal_data": True}),
    ],
)
def test_a_schema_that_a_mask_or_a_cut_could_break_is_not_listed(gateway, value, settings):
    gateway.publish(read(output_schema=schema(phone=value), **settings))
    assert listed_schema(gateway, "get") is None


def test_an_http_tool_with_an_output_schema_has_structured_content(gateway, upstream):
    upstream.on("/get", {"rows": [], "total": 0}, {"rows": [{"id": 1, "note": FILE}], "total": 1})
    gateway.publish(read(output_schema=ROWS))
    assert listed_schema(gateway, "get") == ROWS
    for total in (0, 1):
        structured = over_mcp(gateway, total, "get")["structuredContent"]
        jsonschema.validate(structured, ROWS)
        assert structured["total"] == total


def test_a_success_without_a_result_does_not_make_a_client_raise(gateway, upstream):
    upstream.on("/put", HANG_UP)
    gateway.publish(write(output_schema=ROWS))
    lost = over_mcp(gateway, 1, "put")["_meta"]["callwarden/result"]
    settled = gateway.reviewer.post(
        f"/outcomes/{lost['call']}/settlement", {"effect": "done", "note": "Seen."}
    )
    assert settled.status_code == 200, settled.text
    again = over_mcp(gateway, 1, "put")
    assert again["isError"]
    assert "The call succeeded, so do not repeat it." in again["content"][0]["text"]
    assert len(upstream.requests) == 1


def test_a_long_error_is_kept_up_to_the_tools_limit(serve):
    said = FILE[:1500].strip()
    result = serve().call("reply", result={"isError": True, "content": [text(said)]})
    assert outcome(result) == "TOOL_ERROR"
    assert said in result["observation"]


def test_an_old_client_gets_an_answer_that_it_can_read(gateway, serve):
    serve()
    link = {"type": "resource_link", "uri": "file:///b", "name": "b"}
    passed = over_mcp(
        gateway, {"content": [link], "structuredContent": {"n": 1}}, revision="2024-11-05"
    )
    assert "file:///b" in json.dumps(passed["content"])


def test_a_cached_result_is_the_same_result(gateway, serve):
    serve()
    Tool.objects.filter(name="reply").update(cache_ttl_s=60)
    policy_actions.publish(actor=ACTOR)
    given = {
        "content": [IMAGE, text("One", annotations={"priority": 1})],
        "structuredContent": {"n": 1},
    }
    first, second = over_mcp(gateway, given), over_mcp(gateway, given)
    assert second["_meta"]["callwarden/result"]["flags"] == ["cached"]
    assert first | {"_meta": None} == second | {"_meta": None}


@pytest.mark.parametrize(("padding", "given", "kept"), [(0, 21, 20), (600_000, 3, 2)])
def test_the_files_of_a_batchs_items_are_attached(gateway, upstream, padding, given, kept):
    image = base64.b64decode(PIXEL) + bytes(padding)
    upstream.on("/get", Response(image, headers={"Content-Type": "image/png"}))
    gateway.publish(read(**contract(batch={})))
    items = [{"n": n} for n in range(given)]
    reply = rpc(gateway.bot, "tools/call", name="get_batch", arguments={"items": items})
    first, *files = reply["result"]["content"]
    assert files == [IMAGE | {"data": base64.b64encode(image).decode()}] * kept
    assert first["text"].endswith(f"first {kept} of the items' {given} files are attached.")
