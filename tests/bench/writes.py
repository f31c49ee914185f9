#!/usr/bin/env python3
"""Measures the write service on a copy of an index, through the Python client.

An upsert replaces a row by itself, so that the set's answers stay true.
"""

import argparse
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from fiber_client import Client

from evaluate import Searcher, answered, by_row, in_turns, print_against_first
from locations import current, link_version
from programs import Served, run, serve
from workload import Json, K, Workload, write_lines

ROWS_A_SECOND = 5000
ROWS_A_CALL = 1000
CALLERS = 8
# After so many seconds with next to no work, the service has merged all that it will.
SETTLED_SECONDS = 5


@dataclass
class Bench:
    workload: Workload
    built: Path
    location: Path
    args: argparse.Namespace

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(0)
        self.order = self.random.permutation(len(self.workload.payloads))

    def row(self, at: int) -> Json:
        return self.workload.payloads[at] | {"id": str(at), "vector": self.workload.vectors[at]}

    @contextmanager
    def serving(self, *flags: str) -> Iterator[tuple[Client, Served, Served]]:
        with (
            serve(self.location, *flags, program="fiber-indexer") as writer,
            serve(self.location) as searcher,
            Client(searcher.address, writer=writer.address) as client,
        ):
            yield client, writer, searcher

    def replace(self, client: Client, rows: np.ndarray, rate: float) -> float:
        """Upserts at no more than `rate` rows a second, and gives the rate that was reached."""
        started = time.monotonic()

        def send(start: int) -> None:
            time.sleep(max(0, started + start / rate - time.monotonic()))
            part = rows[start : start + ROWS_A_CALL]
            assert client.upsert([self.row(at) for at in part]).replaced == len(part)

        with ThreadPoolExecutor(CALLERS) as pool:
            list(pool.map(send, range(0, len(rows), ROWS_A_CALL)))
        return len(rows) / (time.monotonic() - started)

    def compare(self, fresh: Path, versions: dict[str, str], groups: list[list[Json]]) -> None:
        searchers = {"fresh": Searcher(self.workload, "fiber-searcher", str(fresh))}
        for name, version in versions.items():
            searchers[name] = Searcher(self.workload, "fiber-searcher", str(self.location), ("--index-version", version))
        print_against_first(in_turns(searchers, groups, self.args.turns))


def files_of(folder: Path) -> list[Path]:
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


def bytes_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in files_of(folder))


def one_row(bench: Bench) -> None:
    """The time of a write of one row, and of the search that must find it."""
    seconds = []
    with bench.serving() as (client, _, _):
        for number, at in enumerate(bench.order[:300]):
            row = bench.row(at) | {"edition": number}
            started = time.perf_counter()
            client.upsert(row)
            written = time.perf_counter()
            hits = client.search(bench.workload.vectors[at], k=1, where=f"edition = {number}").hits
            seconds.append((written - started, time.perf_counter() - started))
            assert [hit.id for hit in hits] == [row["id"]]
    for name, millis in zip(("write", "write and read"), 1000 * np.transpose(seconds)):
        print(f"{name}: median {np.median(millis):.1f} ms, 99th percentile {np.percentile(millis, 99):.1f} ms")


def rate(bench: Bench) -> None:
    """As many rows as the service takes in about a minute."""
    with bench.serving() as (client, writer, _):
        started, rows = time.monotonic(), 0
        while (seconds := time.monotonic() - started) < 60:
            part = bench.order.take(np.arange(rows, rows + 10 * ROWS_A_SECOND), mode="wrap")
            reached = bench.replace(client, part, np.inf)
            rows += len(part)
            segments = sum(value for series, value in writer.metrics().items() if "writer_segments" in series)
            print(f"{rows:,} rows: {reached:,.0f} a second, {segments:.0f} segments")
    print(f"{rows / seconds:,.0f} rows a second for {seconds:.0f} s")


def _processor_seconds(served: Served) -> float:
    counts = Path(f"/proc/{served.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(counts[11]) + int(counts[12])) / os.sysconf("SC_CLK_TCK")


def tenth(bench: Bench) -> None:
    """Searches after a tenth of the points have been replaced: at the last answer, and as the merges go on."""
    with bench.serving("--keep-for", "1h") as (client, writer, _):
        reached = bench.replace(client, bench.order[: len(bench.order) // 10], ROWS_A_SECOND)
        versions, started, before = {"at once": current(bench.location)}, time.time(), 0.0
        while (now := _processor_seconds(writer)) > before + 0.2:
            before = now
            time.sleep(SETTLED_SECONDS)
            if time.time() > started + 30:
                versions.setdefault("after 30 s", current(bench.location))
        versions["settled"] = current(bench.location)
    seconds = max((bench.location / "CURRENT").stat().st_mtime - started, 0)
    print(f"{reached:,.0f} rows a second; the last merge ended {seconds:.0f} s after the last write")
    bench.compare(bench.built, versions, by_row(bench.workload))


def prices(bench: Bench) -> None:
    """A fifth of the points swap their values of `--field`. That is held against a build of the new values."""
    workload, field, scratch = bench.workload, bench.args.field, bench.location.parent
    rows = [int(at) for at in bench.order[: len(bench.order) // 5] if field in workload.payloads[at]]
    values = [workload.payloads[at][field] for at in bench.random.permutation(rows)]
    for at, value in zip(rows, values):
        workload.payloads[at][field] = value
    write_lines(scratch / "patch.jsonl", ({"id": at, field: value} for at, value in zip(rows, values)))
    (scratch / "set").mkdir()
    (scratch / "set/vectors.npy").symlink_to(workload.folder.absolute() / "vectors.npy")
    write_lines(scratch / "set/payloads.jsonl", workload.payloads)

    before, started = bytes_of(bench.location), time.perf_counter()
    run("fiber-indexer", "update", bench.location, "--patch", scratch / "patch.jsonl", "--id", "id")
    patched = time.perf_counter()
    run("fiber-indexer", "build", scratch / "set", "--out", scratch / "fresh")
    patch, build = patched - started, time.perf_counter() - patched
    added = bytes_of(bench.location) - before
    print(f"{len(rows):,} values: {patch:.2f} s, {patch / build:.1%} of a build's {build:.1f} s")
    print(f"{added / 1e6:.1f} MB, {added / bytes_of(scratch / 'fresh'):.2%} of its bytes")

    queries = np.array([test["query"] for test in workload.tests], np.float32)
    filters = (({"conditions": test["conditions"]}, workload.mask(test["conditions"])) for test in workload.tests)
    workload.tests = [test for test in answered(workload, queries, filters, K) if test["closest_ids"]]
    bench.compare(scratch / "fresh", {"patched": current(bench.location)}, by_row(workload))


def soak(bench: Bench) -> None:
    """Steady upserts, patches, deletes and searches, with what each program holds after each twelfth of the time."""
    count, field = len(bench.order), bench.args.field
    with bench.serving(*bench.args.flags.split()) as (client, writer, searcher):
        print("minute | writes | writer MB | searcher MB | writer's files | searcher's files | stored files | stored MB")
        started, writes = time.monotonic(), 0
        for part in range(1, 13):
            samples = []
            while (began := time.monotonic()) < started + part * 5 * bench.args.minutes:
                first, *rows = (int(at) for at in bench.random.choice(count, 21, replace=False))
                assert client.write(delete=[rows[0]], upsert=map(bench.row, rows)).deleted == 1
                assert client.patch({"id": first, field: writes}).patched == 1
                writes += 2
                assert client.get([first])[0].fields[field] == writes - 2
                for at in rows[:10]:
                    assert len(client.search(bench.workload.vectors[at], k=10, where=f"{field} > {at % 1000}").hits) == 10
                if writes % 20 == 0:
                    samples.append(_held(writer, searcher, bench.location))
                time.sleep(max(0, began + 0.5 - time.monotonic()))
            cells = (f"{each:.0f}" for each in np.mean(samples or [_held(writer, searcher, bench.location)], axis=0))
            print(f"{(time.monotonic() - started) / 60:.0f}", writes, *cells, sep=" | ", flush=True)


def _held(writer: Served, searcher: Served, location: Path) -> list[float]:
    sizes = []
    for path in files_of(location):
        try:
            sizes.append(path.stat().st_size)
        except FileNotFoundError:
            continue
    memory = [served.unreclaimable_bytes() / 1e6 for served in (writer, searcher)]
    return [*memory, *(len(os.listdir(f"/proc/{served.pid}/fd")) for served in (writer, searcher)), len(sizes), sum(sizes) / 1e6]


CHECKS: dict[str, Callable[[Bench], None]] = {
    "one-row": one_row,
    "rate": rate,
    "tenth": tenth,
    "prices": prices,
    "soak": soak,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="+", choices=CHECKS)
    parser.add_argument("--index", required=True, type=Path, help="a fresh build of the folder, which stays as it is")
    parser.add_argument("--field", default="installed_kb", help="the whole number that is patched")
    parser.add_argument("--minutes", type=float, default=60, help="of the soak")
    parser.add_argument("--flags", default="", help="the writer's, for the soak")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="a new folder that gets a link to each check's files")
    args = parser.parse_args()

    os.environ.setdefault("RUST_LOG", "error")
    for name in args.checks:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory(dir=args.index.parent) as scratch:
            location = Path(scratch) / "index"
            link_version(args.index, location, "built")
            CHECKS[name](Bench(Workload(args.folder), args.index, location, args))
            if args.keep:
                shutil.copytree(scratch, args.keep / name, symlinks=True, copy_function=os.link)


if __name__ == "__main__":
    main()
