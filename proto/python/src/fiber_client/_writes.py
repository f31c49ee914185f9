"""Python arguments as requests to write, and the count of what those did, for both clients."""

import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, fields
from itertools import chain, islice
from typing import Any, Self, TypedDict

from ._contract import Message, message
from ._requests import Where, where_fields
from ._rows import Rows, fill, is_table, to_rows
from ._scalars import to_names
from .errors import FiberError
from .filters import Filter

Ids = Iterable[str | int] | str | int
# Is told how many rows have been written, and of how many if that is known.
Progress = bool | Callable[[int, int | None], object] | None

# A large input is sent in parts of about this size. A smaller part makes more segments to merge.
_PART_BYTES = 16 << 20
_PART_ROWS = 250_000
_PART_IDS = 100_000


@dataclass(frozen=True)
class Written:
    """How many points a write has met, and a version that holds it. `unknown` counts the ids that no point had."""

    version: str = ""
    added: int = 0
    replaced: int = 0
    deleted: int = 0
    patched: int = 0
    unknown: int = 0


class WriteOptions(TypedDict, total=False):
    """The parts of one write, in the order in which they are applied."""

    delete: Ids | None
    delete_where: Where
    upsert: Rows
    patch: Rows
    patch_where: Where
    patch_values: Mapping[str, Any] | None
    typed: bool | None
    request_id: str | None


def _filter(name: str, where: Where) -> dict[str, Any]:
    is_empty = isinstance(where, Filter) and where._message.HasField("all") and not where._message.all.filters
    if is_empty or (isinstance(where, str) and not where.strip()):
        raise ValueError(f"the filter of a {name} is empty: give one, or TRUE for every point")
    return {f"{name}_{form}": given for form, given in where_fields(where).items()}


def whole(options: WriteOptions) -> Message:
    """One request, however large."""
    if unknown := options.keys() - WriteOptions.__optional_keys__:
        raise TypeError(f"{min(unknown)} is no part of a write: they are {', '.join(WriteOptions.__annotations__)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if ("patch_where" in given) != ("patch_values" in given):
        raise TypeError("a patch by filter needs both the filter and the values")
    request = message("WriteRequest")(
        request_id=given.get("request_id") or uuid.uuid4().hex,
        delete=to_names(given.get("delete", [])),
        is_typed=given.get("typed", is_table(given.get("upsert")) or is_table(given.get("patch"))),
        **_filter("delete", given.get("delete_where")),
        **_filter("patch", given.get("patch_where")),
    )
    for what in ("upsert", "patch"):
        getattr(request, what).extend(to_rows(given.get(what, []), what))
    if "patch_values" in given:
        if fixed := {"id", "vector"} & given["patch_values"].keys():
            raise ValueError(f"a patch changes no {min(fixed)}: upsert the points")
        request.patch_values.SetInParent()
        fill(request.patch_values, given["patch_values"])
    return request


def _in_parts(what: str, rows: Rows, typed: bool | None) -> Iterator[Message]:
    options: WriteOptions = {"typed": is_table(rows) if typed is None else typed}
    request, size = whole(options), 0
    for row in to_rows(rows, what):
        size += row.ByteSize()
        if getattr(request, what) and (size > _PART_BYTES or len(getattr(request, what)) == _PART_ROWS):
            yield request
            request, size = whole(options), row.ByteSize()
        getattr(request, what).append(row)
    yield request


def _deletes(ids: list[str]) -> Iterator[Message]:
    for start in range(0, max(len(ids), 1), _PART_IDS):
        yield whole({"delete": ids[start : start + _PART_IDS]})


class Parts:
    """The requests of one call, which are sent one after another, and the sum of their answers."""

    def __init__(self, requests: Iterable[Message], rows: object = None, progress: Progress = False) -> None:
        self._requests = iter(requests)
        self._total = len(rows) if isinstance(rows, Sized) and not isinstance(rows, Mapping) else None
        self._progress = progress
        self._done = 0
        self._is_shown = False
        self.written = Written()

    def __iter__(self) -> Iterator[Message]:
        # Two are made ahead, so that only an input of several parts shows its progress unasked.
        first = list(islice(self._requests, 2))
        if self._progress is None:
            self._progress = len(first) > 1 and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        return chain(first, self._requests)

    def add(self, request: Message, reply: Message) -> None:
        counts = (getattr(self.written, each.name) + getattr(reply, each.name) for each in fields(Written)[1:])
        self.written = Written(reply.index_version, *counts)
        self._done += len(request.upsert) + len(request.patch) + len(request.delete)
        if callable(self._progress):
            self._progress(self._done, self._total)
        elif self._progress:
            self._is_shown = True
            of_all = "" if self._total is None else f" of {self._total:,}"
            print(f"\rwritten: {self._done:,}{of_all} rows", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if self._is_shown:
            print(file=sys.stderr)
        if error is not None and self._done:
            if isinstance(error, FiberError):
                # The writer counts from the start of the part.
                error.args = (re.sub(r"(?<=, row )\d+", lambda row: str(self._done + int(row[0])), str(error), count=1),)
            error.add_note(f"The first {self._done:,} rows have been written.")


def upsert(rows: Rows, typed: bool | None, progress: Progress) -> Parts:
    return Parts(_in_parts("upsert", rows, typed), rows, progress)


def patch(rows: Rows, where: Where, values: Mapping[str, Any] | None, typed: bool | None, progress: Progress) -> Parts:
    if (rows is None) == (where is None and values is None):
        raise TypeError("patch takes either rows, or where= and values=")
    if rows is None:
        return Parts([whole({"patch_where": where, "patch_values": values, "typed": typed})])
    return Parts(_in_parts("patch", rows, typed), rows, progress)


def delete(ids: Ids | None, where: Where, progress: Progress) -> Parts:
    if (ids is None) == (where is None):
        raise TypeError("delete takes either ids, or where=")
    if ids is None:
        return Parts([whole({"delete_where": where})])
    names = to_names(ids)
    return Parts(_deletes(names), names, progress)
