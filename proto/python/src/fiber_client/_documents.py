"""What the vector stores share: documents as points, filters on their metadata, and maximal marginal relevance."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

from ._conditions import built, check_narrows
from ._requests import Where
from ._values import GeoPoint
from .client import Client
from .errors import InvalidRequest
from .filters import Filter
from .results import Hit, Point

T = TypeVar("T")
Condition = Filter | str | Mapping[str, Any] | None

# Holds as JSON the entries of the metadata that fields would not give back as they were.
_EXACT = "_metadata"
_PLAIN = (str, int, float, bool, date, GeoPoint)


def _is_plain(value: object) -> bool:
    values = value if type(value) is list else [value]
    return len(set(map(type, values))) == 1 and isinstance(values[0], _PLAIN)


def _is_mixed(value: object) -> bool:
    """Whether it has a list of both dictionaries and other values, which no field takes."""
    if isinstance(value, Mapping):
        return any(map(_is_mixed, value.values()))
    if not isinstance(value, list | tuple):
        return False
    kinds = {isinstance(each, Mapping) for each in value if each is not None}
    return len(kinds) > 1 or any(map(_is_mixed, value))


class Documents:
    """The points of an index, each with a text and with metadata."""

    def __init__(self, client: Client, text_field: str) -> None:
        self.client = client
        self._text_field = text_field
        self._reserved = ("id", "vector", text_field, _EXACT)

    def _field_of(self, key: str) -> str:
        return f"metadata.{key}" if key in self._reserved else key

    def upsert(self, documents: Iterable[tuple[str, Sequence[float], str, Mapping[str, Any]]], **options: Any) -> None:
        """Each is an id, a vector, a text and metadata. Of several with one id, the last stays."""
        rows = {}
        for id_, vector, text, metadata in documents:
            row = {self._field_of(key): value for key, value in metadata.items() if not _is_mixed(value)}
            if exact := {key: value for key, value in metadata.items() if not _is_plain(value)}:
                row[_EXACT] = json.dumps(exact, default=str)
            rows[id_] = row | {"id": id_, "vector": vector, self._text_field: text}
        if rows:
            # A text that looks like a date must come back as that text.
            self.client.upsert(list(rows.values()), typed=True, **options)

    def read(self, point: Point) -> tuple[str, dict[str, Any]]:
        """Its text and its metadata."""
        fields: dict[str, Any] = dict(point.fields)
        text, exact = str(fields.pop(self._text_field, "")), json.loads(fields.pop(_EXACT, "{}"))
        members = tuple(f"{self._field_of(key)}." for key in exact)
        keys = {self._field_of(key): key for key in self._reserved}
        held = {keys.get(name, name): value for name, value in fields.items() if not name.startswith(members)}
        # A patch may have filled an entry that was empty.
        return text, exact | held | {key: value for key, value in exact.items() if value}

    def under(self, condition: Condition, call: Callable[[Where], T], *, deletes: bool = False) -> T:
        """Makes a call with a filter. In a dictionary, a key that no point has had is missing from all, and no error."""
        if condition is None or isinstance(condition, Filter | str):
            return call(condition)
        if deletes:
            check_narrows(condition, self._field_of)
        try:
            return call(built(condition, self._field_of))
        except InvalidRequest:
            # Only the writer may have seen a new field yet, and a filter that misses it could match too much.
            if "Write" in self.client._methods:
                self.client.write()
            names = [each.name for each in self.client.describe().fields]

        def resolve(key: str) -> str | None:
            name = self._field_of(key)
            return name if any(each == name or each.startswith(f"{name}.") for each in names) else None

        if deletes:
            check_narrows(condition, resolve)
        return call(built(condition, resolve))

    def by_words(self, text: str) -> dict[str, Any]:
        """The options that rank by a text, which a call's own overrule."""
        return {"text": text, "text_fields": self._text_field}

    def search(self, vector: Sequence[float] | None, k: int, condition: Condition, **options: Any) -> list[Hit]:
        def call(where: Where) -> list[Hit]:
            return self.client.search(vector, k=k, where=where, fields="*", diagnostics="none", **options).hits

        return self.under(condition, call)

    def diverse(
        self, vector: Sequence[float], k: int, fetched: int, weight: float, condition: Condition, **options: Any
    ) -> list[Hit]:
        """Among the nearest, each next hit has the best `weight` on its cosine or its fused score, against those chosen."""
        if not 0 <= weight <= 1:
            raise ValueError(f"the weight of relevance is {weight}: give a number from 0 to 1")
        hits = self.search(vector, max(k, fetched), condition, with_vector=True, **options)
        directions = [_direction(hit.vector or []) for hit in hits]
        if options.get("text"):
            relevance = [fused_relevance(hit.score, options) for hit in hits]
        else:
            relevance = [_product(_direction(vector), each) for each in directions]
        overlap = dict.fromkeys(range(len(hits)), -1.0)
        chosen: list[Hit] = []
        while overlap and len(chosen) < k:
            best = max(overlap, key=lambda at: weight * relevance[at] - (1 - weight) * overlap[at])
            chosen.append(hits[best])
            del overlap[best]
            overlap = {at: max(most, _product(directions[at], directions[best])) for at, most in overlap.items()}
        return chosen


def fused_relevance(score: float, options: Mapping[str, Any]) -> float:
    """The score of a hybrid search, from 0 to 1. The first of both rankings has a reciprocal rank of 2 / 61."""
    return min(max(score * 61 / 2 if options.get("fusion") == "ranks" else score, 0), 1)


def _product(first: Iterable[float], second: Iterable[float]) -> float:
    return sum(a * b for a, b in zip(first, second))


def _direction(vector: Sequence[float]) -> list[float]:
    length = math.hypot(*vector) or 1.0
    return [each / length for each in vector]
