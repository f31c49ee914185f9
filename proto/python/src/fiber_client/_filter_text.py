"""Writes a built filter as filter text, for `Sample` and for tokens, which take no message. Every name and value is quoted."""

import math
from itertools import product

import grpc

from ._contract import Message
from .errors import InvalidRequest


def _refusal(problem: str) -> InvalidRequest:
    """What the searcher would raise for the message."""
    return InvalidRequest(problem, grpc.StatusCode.INVALID_ARGUMENT)


def _quoted(text: str, quote: str = "'") -> str:
    return quote + text.replace(quote, 2 * quote) + quote


def _name(name: str) -> str:
    return _quoted(name, "`")


def _real(number: float, field: str) -> str:
    if math.isnan(number):
        raise _refusal(f"the field {field!r} cannot be tested with NaN: use .is_null() or .exists()")
    return f"{number:+}".replace("inf", "INFINITY")


def _value(value: Message, field: str) -> str:
    match kind := value.WhichOneof("kind"):
        case "text":
            return _quoted(value.text)
        case "integer" | "boolean":
            return str(getattr(value, kind))
        case "real":
            return _real(value.real, field)
        case "timestamp":
            return f"TIMESTAMP '{value.timestamp.ToJsonString()}'"
    raise _refusal(f"the test of {field!r} has a value of the kind {kind}: give text, a number, a bool or a time")


def _range(test: Message) -> str:
    """Both ends stand in one test, since one element of a list must lie within both."""

    def ends(**signs: str) -> list[tuple[str, str]]:
        return [(sign, _value(getattr(test, end), test.field)) for end, sign in signs.items() if test.HasField(end)]

    name = _name(test.field)
    lowers = [f"{value} {sign} " for sign, value in ends(gt="<", gte="<=")]
    uppers = [f" {sign} {value}" for sign, value in ends(lt="<", lte="<=")]
    if not lowers and not uppers:
        return f"{name} IS NOT NULL"
    tests = [lower + name + upper for lower, upper in product(lowers or [""], uppers or [""])]
    return tests[0] if len(tests) == 1 else f"({' AND '.join(tests)})"


def _place(function: str, field: str, *numbers: float) -> str:
    return f"{function}({_name(field)}, {', '.join(_real(number, field) for number in numbers)})"


def _operand(built: Message, within: str | None) -> str:
    text = to_text(built, within)
    return f"({text})" if built.WhichOneof("kind") in ("all", "any") else text


def to_text(built: Message, within: str | None = None) -> str:
    """`within` is the list of objects whose members the filter tests."""
    kind = built.WhichOneof("kind")
    test: Message = kind and getattr(built, kind)
    match kind:
        case "all":
            return " AND ".join(_operand(each, within) for each in test.filters) or "TRUE"
        case "any":
            return " OR ".join(_operand(each, within) for each in test.filters) or "FALSE"
        case "negate":
            return f"NOT {_operand(test, within)}"
        case "match":
            return f"{_name(test.field)} IN ({', '.join(_value(value, test.field) for value in test.values)})"
        case "range":
            return _range(test)
        case "exists":
            return f"{_name(test)} IS NOT NULL"
        case "ids" if within is not None:
            # The text would test a member called `id`.
            raise _refusal(f"the test of {within!r} has a test of the point's id: move it out of the .any()")
        case "ids":
            return f"id IN ({', '.join(map(_quoted, test.ids))})"
        case "prefix":
            return f"{_name(test.field)} STARTS WITH {_quoted(test.prefix)}"
        case "like":
            escape = f" ESCAPE {_quoted(test.escape)}" if test.escape else ""
            return f"{_name(test.field)} {'ILIKE' if test.ignore_case else 'LIKE'} {_quoted(test.pattern)}{escape}"
        case "words":
            return f"{_name(test.field)} MATCHES {_quoted(test.text)}"
        case "any_element":
            return f"ANY {_name(test.list)} ({to_text(test.filter, test.list)})"
        case "geo_radius":
            return _place("GEO_RADIUS", test.field, test.center.lat, test.center.lon, test.meters)
        case "geo_box":
            low, high = test.south_west, test.north_east
            return _place("GEO_BOX", test.field, low.lat, low.lon, high.lat, high.lon)
    raise _refusal("a Filter has no kind set: build it from field(NAME)")
