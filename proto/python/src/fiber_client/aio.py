"""The client for asyncio. Make it within the loop that will use it."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Self, Unpack

import grpc

from . import _requests, results
from ._channel import Connection
from ._contract import Message, message
from ._requests import Diagnostics, SearchOptions, Vector, Where
from ._values import from_message
from .results import Count, Description, Event, Point, Result


class AsyncClient(Connection):
    """The calls of `Client`, as coroutines."""

    _api = grpc.aio

    async def close(self) -> None:
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _call(self, method: str, request: Message, timeout: float | None) -> Message:
        attempts = self._attempts(timeout)
        while True:
            try:
                reply = self._methods[method](request, **attempts.arguments())
                return [event async for event in reply] if method == "FilteredSearch" else await reply
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure))

    async def search(
        self,
        vector: Vector | None = None,
        *,
        diagnostics: Diagnostics = "walks",
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Result:
        request = _requests.search(self.index, version, vector, diagnostics, options)
        return results._of_stream(await self._call("FilteredSearch", request, timeout))

    async def stream(
        self,
        vector: Vector | None = None,
        *,
        diagnostics: Diagnostics = "walks",
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> AsyncIterator[Event]:
        request = _requests.search(self.index, version, vector, diagnostics, options)
        attempts = self._attempts(timeout)
        has_begun = False
        while True:
            call = self._methods["FilteredSearch"](request, **attempts.arguments())
            try:
                async for event in call:
                    has_begun = True
                    for each in results._events(event):
                        yield each
                return
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure, may_retry=not has_begun))
            finally:
                call.cancel()

    async def pages(
        self,
        vector: Vector | None = None,
        *,
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> AsyncIterator[Result]:
        page: SearchOptions | None = options
        while page is not None:
            result = await self.search(vector, version=version, timeout=timeout, **page)
            if result.hits:
                yield result
            version = result.summary.index_version
            page = _requests.following_page(page, len(result.hits))

    async def search_batch(
        self,
        vectors: Iterable[Vector],
        *,
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> list[Result]:
        reply = await self._call("BatchSearch", _requests.batch(self.index, version, vectors, options), timeout)
        return [Result(answer.hits, answer.summary) for answer in reply.answers]

    async def count(
        self,
        where: Where = None,
        *,
        facets: Sequence[str] | str = (),
        facet_limit: int | None = None,
        version: str = "",
        timeout: float | None = None,
    ) -> Count:
        request = _requests.count(self.index, version, where, facets, facet_limit)
        return results._of_count(await self._call("Count", request, timeout))

    async def get(
        self,
        ids: Iterable[str | int] | str,
        *,
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> list[Point]:
        request = _requests.points(self.index, version, fields, with_vector, ids=_requests.names(ids))
        return [Point(point) for point in (await self._call("GetPoints", request, timeout)).points]

    async def sample(
        self,
        count: int,
        *,
        seed: int = 0,
        where: str = "",
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> list[Point]:
        drawn = {"count": count, "seed": seed, "where": where}
        request = _requests.points(self.index, version, fields, with_vector, sample=drawn)
        return [Point(point) for point in (await self._call("GetPoints", request, timeout)).points]

    async def describe(self, *, timeout: float | None = None) -> Description:
        return from_message(
            Description, await self._call("DescribeIndex", message("DescribeIndexRequest")(index=self.index), timeout)
        )
