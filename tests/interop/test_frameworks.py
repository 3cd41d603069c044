"""Agent frameworks make a read and an approved write over MCP, on their own fake models."""

import agents
import pytest
from agents.testing import ScriptedModel, assistant_message, function_call
from langchain_core.language_models.fake_chat_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel

from orchestrator.models import Call
from tests.support.examples import SCRIPT, TOOLS, approving, run_example
from tests.support.policies import read


def script():
    """Give the script's calls, then a wait for the refund, which is approved only after that."""
    yield from SCRIPT
    held = Call.objects.filter(tool="billing.refund").latest("id")
    yield "callwarden_wait", {"call": str(held.id), "seconds": 30}


def langchain_model():
    class Fake(GenericFakeChatModel):
        def bind_tools(self, tools, **kwargs):
            return self

    def messages():
        for number, (name, arguments) in enumerate(script()):
            yield AIMessage("", tool_calls=[{"name": name, "args": arguments, "id": f"c{number}"}])
        yield AIMessage("Done.")

    return Fake(messages=messages())


def openai_agents_model():
    agents.set_tracing_disabled(True)
    calls = enumerate(script())

    def respond(_):
        number, (name, arguments) = next(calls)
        return [function_call(name, arguments, call_id=f"c{number}")]

    return ScriptedModel([*[{"responder": respond}] * 3, [assistant_message("Done.")]])


def pydantic_ai_model():
    calls = script()

    def respond(messages, info):
        call = next(calls, None)
        return ModelResponse([ToolCallPart(*call) if call else TextPart("Done.")])

    return FunctionModel(respond)


@pytest.mark.parametrize(
    ("example", "model"),
    [
        ("with_langchain", langchain_model),
        ("with_openai_agents", openai_agents_model),
        ("with_pydantic_ai", pydantic_ai_model),
    ],
)
def test_a_read_and_an_approved_write(gateway, upstream, example, model):
    version = gateway.publish(*TOOLS, read(example)).version
    waits = Call.objects.filter(tool="callwarden_wait", policy_version=version)
    with approving(gateway.reviewer, when=waits.exists) as approved:
        assert run_example(example, model(), gateway.url, gateway.bot.key) == "Done."
    assert [request.json for request in upstream.requests] == [arguments for _, arguments in SCRIPT]
    assert approved == ["billing.refund"]
    assert waits.get().state == "succeeded"
