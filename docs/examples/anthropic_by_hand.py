from anthropic import AsyncAnthropic
from callwarden_client import AsyncCallwarden


async def answer(question: str, model: str) -> str:
    provider, messages = AsyncAnthropic(), [{"role": "user", "content": question}]
    async with AsyncCallwarden() as gate, await gate.open_task("support") as task:
        tools = await task.tools("anthropic", cache_control=True)
        for _ in range(10):
            response = await provider.messages.create(
                model=model, max_tokens=1024, messages=messages, tools=tools
            )
            turn = await task.submit(response)
            if not turn.results:
                return response.content[0].text
            messages += [{"role": "assistant", "content": response.content}, *turn.messages]
    return "I could not finish this."
