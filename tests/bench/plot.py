#!/usr/bin/env python3
"""Plots recall against queries per second in each bin: the searcher at several targets, and the peers as swept."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure

from evaluate import Searcher, by_bin
from peers import PEERS, UNFILTERED_ONLY
from race import TARGET
from workload import BIN_NAMES, Json, K, Workload

TARGETS = [0.6, 0.8, 0.9, 0.95, 0.99]


def frontier(rows: list[Json]) -> tuple[list[float], list[float]]:
    """The recalls and rates of the settings that no other beats in both."""
    kept: list[Json] = []
    for row in sorted(rows, key=lambda row: row["micros"]):
        if not kept or row["recall"] > kept[-1]["recall"]:
            kept.append(row)
    return [row["recall"] for row in kept], [1e6 / row["micros"] for row in kept]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="each raced already, with its index in FOLDER/index")
    parser.add_argument("--searcher", default="fiber-searcher")
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()

    figure = Figure(figsize=(13, 2.7 * len(args.folders) + 0.6), layout="constrained")
    grid = figure.subplots(len(args.folders), len(BIN_NAMES), sharex=True, sharey="row", squeeze=False)
    for folder, panels in zip(args.folders, grid):
        workload = Workload(folder)
        searcher, bins = Searcher(workload, args.searcher, str(folder / "index")), by_bin(workload, workload.tests)
        files = {peer: folder / "peers" / f"{peer}.tests.json" for peer in PEERS if peer not in UNFILTERED_ONLY}
        swept = {peer: json.loads(file.read_text()) for peer, file in files.items() if file.exists()}
        for at, panel in enumerate(panels):
            ours = [searcher.run([bins[at]], K, "--target-recall", str(target))[0] for target in TARGETS]
            panel.plot(
                *frontier(ours), "o-", color="black", linewidth=2, markersize=4, label="Fiber"
            )
            for (peer, rows), marker in zip(swept.items(), "s^vDP"):
                panel.plot(*frontier(rows[at]), marker=marker, linewidth=1, markersize=4, label=peer)
            panel.axvline(TARGET, color="grey", linestyle=":")
            panel.set(title=f"{folder.name}, {BIN_NAMES[at]}", yscale="log", xlim=(0.7, 1.01))
            panel.grid(alpha=0.2)
        panels[0].set_ylabel("queries per second")
    for panel in grid[-1]:
        panel.set_xlabel(f"recall@{K}")
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(args.out, dpi=100)


if __name__ == "__main__":
    main()
