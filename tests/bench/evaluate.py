"""Runs the searcher on tests of any filter and k, and scores it against exact answers found here."""

import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

import numpy as np

from workload import ROW_NAMES, TIE, Json, K, Workload, read_lines, write_lines

UNFILTERED = 200


def answered(workload: Workload, queries: np.ndarray, filters: Iterable[tuple[Json, np.ndarray]], k: int) -> list[Json]:
    """A test per query, from its filter as a test line gives it and as a mask of the rows."""
    scores = (row for at in range(0, len(queries), 100) for row in queries[at : at + 100] @ workload.vectors.T)
    tests = []
    for query, row, (given, mask) in zip(queries, scores, filters):
        rows = np.flatnonzero(mask)
        best = rows[np.argpartition(-row[rows], min(k, len(rows)) - 1)[:k]]
        best = best[np.argsort(-row[best], kind="stable")]
        tests.append(
            given | {"query": query.tolist(), "closest_ids": best.tolist(), "closest_scores": row[best].tolist()}
        )
    return tests


@dataclass
class Searcher:
    workload: Workload
    program: str
    index: str
    flags: tuple[str, ...] = ()

    def run(self, groups: list[list[Json]], k: int, *flags: str, passes: int = 1) -> list[Json]:
        """For each group of tests its mean recall, and its mean time in the fastest pass."""
        tests = [test for group in groups for test in group]
        runs = self._results(tests, k, flags, passes)
        recalls = [self._recall(test, row["ids"], k) for test, row in zip(tests, runs[0], strict=True)]
        ends = np.cumsum([0, *map(len, groups)])
        return [
            {"recall": mean(recalls[at:end]), "micros": min(mean(row["micros"] for row in run[at:end]) for run in runs)}
            for at, end in pairwise(ends)
        ]

    def each(self, tests: list[Json], k: int, *flags: str) -> tuple[list[float], float]:
        """Each test's recall, and the mean time."""
        (rows,) = self._results(tests, k, flags, 1)
        recalls = [self._recall(test, row["ids"], k) for test, row in zip(tests, rows, strict=True)]
        return recalls, mean(row["micros"] for row in rows)

    def _results(self, tests: list[Json], k: int, flags: Iterable[str], passes: int) -> list[list[Json]]:
        runs = []
        with tempfile.TemporaryDirectory() as scratch:
            asked, results = Path(scratch) / "tests.jsonl", Path(scratch) / "results.jsonl"
            write_lines(asked, tests)
            command = [self.program, "eval", "--index", self.index, "--tests", str(asked), "--results", str(results)]
            for _ in range(passes):
                subprocess.run([*command, "--k", str(k), *self.flags, *flags], check=True, stdout=subprocess.DEVNULL)
                runs.append(read_lines(results))
        return runs

    def _recall(self, test: Json, ids: list[str], k: int) -> float:
        truth = test["closest_scores"][:k]
        scores = self.workload.vectors[np.unique(np.array(ids, np.int64))] @ np.array(test["query"], np.float32)
        return min(1.0, int((scores >= truth[-1] - TIE).sum()) / len(truth))


def _timing(micros: np.ndarray) -> Json:
    """Of turns by queries: the mean of each query's fastest time, and by what share the slowest turn exceeds the fastest."""
    turns = micros.mean(axis=1)
    return {"micros": float(micros.min(axis=0).mean()), "spread": float(turns.max() / turns.min() - 1)}


def in_turns(searchers: dict[str, Searcher], groups: list[list[Json]], turns: int) -> dict[str, list[Json]]:
    """Runs each searcher in turn, and counts each query with its fastest time, so that a busy moment favours none."""
    tests = [test for group in groups for test in group]
    runs: dict[str, list[list[Json]]] = {name: [] for name in searchers}
    names = list(searchers)
    for turn in range(turns):
        # The memory that a process gets depends on the one before it, so the order changes.
        for name in np.random.default_rng(turn).permutation(names):
            runs[name] += searchers[name]._results(tests, K, [], 1)
    ends = list(pairwise(np.cumsum([0, *map(len, groups)])))

    def rows(searcher: Searcher, its: list[list[Json]]) -> list[Json]:
        recalls = [searcher._recall(test, row["ids"], K) for test, row in zip(tests, its[0], strict=True)]
        micros = np.array([[row["micros"] for row in run] for run in its])
        return [{"recall": mean(recalls[at:end])} | _timing(micros[:, at:end]) for at, end in ends]

    return {name: rows(searcher, runs[name]) for name, searcher in searchers.items()}


def print_against_first(measured: dict[str, list[Json]]) -> None:
    """A line for each searcher, with its recall, its time, that time over the first one's, and its rows' median spread."""
    first = next(iter(measured.values()))
    print(f"{'':10}", *(f"{name:>22}" for name in ROW_NAMES), sep=" | ")
    for name, rows in measured.items():
        cells = (f"{row['recall']:.3f} {row['micros']:7.1f} us {row['micros'] / base['micros']:5.2f}" for row, base in zip(rows, first))
        print(f"{name:10}", *cells, f"spread {median(row['spread'] for row in rows):.0%}", sep=" | ")


def by_bin(workload: Workload, tests: list[Json]) -> list[list[Json]]:
    """The tests of each selectivity bin."""
    bin_of = [workload.bin_of(test["conditions"]) for test in tests]
    return [[test for test, at in zip(tests, bin_of) if at == each] for each in range(max(bin_of) + 1)]


def by_row(workload: Workload) -> list[list[Json]]:
    """The filtered tests of each bin, then those with no filter. A file that has none lends its first queries."""
    unfiltered = [test for test in workload.tests if not test["conditions"]]
    if not unfiltered:
        queries = np.array([test["query"] for test in workload.tests[:UNFILTERED]], np.float32)
        unfiltered = answered(workload, queries, [({"conditions": None}, workload.mask(None))] * UNFILTERED, K)
    return [*by_bin(workload, [test for test in workload.tests if test["conditions"]]), unfiltered]


def is_far(workload: Workload, tests: list[Json]) -> list[bool]:
    """For each test, whether under 2% of the 200 points nearest to its query match its filter."""
    queries = np.array([test["query"] for test in tests], np.float32)
    scores = (row for at in range(0, len(queries), 100) for row in queries[at : at + 100] @ workload.vectors.T)
    nearest = (np.argpartition(-row, 200)[:200] for row in scores)
    return [bool(workload.mask(test["conditions"])[rows].mean() < 0.02) for test, rows in zip(tests, nearest)]
