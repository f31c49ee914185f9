#!/usr/bin/env python3
"""Times pages of a list by price, on the index that `text.py` makes of a set. Its prices are synthetic."""

import argparse
import os
from pathlib import Path
from statistics import median

from programs import serve
from text import SHARES, build_fiber
from workload import read_lines

PAGE = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()

    os.environ["RUST_LOG"] = "error"
    index = build_fiber(args.folder, [line["text"] for line in read_lines(args.folder / "texts.jsonl")])
    with serve(index, "--http-listen", "127.0.0.1:0") as served:
        print(f"{'microseconds':20} {'pages':>6} {'first use':>10} {'first':>7} {'last':>7} {'median':>7} {'99%':>7}")
        for order in ("price", "-price"):
            for name, count in SHARES.items():
                request = {"order_by": order, "limit": PAGE, "fields": ["price"], "where": f"one_in_{count} = 0" * (count > 1)}

                def page(cursor: str) -> tuple[float, str]:
                    reply = served.fetch("/v1/indexes/default/scan", request | {"cursor": cursor}).json
                    return reply["scan_micros"], reply["cursor"]

                pages = [page("")]
                while pages[-1][1]:
                    pages.append(page(pages[-1][1]))
                # The last page may be short, so the one before stands for it.
                first, last = (median(page(cursor)[0] for _ in range(21)) for cursor in ("", pages[-3][1]))
                times = sorted(micros for micros, _ in pages[1:])
                figures = (first, last, median(times), times[len(times) * 99 // 100])
                print(f"{order:8} {name:11} {len(pages):6} {pages[0][0]:10.0f}", *(f"{micros:7.0f}" for micros in figures))


if __name__ == "__main__":
    main()
