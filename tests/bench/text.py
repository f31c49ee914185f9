#!/usr/bin/env python3
"""Times ranking by text on a set that has `texts.jsonl`: BM25 against tantivy, and hybrid search against its two halves."""

import argparse
import os
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import mean

import numpy as np
import tantivy
from tantivy import Occur, Query

from programs import run
from workload import BIN_NAMES, ROW_NAMES, Json, Workload, read_lines, write_lines

K = 10
TURNS = 5
QUERIES = 1000
# Each filter asks for one value of a field that has so many, which are dealt out at random.
SHARES = {"no filter": 1, "10%": 10, "1%": 100}


def parts_of(points: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {f"one_in_{count}": rng.integers(count, size=points) for count in SHARES.values() if count > 1}


def build_fiber(folder: Path, texts: list[str]) -> Path:
    index = folder / "text-index"
    if not index.exists():
        parts = {name: values.tolist() for name, values in parts_of(len(texts)).items()}
        # For `lists.py`.
        parts["price"] = np.random.default_rng(1).lognormal(3, 1, len(texts)).round(2).tolist()
        rows = enumerate(zip(read_lines(folder / "payloads.jsonl"), texts, strict=True))
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            table = Path(scratch) / "table.jsonl"
            write_lines(table, (payload | {"text": text} | {name: parts[name][row] for name in parts} for row, (payload, text) in rows))
            run("fiber-indexer", "build", folder / "vectors.npy", "--metadata", table, "--type", "text=text:words", "--out", index)
    return index


def build_tantivy(path: Path, texts: list[str], parts: dict[str, np.ndarray]) -> tantivy.Index:
    """One segment, with frequencies and without positions."""
    if path.exists():
        return tantivy.Index.open(str(path))
    path.mkdir(parents=True)
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("text", index_option="freq")
    for name in parts:
        builder.add_text_field(name, tokenizer_name="raw", index_option="basic")
    index = tantivy.Index(builder.build(), str(path))
    writer = index.writer(2_000_000_000, 1)
    for row, text in enumerate(texts):
        writer.add_document(tantivy.Document(text=text, **{name: str(values[row]) for name, values in parts.items()}))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    return index


def answers(index: Path, tests: Sequence[Json], *flags: str) -> list[Json]:
    """Each test's ids and time. `eval` is given ids to find, so that it runs no exact search of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        asked, results = Path(scratch) / "tests.jsonl", Path(scratch) / "results.jsonl"
        write_lines(asked, ({"where": None, "closest_ids": list(range(K))} | test for test in tests))
        run("fiber-searcher", "eval", "--index", index, "--tests", asked, "--results", results, "--k", str(K), *flags)
        return read_lines(results)


def fastest(timings: dict[str, Callable[[], list[float]]]) -> dict[str, np.ndarray]:
    """Runs them in turns, and counts each query with its fastest time."""
    runs = defaultdict(list)
    for _ in range(TURNS):
        for name, timing in timings.items():
            runs[name].append(timing())
    return {name: np.min(times, axis=0) for name, times in runs.items()}


def race(folder: Path, index: Path, texts: list[str], asked: list[str]) -> None:
    alone = folder / "peers/tantivy-text"
    peers = [build_tantivy(alone, texts, {}), *[build_tantivy(folder / "peers/tantivy", texts, parts_of(len(texts)))] * 2]
    words = tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple()).filter(tantivy.Filter.lowercase()).build()
    print(f"{'':10} {'Fiber':>10} {'tantivy':>10} speedup  shared hits")
    for peer, (name, count) in zip(peers, SHARES.items()):
        searcher, field = peer.searcher(), f"one_in_{count}"
        assert searcher.num_segments == 1

        def of_peer(at: int, text: str) -> Query:
            terms = (Query.term_query(peer.schema, "text", word, "freq") for word in words.analyze(text))
            union = Query.boolean_query([(Occur.Should, term) for term in terms])
            if count == 1:
                return union
            part = Query.const_score_query(Query.term_query(peer.schema, field, str(at % count), "basic"), 0.0)
            return Query.boolean_query([(Occur.Must, union), (Occur.Must, part)])

        def micros(query: Query) -> float:
            started = time.perf_counter()
            searcher.search(query, K, count=False)
            return (time.perf_counter() - started) * 1e6

        queries = [of_peer(at, text) for at, text in enumerate(asked)]
        tests = [{"text": text} | ({"where": f"{field} = {at % count}"} if count > 1 else {}) for at, text in enumerate(asked)]
        times = fastest({"ours": lambda: [row["micros"] for row in answers(index, tests)], "its": lambda: [*map(micros, queries)]})
        # What Python adds to a call is not held against tantivy.
        ours, its = times["ours"].mean(), times["its"].mean() - min(micros(Query.empty_query()) for _ in range(1000))
        found = ({str(address.doc) for _, address in searcher.search(query, K, count=False).hits} for query in queries)
        shared = mean(len(own & set(row["ids"])) / len(own) for own, row in zip(found, answers(index, tests)) if own)
        print(f"{name:10} {ours:7.1f} us {its:7.1f} us {its / ours:7.2f}  {shared:.2f}")
    listed = re.search(r"(\d+) .* words of", run("fiber-indexer", "inspect", index))
    assert listed
    size = sum(file.stat().st_size for file in alone.iterdir() if file.suffix in (".idx", ".term", ".fieldnorm"))
    print(f"word index: {int(listed[1]):,} bytes against {size:,}, or {int(listed[1]) / size:.2f}")


def hybrid(folder: Path, index: Path, asked: list[str], vectors: np.ndarray) -> None:
    workload = Workload(folder)
    filters = [test["conditions"] for test in workload.tests][: len(asked)] + [None] * 200
    bins = np.array([workload.bin_of(conditions) if conditions else len(BIN_NAMES) for conditions in filters])
    by_text = [{"conditions": conditions, "text": asked[at % len(asked)]} for at, conditions in enumerate(filters)]
    by_vector = [{"conditions": conditions, "query": vectors[at % len(asked)].tolist()} for at, conditions in enumerate(filters)]
    both = [text | vector for text, vector in zip(by_text, by_vector)]

    def timing(tests: list[Json]) -> Callable[[], list[float]]:
        return lambda: [row["micros"] for row in answers(index, tests)]

    times = fastest({"text": timing(by_text), "vector": timing(by_vector), "hybrid": timing(both)})
    pairs = zip(answers(index, both), answers(index, both, "--strategy", "exact"))
    recalls = np.array([len(set(found["ids"]) & set(true["ids"])) / len(true["ids"]) for found, true in pairs])
    print(f"{'':10} {'vector':>10} {'text':>10} {'hybrid':>10}  ratio recall")
    for at, name in enumerate(ROW_NAMES):
        vector, text, fused = (times[kind][bins == at].mean() for kind in ("vector", "text", "hybrid"))
        print(f"{name:10} {vector:7.1f} us {text:7.1f} us {fused:7.1f} us {fused / (vector + text):6.2f}  {recalls[bins == at].mean():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["race", "hybrid"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=["tuning", "kept-out"], default="kept-out", help="of the set's queries")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "error"
    texts = [line["text"] for line in read_lines(args.folder / "texts.jsonl")]
    half = slice(QUERIES) if args.half == "tuning" else slice(QUERIES, 2 * QUERIES)
    asked = [line["text"] for line in read_lines(args.folder / "query-texts.jsonl")][half]
    index = build_fiber(args.folder, texts)
    if args.what == "race":
        race(args.folder, index, texts, asked)
    else:
        hybrid(args.folder, index, asked, np.load(args.folder / "queries.npy")[half])


if __name__ == "__main__":
    main()
