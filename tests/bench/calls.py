#!/usr/bin/env python3
"""Measures what a call costs, with the searcher on one core and its callers on the other. Needs Linux.

    callers  Sixteen callers under narrow filters, against a release's searcher.
    python   The Python client's default search, against a release's client and searcher.
    http     `wrk` against gRPC's callers, on the same queries.
"""

import argparse
import importlib.util
import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median, quantiles
from types import ModuleType
from typing import Any

import numpy as np

from programs import ROOT, Served, run, serve
from workload import BIN_NAMES, Json, Workload, write_lines

K = 10
CALLERS = 16
TURNS = 9
# The bins under 1%.
NARROW = 2
SIGNS = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
WRK_SCRIPT = """
local requests, at = {}, 0
function init(args)
  for body in io.lines(args[1]) do requests[#requests + 1] = wrk.format("POST", nil, nil, body) end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
"""


def filter_text(conditions: Json) -> str:
    def term(field: str, test: Json) -> str:
        if "range" in test:
            return "(" + " AND ".join(f"`{field}` {SIGNS[op]} {at}" for op, at in test["range"].items()) + ")"
        value = test["match"]["value"]
        return f"`{field}` = " + ("'" + value.replace("'", "''") + "'" if isinstance(value, str) else json.dumps(value))

    ((joint, terms),) = conditions.items()
    return f" {joint} ".join(term(field, test) for each in terms for field, test in each.items())


@contextmanager
def on_own_core(index: Path, *flags: str, program: str | Path = "fiber-searcher") -> Iterator[Served]:
    """A child runs on the cores that this process has when it starts."""
    first, second = sorted(os.sched_getaffinity(os.getppid()))[:2]
    os.sched_setaffinity(0, {first})
    with serve(index, "--audit-share", "0", *flags, program=program) as served:
        os.sched_setaffinity(0, {second})
        yield served


def grpc_rate(served: Served, tests: Path) -> float:
    load = ["--concurrency", str(CALLERS), "--duration", "1s", "--k", str(K)]
    rate = re.search(r"(\d+) a second", run("fiber-searcher", "eval", "--server", served.address, "--tests", tests, *load))
    assert rate
    return float(rate[1])


def http_rate(served: Served, script: Path, bodies: Path) -> float:
    url = f"http://{served.http}/v1/indexes/default/search"
    said = run("wrk", "--threads", "1", "--connections", str(CALLERS), "--duration", "1s", "--script", script, url, "--", bodies)
    rate = re.search(r"Requests/sec: +([\d.]+)", said)
    assert rate and "Non-2xx" not in said and "errors" not in said, said
    return float(rate[1])


def compare(title: str, ways: dict[str, Callable[[], float]]) -> None:
    """Runs two ways in turns, and divides the second's figure by the first's."""
    turns = [[way() for way in ways.values()] for _ in range(TURNS)]
    figures = ", ".join(f"{name} {median(turn[at] for turn in turns):,.0f}" for at, name in enumerate(ways))
    low, middle, high = quantiles(second / first for first, second in turns)
    print(f"{title:10} {figures}: {middle:.2f} (quartiles {low:.2f} and {high:.2f})", flush=True)


def client_of(checkout: Path, name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, checkout / "proto/python/src/fiber_client/__init__.py")
    assert spec and spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def python_micros(client: Any, tests: list[Json]) -> float:
    times = []
    for test in tests:
        vector = np.array(test["query"], np.float32)
        started = time.perf_counter()
        found = [(hit.id, hit.score) for hit in client.search(vector, where=test["where"]).hits]
        times.append(1e6 * (time.perf_counter() - started))
        assert found
    return median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="+", choices=["callers", "python", "http"])
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--index", type=Path, required=True, help="an index built from the folder")
    parser.add_argument("--release", type=Path, nargs=3, metavar=("CHECKOUT", "SEARCHER", "INDEX"))
    args = parser.parse_args()
    if not args.release and set(args.what) != {"http"}:
        parser.error("callers and python need --release")

    os.environ["RUST_LOG"] = "warn"
    workload = Workload(args.folder)
    tests = [test | {"where": filter_text(test["conditions"]), "bin": workload.bin_of(test["conditions"])} for test in workload.tests]
    groups = {name: [test for test in tests if test["bin"] == at] for at, name in enumerate(BIN_NAMES[:NARROW])}
    broader = {"all bins": tests, "no filter": [test | {"where": ""} for test in tests[:200]]}
    del workload
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        script, asked, bodies = scratch / "post.lua", scratch / "tests.jsonl", scratch / "bodies.jsonl"
        script.write_text(WRK_SCRIPT)
        new = stack.enter_context(on_own_core(args.index, "--http-listen", "127.0.0.1:0"))
        if args.release:
            old = stack.enter_context(on_own_core(args.release[2], program=args.release[1]))
            clients = [
                stack.enter_context(client_of(checkout, name).Client(served.address))
                for checkout, name, served in [(args.release[0], "released", old), (ROOT, "present", new)]
            ]
        for what in args.what:
            print(f"== {what}: {'microseconds a call' if what == 'python' else 'calls a second'}")
            for title, own in (groups if what == "callers" else groups | broader).items():
                write_lines(asked, ({key: test[key] for key in ("query", "where", "closest_ids")} for test in own))
                write_lines(bodies, ({"vector": test["query"], "where": test["where"], "k": K} for test in own))
                if what == "callers":
                    compare(title, {"release": lambda: grpc_rate(old, asked), "now": lambda: grpc_rate(new, asked)})
                elif what == "http":
                    compare(title, {"gRPC": lambda: grpc_rate(new, asked), "HTTP": lambda: http_rate(new, script, bodies)})
                else:
                    compare(title, {name: partial(python_micros, client, own) for name, client in zip(("release", "now"), clients)})


if __name__ == "__main__":
    main()
