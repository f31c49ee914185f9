"""Metadata values and whole messages as plain Python, and back."""

import dataclasses
import reprlib
import typing
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple, TypeVar

from ._contract import Message, enum_names, message
from ._scalars import SECOND, Instant, NarrowFloat, stored

T = TypeVar("T")


class GeoPoint(NamedTuple):
    """A place, in degrees."""

    lat: float
    lon: float


Value = str | int | float | bool | datetime | GeoPoint | list["Value"] | dict[str, "Value"]


def _datetime(timestamp: Message) -> datetime:
    return typing.cast(datetime, timestamp.ToDatetime(UTC))


def from_value(value: Message, instant: Callable[[Message], datetime] = _datetime) -> Value:
    kind = value.WhichOneof("kind")
    if kind is None:
        raise ValueError("the searcher sent a kind of value that this client does not know: upgrade the client")
    held = getattr(value, kind)
    match kind:
        case "list":
            return [from_value(element, instant) for element in held.values]
        case "timestamp":
            return instant(held)
        case "geo":
            return GeoPoint(held.lat, held.lon)
    return typing.cast(Value, held)


def members(holder: Message, instant: Callable[[Message], datetime] = _datetime) -> dict[str, Value]:
    """The fields and the lists of objects of a hit, a point or an object. Where a name is both, it is the field."""
    found: dict[str, Value] = {
        name: [members(each, instant) for each in held.objects] for name, held in holder.objects.items()
    }
    return found | {name: from_value(value, instant) for name, value in sorted(holder.fields.items())}


def to_reals(given: Any) -> list[float]:
    """What a number may have been stored as, least first.

    A float32 has its shortest decimal if the indexer read it as one, and its exact value if it was widened before.
    """
    held: Any = stored(given)
    return sorted({held.shortest(), held.exact}) if isinstance(held, NarrowFloat) else [held]


def to_values(field: str, given: object, *, is_bound: bool = False) -> list[Message]:
    """What a value may have been stored as, least first."""
    value = message("Value")
    match held := stored(given):
        case bool():
            return [value(boolean=held)]
        case int() if -(2**63) <= held < 2**63:
            return [value(integer=held)]
        case int():
            # The indexer keeps a column with such an integer as text, which has no ranges.
            return [value(real=float(held)) if is_bound else value(text=str(held))]
        case float():
            return [value(real=held)]
        case NarrowFloat():
            return [value(real=real) for real in to_reals(held)]
        case str():
            return [value(text=held)]
        case Instant(nanos):
            return [value(timestamp={"seconds": nanos // SECOND, "nanos": nanos % SECOND})]
        case None:
            raise TypeError(f"nothing in the field {field!r} equals {given!r}: use .is_null() or .exists()")
    raise TypeError(
        f"the field {field!r} is compared with {reprlib.repr(given)}: "
        "give one text, number, bool, time or duration, or pass several to .isin()"
    )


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
