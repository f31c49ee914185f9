"""Hits as a dataframe, in which no value has lost a digit. It needs the extra `pandas`."""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

import pandas

from ._contract import Message
from ._values import members


def _instant(timestamp: Message) -> Any:
    if timestamp.nanos % 1000 == 0:
        return timestamp.ToDatetime(UTC)
    try:
        return pandas.Timestamp(timestamp.ToNanoseconds(), tz=UTC)
    except (OverflowError, ValueError):
        # pandas holds nanoseconds only for the years 1677 to 2262.
        return timestamp.ToDatetime(UTC)


def _row(hit: Message) -> dict[str, object]:
    fields = {
        f"fields.{name}" if name in ("id", "score", "vector") else name: held
        for name, held in members(hit, _instant).items()
    }
    return {"id": hit.id, "score": hit.score} | fields | ({"vector": list(hit.vector)} if hit.vector else {})


def to_frame(hits: Sequence[Message]) -> Any:
    rows = [_row(hit) for hit in hits]
    frame = pandas.DataFrame(rows, columns=None if rows else ["id", "score"])
    # pandas turns integers into floats to make room for a gap.
    for name in frame.select_dtypes("float").columns:
        column = [row.get(name) for row in rows]
        if any(isinstance(held, int) and abs(held) >= 2**53 for held in column):
            frame[name] = pandas.array(column, dtype="Int64")
    return frame
