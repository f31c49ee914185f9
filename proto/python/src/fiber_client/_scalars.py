"""Python's and dataframes' values, as the indexer stores them when it reads Parquet or Arrow.

NumPy, pandas, Arrow, Polars and PyTorch are known by their attributes, so none of them is imported.
"""

import math
import reprlib
import struct
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_UP, ROUND_UP, Context, Decimal
from pathlib import PurePath
from typing import Any, NamedTuple
from uuid import UUID

SECOND = 10**9

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOS = {"W": 604_800 * SECOND, "D": 86_400 * SECOND, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_NANOS |= {"ms": 10**6, "us": 10**3, "ns": 1}

# The bits of precision of each type of float that is narrower than Python's. Arrow calls float32 `float`.
_PRECISION = {"float32": 24, "float": 24, "float16": 11, "halffloat": 11, "bfloat16": 8}


class Instant(NamedTuple):
    """A time, in nanoseconds since 1970."""

    nanos: int


class NarrowFloat(NamedTuple):
    """A float of 32 bits or fewer."""

    exact: float
    precision: int

    def shortest(self) -> float:
        """The shortest decimal that gives the same float32, which is what the indexer stores.

        NumPy prints other digits where two decimals are equally near, so its text would not do.
        """
        if not math.isfinite(self.exact):
            return self.exact
        exact, packed = Decimal.from_float(self.exact), struct.pack("f", self.exact)
        # Any decimal of six digits survives a float32, unless that is subnormal.
        for digits in range(6 if abs(self.exact) >= 2**-126 else 1, 10):
            for rounding in (ROUND_HALF_UP, ROUND_UP, ROUND_DOWN):
                near = float(Context(digits, rounding, traps=[]).plus(exact))
                if abs(near) < 2**128 - 2**103 and struct.pack("f", near) == packed:
                    return near
        return self.exact


def _nanos(span: timedelta) -> int:
    """pandas keeps three more digits than Python does."""
    micros = (span.days * 86_400 + span.seconds) * 10**6 + span.microseconds
    return micros * 1000 + getattr(span, "nanoseconds", 0)


def _seconds(nanos: int) -> float:
    """It rounds twice, as the indexer does."""
    return float(nanos) / SECOND


def _of_numpy_time(given: Any) -> Instant | float | None:
    if str(given) == "NaT":
        return None
    is_instant = given.dtype.kind == "M"
    unit = given.dtype.name.partition("[")[2].removesuffix("]")
    if unit not in _NANOS:
        if not is_instant and unit in ("", "Y", "M"):
            raise ValueError(f"{given!r} has no fixed length: give it in days or a smaller unit")
        unit = "ns" if unit.endswith(("ns", "ps", "fs", "as")) else "us"
        given = given.astype(f"{given.dtype.kind}8[{unit}]")
    nanos = int(given.astype("int64")) * _NANOS[unit]
    return Instant(nanos) if is_instant else _seconds(nanos)


def _unwrapped(given: Any) -> object:
    """The value within a scalar of NumPy or Arrow, or within a tensor of no dimensions."""
    if hasattr(given, "as_py"):
        kind, held = getattr(given.type, "value_type", given.type), given.as_py()
    elif getattr(given, "ndim", None) == 0 and hasattr(given, "item"):
        if getattr(given.dtype, "kind", None) in ("M", "m"):
            return _of_numpy_time(given[()])
        kind, held = given.dtype, given.item()
    else:
        return given
    precision = _PRECISION.get(str(kind).removeprefix("torch.")) if isinstance(held, float) else None
    return held if precision is None else NarrowFloat(held, precision)


def stored(given: object) -> object:
    """A bool, an int, a float, a text, an `Instant`, a `NarrowFloat`, or None for a gap. Anything else is unchanged."""
    if type(given) in (str, int, float):
        return given
    if type(given).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    match held := _unwrapped(given):
        case Decimal():
            return int(held) if held.as_tuple().exponent == 0 else float(held)
        case datetime():
            zoned = held.replace(tzinfo=UTC) if held.utcoffset() is None else held
            return Instant(_nanos(zoned - _EPOCH))
        case date():
            return Instant(_nanos(held - _EPOCH.date()))
        case timedelta():
            return _seconds(_nanos(held))
        case time(tzinfo=None):
            return held.isoformat("microseconds").rstrip("0").removesuffix(".")
        case UUID():
            return str(held)
        case bytes():
            try:
                return held.decode()
            except UnicodeDecodeError:
                raise TypeError(f"{reprlib.repr(held)} is not UTF-8: give text, or a UUID for 16 bytes") from None
    return held


def elements(values: Any) -> Iterable[object]:
    """The values of a list or a column, each with its own type."""
    if isinstance(values, str | bytes | bytearray):
        raise TypeError(f"{values!r} would be taken letter by letter: put it in a list")
    if len(getattr(values, "shape", ())) > 1:
        raise TypeError(f"this {type(values).__name__} has the shape {tuple(values.shape)}: give one column of it")
    if hasattr(values, "to_numpy") and hasattr(values, "__array__"):
        # A column's own iterator widens a float32, and may drop nanoseconds.
        array = values.__array__()
        if array.dtype.kind in "Mm" or array.dtype.name in _PRECISION:
            return list(array)
    return list(values)


def to_name(given: object, what: str = "an id") -> str:
    """An id or a field's name as text. A whole number gives its digits, whatever its type."""
    held = _unwrapped(given)
    exact, precision = held if isinstance(held, NarrowFloat) else (held, 53)
    match exact:
        case str():
            # An enum of text would print its own name.
            return str.__str__(exact)
        case int() if not isinstance(exact, bool):
            return str(int(exact))
        case Decimal() if exact.is_finite() and exact == int(exact):
            return str(int(exact))
        case float() if exact.is_integer() and getattr(getattr(given, "dtype", None), "kind", None) != "m":
            if abs(exact) >= 2**precision:
                raise ValueError(f"{given!r} may have lost digits as a float: give {what} as an integer or as text")
            return str(int(exact))
        case bytes():
            return str(stored(exact))
    # MongoDB's exports give an ObjectId as its text.
    if isinstance(held, UUID | PurePath) or type(held).__name__ == "ObjectId":
        return str(held)
    raise TypeError(f"{reprlib.repr(given)} is not {what}: give one text or one whole number")


def to_names(given: Any, what: str = "an id") -> list[str]:
    """Those of a list or a column, or the only one."""
    is_several = hasattr(given, "__iter__") or hasattr(given, "__getitem__")
    is_one = not is_several or isinstance(given, str | bytes) or getattr(given, "ndim", None) == 0
    return [to_name(each, what) for each in ([given] if is_one else elements(given))]
