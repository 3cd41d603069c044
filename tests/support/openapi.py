"""These helpers write small OpenAPI documents, and make their requests without an installation."""

import json

from orchestrator.executors.http_requests import request_for
from registry import importers
from registry.importers import import_actions
from registry.models import Tool
from registry.policy.checks import object_faults
from registry.policy.faults import parse
from registry.policy.http_arguments import misplaced
from registry.policy.schemas import compile_schema
from registry.policy.spec import ToolSpec
from registry.publishing import policy_actions
from tests.support.gateway import ACTOR


def document(operation, method="post", path="/things", version="3.0.3", **schemas):
    return {
        "swagger" if version == "2.0" else "openapi": version,
        "paths": {path: {method: {"operationId": "op", **operation}}},
        "components": {"schemas": schemas},
    }


def body(content, media="application/json", **more):
    return {"requestBody": {"required": True, "content": {media: {"schema": content, **more}}}}


def only_tool(listing):
    """Return the one tool that was found, which must be fit to publish."""
    assert listing.skipped == []
    [found] = listing.found
    tool = parse(ToolSpec, found.tool | {"upstream": "shop"})
    assert list(object_faults(tool)) == []
    return tool


def imported(source):
    return only_tool(importers.read_value(source, "http"))


def accepts(tool, **arguments):
    return compile_schema(tool.input_schema).is_valid(arguments)


def request(tool, /, **arguments):
    """Return the request for arguments that the tool must accept."""
    assert accepts(tool, **arguments)
    assert list(misplaced(tool.http, arguments, tool.input_schema, is_read=True)) == []
    return request_for(tool.http, "", arguments)


def take(source, **options):
    """Import a document, or a file's bytes, into the upstream "shop"."""
    raw = source if isinstance(source, bytes) else json.dumps(source).encode()
    upstream = import_actions.find_upstream("shop")
    return import_actions.import_tools(
        upstream, importers.read_file(raw, upstream.kind), actor=ACTOR, **options
    )


def usable(gateway):
    """Publish the draft with nothing held, and open a task."""
    Tool.objects.update(risk="low", timeout_s=30)
    policy_actions.publish(actor=ACTOR)
    return gateway.bot.open()
