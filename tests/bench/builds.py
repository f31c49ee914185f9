#!/usr/bin/env python3
"""Times whole builds, each beside that of FAISS's HNSW, or with `--growth` beside that of a quarter of its points."""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import faiss
import numpy as np

from workload import Workload

NOISE_SHAPE = (200_000, 256)
TURNS = 3
# No turn begins after so many seconds of building.
PATIENCE = 300


def build(indexer: str, source: Path, metric: str) -> tuple[float, str]:
    """The seconds from the program's start to its end, and the share of neighbours that it logged."""
    with tempfile.TemporaryDirectory(dir=source.parent) as out:
        command = [indexer, "build", str(source), "--metric", metric, "--out", out]
        started = time.perf_counter()
        log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        seconds = time.perf_counter() - started
    return seconds, "".join(re.findall(r"found (\S+) of the nearest", log))


def against_hnsw(indexer: str, workload: Workload) -> None:
    ours: list[float] = []
    theirs: list[float] = []
    while len(ours) < TURNS and sum(ours + theirs) < PATIENCE:
        seconds, share = build(indexer, workload.folder, workload.metric)
        ours.append(seconds)
        started = time.perf_counter()
        faiss.index_factory(workload.vectors.shape[1], "HNSW32", faiss.METRIC_INNER_PRODUCT).add(workload.vectors)
        theirs.append(time.perf_counter() - started)
    by_turn = np.divide(ours, theirs)
    ratio = f"{median(ours) / median(theirs):.2f} ({by_turn.min():.2f} to {by_turn.max():.2f} in {len(ours)} turns)"
    print(f"{workload.folder.name}: {median(ours):.1f} s against {median(theirs):.1f} s, {ratio}; {share} of neighbours")


def growth(indexer: str, name: str, vectors: np.ndarray, metric: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "vectors.npy"
        times = []
        for count in [len(vectors) // 4, len(vectors)]:
            np.save(path, vectors[:count])
            times.append(build(indexer, path, metric)[0])
    print(f"{name}: {times[0]:.1f} s for a quarter and {times[1]:.1f} s for all, {times[1] / times[0]:.1f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--growth", action="store_true", help="also on synthetic noise")
    parser.add_argument("--indexer", default="fiber-indexer")
    args = parser.parse_args()
    for folder in args.folders:
        workload = Workload(folder)
        if args.growth:
            growth(args.indexer, folder.name, workload.vectors, workload.metric)
        else:
            against_hnsw(args.indexer, workload)
    if args.growth:
        growth(args.indexer, "noise", np.random.default_rng(0).standard_normal(NOISE_SHAPE, np.float32), "cosine")


if __name__ == "__main__":
    main()
