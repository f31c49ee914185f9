"""Calls that may take several requests, because one would pass a limit of the searcher's.

Each is a generator that yields a request, and is given its reply or thrown its error. So both clients share them.
"""

import re
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeVar

import grpc

from . import results
from ._channel import Connection
from ._contract import Message, message
from .errors import FiberError, InvalidRequest, VersionGone
from .results import Point, Result

T = TypeVar("T")
Exchange = Generator[tuple[str, Message], Message, T]

# The searcher's limits on one request. Its limit on a reply is a flag, so only a refusal can show that.
_MOST_IDS = 100_000
_MOST_QUERIES = 10_000
_MOST_BYTES = 15 << 20

# How often a call starts again because a new version has replaced the one that gave its first part.
_RESTARTS = 3


def _is_too_large(error: FiberError) -> bool:
    return isinstance(error, InvalidRequest) and error.code == grpc.StatusCode.RESOURCE_EXHAUSTED


def _changed(request: Message, **fields: object) -> Message:
    return type(request)(**{about.name: held for about, held in request.ListFields()} | fields)


def _on_one_version(exchange: Callable[[Message], Exchange[T]], request: Message) -> Exchange[T]:
    for _ in range(0 if request.index_version else _RESTARTS):
        try:
            return (yield from exchange(request))
        except VersionGone:
            continue
    return (yield from exchange(request))


def search(client: Connection, request: Message) -> Exchange[Result]:
    """One message costs far less than a stream, which remains for a large answer and for a searcher that has no other."""
    is_unknown = False
    if not client._must_stream:
        try:
            return results._of_reply((yield "Search", request))
        except FiberError as error:
            is_unknown = error.code in (grpc.StatusCode.UNIMPLEMENTED, grpc.StatusCode.PERMISSION_DENIED)
            if not is_unknown and not _is_too_large(error):
                raise
    events = yield "FilteredSearch", request
    client._must_stream |= is_unknown
    return results._of_stream(events)


def _in_parts(
    ask: Callable[[Message, slice], Exchange[tuple[list[T], str, int]]], sizes: Sequence[int], most: int, base: Message
) -> Exchange[list[T]]:
    """`ask` gives the answers to some of the items, the version that gave them, and the bytes that they took."""
    answers: list[T] = []
    start, length, largest_reply = 0, most, 0
    while True:
        end, room = start, _MOST_BYTES - base.ByteSize()
        for size in sizes[start : start + length]:
            # A tag and a length stand before each item.
            room -= size + 5
            if room < 0 and end > start:
                break
            end += 1
        try:
            part, version, reply_bytes = yield from ask(base, slice(start, end))
        except FiberError as error:
            if end - start <= 1 or not _is_too_large(error):
                raise
            length = (end - start) // 2
            continue
        answers += part
        if end == len(sizes):
            return answers
        start, base = end, _changed(base, index_version=version)
        # A few large answers must not leave all the later parts small.
        largest_reply = max(largest_reply, reply_bytes)
        if 2 * reply_bytes <= largest_reply:
            length = min(2 * length, most)


def _points(ids: Sequence[str], base: Message) -> Exchange[list[Point]]:
    def ask(base: Message, part: slice) -> Exchange[tuple[list[Point], str, int]]:
        reply = yield "GetPoints", _changed(base, ids=ids[part])
        return [Point(point) for point in reply.points], reply.index_version, reply.ByteSize()

    return _in_parts(ask, [len(each.encode()) for each in ids], _MOST_IDS, base)


def get(base: Message, ids: Sequence[str]) -> Exchange[list[Point]]:
    """`base` is a `GetPointsRequest` without ids."""
    return _on_one_version(partial(_points, ids), base)


def sample(base: Message, draw: Message) -> Exchange[list[Point]]:
    """A draw cannot be split. If its points are too large, it is made for their ids alone."""

    def ask(base: Message) -> Exchange[list[Point]]:
        try:
            reply = yield "GetPoints", _changed(base, sample=draw)
            return [Point(point) for point in reply.points]
        except FiberError as error:
            if not _is_too_large(error) or not (base.fields or base.with_vector):
                raise
        reply = yield "GetPoints", _changed(base, sample=draw, fields=[], with_vector=False)
        ids = [point.id for point in reply.points]
        return (yield from _points(ids, _changed(base, index_version=reply.index_version)))

    return _on_one_version(ask, base)


def batch(base: Message, queries: Sequence[Message]) -> Exchange[list[Result]]:
    """`base` is a `BatchSearchRequest` without queries."""

    def ask(base: Message, part: slice) -> Exchange[tuple[list[Result], str, int]]:
        try:
            reply = yield "BatchSearch", _changed(base, queries=queries[part])
        except FiberError as error:
            if part.stop - part.start == 1 and _is_too_large(error):
                return (yield from _streamed(base, queries[part.start]))
            # The searcher counts from the start of the part.
            said = re.sub(r"(?<=^query )\d+", lambda number: str(part.start + int(number[0])), str(error))
            raise type(error)(said, error.code) from None
        version = reply.answers[0].summary.index_version if reply.answers else ""
        return [Result(answer.hits, answer.summary) for answer in reply.answers], version, reply.ByteSize()

    return _on_one_version(partial(_in_parts, ask, [query.ByteSize() for query in queries], _MOST_QUERIES), base)


def _streamed(base: Message, query: Message) -> Exchange[tuple[list[Result], str, int]]:
    """A stream may be longer than any one reply."""
    request = message("FilteredSearchRequest")(
        index=base.index, index_version=base.index_version, query=query, diagnostics="DIAGNOSTICS_NONE"
    )
    events = yield "FilteredSearch", request
    result = results._of_stream(events)
    return [result], result.summary.index_version, sum(event.ByteSize() for event in events)
