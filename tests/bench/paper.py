#!/usr/bin/env python3
"""Repeats the paper's experiments on a benchmark folder: its table of six methods, and its stall regimes by bin.

It builds FAISS's HNSW once, and two indexes: one with the α-kNN graph, and one with the HNSW's base layer in its place.
"""

import argparse
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np

from evaluate import Searcher
from peers import faiss_index
from workload import K, Rows, Workload

RECIPE = "HNSW64"
EF_SEARCH = 400
POST_FILTER_FACTOR = 20
GRAPHS = {"hnsw": "HNSW base", "alpha": "α-kNN"}
WALKS = {"beam": "B = 40", "guided": "B = 2"}

# Takes a query and the mask of its matching rows, and returns the call to time.
Baseline = Callable[[faiss.Index, np.ndarray, np.ndarray], Callable[[], Rows]]


def base_layer(index: faiss.Index) -> np.ndarray:
    """A row of neighbours per point, padded with -1 as FAISS stores it."""
    starts = faiss.vector_to_array(index.hnsw.offsets)[:-1].astype(np.int64)
    return faiss.vector_to_array(index.hnsw.neighbors)[starts[:, None] + np.arange(index.hnsw.nb_neighbors(0))]


def post_filter(index: faiss.Index, query: np.ndarray, mask: np.ndarray) -> Callable[[], Rows]:
    params = faiss.SearchParametersHNSW(efSearch=EF_SEARCH)

    def search() -> Rows:
        rows = index.search(query, POST_FILTER_FACTOR * K, params=params)[1][0]
        return rows[(rows >= 0) & mask[rows]][:K]

    return search


def traversal(index: faiss.Index, query: np.ndarray, mask: np.ndarray) -> Callable[[], Rows]:
    params = faiss.SearchParametersHNSW(sel=faiss.IDSelectorBatch(np.flatnonzero(mask)), efSearch=EF_SEARCH)
    return lambda: index.search(query, K, params=params)[1][0]


def measure(workload: Workload, index: faiss.Index, baseline: Baseline) -> tuple[list[float], float]:
    """Each test's recall, and the mean microseconds of the second of two passes, as `eval` takes them."""
    for _ in range(2):
        recalls, seconds = [], 0.0
        for test in workload.tests:
            search = baseline(index, np.array([test["query"]], np.float32), workload.mask(test["conditions"]))
            started = time.perf_counter()
            found = search()
            seconds += time.perf_counter() - started
            recalls.append(workload.recall(test, found))
    return recalls, seconds / len(recalls) * 1e6


def print_row(method: str, recalls: list[float], micros: float) -> None:
    each = np.array(recalls)
    shares = " | ".join(f"{share.mean():.1%}" for share in [each >= 0.8, each == 1])
    print(f"| {method} | {each.mean():.3f} | {shares} | {np.mean(each == 0):.2%} | {micros:,.0f} |", flush=True)


def build(indexer: str, folder: Path, hnsw: faiss.Index, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    np.save(out / "hnsw.npy", base_layer(hnsw))
    for graph, flags in [("hnsw", ["--graph", str(out / "hnsw.npy")]), ("alpha", [])]:
        subprocess.run([indexer, "build", str(folder), "--out", str(out / graph), *flags], check=True)
        subprocess.run([indexer, "prune", str(out / graph), "--keep", "1"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tests", default="tests.jsonl")
    parser.add_argument("--indexer", default="fiber-indexer")
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--out", type=Path, help="where the indexes go; by default FOLDER/paper")
    parser.add_argument("--built", action="store_true", help="use the indexes that an earlier run left there")
    args = parser.parse_args()
    workload, out = Workload(args.folder, args.tests), args.out or args.folder / "paper"
    hnsw = faiss_index(workload, RECIPE)
    if not args.built:
        build(args.indexer, args.folder, hnsw, out)

    print(f"\n| Method | Recall@{K} | ≥ 0.8 | = 1 | = 0 | µs |\n|{' --- |' * 6}")
    print_row("FAISS HNSW, post-filter", *measure(workload, hnsw, post_filter))
    print_row("FAISS HNSW, traversal", *measure(workload, hnsw, traversal))
    searchers = {graph: Searcher(workload, args.searcher, str(out / graph)) for graph in GRAPHS}
    for graph, name in GRAPHS.items():
        for walk, width in WALKS.items():
            print_row(f"`{walk}`, {name}, {width}", *searchers[graph].each(workload.tests, K, "--strategy", walk))
    print_row("`auto`", *searchers["alpha"].each(workload.tests, K))

    print("\nThe guided walk on the α-kNN graph, with B = 4 and 500 hops:", flush=True)
    command = [args.searcher, "eval", "--index", str(out / "alpha"), "--tests", str(workload.tests_path), "--k", str(K)]
    subprocess.run([*command, "--strategy", "guided", "--beam-width", "4", "--max-hops", "500"], check=True)


if __name__ == "__main__":
    main()
