from callwarden_client import Callwarden
from google import genai


def answer(question: str, model: str) -> str:
    provider = genai.Client()
    with Callwarden() as gate, gate.open_task("support", goal=question) as task:
        run = task.run(
            lambda contents, tools: provider.models.generate_content(
                model=model, contents=contents, config={"tools": tools}
            ),
            [{"role": "user", "parts": [{"text": question}]}],
            format="gemini",
        )
    return run.response.text
