#!/usr/bin/env python3
"""Times a search through `fiber_client` against the same through generated stubs, in turns. Both must be importable."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import grpc
import numpy as np
from fiber_client import Client, field

from fiber.v1 import filter_pb2, search_pb2, search_pb2_grpc
from programs import serve

K = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a set with Debian's metadata")
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--index", required=True, help="an index built from the folder")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "warn"
    with serve(args.index, program=args.searcher) as served, Client(served.address) as client:
        stub = search_pb2_grpc.SearchServiceStub(grpc.insecure_channel(served.address))

        def by_stubs(vector: np.ndarray) -> list[tuple[str, float, object]]:
            match = filter_pb2.Match(field="section", values=[filter_pb2.Value(text="libs")])
            query = search_pb2.Query(vector=vector.tolist(), filter=filter_pb2.Filter(match=match), k=K, fields=["name"])
            events = list(stub.FilteredSearch(search_pb2.FilteredSearchRequest(query=query), timeout=30))
            return [(hit.id, hit.score, hit.fields["name"].text) for event in events for hit in event.hits.hits]

        def by_client(vector: np.ndarray) -> list[tuple[str, float, object]]:
            result = client.search(vector, where=field("section") == "libs", k=K, fields=["name"])
            return [(hit.id, hit.score, hit.fields["name"]) for hit in result.hits]

        times: dict[Callable[[np.ndarray], object], list[float]] = {by_stubs: [], by_client: []}
        for turn, vector in enumerate(np.load(args.folder / "queries.npy")):
            assert by_stubs(vector) == by_client(vector)
            for way in list(times)[:: 1 if turn % 2 else -1]:
                started = time.perf_counter()
                way(vector)
                times[way].append(1e6 * (time.perf_counter() - started))
    stubs, own = map(median, times.values())
    print(f"stubs {stubs:.0f} us, client {own:.0f} us: {own / stubs:.2f}")


if __name__ == "__main__":
    main()
