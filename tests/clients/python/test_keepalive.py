"""The pings by which a client leaves a frozen searcher, and stays with a sound one."""

import asyncio
import os
import signal
import time
from pathlib import Path

from fiber_client import AsyncClient, Client, any_of, field
from shop import ONES, calls

from programs import serve


def test_calls_leave_a_frozen_replica(index: str) -> None:
    async def ask() -> None:
        with serve(index) as first, serve(index) as second:
            address = f"ipv4:{first.address},{second.address}"
            with Client(address, timeout=15) as client:
                async with AsyncClient(address, timeout=15) as other:
                    # Each client must be connected to both.
                    for count in (lambda: asyncio.to_thread(client.count), other.count):
                        before = calls(first, "OK"), calls(second, "OK")
                        while calls(first, "OK") == before[0] or calls(second, "OK") == before[1]:
                            await count()
                    os.kill(second.pid, signal.SIGSTOP)
                    for _ in range(4):
                        counts = await asyncio.gather(asyncio.to_thread(client.count), other.count())
                        assert [each.count for each in counts] == [300, 300]
                    os.kill(second.pid, signal.SIGCONT)

    asyncio.run(ask())


def sockets(pid: int) -> set[str]:
    return {link for each in Path(f"/proc/{pid}/fd").iterdir() if (link := os.readlink(each)).startswith("socket")}


def test_pings_cut_neither_an_idle_connection_nor_a_long_search(index: str) -> None:
    ping = 0.5
    with serve(index, "--threads", "1") as served, Client(served.address, keepalive=ping, retries=0) as client:
        client.count()
        before = sockets(served.pid)
        time.sleep(6 * ping)
        patterns = [field("title").like(f"%{at}_x%") for at in range(100)]
        queries, took = 50, 0.0
        while took < 4 * ping:
            started = time.monotonic()
            assert len(client.search_batch([ONES] * queries, where=~any_of(patterns), k=1)) == queries
            queries, took = 2 * queries, time.monotonic() - started
        assert sockets(served.pid) == before
