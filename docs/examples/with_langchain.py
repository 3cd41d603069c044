from fastmcp import Client
from langchain.agents import create_agent
from langchain.mcp import MCPAdapter
from langchain_core.language_models import BaseChatModel


async def answer(question: str, model: BaseChatModel, url: str, key: str) -> str:
    async with MCPAdapter(Client(f"{url}/mcp", auth=key)) as gate:
        agent = create_agent(model, await gate.list_tools())
        state = await agent.ainvoke({"messages": [{"role": "user", "content": question}]})
    return state["messages"][-1].content
