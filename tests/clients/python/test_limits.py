"""Calls that are larger than one request or one reply may be, and pages that reach the deepest hit."""

import asyncio
import inspect
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from fiber_client import AsyncClient, Client, InvalidRequest, VersionGone, ids
from shop import ONES, ROWS, build, calls

from programs import Served, run, serve, wait_until

Ask = Callable[..., Any]
IDS = [row["id"] for row in ROWS]


@pytest.fixture(params=["blocking", "asyncio"])
def ask(request: pytest.FixtureRequest) -> Ask:
    """Calls a method of either client, and gives all that it returns."""

    def blocking(address: str, method: str, *given: Any, token: Any = None, **options: Any) -> list[Any]:
        with Client(address, token=token) as client:
            return list(getattr(client, method)(*given, **options))

    async def awaited(address: str, method: str, *given: Any, token: Any = None, **options: Any) -> list[Any]:
        async with AsyncClient(address, token=token) as client:
            answer = getattr(client, method)(*given, **options)
            return [each async for each in answer] if inspect.isasyncgen(answer) else await answer

    return blocking if request.param == "blocking" else lambda *given, **named: asyncio.run(awaited(*given, **named))


@pytest.fixture(scope="module")
def small_replies(index: str) -> Iterator[Served]:
    with serve(index, "--max-reply-bytes", "10000") as served:
        yield served


def test_more_ids_or_queries_than_a_request_holds(ask: Ask, address: str) -> None:
    wanted = ["p2", *map(str, range(99_998)), "p1", "p2", "p0"]
    assert [point.id for point in ask(address, "get", wanted)] == ["p2", "p1", "p2", "p0"]
    vectors = [ROWS[at % 3]["vector"] for at in range(10_002)]
    results = ask(address, "search_batch", vectors, k=1, where="stock < 3")
    assert [result.hits[0].id for result in results] == IDS[:3] * 3334
    with pytest.raises(InvalidRequest, match="query 10003 of the batch"):
        ask(address, "search_batch", [*vectors, [1.0]], k=1, where="stock < 3")


def test_more_bytes_than_a_request_holds(ask: Ask, address: str) -> None:
    long = ["x" * 1000] * 1000
    assert [point.id for point in ask(address, "get", ["p1", *long * 17, "p0"])] == ["p1", "p0"]
    results = ask(address, "search_batch", [ONES] * 17, where=ids([*long, "p5"]))
    assert [result.hits[0].id for result in results] == ["p5"] * 17


def test_more_bytes_than_a_reply_holds(ask: Ask, small_replies: Served, address: str) -> None:
    vectors = [row["vector"] for row in ROWS]
    cases: list[tuple[str, object, dict[str, Any]]] = [
        ("get", IDS, {}),
        ("sample", 300, {"seed": 5}),
        ("search_batch", vectors, {"fields": "title"}),
        ("search_batch", vectors[:2], {"fields": "*", "k": 300}),
    ]
    for method, given, options in cases:
        before = calls(small_replies, "RESOURCE_EXHAUSTED")
        split = ask(small_replies.address, method, given, **options)
        assert repr(split) == repr(ask(address, method, given, **options))
        assert 0 < calls(small_replies, "RESOURCE_EXHAUSTED") - before < 10


@pytest.mark.parametrize("is_pinned", [False, True])
def test_all_parts_come_from_one_version(ask: Ask, tmp_path: Path, is_pinned: bool) -> None:
    flags = ["--reload-every", "20ms", "--max-reply-bytes", "10000"]
    with serve(build(tmp_path), *flags) as served, Client(served.address) as client:
        first = client.describe().version
        described = calls(served, "OK")

        def replace_after_one_part() -> str:
            """It is asked for a token before each request."""
            if calls(served, "OK") == described + 1:
                build(tmp_path)
                wait_until(lambda: client.describe().version != first)
            return "any"

        given = served.address, "search_batch", [ONES] * 300
        if is_pinned:
            with pytest.raises(VersionGone):
                ask(*given, token=replace_after_one_part, version=first)
        else:
            versions = [result.summary.index_version for result in ask(*given, token=replace_after_one_part)]
            assert versions == [client.describe().version] * 300 and first not in versions


@pytest.fixture(scope="module")
def many_points(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    folder = tmp_path_factory.mktemp("many")
    vectors = np.random.default_rng(0).standard_normal((10_500, 8)).tolist()
    (folder / "in.jsonl").write_text("".join(json.dumps({"vector": vector}) + "\n" for vector in vectors))
    run("fiber-indexer", "build", folder / "in.jsonl", "--out", folder / "index")
    with serve(folder / "index") as served:
        yield served.address


@pytest.mark.parametrize("strategy", ["auto", "exact"])
@pytest.mark.parametrize(
    ("k", "offset", "lengths"),
    [(3000, 0, [3000, 3000, 3000, 1000]), (5000, 0, [5000, 5000]), (10, 9985, [10, 5]), (10, 9995, [5])],
)
def test_pages_end_at_the_deepest_hit(
    ask: Ask, many_points: str, strategy: str, k: int, offset: int, lengths: list[int]
) -> None:
    pages = ask(many_points, "pages", ONES, k=k, offset=offset, strategy=strategy)
    hits = [hit.id for page in pages for hit in page.hits]
    assert [len(page.hits) for page in pages] == lengths and len(set(hits)) == len(hits)
    if strategy == "exact":
        with Client(many_points) as client:
            assert hits == [hit.id for hit in client.search(ONES, k=10_000, strategy="exact").hits[offset:]]
