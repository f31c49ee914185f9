#!/usr/bin/env python3
"""Measures later pages, thresholds and groups on a running searcher. It needs the stubs of the Python example client."""

import argparse
from pathlib import Path
from statistics import mean

import grpc

from fiber.v1 import diagnostics_pb2, search_pb2, search_pb2_grpc
from workload import Json, read_lines

K = 10
PAGES = 5
THRESHOLD = 0.8
GROUP_SIZES = [1, 5]
PASSES = 3


def where(conditions: Json | None) -> str:
    """The kit's conditions as a filter's text."""

    def test(field: str, given: Json) -> str:
        if "match" in given:
            return "{} = '{}'".format(field, given["match"]["value"].replace("'", "''"))
        signs = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
        return "({})".format(" AND ".join(f"{field} {signs[name]} {bound}" for name, bound in given["range"].items()))

    joined = (conditions or {}).items()
    return "".join(f" {joint} ".join(test(*item) for term in terms for item in term.items()) for joint, terms in joined)


def ask(stub: search_pb2_grpc.SearchServiceStub, queries: list[search_pb2.Query]) -> tuple[list[list[str]], float]:
    """Each query's hits, and the mean time of a search in the fastest pass."""
    request = search_pb2.BatchSearchRequest(queries=queries)
    passes = [stub.BatchSearch(request).answers for _ in range(PASSES)]
    micros = min(mean(answer.summary.search_micros for answer in answers) for answers in passes)
    return [[hit.id for hit in answer.hits] for answer in passes[0]], micros


def pages(stub: search_pb2_grpc.SearchServiceStub, name: str, queries: list[Json]) -> None:
    exact = diagnostics_pb2.STRATEGY_EXACT
    truths, _ = ask(stub, [search_pb2.Query(**query, k=PAGES * K, strategy=exact) for query in queries])
    runs = [ask(stub, [search_pb2.Query(**query, k=K, offset=page * K) for query in queries]) for page in range(PAGES)]
    joined = [[hit for hits, _ in runs for hit in hits[at]] for at in range(len(queries))]
    recall = mean(len(set(hits) & set(truth)) / len(truth) for hits, truth in zip(joined, truths))
    repeats = sum(len(hits) - len(set(hits)) for hits in joined)
    times = " ".join(f"{micros:.1f}" for _, micros in runs)
    print(f"{name}: recall {recall:.3f}, {repeats} repeats; us by page: {times}; {runs[-1][1] / runs[0][1]:.1f}x")


def threshold(stub: search_pb2_grpc.SearchServiceStub, queries: list[Json]) -> None:
    (hits, micros), (truths, exact_micros) = (
        ask(stub, [search_pb2.Query(**query, score_threshold=THRESHOLD, strategy=strategy) for query in queries])
        for strategy in [diagnostics_pb2.STRATEGY_UNSPECIFIED, diagnostics_pb2.STRATEGY_EXACT]
    )
    short = [(found, truth) for found, truth in zip(hits, truths) if len(truth) < K]
    same = sum(set(found) == set(truth) for found, truth in short)
    print(f"threshold {THRESHOLD}: {micros:.0f} us against {exact_micros:.0f} for exact, {micros / exact_micros:.3f};")
    print(f"{same} of {len(short)} short pages are those of exact")


def groups(stub: search_pb2_grpc.SearchServiceStub, name: str, queries: list[Json], field: str) -> None:
    _, plain_micros = ask(stub, [search_pb2.Query(**query, k=K) for query in queries])
    for size in GROUP_SIZES:
        grouped: list[Json] = [query | {"k": K, "group_by": field, "group_size": size} for query in queries]
        hits, micros = ask(stub, [search_pb2.Query(**query) for query in grouped])
        truths, _ = ask(stub, [search_pb2.Query(**query, strategy=diagnostics_pb2.STRATEGY_EXACT) for query in grouped])
        recall = mean(len(set(found) & set(truth)) / len(truth) for found, truth in zip(hits, truths) if truth)
        times = f"{micros:.1f} us against {plain_micros:.1f} for plain, {micros / plain_micros:.1f}x"
        print(f"{name}, {size} of each {field}: recall {recall:.3f}; {times}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", type=Path)
    parser.add_argument("server", help="HOST:PORT of a searcher with --threads 1")
    parser.add_argument("--group-by", action="append", default=[], metavar="FIELD", help="also time groups by it")
    args = parser.parse_args()
    stub = search_pb2_grpc.SearchServiceStub(grpc.insecure_channel(args.server))
    tests = read_lines(args.tests)
    unfiltered = [{"vector": test["query"]} for test in tests[:200]]
    filtered = [{"vector": test["query"], "where": where(test["conditions"])} for test in tests]
    pages(stub, "filtered", filtered)
    pages(stub, "no filter", unfiltered)
    threshold(stub, unfiltered)
    for field in args.group_by:
        groups(stub, "filtered", filtered, field)
        groups(stub, "no filter", unfiltered, field)


if __name__ == "__main__":
    main()
