"""Metadata values and whole messages as plain Python, and back."""

import dataclasses
import typing
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, TypeVar

from ._contract import Message, enum_names, message

T = TypeVar("T")


class GeoPoint(NamedTuple):
    """A place, in degrees."""

    lat: float
    lon: float


Value = str | int | float | bool | datetime | GeoPoint | list["Value"] | dict[str, "Value"]


def from_value(value: Message) -> Value:
    kind = value.WhichOneof("kind")
    if kind is None:
        raise ValueError("the searcher sent a kind of value that this client does not know: upgrade the client")
    held = getattr(value, kind)
    match kind:
        case "list":
            return [from_value(element) for element in held.values]
        case "timestamp":
            return typing.cast(datetime, held.ToDatetime(UTC))
        case "geo":
            return GeoPoint(held.lat, held.lon)
    return typing.cast(Value, held)


def members(holder: Message) -> dict[str, Value]:
    """The fields and the lists of objects of a hit, a point or an object. Where a name is both, it is the field."""
    found: dict[str, Value] = {name: [members(each) for each in held.objects] for name, held in holder.objects.items()}
    return found | {name: from_value(value) for name, value in sorted(holder.fields.items())}


def to_value(given: object) -> Message:
    """Takes NumPy's scalars too. A time without a zone is UTC."""
    if type(given).__module__ == "numpy":
        scalar = typing.cast(Any, given)
        given = (scalar.astype("datetime64[us]") if scalar.dtype.kind == "M" else scalar).tolist()
    value = message("Value")()
    match given:
        case bool():
            value.boolean = given
        case int():
            value.integer = given
        case float() | Decimal():
            value.real = float(given)
        case str():
            value.text = given
        case datetime():
            value.timestamp.FromDatetime(given)
            # pandas keeps three more digits.
            value.timestamp.nanos += getattr(given, "nanosecond", 0)
        case date():
            value.timestamp.FromDatetime(datetime.combine(given, time()))
        case None:
            raise TypeError("nothing equals None: use .is_null() or .exists()")
        case _:
            raise TypeError(f"a filter compares with text, a number, a bool or a time, not with {given!r}")
    return value


@cache
def _inner_types(kind: type) -> dict[str, Any]:
    """For each field of a dataclass, its type without any `list` or `| None` around it."""
    return {name: next(iter(typing.get_args(hint)), hint) for name, hint in typing.get_type_hints(kind).items()}


def from_message(kind: type[T], source: Message) -> T:
    """A dataclass whose fields have the names of the message's."""

    def read(name: str, inner: Any) -> object:
        about = source.DESCRIPTOR.fields_by_name[name]
        held = getattr(source, name)
        if about.has_presence and not source.HasField(name):
            return None
        if about.enum_type:
            return enum_names(about.enum_type.name).get(held, str(held))
        if inner is datetime:
            return held.ToDatetime(UTC)
        convert = (lambda each: from_message(inner, each)) if dataclasses.is_dataclass(inner) else (lambda each: each)  # type: ignore[arg-type]
        return [convert(each) for each in held] if hasattr(held, "extend") else convert(held)

    inner_types = _inner_types(typing.cast(type, kind))
    return kind(**{name: read(name, inner) for name, inner in inner_types.items()})
