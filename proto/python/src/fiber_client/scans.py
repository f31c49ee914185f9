"""The iterators that `scan` returns."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from typing import Any, Self

import grpc

from ._channel import Connection
from ._contract import Message
from .results import Point


class _Scanning:
    """A scan that is broken off goes on from its cursor, on the same version."""

    def __init__(self, client: Connection, request: Message, timeout: float | None) -> None:
        client._address("Scan", request)
        # Goes on after the points so far, in any version. It is empty once no point follows.
        self.cursor: str = request.cursor
        # The version that the points come from, once the first has come.
        self.index_version: str = request.index_version
        self._client = client
        self._request = request
        self._timeout = timeout
        self._is_done = False

    def _begin(self) -> None:
        # The caller sets the pace of a scan without a limit, so the client's usual timeout says nothing about it.
        is_endless = self._timeout is None and not self._request.HasField("limit")
        self._attempts = self._client._attempts(float("inf") if is_endless else self._timeout)

    def _call(self) -> Any:
        self._has_advanced = False
        return self._client._methods["Scan"](self._request, **self._attempts.arguments())

    def _points(self, reply: Message) -> Iterator[Point]:
        request = self._request
        self.index_version = request.index_version = reply.index_version
        points = [Point(point) for point in reply.points]
        yield from points[:-1]
        self.cursor = request.cursor = reply.cursor
        if request.HasField("limit"):
            request.limit -= len(points)
        self._has_advanced = True
        self._is_done = not reply.cursor or (request.HasField("limit") and request.limit == 0)
        yield from points[-1:]

    def _pause_after(self, failure: grpc.RpcError) -> float:
        if not self._has_advanced:
            return self._attempts.pause_after(failure)
        if self._timeout is None:
            self._begin()
        self._attempts.begin_request()
        return 0


class Scan(_Scanning):
    """Points in order. After a `limit`, pass `cursor` to another scan for the next page."""

    def __init__(self, client: Connection, request: Message, timeout: float | None) -> None:
        super().__init__(client, request, timeout)
        self._each = self._all()

    def _all(self) -> Generator[Point, None, None]:
        self._begin()
        while not self._is_done:
            call = self._call()
            try:
                for reply in call:
                    yield from self._points(reply)
                return
            except grpc.RpcError as failure:
                time.sleep(self._pause_after(failure))
            finally:
                call.cancel()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Point:
        return next(self._each)

    def close(self) -> None:
        """Ends it early, so that the searcher lets its version go."""
        self._each.close()


class AsyncScan(_Scanning):
    """The same, for `async for`."""

    def __init__(self, client: Connection, request: Message, timeout: float | None) -> None:
        super().__init__(client, request, timeout)
        self._each = self._all()

    async def _all(self) -> AsyncGenerator[Point, None]:
        self._begin()
        while not self._is_done:
            call = self._call()
            try:
                async for reply in call:
                    for point in self._points(reply):
                        yield point
                return
            except grpc.RpcError as failure:
                await asyncio.sleep(self._pause_after(failure))
            finally:
                call.cancel()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Point:
        return await anext(self._each)

    async def aclose(self) -> None:
        await self._each.aclose()
