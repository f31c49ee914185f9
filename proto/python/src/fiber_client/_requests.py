"""Python arguments as requests, for both clients."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Protocol, TypedDict

from ._contract import Message, enum_names, message
from .filters import Filter


class Array(Protocol):
    """An array of NumPy, PyTorch or the like."""

    def tolist(self) -> Any: ...


Vector = Sequence[float] | Array
Where = Filter | str | None
Diagnostics = Literal["none", "walks", "hops"]

_DIAGNOSTICS = {"walks": 0, "none": 1, "hops": 2}


class WalkOptions(TypedDict, total=False):
    """The parameters of the strategies `beam` and `guided`."""

    beam_width: int
    frontier_width: int
    stall_budget: int
    max_hops: int
    jump_budget: int
    seed_budget: int
    cluster_budget: int


class SearchOptions(TypedDict, total=False):
    """The options of a search. They are those of the message `Query`, where `like` is `like_id`."""

    like: str | int
    where: Where
    k: int
    fields: Sequence[str] | str
    with_vector: bool
    target_recall: float
    offset: int
    score_threshold: float
    group_by: str
    group_size: int
    strategy: Literal["auto", "exact", "scan", "walk", "beam", "guided"]
    walk: WalkOptions
    allow_partial: bool


def names(given: Iterable[str | int] | str) -> list[str]:
    return [given] if isinstance(given, str) else [str(each) for each in given]


def _where(where: Where) -> dict[str, Any]:
    if isinstance(where, Filter):
        return {"filter": where._message}
    if where is None or isinstance(where, str):
        return {"where": where}
    raise TypeError(f"where must be a Filter, text or None, not {where!r}")


def _coordinates(vector: Vector) -> Sequence[float]:
    if isinstance(vector, str | bytes):
        raise TypeError("a search takes a vector: embed the text first, or pass like= for a stored point's id")
    numbers: Sequence[Any] = vector.tolist() if hasattr(vector, "tolist") else vector
    if len(numbers) > 0 and hasattr(numbers[0], "__len__"):
        # An encoder that is given one text returns a batch of one vector.
        if len(numbers) > 1:
            raise ValueError(f"these are {len(numbers)} vectors: pass them to search_batch")
        return _coordinates(numbers[0])
    return numbers


def query(vector: Vector | None, options: SearchOptions) -> Message:
    if unknown := options.keys() - SearchOptions.__optional_keys__:
        raise TypeError(f"{min(unknown)} is no option of a search: they are {', '.join(SearchOptions.__annotations__)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    given |= _where(given.pop("where", None))
    if "like" in given:
        given["like_id"] = str(given.pop("like"))
    if "fields" in given:
        given["fields"] = names(given["fields"])
    if "strategy" in given:
        strategies = {name: number for number, name in enum_names("Strategy").items()}
        if given["strategy"] not in strategies:
            raise ValueError(f"the strategy is {given['strategy']!r}: choose among {', '.join(strategies)}")
        given["strategy"] = strategies[given["strategy"]]
    return message("Query")(vector=None if vector is None else _coordinates(vector), **given)


def search(
    index: str, version: str, vector: Vector | None, diagnostics: Diagnostics, options: SearchOptions
) -> Message:
    if diagnostics not in _DIAGNOSTICS:
        raise ValueError(f"diagnostics is {diagnostics!r}: choose among {', '.join(_DIAGNOSTICS)}")
    level = _DIAGNOSTICS[diagnostics]
    return message("FilteredSearchRequest")(
        index=index, index_version=version, query=query(vector, options), diagnostics=level
    )


def batch(index: str, version: str, vectors: Iterable[Vector], options: SearchOptions) -> Message:
    queries = [query(vector, options) for vector in vectors]
    return message("BatchSearchRequest")(index=index, index_version=version, queries=queries)


def count(index: str, version: str, where: Where, facets: Sequence[str] | str, limit: int | None) -> Message:
    return message("CountRequest")(
        index=index, index_version=version, facets=names(facets), facet_limit=limit, **_where(where)
    )


def points(index: str, version: str, fields: Sequence[str] | str, with_vector: bool, **which: object) -> Message:
    return message("GetPointsRequest")(
        index=index, index_version=version, fields=names(fields), with_vector=with_vector, **which
    )


def following_page(options: SearchOptions, hits: int) -> SearchOptions | None:
    """The options of the page after one with so many hits, unless that was the last."""
    k = options.get("k") or 10
    return options | {"offset": (options.get("offset") or 0) + k} if hits >= k else None
