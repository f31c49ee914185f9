"""Builds filters as messages, so that no value is ever read as syntax."""

from collections.abc import Iterable
from typing import NoReturn

from ._contract import Message, message
from ._values import GeoPoint, to_value

_NO_TRUTH = "a filter has no truth value: join filters with &, | and ~, and put each comparison in parentheses"


class Filter:
    """A condition on a point's metadata. Join filters with `&`, `|` and `~`."""

    def __init__(self, **kind: object) -> None:
        self._message: Message = message("Filter")(**kind)

    def __and__(self, other: "Filter") -> "Filter":
        return all_of([self, other])

    def __or__(self, other: "Filter") -> "Filter":
        return any_of([self, other])

    def __invert__(self) -> "Filter":
        return Filter(negate=self._message)

    def __bool__(self) -> NoReturn:
        raise TypeError(_NO_TRUTH)

    def __repr__(self) -> str:
        return f"Filter({' '.join(line.strip() for line in str(self._message).splitlines())})"


def _joined(kind: str, filters: Iterable[Filter]) -> Filter:
    """A chain of one operator stays one level deep, however long it is."""
    children: list[Message] = []
    for each in filters:
        if not isinstance(each, Filter):
            raise TypeError(f"{each!r} is no filter: put each comparison in parentheses")
        children += getattr(each._message, kind).filters if each._message.HasField(kind) else [each._message]
    return Filter(**{kind: {"filters": children}})


def all_of(filters: Iterable[Filter]) -> Filter:
    """Holds when every filter does. With none, it holds for every point."""
    return _joined("all", filters)


def any_of(filters: Iterable[Filter]) -> Filter:
    """Holds when some filter does. With none, it holds for no point."""
    return _joined("any", filters)


def _several(values: Iterable[object]) -> Iterable[object]:
    if isinstance(values, str | bytes):
        raise TypeError(f"{values!r} would be taken letter by letter: put it in a list")
    return values


def ids(wanted: Iterable[str | int]) -> Filter:
    """Holds for the points with these ids."""
    return Filter(ids={"ids": [str(each) for each in _several(wanted)]})


class Field:
    """A field by its name. Compare it with `==`, `!=`, `<`, `<=`, `>` or `>=`, or call one of its tests."""

    # NumPy then leaves `scalar < field` to this class.
    __array_ufunc__ = None

    def __init__(self, name: str) -> None:
        self.name = name

    def __bool__(self) -> NoReturn:
        raise TypeError(_NO_TRUTH)

    def __repr__(self) -> str:
        return f"field({self.name!r})"

    def __eq__(self, value: object) -> Filter:  # type: ignore[override]
        return self.isin([value])

    def __ne__(self, value: object) -> Filter:  # type: ignore[override]
        return ~self.isin([value])

    def __lt__(self, value: object) -> Filter:
        return self._range(lt=value)

    def __le__(self, value: object) -> Filter:
        return self._range(lte=value)

    def __gt__(self, value: object) -> Filter:
        return self._range(gt=value)

    def __ge__(self, value: object) -> Filter:
        return self._range(gte=value)

    def _range(self, **bounds: object) -> Filter:
        return Filter(range={"field": self.name} | {side: to_value(bound) for side, bound in bounds.items()})

    def between(self, low: object, high: object) -> Filter:
        """One value lies within both ends, inclusive."""
        return self._range(gte=low, lte=high)

    def isin(self, values: Iterable[object]) -> Filter:
        """A value equals one of these. With none, it holds for no point."""
        return Filter(match={"field": self.name, "values": [to_value(value) for value in _several(values)]})

    def contains_all(self, values: Iterable[object]) -> Filter:
        """The list holds each of these."""
        return all_of(self == value for value in _several(values))

    def exists(self) -> Filter:
        """The point holds a value."""
        return Filter(exists=self.name)

    def is_null(self) -> Filter:
        """The point holds no value."""
        return ~self.exists()

    def startswith(self, prefix: str) -> Filter:
        """A text starts with this."""
        return Filter(prefix={"field": self.name, "prefix": prefix})

    def contains(self, part: str, *, ignore_case: bool = False) -> Filter:
        """A text has this within it. No character is a wildcard, so it suits what your users type."""
        escaped = part.replace("!", "!!").replace("%", "!%").replace("_", "!_")
        return self.like(f"%{escaped}%", escape="!", ignore_case=ignore_case)

    def like(self, pattern: str, *, escape: str = "", ignore_case: bool = False) -> Filter:
        """A whole text fits the pattern, in which `%` stands for any characters and `_` for one."""
        return Filter(like={"field": self.name, "pattern": pattern, "escape": escape, "ignore_case": ignore_case})

    def matches(self, words: str) -> Filter:
        """One text has all these words, in any order and letter case."""
        return Filter(words={"field": self.name, "text": words})

    def any(self, test: Filter) -> Filter:
        """One element of this list of objects passes a test of its members."""
        return Filter(any_element={"list": self.name, "filter": test._message})

    def within_radius(self, center: GeoPoint, meters: float) -> Filter:
        """A place lies within this great-circle distance."""
        return Filter(geo_radius={"field": self.name, "center": GeoPoint(*center)._asdict(), "meters": meters})

    def within_box(self, south_west: GeoPoint, north_east: GeoPoint) -> Filter:
        """A place lies in the box, edges included."""
        corners = {"south_west": GeoPoint(*south_west)._asdict(), "north_east": GeoPoint(*north_east)._asdict()}
        return Filter(geo_box={"field": self.name} | corners)


def field(name: str) -> Field:
    """The field of this name, to build a filter from."""
    return Field(name)
