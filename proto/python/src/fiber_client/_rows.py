"""Dictionaries and tables as the rows of a write. As in `_scalars`, no library of tables is imported."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from typing import Any

from ._contract import Message, message
from ._requests import coordinates
from ._scalars import SECOND, Instant, NarrowFloat, elements, stored, to_name
from ._values import GeoPoint

# Dictionaries, one dictionary, or a table of pandas, Arrow or Polars.
Rows = Iterable[Mapping[str, Any]] | Mapping[str, Any] | Any

# The rows of a table whose values are Python objects at once.
_SLICE = 4096


def is_table(rows: Rows) -> bool:
    return hasattr(rows, "schema") or hasattr(rows, "iloc")


def _of_columns(names: list[Any], columns: Iterable[Any]) -> Iterator[Mapping[str, Any]]:
    if len(set(names)) < len(names):
        raise ValueError(f"two columns have one name, among {reprlib.repr(names)}: keep one")
    return (dict(zip(names, values)) for values in zip(*map(elements, columns)))


def _dictionaries(rows: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(rows, Mapping):
        yield rows
    elif hasattr(rows, "iloc"):
        frame = rows.reset_index() if "id" not in rows.columns and rows.index.name == "id" else rows
        for start in range(0, len(frame), _SLICE):
            yield from _of_columns(list(frame.columns), (held for _, held in frame.iloc[start : start + _SLICE].items()))
    elif is_table(rows):
        table = rows.to_arrow() if hasattr(rows, "to_arrow") else rows
        batches = table.to_batches(_SLICE) if hasattr(table, "to_batches") else table
        for batch in [table] if hasattr(table, "num_rows") and not hasattr(table, "to_batches") else batches:
            yield from _of_columns(batch.schema.names, batch.columns)
    else:
        yield from rows


def _within(given: Any) -> Any:
    """An Arrow scalar that holds several values, as a list or a dictionary of scalars."""
    kind = type(given).__name__
    if not kind.endswith("Scalar"):
        return given
    if not given.is_valid:
        return None
    if kind == "MapScalar":
        return {entry[0].as_py(): entry[1] for entry in given.values}
    return given.values if "List" in kind else given


def _is_list(given: Any) -> bool:
    is_array = getattr(given, "ndim", 0) > 0 or hasattr(given, "to_pylist")
    return is_array or (isinstance(given, list | tuple | AbstractSet) and not isinstance(given, GeoPoint))


def _flattened(values: Any) -> Iterator[Any]:
    for value in map(_within, values):
        yield from _flattened(value) if _is_list(value) else [value]


def _set(value: Message, name: str, given: Any) -> None:
    match held := stored(given):
        case str():
            value.text = held
        case bool():
            value.boolean = held
        case int() if -(2**63) <= held < 2**63:
            value.integer = held
        case int():
            value.text = str(held)
        case float():
            value.real = held
        case NarrowFloat():
            value.real = held.shortest()
        case Instant(nanos):
            value.timestamp.seconds, value.timestamp.nanos = divmod(nanos, SECOND)
        case GeoPoint():
            value.geo.lat, value.geo.lon = held
        case None:
            value.SetInParent()
        case _:
            raise TypeError(
                f"the field {name!r} holds {reprlib.repr(given)}: give text, a number, a bool, a time, a place, "
                "a dictionary, or a list that is all of those or all of dictionaries"
            )


def fill(holder: Message, members: Mapping[Any, Any], prefix: str = "") -> None:
    """Gives a `Row` or an `Object` some members. Those of a nested dictionary get dotted names."""
    for key, given in members.items():
        name = prefix + (key if type(key) is str else to_name(key, "a field's name"))
        if name in holder.fields or name in holder.objects:
            raise ValueError(f"the field {name!r} is given twice: keep one")
        if type(given) in (str, int, float):
            _set(holder.fields[name], name, given)
        elif isinstance(held := _within(given), Mapping):
            fill(holder, held, f"{name}.")
        elif not _is_list(held):
            _set(holder.fields[name], name, held)
        else:
            _fill_list(holder, name, [each for each in _flattened(held) if each is not None])


def _fill_list(holder: Message, name: str, values: list[Any]) -> None:
    if values and all(isinstance(each, Mapping) for each in values):
        for each in values:
            fill(holder.objects[name].objects.add(), each)
    else:
        holder.fields[name].list.SetInParent()
        for each in values:
            _set(holder.fields[name].list.values.add(), name, each)


def to_rows(rows: Rows, what: str) -> Iterator[Message]:
    """`what` is `upsert` or `patch`."""
    row_class = message("Row")
    for number, given in enumerate(_dictionaries(rows), 1):
        try:
            if not isinstance(given, Mapping):
                raise TypeError(f"it is {reprlib.repr(given)}: give a dictionary")
            members = dict(given)
            for needed in ("id", "vector") if what == "upsert" else ("id",):
                if needed not in members:
                    raise ValueError(f"it has no {needed!r}, only {reprlib.repr(list(given))}: add that")
            row = row_class(id=to_name(members.pop("id")))
            if (vector := _within(members.pop("vector", None))) is not None:
                if isinstance(vector, str | bytes):
                    raise TypeError(f"the vector is {reprlib.repr(vector)}: give a list of numbers")
                row.vector.extend(coordinates(vector))
            fill(row, members)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{what}, row {number}: {error}") from None
        yield row
