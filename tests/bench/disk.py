#!/usr/bin/env python3
"""Measures serving from disk: time with the cache in memory and not, unreclaimable memory, and more data than memory."""

import argparse
import os
import random
import re
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from evaluate import Searcher, by_row, in_turns, print_against_first
from locations import link_version
from programs import serve
from workload import ROW_NAMES, K, Workload, read_lines, write_lines

COLD_QUERIES = 60
PAGE = 4096


def on_disk(scratch: Path) -> tuple[str, ...]:
    return ("--storage", "disk", "--cache-dir", str(scratch / "cache"))


def warm(searcher: Searcher, scratch: Path) -> None:
    """With the cache's file in the page cache."""
    from_disk = Searcher(searcher.workload, searcher.program, searcher.index, on_disk(scratch))
    print_against_first(in_turns({"memory": searcher, "disk": from_disk}, by_row(searcher.workload), 5))


def bare_reads(file: Path, count: int) -> float:
    """The median microseconds of so many random reads of a page, one after another, with none of the file in memory."""
    times = []
    descriptor = os.open(file, os.O_RDONLY)
    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
    for _ in range(15):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        offsets = [PAGE * page for page in random.sample(range(file.stat().st_size // PAGE), count)]
        started = time.perf_counter()
        for offset in offsets:
            os.pread(descriptor, PAGE, offset)
        times.append((time.perf_counter() - started) * 1e6)
    os.close(descriptor)
    return median(times)


def cold(searcher: Searcher, scratch: Path) -> None:
    """With the file's pages dropped before each query, beside as many bare reads."""
    asked, results = scratch / "tests.jsonl", scratch / "results.jsonl"
    command = [searcher.program, "eval", "--index", searcher.index, "--k", str(K), "--cold", *on_disk(scratch)]
    filtered: list[float] = []
    for name, tests in zip(ROW_NAMES, by_row(searcher.workload), strict=True):
        write_lines(asked, tests[:COLD_QUERIES])
        said = subprocess.check_output([*command, "--tests", str(asked), "--results", str(results)], text=True)
        ((reads, kilobytes),) = re.findall(r"made (\d+) reads of the cache folder, of (\d+) kB", said)
        times = [row["micros"] for row in read_lines(results)]
        filtered += times if tests[0]["conditions"] else []
        bare = bare_reads(next((scratch / "cache").iterdir()), int(reads))
        print(f"{name:9} median {median(times):6.0f} us, {reads} reads of {kilobytes} kB; as many bare reads {bare:6.0f} us")
    print(f"median of the five bins: {median(filtered):.0f} us")


def ask(searcher: Searcher, address: str, *flags: str) -> str:
    """Sends the set's thousand queries, twice, and gives the last line of their table."""
    command = [searcher.program, "eval", "--server", address, "--tests", str(searcher.workload.tests_path), "--k", str(K)]
    said = subprocess.check_output([*command, *flags], text=True)
    return next(line for line in said.splitlines() if line.startswith("all"))


def memory(searcher: Searcher, scratch: Path) -> None:
    """Memory that the kernel cannot reclaim, as a share of the vectors as f32."""
    location = scratch / "index"
    link_version(Path(searcher.index), location, "first")
    with serve(location, "--reload-every", "20ms", *on_disk(scratch), program=searcher.program) as served:
        ask(searcher, served.address)
        held = served.unreclaimable_bytes()
        link_version(Path(searcher.index), location, "second")
        peak = served.wait_for("second")
    for moment, size in [("after the queries", held), ("during a reload", peak)]:
        print(f"{moment}: {size / 1e6:.0f} MB, {size / searcher.workload.vectors.nbytes:.3f} of the vectors")


def beyond(searcher: Searcher, scratch: Path) -> None:
    """Serves the index under so many names, each with a copy of its own, that together they exceed the memory."""
    archive = max(file.stat().st_size for file in Path(searcher.index).rglob("*.fiber"))
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    names = [f"copy{number}" for number in range(machine // archive + 1)]
    others = [f"--index={name}={searcher.index}" for name in names[1:]]
    with serve(f"{names[0]}={searcher.index}", *others, *on_disk(scratch), program=searcher.program) as served:
        for name in names:
            print(name, ask(searcher, served.address, "--index-name", name, "--min-recall", "0.95"))
        cached = sum(file.stat().st_size for file in (scratch / "cache").iterdir())
        held = served.unreclaimable_bytes()
    print(f"{cached / 1e9:.1f} GB of archives on a machine of {machine / 1e9:.1f} GB, in {held / 1e9:.2f} GB of memory")


def main() -> None:
    checks = {check.__name__: check for check in [warm, cold, memory, beyond]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="+", choices=checks)
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--index", required=True, help="an index built from the folder; the cache is put beside it")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "warn"
    searcher = Searcher(Workload(args.folder), args.searcher, args.index)
    with tempfile.TemporaryDirectory(dir=Path(args.index).parent) as scratch:
        for name in args.checks:
            checks[name](searcher, Path(scratch))


if __name__ == "__main__":
    main()
