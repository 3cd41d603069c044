"""A process that only lists tools never keeps a call from its own."""

import asyncio

import pytest

from plumbing.mcp.hub_client import HUB_VARIABLE, SessionKey
from plumbing.mcp.session_pool import NoRoom, SessionPool
from plumbing.mcp.targets import Target
from tests import stdio_commands
from tests.support.rpc import in_thread


def test_a_listing_gives_way_to_a_call_and_takes_no_process_from_one(tmp_path, monkeypatch):
    monkeypatch.setenv(HUB_VARIABLE, str(tmp_path / "socket"))
    for name, marker in [("slow", "slow-start"), ("quick", "description")]:
        (tmp_path / name / "sample").mkdir(parents=True)
        (tmp_path / name / "sample" / marker).touch()
    slow, quick = (Target(command=stdio_commands.sample(tmp_path / n)) for n in ("slow", "quick"))

    async def run():
        pool = SessionPool(max_processes=1, idle_s=60)
        with pool.use(SessionKey("slow"), slow, renewed=False) as listing:
            while not (tmp_path / "slow" / "sample" / "starting").exists():
                await asyncio.sleep(0.02)
            with pool.use(SessionKey("quick", "user"), quick, renewed=False) as session:
                assert await session.tools(0)
            assert listing.has_failed
        with pool.use(SessionKey("slow"), slow, renewed=False) as listing, pytest.raises(NoRoom):
            await listing.tools(0)
        assert session.connection
        session.close()
        await session.task

    in_thread(asyncio.wait_for(run(), 60))
