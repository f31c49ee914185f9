"""The manual's examples run as they are written, and its links lead somewhere. The two programs must be on the PATH."""

import re
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from manual import PAGES, Example, Reader, anchors, examples

from programs import ROOT, SAMPLE, run

# What installs something, takes minutes, or needs a container engine, a cluster or a bucket.
NOT_RUN = re.compile(r"\b(cargo|apt-get|pip|npm|docker|kubectl|buf) |tests/bench/|s3://")
TUTORIAL = "docs/tutorial.md"


def runnable(page: str) -> list[Example]:
    return [example for example in examples(page) if not NOT_RUN.search(example.code)]


@pytest.fixture(scope="module")
def sample_index(tmp_path_factory: pytest.TempPathFactory) -> Path:
    location = tmp_path_factory.mktemp("sample")
    run("fiber-indexer", "build", SAMPLE, "--out", location)
    return location


@pytest.fixture
def reader(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Reader]:
    monkeypatch.chdir(tmp_path)
    with closing(Reader()) as reader:
        yield reader


def test_the_tutorial_runs_in_an_empty_folder(reader: Reader) -> None:
    def without_figures(text: str) -> list[str]:
        """They depend on the processor that runs the model, and on the release of Python."""
        return re.sub(r"(?<!\w)\d[\w.-]*", "0", text).split()

    assert len(runnable(TUTORIAL)) == len(examples(TUTORIAL)) - 3, "all but the installation, the bucket and the cluster"
    for example in runnable(TUTORIAL):
        printed = reader.run(example.language, example.code)
        if example.output:
            assert without_figures(printed) == without_figures(example.output)
    assert printed.count("bounds (threshold)") == 1


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL and runnable(page)])
def test_a_page_runs_on_the_sample(page: str, reader: Reader, sample_index: Path) -> None:
    for folder in ("deploy", "proto", "tests"):
        Path(folder).symlink_to(ROOT / folder)
    shutil.copytree(sample_index, "index")
    reader.run("sh", "fiber-searcher serve --index index")
    printed = []
    for example in runnable(page):
        printed.append(reader.run(example.language, example.code))
        if example.output:
            assert printed[-1] == example.output
    if page == "docs/clients.md":
        from_grpcurl, from_go, *from_others = printed
        assert from_others == [from_go] * 3
        assert re.findall(r'"id": "(.*)"', from_grpcurl) == from_go.split()[::3]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page: str) -> None:
    for path, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
