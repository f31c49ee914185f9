#!/usr/bin/env python3
"""Times MATCHES on a word index against a match on tags that selects the same points, on a set that has `texts.jsonl`."""

import argparse
import os
import random
import re
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from evaluate import Searcher, answered, in_turns, print_against_first
from workload import BIN_EDGES, Json, K, Workload, read_lines, write_lines

TESTS_PER_BIN = 100
WORDS_PER_BIN = 20


def rows_by_word(texts: list[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, text in enumerate(texts):
        for word in set(re.findall("[a-z0-9]+", text)):
            rows[word].append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--indexer", default="fiber-indexer")
    parser.add_argument("--searcher", default="fiber-searcher")
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "error"
    workload = Workload(args.folder)
    # In ASCII the rule for words is plain enough to repeat here.
    texts = [line["text"].encode("ascii", "ignore").decode() for line in read_lines(args.folder / "texts.jsonl")]
    rows = rows_by_word(texts)
    rng = random.Random(0)
    bins = defaultdict(list)
    for word in sorted(word for word, held in rows.items() if len(held) >= 4 * K):
        bins[int(np.searchsorted(BIN_EDGES, len(rows[word]) / len(texts), side="right"))].append(word)
    chosen = [rng.sample(words, min(len(words), WORDS_PER_BIN)) for _, words in sorted(bins.items())]
    tags = defaultdict(list)
    for word in (word for words in chosen for word in words):
        for row in rows[word]:
            tags[row].append(word)

    queries = np.array([test["query"] for test in workload.tests[:TESTS_PER_BIN]], np.float32)

    def tests(words: list[str]) -> list[Json]:
        drawn = rng.choices(words, k=len(queries))
        masks = (np.bincount(rows[word], minlength=len(texts)) > 0 for word in drawn)
        return answered(workload, queries, (({"where": word}, mask) for word, mask in zip(drawn, masks)), K)

    groups = [tests(words) for words in chosen]
    with tempfile.TemporaryDirectory(dir=args.folder) as scratch:
        table, index = f"{scratch}/table.jsonl", f"{scratch}/index"
        write_lines(Path(table), ({"text": text, "tags": tags.get(row, [])} for row, text in enumerate(texts)))
        build = [args.indexer, "build", str(args.folder / "vectors.npy"), "--metadata", table, "--out", index]
        subprocess.run([*build, "--type", "text=text:words"], check=True)
        searcher = Searcher(workload, args.searcher, index)
        measured: dict[str, list[Json]] = {}
        for name, test in [("match", "tags = '{}'"), ("MATCHES", "text MATCHES '{}'")]:
            filtered = [[each | {"where": test.format(each["where"])} for each in group] for group in groups]
            measured |= in_turns({name: searcher}, filtered, 4)
    print_against_first(measured)


if __name__ == "__main__":
    main()
