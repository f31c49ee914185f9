"""The programs of the last release beside the present ones.

Usage: FIBER_RELEASED=FOLDER_OF_ITS_PROGRAMS pytest tests/release, with the present programs on the PATH.
"""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

import pytest

from programs import ROOT, SAMPLE, free_address, run, serve, wait_until

COMMIT = "6b121ef"
RELEASED = Path(os.environ["FIBER_RELEASED"])
OLD_INDEXER = RELEASED / "fiber-indexer"
OLD_SEARCHER = RELEASED / "fiber-searcher"
SEARCHES = [
    [],
    ["--where", "section = 'science' AND installed_kb < 5000", "--fields", "*", "--with-vector"],
    ["--where", "tags STARTS WITH 'use::'", "--group-by", "section", "--offset", "5"],
    ["--group-by", "tags", "--k", "40"],
    ["--score-threshold", "0.5"],
]


def query(program: str | Path, *flags: str | Path) -> Any:
    return json.loads(run(program, "query", "--json", "--like", "gimp", *flags))


def exact_ids(program: str | Path, *source: str | Path) -> list[list[str]]:
    answers = [query(program, *source, "--strategy", "exact", *flags) for flags in SEARCHES]
    return [[hit["id"] for hit in answer["hits"]] for answer in answers]


@pytest.fixture
def index(tmp_path: Path) -> Path:
    run(OLD_INDEXER, "build", SAMPLE, "--out", tmp_path / "index", "--index-version", "old")
    return tmp_path / "index"


def flags_of(program: str | Path, command: str) -> dict[str, set[str]]:
    """Each flag, with its variable, its default and each of its possible values."""
    flags = {}
    for flag, text in re.findall(r"^ +(?:-\w, )?(--[\w-]+)(.*(?:\n {10}.*)*)", run(program, command, "-h"), re.MULTILINE):
        text = " ".join(text.split())
        choices = re.findall(r"\[possible values: (.*?)\]", text)
        flags[flag] = {*re.findall(r"\[(?:env|default): .*?\]", text), *", ".join(choices).split(", ")}
    return flags


@pytest.mark.parametrize("program", ["fiber-indexer", "fiber-searcher"])
def test_every_flag_keeps_its_variable_default_and_values(program: str) -> None:
    commands = set(re.findall(r"^  ([a-z]+)  ", run(RELEASED / program, "-h"), re.MULTILINE)) - {"help"}
    assert len(commands) >= 3
    for command in commands:
        present = flags_of(program, command)
        for flag, traits in flags_of(RELEASED / program, command).items():
            assert traits <= present[flag], f"{command} {flag}"


def shape(value: Any, path: str = "") -> set[str]:
    """The path and the type of each value within some JSON."""
    if isinstance(value, dict):
        return {leaf for key, member in value.items() for leaf in shape(member, f"{path}.{key}")}
    if isinstance(value, list):
        return {leaf for element in value for leaf in shape(element, f"{path}[]")}
    return {f"{path}: {type(value).__name__}"}


def test_the_json_of_a_query_keeps_every_key(index: Path) -> None:
    flags: list[str | Path] = ["--index", index, "--strategy", "guided", "--diagnostics", "hops", *SEARCHES[1]]
    assert shape(query(OLD_SEARCHER, *flags)) <= shape(query("fiber-searcher", *flags))


def test_the_released_client_gets_the_same_hits_from_a_present_searcher(index: Path) -> None:
    expected = exact_ids(OLD_SEARCHER, "--index", index)
    for _ in ("the released index", "a present one"):
        with serve(index) as served:
            assert exact_ids(OLD_SEARCHER, "--server", served.address) == expected
            run(OLD_SEARCHER, "eval", "--server", served.address, "--queries", "20", "--report", index / "../report.html")
        run("fiber-indexer", "build", SAMPLE, "--out", index, "--check")


def test_the_released_python_client_passes_its_own_tests_on_the_present_programs(tmp_path: Path) -> None:
    run("git", "-C", ROOT, "archive", "--output", tmp_path / "release.tar", COMMIT)
    run("tar", "--extract", "--file", tmp_path / "release.tar", "--directory", tmp_path)
    stubs = tmp_path / "stubs"
    stubs.mkdir()
    outputs = [f"--python_out={stubs}", f"--grpc_python_out={stubs}"]
    run(sys.executable, "-m", "grpc_tools.protoc", "-I", tmp_path / "proto", *outputs, *tmp_path.glob("proto/fiber/v1/*.proto"))
    paths = os.pathsep.join([str(tmp_path / "proto/python/src"), str(stubs)])
    run("env", f"PYTHONPATH={paths}", sys.executable, "-m", "pytest", "--quiet", tmp_path / "tests/clients/python")


def test_every_metric_keeps_its_name_and_labels(index: Path) -> None:
    def series(program: str | Path) -> set[str]:
        with serve(index, program=program) as served:
            query(OLD_SEARCHER, "--server", served.address, "--strategy", "guided")
            wait_until(lambda: any("FilteredSearch" in name for name in served.metrics()))
            return set(served.metrics())

    assert series(OLD_SEARCHER) <= series("fiber-searcher")


def test_released_and_present_searchers_are_peers_during_an_upgrade(tmp_path: Path) -> None:
    for shard in ("0/2", "1/2"):
        run(OLD_INDEXER, "build", SAMPLE, "--out", tmp_path, "--index-version", "old", "--shard", shard)
    run(OLD_INDEXER, "publish", tmp_path, "--index-version", "old")
    old, new = free_address(), free_address()
    with (
        serve(tmp_path, "--shards", "0", "--peers", new, listen=old, program=OLD_SEARCHER) as old_peer,
        serve(tmp_path, "--shards", "1", "--peers", old, listen=new) as new_peer,
    ):
        wait_until(lambda: old_peer.metrics()["fiber_ready"] and new_peer.metrics()["fiber_ready"])
        for address in (old, new):
            assert exact_ids(OLD_SEARCHER, "--server", address) == exact_ids(OLD_SEARCHER, "--index", tmp_path)
            for flags in SEARCHES[:3]:
                assert len(query(OLD_SEARCHER, "--server", address, *flags)["hits"]) == 10


def format_of(location: Path) -> str:
    return re.findall(r"^format +(\d+)", run("fiber-indexer", "inspect", location), re.MULTILINE)[0]


@pytest.mark.parametrize("change", ["build", "shards", "update", "compact"])
def test_a_released_searcher_names_a_newer_format_and_goes_on_serving(
    index: Path, change: str, tmp_path: Path, capfd: pytest.CaptureFixture[str]
) -> None:
    run("fiber-indexer", "build", SAMPLE, "--out", tmp_path / "present")
    newer = format_of(tmp_path / "present")
    if newer == format_of(index):
        pytest.skip("the format has not changed since the release")
    update: list[str | Path] = ["update", index, "--delete-where", "section = 'games'"]
    changes: dict[str, list[list[str | Path]]] = {
        "build": [["build", SAMPLE, "--out", index]],
        "shards": [["build", SAMPLE, "--out", index, "--shards", "2"]],
        "update": [update],
        "compact": [update, ["compact", index]],
    }
    with serve(index, "--reload-every", "50ms", program=OLD_SEARCHER) as served:
        before = exact_ids(OLD_SEARCHER, "--server", served.address)
        for command in changes[change]:
            run("fiber-indexer", *command)
        wait_until(lambda: served.metrics()['fiber_index_stale{index="default"}'])
        assert f"format version {newer}" in capfd.readouterr().err
        assert exact_ids(OLD_SEARCHER, "--server", served.address) == before
        assert query(OLD_SEARCHER, "--server", served.address)["summary"]["index_version"] == "old"

        run("fiber-indexer", "publish", index, "--index-version", "old")
        wait_until(lambda: not served.metrics()['fiber_index_stale{index="default"}'])
