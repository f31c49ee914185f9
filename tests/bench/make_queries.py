#!/usr/bin/env python3
"""Adds to a set some kinds of query that do not resemble its points: `make_queries.py FOLDER`. README.md lists them.

Each kind is split in two. `queries/tuning/` is for fitting the search, and `queries/kept-out/` only for reporting.
"""

import argparse
from pathlib import Path

import numpy as np

from encoders import embed_statically, embed_texts, tokenize, unit, vocabulary
from evaluate import UNFILTERED, answered
from workload import K, Workload, read_lines, write_lines

PER_KIND = 2 * UNFILTERED
FILTERED = 500
HALVES = ["tuning", "kept-out"]
TEXT_SETS = ["debian", "manuals", "million-static"]

# These three lists and their forms are model-written.
WISHES = """edit photos, play music, back up my files, write a novel, learn chess, monitor a network, compile C code,
send email, draw molecules, convert video, manage passwords, plot data, read ebooks, track my money, scan documents,
talk to friends, watch the stars, teach kids maths, recover a disk, make a website, debug a crash, record a podcast,
design a circuit, sequence DNA, print labels, sync calendars, block spam, compress archives, navigate with GPS,
type Japanese, emulate old consoles, model in 3D, check spelling, run a database, download torrents, secure my server,
take screenshots, use ham radio, compose a song, organise notes"""
WISH_FORMS = ["how do I {}?", "best way to {}", "I want to {} at home", "{}", "my boss asked me to {} by Friday"]
SUBJECTS = """sourdough bread, a sprained ankle, the fall of Rome, migrating geese, a mortgage, olive harvests, jazz in the
twenties, a toddler's tantrums, the offside rule, coral reefs, a wedding speech, knitting socks, the Silk Road, high blood
pressure, a leaking roof, wild mushrooms, divorce law, volcanoes in Iceland, training a puppy, Renaissance frescoes, marathon
running, cheap flights, honey bees, the minimum wage, a broken heart, rice paddies, medieval castles, hay fever, sailing at
night, a job interview, black holes, French cheese, the monsoon, used cars, ballet shoes, grandmother's garden, a pension,
desert nomads, poetry about autumn, sleeping badly"""
SUBJECT_FORMS = [
    "Tell me about {}.",
    "My sister keeps talking about {} at dinner.",
    "What do people get wrong about {}?",
    "I read a long article on {} last Sunday.",
    "Is it worth worrying about {}?",
    "The lecture on {} was cancelled because of snow.",
    "{} for beginners",
    "She has written three books about {}.",
    "Where can I get advice on {} near me?",
    "Nobody in our village cared much about {}.",
]


def sentences(phrases: str, forms: list[str]) -> list[str]:
    """Phrase after phrase, so that the two halves share none."""
    return [form.format(" ".join(phrase.split())) for phrase in phrases.split(",") for form in forms]


def texts_by_kind(folder: Path, rng: np.random.Generator) -> dict[str, list[str]]:
    words = sorted(word for word in vocabulary() if word.isascii() and word.isalpha() and len(word) > 3)
    kinds = {
        "words": rng.choice(words, PER_KIND, replace=False).tolist(),
        "questions": sentences(WISHES, WISH_FORMS),
        "other-topics": sentences(SUBJECTS, SUBJECT_FORMS),
    }
    for name in TEXT_SETS:
        theirs = folder.parent / name / "query-texts.jsonl"
        if name != folder.name and theirs.exists():
            kinds[f"from-{name}"] = [line["text"] for line in read_lines(theirs)[:PER_KIND]]
    return kinds


def embedded(folder: Path, texts: list[str]) -> np.ndarray:
    table = folder / "token-table.npy"
    return embed_statically(tokenize(texts), np.load(table)) if table.exists() else embed_texts(texts)


def blends(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sums of two, three and four points at random."""
    return unit(np.array([points[rng.integers(len(points), size=2 + at % 3)].sum(0) for at in range(PER_KIND)]))


def across_a_gap(queries: np.ndarray, rng: np.random.Generator, trace: float = 0.4) -> np.ndarray:
    """As text is to pictures: every query shares one large offset, and keeps only a faint, noisy trace of its topic."""
    offset = unit(np.asarray(rng.normal(size=queries.shape[1])))
    noise = unit(np.asarray(rng.normal(size=queries.shape)))
    return unit(trace * queries + 0.5 * noise + 0.75 * offset)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    workload, rng = Workload(folder), np.random.default_rng(0)
    own = np.array([test["query"] for test in workload.tests[:PER_KIND]], np.float32)
    kinds = {"blends": blends(workload.vectors, rng), "gap": across_a_gap(own, rng)}
    if (folder / "query-texts.jsonl").exists():
        kinds |= {kind: embedded(folder, texts) for kind, texts in texts_by_kind(folder, rng).items()}
    for at, half in enumerate(HALVES):
        drawn = [test["conditions"] for test in workload.tests[at :: len(HALVES)][:FILTERED]]
        filters = [({"conditions": conditions}, workload.mask(conditions)) for conditions in drawn]
        filters += [({"conditions": None}, workload.mask(None))] * UNFILTERED
        (folder / "queries" / half).mkdir(parents=True, exist_ok=True)
        for kind, queries in kinds.items():
            its = np.array_split(queries, len(HALVES))[at]
            tests = answered(workload, its[np.arange(len(filters)) % len(its)], filters, K)
            write_lines(folder / "queries" / half / f"{kind}.jsonl", tests)


if __name__ == "__main__":
    main()
