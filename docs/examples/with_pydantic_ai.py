from pydantic_ai import Agent
from pydantic_ai.mcp import MCPToolset
from pydantic_ai.models import Model


async def answer(question: str, model: Model, url: str, key: str) -> str:
    gate = MCPToolset(f"{url}/mcp", headers={"Authorization": f"Bearer {key}"})
    # A pending call is an error result, which Pydantic AI counts as a retry.
    result = await Agent(model, toolsets=[gate], retries=10).run(question)
    return result.output
