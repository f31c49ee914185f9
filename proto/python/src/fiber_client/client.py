"""The client that blocks. Threads may share one."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from .scans import Scan

T = TypeVar("T")


class Client(Connection):
    """Asks the searchers at an address. A call's `version` lets only that version of the index answer."""

    _api = grpc

    def close(self) -> None:
        for channel in self._channels:
            channel.close()
        if self._programs:
            self._programs.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: str, request: Message, timeout: float | None) -> Message:
        return self._send(method, request, self._attempts(timeout))

    def _exchange(self, exchange: _parts.Exchange[T], timeout: float | None) -> T:
        attempts = self._attempts(timeout)
        try:
            method, request = next(exchange)
            while True:
                try:
                    reply = self._send(method, request, attempts)
                except FiberError as error:
                    method, request = exchange.throw(error)
                else:
                    method, request = exchange.send(reply)
        except StopIteration as end:
            return end.value

    def _send(self, method: str, request: Message, attempts: Attempts) -> Message:
        attempts.begin_request()
        self._address(method, request)
        while True:
            try:
                reply = self._methods[method](request, **attempts.arguments())
                return list(reply) if method == "FilteredSearch" else reply
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure, is_write=method == "Write"))

    def search(
        self,
        vector: Vector | None = None,
        *,
        diagnostics: Diagnostics = "walks",
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Result:
        """The points nearest to a vector, or to the stored point `like`, among those that satisfy `where`.

        `text` ranks by BM25 instead, or with either of those by both.
        """
        request = _requests.search(self.index, version, vector, diagnostics, options)
        return self._exchange(_parts.search(self, request), timeout)

    def stream(
        self,
        vector: Vector | None = None,
        *,
        diagnostics: Diagnostics = "walks",
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Iterator[Event]:
        """The plan, each walk, each hit and the summary of a search, as they come. It retries only before the first."""
        request = _requests.search(self.index, version, vector, diagnostics, options)
        attempts = self._attempts(timeout)
        self._address("FilteredSearch", request)
        has_begun = False
        while True:
            call = self._methods["FilteredSearch"](request, **attempts.arguments())
            try:
                for event in call:
                    has_begun = True
                    yield from results._events(event)
                return
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure, may_retry=not has_begun))
            finally:
                call.cancel()

    def pages(
        self,
        vector: Vector | None = None,
        *,
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Iterator[Result]:
        """Page after page of `k` hits, all from the version that gave the first, so that no hit repeats. They end at hit 10,000."""
        pager = Pager(options, version)
        while pager.options is not None:
            page = self.search(vector, version=pager.version, timeout=timeout, **pager.options)
            pager.turn(page)
            if page.hits:
                yield page

    def search_batch(
        self,
        vectors: Iterable[Vector] | None = None,
        *,
        texts: Iterable[str] | None = None,
        version: str = "",
        timeout: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> list[Result]:
        """One search for each vector, each text or each pair of the two, without plans or walks. All are answered by one version."""
        queries = _requests.queries(vectors, texts, options)
        return self._exchange(_parts.batch(_requests.batch(self.index, version), queries), timeout)

    def count(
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
        """The exact number of points under a filter, and the commonest values of some fields among them.

        `facet_ranges` gives some fields the edges of ranges to count. With `matching_elements`, a member of a list of
        objects counts only in the elements that pass the filter's `.any()`.
        """
        request = _requests.count(self.index, version, where, facets, facet_limit, facet_ranges or {}, matching_elements)
        return results._of_count(self._call("Count", request, timeout))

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
    ) -> Scan:
        """The points under a filter, all from one version, by a field or after "-" by its greatest first.

        Ties and points without a value come by their ids, and the latter last.
        """
        request = _requests.scan(self.index, version, where, fields, with_vector, order_by, limit, cursor)
        return Scan(self, request, timeout)

    def get(
        self,
        ids: Iterable[str | int] | str | int,
        *,
        fields: Sequence[str] | str = "*",
        with_vector: bool = False,
        version: str = "",
        timeout: float | None = None,
    ) -> list[Point]:
        """The points with these ids, in order. Ids that the index lacks are left out."""
        request = _requests.points(self.index, version, fields, with_vector)
        return self._exchange(_parts.get(request, to_names(ids)), timeout)

    def sample(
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
        """Points drawn at random under a filter. The same seed gives the same points."""
        request = _requests.points(self.index, version, fields, with_vector)
        return self._exchange(_parts.sample(request, _requests.draw(count, seed, where)), timeout)

    def describe(self, *, timeout: float | None = None) -> Description:
        """The version that is served, its size and its fields."""
        return from_message(
            Description, self._call("DescribeIndex", message("DescribeIndexRequest")(index=self.index), timeout)
        )

    def _write(self, parts: _writes.Parts, timeout: float | None) -> Written:
        with parts:
            for request in parts:
                before = self.min_version
                reply = self._send("Write", request, self._attempts(timeout, is_write=True))
                self._note_write(before, reply.index_version)
                parts.add(request, reply)
        return parts.written

    def upsert(
        self, rows: Rows, *, typed: bool | None = None, progress: Progress = None, timeout: float | None = None
    ) -> Written:
        """Adds or replaces whole points: dictionaries or a table, with `id` and `vector`.

        A large input goes in parts, each of which is applied whole and has the `timeout` to itself.
        """
        return self._write(_writes.upsert(rows, typed, progress), timeout)

    def patch(
        self,
        rows: Rows = None,
        *,
        where: Where = None,
        values: Mapping[str, Any] | None = None,
        typed: bool | None = None,
        progress: Progress = None,
        timeout: float | None = None,
    ) -> Written:
        """Changes the fields that each row names, or gives the points `where` some `values`. None removes a value."""
        return self._write(_writes.patch(rows, where, values, typed, progress), timeout)

    def delete(
        self, ids: Ids | None = None, *, where: Where = None, progress: Progress = None, timeout: float | None = None
    ) -> Written:
        """Deletes the points with some ids, or those that satisfy a filter."""
        return self._write(_writes.delete(ids, where, progress), timeout)

    def write(self, *, timeout: float | None = None, **parts: Unpack[WriteOptions]) -> Written:
        """Applies deletes, upserts and patches, in that order, and all or nothing."""
        return self._write(_writes.Parts([_writes.whole(parts)]), timeout)
