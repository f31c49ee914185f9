"""Builds filters as messages, so that no value is ever read as syntax."""

from collections.abc import Iterable
from typing import Any, NoReturn

from ._contract import Message, message
from ._scalars import NarrowFloat, elements, stored, to_name
from ._values import GeoPoint, to_reals, to_values

_NO_TRUTH = "a filter has no truth value: join filters with &, | and ~, and put each comparison in parentheses"


class Filter:
    """A condition on a point's metadata. Join filters with `&`, `|` and `~`."""

    def __init__(self, **kind: object) -> None:
        if len(kind) > 1:
            raise TypeError(f"a Filter is one test, but this has {' and '.join(kind)}: make one of each, and join them")
        self._built: Message = message("Filter")(**kind)

    @property
    def _message(self) -> Message:
        return self._built

    def __reduce__(self) -> tuple[Any, ...]:
        """A chain is pickled and copied as its flat message, since its links nest too deeply for either."""
        return Filter, (), {"_built": self._message}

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


class _Chain(Filter):
    """Filters that one operator joins. The message is made when it is first used, so each link costs the same."""

    def __init__(self, kind: str, filters: Iterable[Filter]) -> None:
        self._kind = kind
        self._built = None
        # A link is a chain of the same operator, or a message.
        self._links = [
            each if isinstance(each, _Chain) and each._kind == kind else _checked(each)._message for each in filters
        ]

    @property
    def _message(self) -> Message:
        """It is one level deep, however long the chain is."""
        if self._built is None:
            children: list[Message] = []
            pending = self._links[::-1]
            while pending:
                link = pending.pop()
                if isinstance(link, _Chain):
                    pending += reversed(link._links)
                else:
                    children += getattr(link, self._kind).filters if link.HasField(self._kind) else [link]
            self._built = message("Filter")(**{self._kind: {"filters": children}})
        return self._built


def _checked(given: object) -> Filter:
    if not isinstance(given, Filter):
        raise TypeError(f"{given!r} is no filter: build one from field(NAME), with each comparison in parentheses")
    return given


def all_of(filters: Iterable[Filter]) -> Filter:
    """Holds when every filter does. With none, it holds for every point."""
    return _Chain("all", filters)


def any_of(filters: Iterable[Filter]) -> Filter:
    """Holds when some filter does. With none, it holds for no point."""
    return _Chain("any", filters)


def ids(wanted: Iterable[str | int]) -> Filter:
    """Holds for the points with these ids."""
    return Filter(ids={"ids": [to_name(each) for each in elements(wanted)]})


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
        # A value that may be stored in two ways lies within a closed end in both, and within an open end in neither.
        ends = {
            side: to_values(self.name, bound, is_bound=True)[0 if side in ("gte", "lt") else -1]
            for side, bound in bounds.items()
        }
        return Filter(range={"field": self.name} | ends)

    def between(self, low: object, high: object) -> Filter:
        """One value lies within both ends, inclusive."""
        return self._range(gte=low, lte=high)

    def isin(self, values: Iterable[object]) -> Filter:
        """A value equals one of these. With none, it holds for no point."""
        wanted = [value for given in elements(values) for value in to_values(self.name, given)]
        return Filter(match={"field": self.name, "values": wanted})

    def contains_all(self, values: Iterable[object]) -> Filter:
        """The list holds each of these."""
        return all_of(self == value for value in elements(values))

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
        return Filter(any_element={"list": self.name, "filter": _checked(test)._message})

    def within_radius(self, center: GeoPoint, meters: float) -> Filter:
        """A place lies within this great-circle distance."""
        lat, lon = (held.shortest() if isinstance(held, NarrowFloat) else held for held in map(stored, center))
        return Filter(geo_radius={"field": self.name, "center": {"lat": lat, "lon": lon}, "meters": meters})

    def within_box(self, south_west: GeoPoint, north_east: GeoPoint) -> Filter:
        """A place lies in the box, edges included."""
        low = GeoPoint(*(to_reals(degrees)[0] for degrees in south_west))
        high = GeoPoint(*(to_reals(degrees)[-1] for degrees in north_east))
        return Filter(geo_box={"field": self.name, "south_west": low._asdict(), "north_east": high._asdict()})


def field(name: str) -> Field:
    """The field of this name, to build a filter from."""
    return Field(name)
