from callwarden_client import Callwarden
from openai import OpenAI


def answer(question: str, model: str) -> str:
    provider = OpenAI()
    with Callwarden() as gate, gate.open_task("support", goal=question) as task:
        run = task.run(
            lambda messages, tools: provider.chat.completions.create(
                model=model, messages=messages, tools=tools
            ),
            [{"role": "user", "content": question}],
            format="openai",
        )
    return run.response.choices[0].message.content
