"""These helpers set up MCP upstreams over HTTP, for tests that need one to misbehave."""

from registry.importers import import_actions, live
from registry.models import Tool
from registry.publishing import policy_actions
from tests.support import mcp_server
from tests.support.gateway import ACTOR
from tests.support.policies import policy
from tests.support.upstream import Response


def sample_folder(stack):
    """Return the folder of the sample stdio server, as good as new."""
    path = stack.data_dir / "sample"
    path.mkdir(exist_ok=True)
    for entry in path.iterdir():
        if entry.name != "description":
            entry.unlink()
    (path / "description").write_text("Counts.")
    (path / "calls").touch()
    return path


def imported(gateway, settings=None, **upstream):
    """Import the live upstream's tools, publish them as low risk, and return a new task."""
    gateway.apply(policy("", upstream={"kind": "mcp", **upstream}))
    row = import_actions.find_upstream("shop")
    import_actions.import_tools(row, live.list_upstream_tools(row, actor=ACTOR), actor=ACTOR)
    Tool.objects.update(**{"risk": "low", "timeout_s": 30, **(settings or {})})
    policy_actions.publish(actor=ACTOR)
    return gateway.bot.open()


def serve_legacy(upstream, *answers):
    """Make `upstream` serve an older revision of MCP, and return its URL.

    Its first tool calls get these answers. An answer may be a function of the call's JSON-RPC id.
    """
    answers = list(answers)

    def handle(request):
        if request.method != "POST":
            return Response(status=405)
        if "id" not in request.json:
            return Response(b"", 202)
        if request.json["method"] == "tools/call" and answers:
            answer = answers.pop(0)
            return answer(request.json["id"]) if callable(answer) else answer
        return mcp_server.answer(request.json, "Counts.")

    upstream.on("/mcp", handle)
    return f"{upstream.url}/mcp"


def asked(upstream, method):
    return [r for r in upstream.sent_to("/mcp") if r.json and r.json.get("method") == method]
