#!/usr/bin/env python3
"""Times several searchers or indexes on one set, in turns, each against the first."""

import argparse
from pathlib import Path

from evaluate import Searcher, by_row, in_turns, print_against_first
from workload import Workload


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("contenders", nargs="+", metavar="NAME=PROGRAM:INDEX[:FLAGS]")
    parser.add_argument("--turns", type=int, default=5)
    args = parser.parse_args()

    workload = Workload(args.folder)
    searchers = {}
    for contender in args.contenders:
        name, rest = contender.split("=", 1)
        program, index, *flags = rest.split(":", 2)
        searchers[name] = Searcher(workload, program, index, tuple("".join(flags).split()))
    print_against_first(in_turns(searchers, by_row(workload), args.turns))


if __name__ == "__main__":
    main()
