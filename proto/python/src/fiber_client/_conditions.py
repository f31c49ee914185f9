"""Filters as the dictionaries that users of other vector stores write, such as `{"year": {"$gte": 2020}}`."""

from collections.abc import Callable, Mapping
from typing import Any

from .filters import Field, Filter, all_of, any_of, field

_TESTS: dict[str, Callable[[Field, Any], Filter]] = {
    "$eq": lambda held, value: held.is_null() if value is None else held == value,
    "$gt": Field.__gt__,
    "$gte": Field.__ge__,
    "$lt": Field.__lt__,
    "$lte": Field.__le__,
    "$in": Field.isin,
    "$all": Field.contains_all,
    "$between": lambda held, ends: held.between(*ends),
    "$exists": lambda held, is_wanted: held.exists() if is_wanted else held.is_null(),
    "$like": Field.like,
    "$ilike": lambda held, pattern: held.like(pattern, ignore_case=True),
    "$contains": Field.contains,
    "$icontains": lambda held, part: held.contains(part, ignore_case=True),
    "$matches": Field.matches,
}
_OPPOSITES = {"$ne": "$eq", "$nin": "$in"}
_JOINS = {"$and": all_of, "$or": any_of}

# Gives the field that holds a key of the metadata, or None if no point has had it.
Resolve = Callable[[str], str | None]


def _holds_without_a_value(operator: str, value: object) -> bool:
    if operator in _OPPOSITES:
        return not _holds_without_a_value(_OPPOSITES[operator], value)
    return (operator == "$eq" and value is None) or (operator == "$exists" and not value)


def _test(name: str | None, operator: str, value: object) -> Filter:
    if operator in _OPPOSITES:
        return ~_test(name, _OPPOSITES[operator], value)
    if operator not in _TESTS:
        raise ValueError(f"{operator!r} is no operator: they are {', '.join([*_TESTS, *_OPPOSITES])}")
    if name is None:
        return all_of([]) if _holds_without_a_value(operator, value) else any_of([])
    return _TESTS[operator](field(name), value)


def built(condition: object, resolve: Resolve) -> Filter:
    """All of a dictionary's entries must hold. A list stands for any of its values."""
    if isinstance(condition, Filter):
        return condition
    if not isinstance(condition, Mapping):
        raise TypeError(f"{condition!r} is no filter: give a dictionary, or build one from field(NAME)")
    parts = []
    for key, wanted in condition.items():
        if key in _JOINS:
            parts.append(_JOINS[key](built(each, resolve) for each in wanted))
        elif key == "$not":
            parts.append(~built(wanted, resolve))
        elif key.startswith("$") or (isinstance(wanted, Mapping) and not wanted):
            raise ValueError(f"{ ({key: wanted})!r} is no test: give a field with a value, or $and, $or or $not")
        elif isinstance(wanted, Mapping):
            parts += [_test(resolve(key), operator, value) for operator, value in wanted.items()]
        else:
            parts.append(_test(resolve(key), "$in" if isinstance(wanted, list | tuple | set) else "$eq", wanted))
    return all_of(parts)


def check_narrows(condition: object, resolve: Resolve, is_negated: bool = False) -> None:
    """Refuses a part that holds for every point only because it is empty, or names a key that no point has had."""
    if not isinstance(condition, Mapping):
        return
    if not condition and not is_negated:
        raise ValueError("the filter has an empty part: give a test, or TRUE for every document")
    for key, wanted in condition.items():
        if key == "$not":
            check_narrows(wanted, resolve, not is_negated)
        elif key in _JOINS:
            if not wanted and (key == "$or") == is_negated:
                raise ValueError(f"the filter has an empty {key}: give a test, or TRUE for every document")
            for each in wanted:
                check_narrows(each, resolve, is_negated)
        elif resolve(key) is None:
            tests = wanted.items() if isinstance(wanted, Mapping) else [("$eq", wanted)]
            if any(_holds_without_a_value(*test) != is_negated for test in tests):
                raise ValueError(f"no document has {key!r}, so this test would select them all: check its spelling")
