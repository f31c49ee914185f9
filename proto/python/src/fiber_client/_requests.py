"""Python arguments as requests, for both clients."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict

from ._contract import Message, enum_names, message
from ._filter_text import to_text
from ._scalars import elements, to_name, to_names
from ._values import to_values
from .filters import Filter


class Array(Protocol):
    """An array of NumPy, PyTorch or the like."""

    def tolist(self) -> Any: ...


Vector = Sequence[float] | Array
Where = Filter | str | None
Diagnostics = Literal["none", "walks", "hops"]

_DIAGNOSTICS = {"walks": 0, "none": 1, "hops": 2}
_GUIDED_ONLY = ("frontier_width", "stall_budget", "max_hops")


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
    text: str
    text_fields: Mapping[str, float] | Sequence[str] | str
    text_weight: float
    fusion: Literal["scores", "ranks"]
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


def _field_names(given: Sequence[str] | str) -> list[str]:
    return to_names(given, "a field's name")


def where_fields(where: Where) -> dict[str, Any]:
    if isinstance(where, Filter):
        return {"filter": where._message}
    if where is None or isinstance(where, str):
        return {"where": where}
    raise TypeError(f"where must be a Filter, text or None, not {where!r}")


def coordinates(vector: Vector) -> Sequence[float]:
    if isinstance(vector, str | bytes):
        raise TypeError("a search takes a vector: embed the text first, or pass text= for words or like= for a stored point's id")
    numbers: Sequence[Any] = vector.tolist() if hasattr(vector, "tolist") else vector
    if not hasattr(numbers, "__len__"):
        raise TypeError(f"{vector!r} is no vector: give a list of numbers, or to search_batch a list of such lists")
    if len(numbers) > 0 and hasattr(numbers[0], "__len__"):
        # An encoder that is given one text returns a batch of one vector.
        if len(numbers) > 1:
            raise ValueError(f"these are {len(numbers)} vectors: pass them to search_batch")
        return coordinates(numbers[0])
    return numbers


def _warn(text: str) -> None:
    """For an option that changes no answer. It is no error, since programs that give it must keep working."""
    warnings.warn(text, stacklevel=2)


def _warn_of_ignored(given: dict[str, Any]) -> None:
    """The searcher takes these options with any of the paper's strategies, even one that does not read them."""
    strategy = given.get("strategy")
    if strategy in ("beam", "guided") and "target_recall" in given:
        _warn(f"target_recall does nothing for the strategy {strategy}: leave it out, or ask for auto")
    for name in _GUIDED_ONLY if strategy == "beam" else ():
        if given.get("walk", {}).get(name) is not None:
            _warn(f"{name} does nothing for the strategy beam: leave it out, or ask for guided")


def _query_fields(options: SearchOptions) -> dict[str, Any]:
    if unknown := options.keys() - SearchOptions.__optional_keys__:
        raise TypeError(f"{min(unknown)} is no option of a search: they are {', '.join(SearchOptions.__annotations__)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    _warn_of_ignored(given)
    given |= where_fields(given.pop("where", None))
    if "like" in given:
        given["like_id"] = to_name(given.pop("like"))
    if "fields" in given:
        given["fields"] = _field_names(given["fields"])
    if "text" in given:
        _check_text(given["text"])
    if "text_fields" in given and not isinstance(given["text_fields"], Mapping):
        given["text_fields"] = dict.fromkeys(_field_names(given["text_fields"]), 1.0)
    for option in ("strategy", "fusion"):
        if option in given:
            numbers = {name: number for number, name in enum_names(option.title()).items() if name != "unspecified"}
            if given[option] not in numbers:
                raise ValueError(f"the {option} is {given[option]!r}: choose among {', '.join(numbers)}")
            given[option] = numbers[given[option]]
    return given


def _check_text(text: object) -> None:
    if not isinstance(text, str):
        raise TypeError(f"text is {text!r}: give one string, or to search_batch a list of them as texts=")


def _packed(vector: Any) -> bytes | None:
    """An array of float32 as the field `vector` of an encoded `Query`. That spares a Python float for each coordinate."""
    try:
        view = memoryview(vector) if type(vector).__name__ in ("ndarray", "array") else None
    except ValueError:
        return None
    if view is None or view.format != "f" or view.ndim != 1 or sys.byteorder != "little":
        return None
    size = view.nbytes
    # The field's tag, and its length as a varint of four bytes.
    head = (10, size & 127 | 128, size >> 7 & 127 | 128, size >> 14 & 127 | 128, size >> 21)
    return bytes(head) + view.tobytes() if size < 1 << 28 else None


def _set_vector(query: Message, vector: Vector | None) -> Message:
    if packed := _packed(vector):
        query.MergeFromString(packed)
    elif vector is not None:
        query.vector.extend(coordinates(vector))
    return query


def _query(vector: Vector | None, fields: dict[str, Any]) -> Message:
    return _set_vector(message("Query")(**fields), vector)


def search(
    index: str, version: str, vector: Vector | None, diagnostics: Diagnostics, options: SearchOptions
) -> Message:
    if diagnostics not in _DIAGNOSTICS:
        raise ValueError(f"diagnostics is {diagnostics!r}: choose among {', '.join(_DIAGNOSTICS)}")
    level = _DIAGNOSTICS[diagnostics]
    request = message("FilteredSearchRequest")(
        index=index, index_version=version, query=_query_fields(options), diagnostics=level
    )
    request.query.SetInParent()
    _set_vector(request.query, vector)
    return request


def batch(index: str, version: str) -> Message:
    """It lacks its queries."""
    return message("BatchSearchRequest")(index=index, index_version=version)


def queries(vectors: Iterable[Vector] | None, texts: Iterable[str] | None, options: SearchOptions) -> list[Message]:
    fields = _query_fields(options)
    if texts is None:
        if vectors is None:
            raise TypeError("search_batch takes vectors, texts=, or both")
        return [_query(vector, fields) for vector in vectors]
    if isinstance(texts, str) or "text" in fields:
        raise TypeError("texts= takes a list with a text for each search, and text= one for all: give one of the two")
    texts = list(texts)
    near: list[Vector | None] = [None] * len(texts) if vectors is None else list(vectors)
    if len(near) != len(texts):
        raise ValueError(f"there are {len(near)} vectors and {len(texts)} texts: give one of each for each search")
    for text in texts:
        _check_text(text)
    return [_query(vector, fields | {"text": text}) for vector, text in zip(near, texts)]


def count(
    index: str,
    version: str,
    where: Where,
    facets: Sequence[str] | str | None,
    limit: int | None,
    ranges: Mapping[str, Iterable[Any]],
    matching_elements: bool,
) -> Message:
    if facets is None and not ranges and limit is not None:
        _warn(f"facet_limit is {limit}, but there are no facets: name some in facets=, or leave it out")
    names = [] if facets is None else _field_names(facets)
    request = message("CountRequest")(
        index=index, index_version=version, facets=names, facet_limit=limit, **where_fields(where)
    )
    request.matching_elements = matching_elements
    for name, edges in ranges.items():
        request.facet_ranges[name].values.extend(to_values(name, edge, is_bound=True)[0] for edge in elements(edges))
    return request


def scan(
    index: str,
    version: str,
    where: Where,
    fields: Sequence[str] | str,
    with_vector: bool,
    order_by: str | None,
    limit: int | None,
    cursor: str | None,
) -> Message:
    return message("ScanRequest")(
        index=index,
        index_version=version,
        fields=_field_names(fields),
        with_vector=with_vector,
        order_by=order_by,
        limit=limit,
        cursor=cursor,
        **where_fields(where),
    )


def points(index: str, version: str, fields: Sequence[str] | str, with_vector: bool) -> Message:
    """It lacks its ids or its draw."""
    return message("GetPointsRequest")(
        index=index, index_version=version, fields=_field_names(fields), with_vector=with_vector
    )


def draw(count: int, seed: int, where: Where) -> Message:
    text = to_text(where._message) if isinstance(where, Filter) else where_fields(where)["where"]
    return message("Sample")(count=count, seed=seed, where=text)
