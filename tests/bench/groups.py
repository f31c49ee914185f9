#!/usr/bin/env python3
"""Measures recall on synthetic sets whose points come in tight groups, with queries that lie in no group."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluate import Searcher, answered
from workload import Json, Workload, directions, write_lines

QUERIES = 500
KS = [1, 10, 25, 100]
STRATEGIES = ["auto", "scan", "walk"]


class Shape(NamedTuple):
    groups: int
    group_size: float
    dimensions: int
    rank: int
    """The dimensions of the subspace in which the groups' centers lie."""
    radius: float
    """The distance of a point from its group's center, whose length is 1."""
    is_even: bool = True
    """If not, the sizes of the groups follow a geometric distribution, and `group_size` is their mean."""


SHAPES = [
    Shape(6000, 8, 64, 64, 0.5),
    Shape(2000, 12, 128, 128, 0.3),
    Shape(6000, 16, 32, 32, 0.4),
    Shape(1000, 24, 64, 24, 0.2),
    Shape(800, 30, 96, 96, 0.5),
    Shape(1600, 30, 96, 96, 0.5),
    Shape(1000, 40, 256, 64, 0.6),
    Shape(500, 50, 384, 384, 0.7),
    Shape(400, 60, 128, 128, 0.5),
    Shape(200, 120, 96, 96, 0.5),
    Shape(25_000, 1.3, 128, 48, 0.3, is_even=False),
    Shape(20_000, 1.7, 128, 48, 0.3, is_even=False),
    Shape(10_000, 3, 128, 48, 0.3, is_even=False),
    Shape(10_000, 6, 128, 24, 0.3, is_even=False),
    Shape(1000, 40, 128, 48, 0.4, is_even=False),
]


def make(shape: Shape, folder: Path, rng: np.random.Generator) -> np.ndarray:
    """Writes a set, and gives its queries. They are the centers of further groups, which have no points."""
    axes = np.linalg.qr(rng.standard_normal((shape.dimensions, shape.rank)))[0]
    centers = directions(rng.standard_normal((shape.groups + QUERIES, shape.rank)) @ axes.T)
    sizes = np.full(shape.groups, int(shape.group_size)) if shape.is_even else rng.geometric(1 / shape.group_size, shape.groups)
    group_of = rng.permutation(np.repeat(np.arange(shape.groups), sizes))
    offsets = directions(rng.standard_normal((len(group_of), shape.dimensions)))
    np.save(folder / "vectors.npy", directions(centers[group_of] + shape.radius * offsets))
    write_lines(folder / "payloads.jsonl", ({"row": row, "group": group} for row, group in enumerate(group_of.tolist())))
    return centers[shape.groups :]


def tests_by_filter(shape: Shape, workload: Workload, queries: np.ndarray) -> dict[str, list[Json]]:
    """The queries with no filter, with one that keeps whole groups, and with one that thins every group."""
    filters: dict[str, Json | None] = {
        "no filter": None,
        "a third of the groups": {"and": [{"group": {"range": {"lt": shape.groups // 3}}}]},
        "a third of the points": {"and": [{"row": {"range": {"lt": len(workload.vectors) // 3}}}]},
    }
    return {
        name: answered(workload, queries, [({"conditions": conditions}, workload.mask(conditions))] * QUERIES, max(KS))
        for name, conditions in filters.items()
    }


def measure(shape: Shape, folder: Path, rng: np.random.Generator) -> dict[str, float]:
    """Prints the recall of each strategy, filter and k on one set, and gives each strategy's lowest."""
    queries = make(shape, folder, rng)
    index = str(folder / "index")
    subprocess.run(["fiber-indexer", "build", str(folder), "--out", index], check=True, capture_output=True)
    searcher = Searcher(Workload(folder), "fiber-searcher", index)
    tests = tests_by_filter(shape, searcher.workload, queries)
    print(f"\n{shape}, at k = {KS}")
    lowest = {}
    for strategy in STRATEGIES:
        by_k = [searcher.run(list(tests.values()), k, "--strategy", strategy) for k in KS]
        recalls = np.array([[row["recall"] for row in rows] for rows in by_k])
        cells = (f"{name}: " + " ".join(f"{recall:.3f}" for recall in its) for name, its in zip(tests, recalls.T))
        print(f"{strategy:5}", *cells, sep=" | ", flush=True)
        lowest[strategy] = float(recalls.min())
    return lowest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="picks the points and the queries")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    measured = []
    for shape in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            measured.append(measure(shape, Path(folder), rng))
    print("\nLowest recall:", *(f"{name} {min(lowest[name] for lowest in measured):.3f}" for name in STRATEGIES))


if __name__ == "__main__":
    main()
