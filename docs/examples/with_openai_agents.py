from agents import Agent, Model, Runner
from agents.mcp import MCPServerStreamableHttp


async def answer(question: str, model: Model, url: str, key: str) -> str:
    address = {"url": f"{url}/mcp", "headers": {"Authorization": f"Bearer {key}"}}
    async with MCPServerStreamableHttp(address, client_session_timeout_seconds=60) as gate:
        result = await Runner.run(Agent("support", model=model, mcp_servers=[gate]), question)
    return result.final_output
