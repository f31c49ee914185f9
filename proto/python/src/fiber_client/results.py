"""What the calls return. A search's messages become Python values only when they are asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from ._contract import Message
from ._values import Value, from_message, from_value, members
from .diagnostics import Plan, Summary, Walk
from .errors import FiberError


class Point:
    """A stored point, with as much of it as was asked for."""

    def __init__(self, source: Message) -> None:
        self._source = source

    @property
    def id(self) -> str:
        return str(self._source.id)

    @cached_property
    def fields(self) -> dict[str, Value]:
        """A field that the point lacks is left out. A list of objects is a list of dictionaries."""
        return members(self._source)

    @cached_property
    def vector(self) -> list[float] | None:
        return list(self._source.vector) or None

    def __repr__(self) -> str:
        return f"Point(id={self.id!r}, fields={self.fields!r})"


class Hit(Point):
    """A point that a search has found."""

    @property
    def score(self) -> float:
        """A similarity for cosine and dot, and a distance for L2. With a text, larger is always better."""
        return float(self._source.score)

    @property
    def vector_score(self) -> float | None:
        """In a hybrid search, the score by the vector alone."""
        return float(self._source.vector_score) if self._source.HasField("vector_score") else None

    @property
    def text_score(self) -> float | None:
        """In a hybrid search, the score by BM25."""
        return float(self._source.text_score) if self._source.HasField("text_score") else None

    def __repr__(self) -> str:
        return f"Hit(id={self.id!r}, score={self.score:.4f}, fields={self.fields!r})"


class Result:
    """The hits of one search, best first, and the account of how they were found."""

    def __init__(self, hits: Iterable[Message], summary: Message, events: Iterable[Message] = ()) -> None:
        self.hits = [Hit(hit) for hit in hits]
        self._summary = summary
        events = list(events)
        self._plans = [event.plan for event in events if event.HasField("plan")]
        self._walks = [event.walk for event in events if event.HasField("walk")]

    @cached_property
    def summary(self) -> Summary:
        return from_message(Summary, self._summary)

    @cached_property
    def plans(self) -> list[Plan]:
        """One for each shard."""
        return [from_message(Plan, plan) for plan in self._plans]

    @cached_property
    def walks(self) -> list[Walk]:
        return [from_message(Walk, walk) for walk in self._walks]

    def to_pandas(self) -> Any:
        """A row for each hit. A field that is called `id`, `score` or `vector` gets the prefix `fields.`."""
        from ._frame import to_frame

        return to_frame([hit._source for hit in self.hits])

    def __repr__(self) -> str:
        return f"Result({self.hits!r})"


def _of_reply(reply: Message) -> Result:
    result = Result(reply.hits[:], reply.summary)
    result._plans, result._walks = reply.plans[:], reply.walks[:]
    return result


def _of_stream(events: list[Message]) -> Result:
    if not events or not events[-1].HasField("summary"):
        raise FiberError("the stream ended without its summary")
    return Result([hit for event in events for hit in event.hits.hits], events[-1].summary, events)


Event = Plan | Walk | Hit | Summary


def _events(event: Message) -> Iterator[Event]:
    match event.WhichOneof("event"):
        case "plan":
            yield from_message(Plan, event.plan)
        case "walk":
            yield from_message(Walk, event.walk)
        case "hits":
            yield from map(Hit, event.hits.hits)
        case "summary":
            yield from_message(Summary, event.summary)


@dataclass(frozen=True)
class Count:
    """The points under a filter. Each facet gives its commonest values first, with their counts."""

    count: int
    facets: dict[str, list[tuple[Value, int]]]
    index_version: str
    # The least and the greatest value of each facet of numbers or times, if a point has one.
    bounds: dict[str, tuple[Value, Value]] = field(default_factory=dict, compare=False)
    # For each of `facet_ranges`: the points below the first edge, from each edge to below the next, and from the last on.
    ranges: dict[str, list[int]] = field(default_factory=dict, compare=False)


def _of_count(reply: Message) -> Count:
    facets = {facet.field: [(from_value(each.value), each.count) for each in facet.values] for facet in reply.facets}
    bounded = [facet for facet in reply.facets if facet.HasField("least")]
    bounds = {facet.field: (from_value(facet.least), from_value(facet.greatest)) for facet in bounded}
    ranges = {facet.field: list(facet.range_counts) for facet in reply.facets if facet.range_counts}
    return Count(reply.count, facets, reply.index_version, bounds, ranges)


@dataclass(frozen=True)
class FieldInfo:
    """One field of an index."""

    name: str
    type: str
    list: bool
    present: int
    stored_only: bool
    word_index: bool
    word_analysis: str = ""


@dataclass(frozen=True)
class Graph:
    """The size of an index's graph."""

    edges: int
    min_degree: int
    max_degree: int
    bytes: int


@dataclass(frozen=True)
class Description:
    """The version of an index that is served."""

    name: str
    version: str
    points: int
    dimensions: int
    metric: str
    fields: list[FieldInfo]
    shards: int
    graph: Graph | None
    clusters: int
    built_at: datetime | None
    model: str = ""
