"""The points that the client's tests search."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from programs import Served, run

ROWS: list[dict[str, Any]] = [
    {
        "id": f"p{row}",
        "vector": vector.tolist(),
        "price": row + 0.5,
        "stock": row,
        "sale": row % 2 == 0,
        "title": "it's 100% red" if row == 7 else f"Item {row}",
        "acl": [f"g{row % 3}", "all"],
        "added": f"2024-03-{1 + row % 20:02}",
        "shop": {"lat": row % 80, "lon": 1},
        "variants": [{"colour": "red", "left": row % 2}, {"colour": "blue", "left": 1}],
    }
    for row, vector in enumerate(np.random.default_rng(0).standard_normal((300, 8), np.float32))
]
ONES = np.ones(8, np.float32)


def build(folder: Path) -> str:
    (folder / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    run("fiber-indexer", "build", folder / "in.jsonl", "--out", folder / "index")
    return str(folder / "index")


def calls(served: Served, code: str) -> int:
    counts = served.metrics().items()
    return sum(int(count) for series, count in counts if series.startswith("fiber_requests_total") and f'"{code}"' in series)
