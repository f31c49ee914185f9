#!/usr/bin/env python3
"""Measures a hundred updates that each replace a thousandth of the points, the queries after them, and a compaction.

Each row is replaced by itself, so that the set's answers stay true.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from evaluate import Searcher, by_row, in_turns, print_against_first
from locations import current, link_version
from programs import serve
from workload import Workload, write_lines

UPDATES = 100


def timed(*command: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def update(workload: Workload, indexer: str, location: Path, rows: np.ndarray) -> float:
    """Replaces some rows, and gives the seconds that the indexer took."""
    with tempfile.TemporaryDirectory() as scratch:
        vectors, payloads = Path(scratch, "vectors.npy"), Path(scratch, "payloads.jsonl")
        np.save(vectors, workload.vectors[rows])
        write_lines(payloads, (workload.payloads[row] | {"row_id": int(row)} for row in rows))
        return timed(indexer, "update", str(location), "--upsert", str(vectors), "--metadata", str(payloads), "--id", "row_id")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--indexer", default="fiber-indexer")
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--index", required=True, type=Path, help="a fresh build of the folder, which stays as it is")
    parser.add_argument("--keep", type=Path, help="a new location for the updated index, which is then not compacted")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "error"
    workload = Workload(args.folder)
    points = len(workload.vectors)
    first, *later = np.split(np.random.default_rng(0).permutation(points)[: points // 1000 * UPDATES], UPDATES)
    with tempfile.TemporaryDirectory(dir=args.index.parent) as scratch:
        location = args.keep or Path(scratch) / "index"
        link_version(args.index, location, "built")
        with serve(location, "--reload-every", "20ms", program=args.searcher) as served:
            before = served.unreclaimable_bytes()
            seconds = [update(workload, args.indexer, location, first)]
            published = (location / "CURRENT").stat().st_mtime
            growth = served.wait_for(current(location)) / before - 1
            delay = time.time() - published
        print(f"{len(first)} rows: {seconds[0]:.2f} s; served {delay:.2f} s later, with {growth:.2%} more memory")

        seconds += [update(workload, args.indexer, location, rows) for rows in later]
        slow = sum(each > 2 for each in seconds)
        print(f"{UPDATES} updates: median {median(seconds):.2f} s, longest {max(seconds):.2f} s, {slow} over 2 s")
        versions = {"updated": current(location)}
        if not args.keep:
            print(f"compact: {timed(args.indexer, 'compact', str(location)):.1f} s")
            versions["compacted"] = current(location)
        searchers = {"fresh": Searcher(workload, args.searcher, str(args.index))}
        for name, version in versions.items():
            searchers[name] = Searcher(workload, args.searcher, str(location), ("--index-version", version))
        print_against_first(in_turns(searchers, by_row(workload), 5))


if __name__ == "__main__":
    main()
