#!/usr/bin/env python3
"""Builds a set that is too large for the other scripts, serves it from disk, and writes to it. It needs the Python client."""

import argparse
import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from fiber_client import Client

from programs import run, serve

TURNS = 3
WRITES = 200
BATCHES = 20
BATCH = 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="of the build")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "warn"
    vectors = np.load(args.folder / "queries.npy")
    with tempfile.TemporaryDirectory(dir=args.folder) as scratch:
        index = Path(scratch) / "index"
        print(run("fiber-indexer", "build", args.folder, "--out", index, *args.flags).splitlines()[-1])
        print(f"its peak, mapped files included: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9:.1f} GB", flush=True)
        started = time.monotonic()
        with (
            serve(index, "--storage", "disk", "--cache-dir", Path(scratch) / "cache") as searcher,
            serve(index, program="fiber-indexer") as writer,
            Client(searcher.address, writer=writer.address) as client,
        ):
            print(f"ready in {time.monotonic() - started:.0f} s, with {searcher.unreclaimable_bytes() / 1e9:.1f} GB")

            def search() -> None:
                tests = args.folder / "tests.jsonl"
                print(run("fiber-searcher", "eval", "--server", searcher.address, "--tests", tests, "--k", "25"), flush=True)

            for _ in range(TURNS):
                search()
            times = []
            for row, vector in enumerate(vectors[:WRITES]):
                started = time.monotonic()
                client.upsert([{"id": f"one{row}", "vector": vector}])
                assert client.get([f"one{row}"])
                times.append(1e3 * (time.monotonic() - started))
            print("a write of one row and its read, median and 99th percentile in ms:", np.percentile(times, [50, 99]).round())
            points, started = client.count().count, time.monotonic()
            for batch in range(BATCHES):
                client.upsert([{"id": f"many{batch}-{row}", "vector": -vectors[row]} for row in range(BATCH)])
            print(f"{BATCHES * BATCH / (time.monotonic() - started):.0f} rows a second from one caller")
            assert client.count().count == points + BATCHES * BATCH
            print(f"the writer holds {writer.unreclaimable_bytes() / 1e9:.2f} GB")
            search()


if __name__ == "__main__":
    main()
