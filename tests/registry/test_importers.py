"""Tools are imported from OpenAPI documents, MCP servers and providers' tool lists."""

import json

import pytest
from playwright.sync_api import expect

from plumbing.errors import Problem
from registry.models import Tool
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support import mcp_server, providers
from tests.support.clients import outcome, own
from tests.support.corpus import corpus
from tests.support.gateway import ACTOR
from tests.support.openapi import body, document, take, usable
from tests.support.policies import schema
from tests.support.upstream import Response


def sent(upstream):
    request = upstream.requests.pop()
    return request.method, request.target, request.body.decode()


OPENAPI_SAMPLES = {
    "overseerr.yaml": (
        170,
        [
            ("get_search", {"query": "a b", "page": 2}, ("GET", "/search?query=a+b&page=2", "")),
            (
                "post_request",
                {"mediaType": "movie", "mediaId": 7},
                ("POST", "/request", '{"mediaType": "movie", "mediaId": 7}'),
            ),
            ("delete_request_requestId", {"requestId": "9"}, ("DELETE", "/request/9", "")),
        ],
    ),
    "mistral.yaml": (
        173,
        [
            (
                "retrieve_model_v1_models__model_id__get",
                {"model_id": "ft:a/b"},
                ("GET", "/v1/models/ft%3Aa%2Fb", ""),
            ),
            (
                "embeddings_v1_embeddings_post",
                {"model": "m", "input": ["a"], "output_dimension": None},
                (
                    "POST",
                    "/v1/embeddings",
                    '{"model": "m", "input": ["a"], "output_dimension": null}',
                ),
            ),
        ],
    ),
    "twilio-events.json": (
        22,
        [
            (
                "CreateSubscribedEvent",
                {"SubscriptionSid": "DF" + "0" * 32, "Type": "a.b", "SchemaVersion": 2},
                (
                    "POST",
                    f"/v1/Subscriptions/DF{'0' * 32}/SubscribedEvents",
                    "Type=a.b&SchemaVersion=2",
                ),
            ),
            ("ListSink", {"InUse": True}, ("GET", "/v1/Sinks?InUse=true", "")),
        ],
    ),
    "openfga.swagger.json": (
        24,
        [
            ("CreateStore", {"name": "shop"}, ("POST", "/stores", '{"name": "shop"}')),
            (
                "ReadChanges",
                {"store_id": "s1", "page_size": 5},
                ("GET", "/stores/s1/changes?page_size=5", ""),
            ),
        ],
    ),
}


def check_exports(task, count):
    for name, kind in providers.TOOL_TYPES.items():
        for strict in {False, name in ("openai", "openai-responses", "anthropic")}:
            listed = task.tools(format=name, strict=strict)
            providers.accepted(list[kind], listed["tools"])
            assert listed["footprint"]["tools"] == min(count + 2, 128 if "openai" in name else 512)


@pytest.mark.parametrize("name", OPENAPI_SAMPLES)
def test_real_openapi_documents_import_publish_and_call(gateway, upstream, name):
    operations, samples = OPENAPI_SAMPLES[name]
    gateway.publish()
    done = take(corpus(f"openapi/{name}").read_bytes())
    assert done.skipped == []
    assert len(done.candidates) == operations
    task = usable(gateway)
    for tool, arguments, expected in samples:
        result = task.call(tool, **arguments)
        assert outcome(result) == "ok", result["observation"]
        assert sent(upstream) == expected
    check_exports(task, operations)


@pytest.mark.parametrize(
    ("name", "count", "tool", "arguments"),
    [
        ("github", 117, "get_file_contents", {"owner": "o", "repo": "r"}),
        ("dbt", 38, "cancel_job_run", {"run_id": 7}),
        ("kubernetes", 20, "pods_get", {"name": "web"}),
        ("filesystem", 14, "read_file", {"path": "a.txt"}),
    ],
)
def test_real_mcp_lists_import_whole_publish_and_call(
    gateway, upstream, name, count, tool, arguments
):
    listed = json.loads(corpus(f"mcp-tools/{name}.json").read_text())

    def serve(request):
        if request.method != "POST" or "id" not in request.json:
            return Response(b"", 202 if request.method == "POST" else 405)
        if request.json["method"] == "tools/list":
            return {"jsonrpc": "2.0", "id": request.json["id"], "result": listed}
        return mcp_server.answer(request.json, "")

    upstream.on("/mcp", serve)
    gateway.publish(upstream={"kind": "mcp", "url": f"{upstream.url}/mcp"})
    assert take(listed).skipped == []
    task = usable(gateway)
    published = policy_in_force().tools
    assert {t["name"]: t["inputSchema"] for t in listed["tools"]} == {
        n: t.spec.input_schema for n, t in published.items()
    }
    result = task.call(tool, **arguments)
    assert upstream.requests, result["observation"]
    params = upstream.requests[-1].json["params"]
    assert (params["name"], params["arguments"]) == (tool, arguments)
    assert params["_meta"]["traceparent"].startswith(f"00-{task.opened['trace_id']}-")
    check_exports(task, count)


def test_nothing_in_a_schema_is_lost(gateway):
    node = schema(
        ["id"],
        id={"type": "integer", "minimum": 0, "exclusiveMinimum": True},
        state={"type": "string", "enum": ["on", "off"], "nullable": True},
        parent={"nullable": True, "allOf": [{"$ref": "#/components/schemas/Node"}]},
        kids={"type": "array", "items": {"$ref": "#/components/schemas/Node"}},
    )
    gateway.publish()
    take(document(body({"$ref": "#/components/schemas/Node"}), Node=node))
    task = usable(gateway)
    assert (
        outcome(
            task.call("op", id=1, state=None, parent=None, kids=[{"id": 2, "kids": [{"id": 3}]}])
        )
        == "ok"
    )
    for wrong in [
        {"id": 0},
        {"state": "dim"},
        {"parent": {}},
        {"kids": [{"id": 2, "kids": [{"id": "3"}]}]},
    ]:
        assert outcome(task.call("op", **{"id": 1, **wrong})) == "INVALID_ARGUMENTS"


def test_names_that_collide_or_do_not_fit_still_reach_the_right_place(gateway, upstream):
    parameters = [
        {"in": "path", "name": "id", "schema": {"type": "string"}},
        {"in": "query", "name": "id", "schema": {"type": "string"}},
        {"in": "query", "name": "page[size]", "schema": {"type": "integer"}},
        {"in": "header", "name": "Authorization", "schema": {"type": "string"}},
    ]
    gateway.publish()
    take(document({"parameters": parameters, **body(schema(id="string"))}, path="/things/{id}"))
    task = usable(gateway)
    assert list(task.tools()["tools"][0]["input_schema"]["properties"]) == [
        "id",
        "query_id",
        "page_size_",
        "body",
    ]
    task.call("op", id="p", query_id="q", page_size_=5, body={"id": "b"})
    assert sent(upstream) == ("POST", "/things/p?id=q&page%5Bsize%5D=5", '{"id": "b"}')


def test_swagger_forms_and_collections(gateway, upstream):
    parameters = [
        {"in": "query", "name": "tags", "type": "array", "items": {"type": "string"}},
        {"in": "formData", "name": "note", "type": "string", "required": True},
    ]
    gateway.publish()
    done = take(
        {
            "swagger": "2.0",
            "basePath": "/v2",
            "paths": {"/things": {"post": {"parameters": parameters}}},
        }
    )
    usable(gateway).call("post_things", tags=["a", "b"], note="x y")
    assert sent(upstream) == ("POST", "/things?tags=a%2Cb", "note=x+y")
    assert "end in /v2" in done.warning


def test_what_cannot_be_imported_is_named_with_its_reason(gateway):
    paths = {
        "/a": {"get": {}, "head": {}},
        "/b": {"post": body({"$ref": "other.yaml#/X"})},
        "/c": {"post": body(schema(x={"type": "whole"}))},
    }
    gateway.publish()
    done = take({"openapi": "3.1.0", "paths": paths})
    assert [candidate.spec.name for candidate in done.candidates] == ["get_a"]
    reasons = dict(done.skipped)
    assert reasons.keys() == {"HEAD /a", "POST /b", "POST /c"}
    assert "another document" in reasons["POST /b"] and "properties.x.type" in reasons["POST /c"]


ARGUMENTS = schema(["n"], n="integer")
FUNCTION = {"name": "count", "description": "Counts."}


@pytest.mark.parametrize(
    "listed",
    [
        [{"type": "function", "function": FUNCTION | {"parameters": ARGUMENTS}}],
        {
            "tools": [
                {"type": "web_search"},
                {"type": "function", **FUNCTION, "parameters": ARGUMENTS},
            ]
        },
        [FUNCTION | {"input_schema": ARGUMENTS}],
        [
            {
                "functionDeclarations": [
                    FUNCTION | {"parameters": schema(["n"], n="INTEGER") | {"type": "OBJECT"}}
                ]
            }
        ],
        {"jsonrpc": "2.0", "id": 1, "result": {"tools": [FUNCTION | {"inputSchema": ARGUMENTS}]}},
    ],
)
def test_a_providers_list_is_recognised_and_its_tools_are_held_writes(gateway, listed):
    gateway.publish()
    take(listed)
    policy_actions.publish(actor=ACTOR)
    [tool] = own(gateway.bot.open().tools()["tools"])
    assert tool["risk"] == "high"
    assert tool["input_schema"].pop("x-orchestration")["mode"] == "sequential-only"
    assert tool["input_schema"] == ARGUMENTS


@pytest.mark.parametrize("raw", [b"", b"a: b", b"openapi: 4.0.0", b"\xff\xfe\x00"])
def test_a_file_of_another_kind_is_refused(gateway, raw):
    gateway.publish()
    with pytest.raises(Problem):
        take(raw)


def test_importing_again_keeps_what_staff_have_set(gateway):
    gateway.publish()
    take(document({"summary": "Old.", **body(schema(a="string"))}))
    Tool.objects.update(name="renamed", description="Ours.", operation="execute", timeout_s=9)
    done = take(document({"summary": "New.", **body(schema(a="string", b="string"))}))
    tool = Tool.objects.get()
    assert (tool.name, tool.description, tool.operation, tool.timeout_s) == (
        "renamed",
        "Ours.",
        "execute",
        9,
    )
    assert list(tool.input_schema["properties"]) == ["a", "b"]
    assert done.candidates[0].change.action == "change"


def test_the_command_adds_to_the_draft_without_publishing(gateway, stack):
    gateway.publish()
    listed = json.dumps([FUNCTION | {"input_schema": ARGUMENTS}])
    assert (
        stack.cli("import", "-", "--upstream", "shop", "--prefix", "x.", stdin=listed)
        == "add tool x.count (write)\n"
    )
    assert policy_in_force().tools == {}
    assert [change.name for change in policy_actions.review_draft().changes] == ["shop", "x.count"]


def test_the_page_previews_and_takes_only_what_is_ticked(gateway, browser):
    gateway.publish()
    paths = {"/a": {"get": {"summary": "<img src=x>"}, "delete": {}, "head": {}}}
    file = {
        "name": "api.json",
        "mimeType": "application/json",
        "buffer": json.dumps({"openapi": "3.1.0", "paths": paths}).encode(),
    }
    page = browser.open("/import/", gateway.person("governance"))
    page.get_by_label("Upstream").select_option(label="shop")
    page.locator("[type=file]").set_input_files(file)
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#content")).to_contain_text("HEAD /a")
    assert Tool.objects.count() == 0
    assert page.locator("img").count() == 0
    page.get_by_label("delete_a").uncheck()
    page.get_by_role("button", name="Import the ticked tools").click()
    expect(page.get_by_text("Imported 1 tool")).to_be_visible()
    assert list(Tool.objects.values_list("name", "operation")) == [("get_a", "read")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_imports_the_same_however_it_was_saved(gateway, encoding):
    gateway.publish()
    listed = [{"name": "get", "description": "Café", "input_schema": schema(n="number")}]
    take(listed)
    saved = json.dumps(listed, indent=2, ensure_ascii=False).replace("\n", "\r\n").encode(encoding)
    assert [candidate.is_unchanged for candidate in take(saved).candidates] == [True]
