#!/usr/bin/env python3
"""Measures nDCG@10 by vector, by text and hybrid, on a judged set such as SciFact.

The folder has `corpus.jsonl.gz` with `id`, `title` and `text`, and a file of queries with `text` and the `relevant` ids.
"""

import argparse
import gzip
import json
import math
import os
import tempfile
from pathlib import Path
from statistics import mean

import numpy as np

from encoders import embed_texts
from programs import run
from text import K, answers
from workload import read_lines, write_lines

MAX_TOKENS = 256


def ndcg(ids: list[str], relevant: list[str]) -> float:
    gains = [1 / math.log2(place + 2) for place in range(K)]
    return sum(gain for gain, found in zip(gains, ids) if found in relevant) / sum(gains[: len(relevant)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--queries", default="test.jsonl")
    parser.add_argument("--words", default="text:words:english", help="the type of the text fields")
    parser.add_argument("--vectors", type=Path, help="a .npy file in which to keep the corpus's vectors")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "error"
    with gzip.open(args.folder / "corpus.jsonl.gz", "rt") as lines:
        corpus = [json.loads(line) for line in lines]
    joined = [f"{each['title']} {each['text']}" for each in corpus]
    vectors = np.load(args.vectors) if args.vectors and args.vectors.exists() else embed_texts(joined, MAX_TOKENS)
    if args.vectors:
        np.save(args.vectors, vectors)
    queries = read_lines(args.folder / args.queries)
    by_text = [{"text": query["text"]} for query in queries]
    by_vector = [{"query": row.tolist()} for row in embed_texts([query["text"] for query in queries], MAX_TOKENS)]
    both = [text | vector for text, vector in zip(by_text, by_vector)]
    searches = {"vector": (by_vector, []), "text": (by_text, []), "hybrid": (both, []), "ranks": (both, ["--fusion", "ranks"])}

    print(f"{'':24}", *(f"{name:>7}" for name in searches))
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch) / "points.jsonl"
        write_lines(table, (each | {"joined": text, "vector": row.tolist()} for each, text, row in zip(corpus, joined, vectors)))
        for shards in (1, 3):
            index = Path(scratch) / str(shards)
            types = ";".join(f"{field}={args.words}" for field in ("title", "text", "joined"))
            run("fiber-indexer", "build", table, "--type", types, "--shards", str(shards), "--out", index)
            for fields in ("joined", "title,text"):
                found = (answers(index, tests, "--text-fields", fields, *flags) for tests, flags in searches.values())
                scores = (mean(ndcg(row["ids"], query["relevant"]) for row, query in zip(rows, queries)) for rows in found)
                print(f"{fields:12} shards: {shards}  ", *(f"{score:7.3f}" for score in scores))


if __name__ == "__main__":
    main()
