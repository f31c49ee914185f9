#!/usr/bin/env python3
"""Measures what the race does not: strange and far queries, other targets and k, the planner's seams, and other kinds of filter."""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from evaluate import Searcher, answered, by_bin, by_row, in_turns, is_far, print_against_first
from workload import BIN_NAMES, ROW_NAMES, Json, K, Workload, read_lines

QUERIES = 100


def cell(row: Json) -> str:
    return f"{row['recall']:.3f} {row['micros']:7.1f} us"


def queries(workload: Workload, count: int = QUERIES) -> np.ndarray:
    return np.array([test["query"] for test in workload.tests[:count]], np.float32)


def recall(searcher: Searcher) -> None:
    """Recall and time at the default target in each bin, with no filter, and for the far queries alone."""
    workload = searcher.workload
    far = [test for test, far in zip(workload.tests, is_far(workload, workload.tests)) if far]
    print("k  ", *(f"{name:>16}" for name in [*ROW_NAMES, f"{len(far)} far"]), sep=" | ")
    groups = [*by_row(workload), far]
    for k in [10, K]:
        print(f"{k:<3}", *map(cell, searcher.run(groups, k)), sep=" | ")


def hard(searcher: Searcher, half: str = "kept-out") -> None:
    """For each kind of query that does not resemble the points, the lowest recall of any bin and the time with no filter."""
    workload = searcher.workload
    files = sorted((workload.folder / "queries" / half).glob("*.jsonl"))
    if not files:
        raise SystemExit(f"{workload.folder} has no such queries: run make_queries.py on it")
    kinds = [read_lines(file) for file in files]
    # Every kind has the same filters.
    row_of = [workload.bin_of(test["conditions"]) if test["conditions"] else len(BIN_NAMES) for test in kinds[0]]
    groups = [[test for test, its in zip(tests, row_of) if its == row] for tests in kinds for row in range(len(ROW_NAMES))]
    print("k   target", *(f"{file.stem:>16}" for file in files), sep=" | ")
    for k, target in [(10, 0.95), (K, 0.95), (10, 0.8), (10, 0.99)]:
        rows = searcher.run(groups, k, "--target-recall", str(target))
        by_kind = (rows[at : at + len(ROW_NAMES)] for at in range(0, len(rows), len(ROW_NAMES)))
        cells = (cell({"recall": min(row["recall"] for row in its), "micros": its[-1]["micros"]}) for its in by_kind)
        print(f"{k:<3} {target:<6}", *cells, sep=" | ")


def tuning(searcher: Searcher) -> None:
    """As `hard`, on the half of those queries that the search may be fitted to."""
    hard(searcher, "tuning")


def strategies(searcher: Searcher) -> None:
    """The planner's choice beside the scan, the walk, and the paper's two strategies."""
    groups = by_row(searcher.workload)
    for names, turns in [(["auto", "scan", "walk"], 5), (["beam", "guided"], 1)]:
        searchers = {name: replace(searcher, flags=("--strategy", name)) for name in names}
        print_against_first(in_turns(searchers, groups, turns))


def targets(searcher: Searcher) -> None:
    """Recall and time in each bin and with no filter, at each k and target."""
    workload = searcher.workload
    filters = (({"conditions": test["conditions"]}, workload.mask(test["conditions"])) for test in workload.tests)
    groups = by_bin(workload, answered(workload, queries(workload, len(workload.tests)), filters, 100))
    groups.append(answered(workload, queries(workload, 300), [({"conditions": None}, workload.mask(None))] * 300, 100))
    print("k   target", *(f"{name:>16}" for name in ROW_NAMES), sep=" | ")
    for k in [1, 10, 100]:
        for target in [0.8, 0.9, 0.95, 0.99]:
            print(f"{k:<3} {target:<6}", *map(cell, searcher.run(groups, k, "--target-recall", str(target))), sep=" | ")
    print(
        "100 1     ", *map(cell, searcher.run([group[:20] for group in groups], 100, "--target-recall", "1")), sep=" | "
    )


def sweep(searcher: Searcher) -> None:
    """One range of `bytes`, from one match to all points."""
    workload = searcher.workload
    sizes = workload.numbers("bytes")
    bounds = np.sort(sizes)[::-1][np.unique(np.geomspace(1, len(sizes), 36).round().astype(int)) - 1]
    filters = [({"where": f"bytes >= {bound:.0f}"}, sizes >= bound) for bound in bounds]
    groups = [answered(workload, queries(workload), [each] * QUERIES, K) for each in filters]
    for (_, mask), row in zip(filters, searcher.run(groups, K, passes=3)):
        print(f"{mask.sum():>8} matches  {cell(row)}")


def kinds(searcher: Searcher) -> None:
    """Other kinds of filter on the Debian sets, each beside the plain match nearest to it in size."""
    workload, rng = searcher.workload, np.random.default_rng(0)
    plain = {
        (field, value): len(rows)
        for field in ["section", "site", "tags", "depends", "architecture", "priority"]
        for value, rows in workload.postings(field).items()
    }
    names = np.array([payload["name"] for payload in workload.payloads])
    starts = [start for start, _ in Counter(name[:3] for name in names[:20_000]).most_common(40)]

    def among(field: str, values: list[str]) -> np.ndarray:
        return workload.mask({"or": [{field: {"match": {"value": value}}} for value in values]})

    def commonest(field: str, count: int) -> list[str]:
        return sorted(workload.postings(field), key=lambda value: -plain[field, value])[:count]

    def negated() -> tuple[str, np.ndarray]:
        field = str(rng.choice(["section", "architecture", "depends"]))
        value = str(rng.choice(commonest(field, 2)))
        return f"NOT {field} = '{value}'", ~among(field, [value])

    def fifty(field: str, of: int) -> tuple[str, np.ndarray]:
        values = rng.choice(commonest(field, of), 50, replace=False).tolist()
        return f"{field} IN ({', '.join(map(repr, values))})", among(field, values)

    def prefix() -> tuple[str, np.ndarray]:
        start = str(rng.choice(starts))
        return f"name STARTS WITH '{start}'", np.char.startswith(names, start)

    def two_ranges() -> tuple[str, np.ndarray]:
        row, width = rng.choice(np.flatnonzero(workload.numbers("installed_kb") > 0)), 10 ** rng.uniform(0.05, 1)
        spans = [(field, workload.numbers(field), workload.numbers(field)[row]) for field in ["bytes", "installed_kb"]]
        text = " AND ".join(f"{field} BETWEEN {low:.0f} AND {round(low * width)}" for field, _, low in spans)
        return text, np.all([(low <= held) & (held <= round(low * width)) for _, held, low in spans], axis=0)

    def alike(mask: np.ndarray) -> tuple[str, np.ndarray]:
        size = mask.sum()
        field, value = min(plain, key=lambda key: abs(plain[key] - size))
        return f"{field} = '{value}'", among(field, [value])

    draws: dict[str, Callable[[], tuple[str, np.ndarray]]] = {
        "NOT": negated,
        "IN, 50 sections": lambda: fifty("section", 58),
        "IN, 50 sites": lambda: fifty("site", 300),
        "IN, 50 tags": lambda: fifty("tags", 300),
        "prefix": prefix,
        "two ranges": two_ranges,
    }
    groups, shares = [], []
    for draw in draws.values():
        drawn = [draw() for _ in range(QUERIES)]
        for filters in [drawn, [alike(mask) for _, mask in drawn]]:
            groups.append(answered(workload, queries(workload), (({"where": text}, mask) for text, mask in filters), K))
            shares.append(np.mean([mask.mean() for _, mask in filters]))
    rows = searcher.run(groups, K, passes=3)
    for at, name in enumerate(draws):
        kind, match = rows[2 * at : 2 * at + 2]
        sides = f"{shares[2 * at]:6.1%} {cell(kind)}   plain match: {shares[2 * at + 1]:6.1%} {cell(match)}"
        print(f"{name:16} {sides}   {kind['micros'] / match['micros']:.2f}x")


def main() -> None:
    checks = {check.__name__: check for check in [recall, hard, tuning, strategies, targets, sweep, kinds]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="+", choices=checks)
    parser.add_argument("--tests", default="tests.jsonl")
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--index", required=True, help="an index built from the folder")
    args = parser.parse_args()
    searcher = Searcher(Workload(args.folder, args.tests), args.searcher, args.index)
    for name in args.checks:
        print(f"\n{args.folder.name}, {args.tests}: {checks[name].__doc__}")
        checks[name](searcher)


if __name__ == "__main__":
    main()
