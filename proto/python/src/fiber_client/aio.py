"""The client for asyncio. Make it within the loop that will use it."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar, Unpack

import grpc

from . import _parts, _requests, _writes, results
from ._channel import Attempts, Connection
from ._contract import Message, message
from ._pages import Pager
from ._requests import Diagnostics, SearchOptions, Vector, Where
from ._rows import Rows
from ._scalars import to_names
from ._values import from_message
from ._writes import Ids, Progress, WriteOptions, Written
from .errors import FiberError
from .results import Count, Description, Event, Point, Result
from .scans import AsyncScan

T = TypeVar("T")


class AsyncClient(Connection):
    """The calls of `Client`, as coroutines."""

    _api = grpc.aio

    async def close(self) -> None:
        for channel in self._channels:
            await channel.close()
        if self._programs:
            await asyncio.to_thread(self._programs.stop)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _call(self, method: str, request: Message, timeout: float | None) -> Message:
        return await self._send(method, request, self._attempts(timeout))

    async def _exchange(self, exchange: _parts.Exchange[T], timeout: float | None) -> T:
        attempts = self._attempts(timeout)
        try:
            method, request = next(exchange)
            while True:
                try:
                    reply = await self._send(method, request, attempts)
                except FiberError as error:
                    method, request = exchange.throw(error)
                else:
                    method, request = exchange.send(reply)
        except StopIteration as end:
            return end.value

    async def _send(self, method: str, request: Message, attempts: Attempts) -> Message:
        attempts.begin_request()
        self._address(method, request)
        while True:
            try:
                reply = self._methods[method](request, **attempts.arguments())
                return [event async for event in reply] if method == "FilteredSearch" else await reply
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure, is_write=method == "Write"))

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
        return await self._exchange(_parts.search(self, request), timeout)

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
        self._address("FilteredSearch", request)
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
        pager = Pager(options, version)
        while pager.options is not None:
            page = await self.search(vector, version=pager.version, timeout=timeout, **pager.options)
            pager.turn(page)
            if page.hits:
                yield page

    async def search_batch(
        self,
        vectors: Iterable[Vector] | None = None,
        *,
        texts: Iterable[str] | None = None,
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> list[Result]:
        queries = _requests.queries(vectors, texts, options)
        return await self._exchange(_parts.batch(_requests.batch(self.index, version), queries), timeout)

    async def count(
        self,
        where: Where = None,
        *,
        facets: Sequence[str] | str | None = None,
        facet_limit: int | None = None,
        facet_ranges: Mapping[str, Iterable[Any]] | None = None,
        matching_elements: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> Count:
        request = _requests.count(self.index, version, where, facets, facet_limit, facet_ranges or {}, matching_elements)
        return results._of_count(await self._call("Count", request, timeout))

    def scan(
        self,
        where: Where = None,
        *,
        order_by: str | None = None,
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        limit: int | None = None,
        cursor: str | None = None,
        version: str = "",
        timeout: float | None = None,
    ) -> AsyncScan:
        request = _requests.scan(self.index, version, where, fields, with_vector, order_by, limit, cursor)
        return AsyncScan(self, request, timeout)

    async def get(
        self,
        ids: Iterable[str | int] | str | int,
        *,
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> list[Point]:
        request = _requests.points(self.index, version, fields, with_vector)
        return await self._exchange(_parts.get(request, to_names(ids)), timeout)

    async def sample(
        self,
        count: int,
        *,
        seed: int = 0,
        where: Where = None,
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> list[Point]:
        request = _requests.points(self.index, version, fields, with_vector)
        return await self._exchange(_parts.sample(request, _requests.draw(count, seed, where)), timeout)

    async def describe(self, *, timeout: float | None = None) -> Description:
        return from_message(
            Description, await self._call("DescribeIndex", message("DescribeIndexRequest")(index=self.index), timeout)
        )

    async def _write(self, parts: _writes.Parts, timeout: float | None) -> Written:
        with parts:
            for request in parts:
                before = self.min_version
                reply = await self._send("Write", request, self._attempts(timeout, is_write=True))
                self._note_write(before, reply.index_version)
                parts.add(request, reply)
        return parts.written

    async def upsert(
        self, rows: Rows, *, typed: bool | None = None, progress: Progress = None, timeout: float | None = None
    ) -> Written:
        return await self._write(_writes.upsert(rows, typed, progress), timeout)

    async def patch(
        self,
        rows: Rows = None,
        *,
        where: Where = None,
        values: Mapping[str, Any] | None = None,
        typed: bool | None = None,
        progress: Progress = None,
        timeout: float | None = None,
    ) -> Written:
        return await self._write(_writes.patch(rows, where, values, typed, progress), timeout)

    async def delete(
        self, ids: Ids | None = None, *, where: Where = None, progress: Progress = None, timeout: float | None = None
    ) -> Written:
        return await self._write(_writes.delete(ids, where, progress), timeout)

    async def write(self, *, timeout: float | None = None, **parts: Unpack[WriteOptions]) -> Written:
        return await self._write(_writes.Parts([_writes.whole(parts)]), timeout)
