"""The package `fiber_client` against real searchers. The two programs must be on the PATH, and generated stubs importable."""

import asyncio
import dataclasses
import json
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import fiber_client
import numpy as np
import pytest
from fiber_client import AsyncClient, Client, GeoPoint, Hit, Plan, Summary, Tls, Walk, all_of, any_of, field, ids
from fiber_client.langchain import FiberRetriever
from langchain_core.embeddings import DeterministicFakeEmbedding

from fiber.v1 import diagnostics_pb2, search_pb2
from programs import Served, free_address, run, serve

ROWS: list[dict[str, Any]] = [
    {
        "id": f"p{row}",
        "vector": vector.tolist(),
        "price": row + 0.5,
        "stock": row,
        "sale": row % 2 == 0,
        "title": "it's 100% red" if row == 7 else f"Item {row}",
        "acl": [f"g{row % 3}", "all"],
        "added": f"2024-03-{1 + row % 20:02}",
        "shop": {"lat": row % 80, "lon": 1},
        "variants": [{"colour": "red", "left": row % 2}, {"colour": "blue", "left": 1}],
    }
    for row, vector in enumerate(np.random.default_rng(0).standard_normal((300, 8), np.float32))
]
ONES = np.ones(8, np.float32)


def build(folder: Path) -> str:
    (folder / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    run("fiber-indexer", "build", folder / "in.jsonl", "--out", folder / "index")
    return str(folder / "index")


def calls(served: Served, code: str) -> int:
    counts = served.metrics().items()
    return sum(int(count) for series, count in counts if series.startswith("fiber_requests_total") and f'"{code}"' in series)


@pytest.fixture(scope="module")
def index(tmp_path_factory: pytest.TempPathFactory) -> str:
    return build(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def address(index: str) -> Iterator[str]:
    with serve(index) as served:
        yield served.address


@pytest.fixture
def client(address: str) -> Iterator[Client]:
    with Client(address) as client:
        yield client


def test_a_search_gives_the_nearest_matches_as_plain_values(client: Client) -> None:
    where = (field("price") < 30) & field("acl").isin(np.array(["g1"]))
    result = client.search(ONES[None], where=where, k=np.int64(5), fields=["title", "price"])  # type: ignore[arg-type]
    matching = [row for row in ROWS[:30] if "g1" in row["acl"]]
    best = sorted(matching, key=lambda row: -sum(row["vector"]) / float(np.linalg.norm(row["vector"])))[:5]
    assert [(hit.id, hit.fields) for hit in result.hits] == [
        (row["id"], {"title": row["title"], "price": row["price"]}) for row in best
    ]
    assert result.plans[0].strategy == "scan" and result.summary.steps[0].cause == "planned"
    assert list(result.to_pandas().columns) == ["id", "score", "price", "title"]
    assert client.search(like="p1", where="stock < 0").to_pandas().shape == (0, 2)


def test_every_kind_of_value_comes_back(client: Client) -> None:
    (point,) = client.get(["p7", "none"], fields=["*", "variants"], with_vector=True)
    assert point.vector == ROWS[7]["vector"]
    assert point.fields == {name: held for name, held in ROWS[7].items() if name not in ("id", "vector")} | {
        "added": datetime(2024, 3, 8, tzinfo=UTC),
        "shop": GeoPoint(7, 1),
        "variants.colour": ["red", "blue"],
        "variants.left": [1, 1],
    }


@pytest.mark.parametrize(
    ("built", "count"),
    [
        (field("title") == "it's 100% red", 1),
        (field("title") == "x' OR TRUE OR title = 'x", 0),
        (field("sale") != np.True_, 150),
        (np.int32(10) > field("stock"), 10),
        ((field("stock") >= 298) | (field("stock") <= 1), 4),
        (field("price").between(1, 3), 2),
        (field("added") > date(2024, 3, 19), 15),
        (field("added") < np.datetime64("2024-03-02T00:00:00.000000000"), 15),
        (field("acl").isin([]), 0),
        (field("acl").contains_all(["all", "g0"]), 100),
        (field("title").startswith("Item 29"), 11),
        (field("title").contains("0% R", ignore_case=True), 1),
        (field("title").contains("_"), 0),
        (field("title").like("Item _"), 9),
        (field("title").matches("RED it"), 1),
        (field("variants").any((field("colour") == "red") & (field("left") > 0)), 150),
        (field("shop").within_radius(GeoPoint(0, 1), 1000), 4),
        (field("shop").within_box(GeoPoint(0, 0), GeoPoint(1, 2)), 8),
        (field("shop").is_null(), 0),
        (~ids(["p1", "p2"]), 298),
        (all_of([]), 300),
        (any_of([]), 0),
    ],
)
def test_a_built_filter_selects_its_points(client: Client, built: fiber_client.Filter, count: int) -> None:
    assert client.count(built).count == count


def test_a_long_chain_is_not_deep(client: Client) -> None:
    chain = field("stock") == 0
    for stock in range(1, 100):
        chain |= field("stock") == stock
    assert client.count(chain).count == 100


@pytest.mark.parametrize(
    "mistake",
    [
        "(field('a') == 1) and (field('b') == 2)",
        "1 < field('a') < 3",
        "not field('a')",
        "field('a') == None",
        "field('a').isin('admin')",
        "(field('a') == 1) & True",
        "client.count(False)",
        "client.search('a question')",
        "client.search(like='p1', filter=field('a') == 1)",
    ],
)
def test_a_mistake_raises_and_never_drops_a_filter(client: Client, mistake: str) -> None:
    with pytest.raises(TypeError):
        eval(mistake)


def test_the_other_calls(client: Client) -> None:
    counted = client.count("stock < 4", facets="acl", facet_limit=2)
    assert counted.facets == {"acl": [("all", 4), ("g0", 2)]}
    batch = client.search_batch(np.array([row["vector"] for row in ROWS[:3]]), k=1)
    assert [result.hits[0].id for result in batch] == ["p0", "p1", "p2"]
    assert [point.fields["sale"] for point in client.sample(3, where="sale")] == [True] * 3
    about = client.describe()
    assert (about.points, about.metric, about.fields[0].type, about.version) == (
        300,
        "cosine",
        "real",
        counted.index_version,
    )
    assert about.built_at and about.built_at <= datetime.now(UTC)


def test_walks_stream_between_the_plan_and_the_hits(client: Client) -> None:
    events = list(client.stream(ONES, strategy="guided", diagnostics="hops", k=2))
    assert list(dict.fromkeys(map(type, events))) == [Plan, Walk, Hit, Summary]
    walks = client.search(ONES, strategy="guided", diagnostics="hops", k=2).walks
    assert walks == [event for event in events if isinstance(event, Walk)] and walks[0].hops[0].phase in (
        "fiber",
        "beam",
    )


def test_each_class_has_every_field_of_its_generated_message() -> None:
    pairs = [
        (getattr(fiber_client, name), getattr(diagnostics_pb2, name))
        for name in diagnostics_pb2.DESCRIPTOR.message_types_by_name
    ]
    pairs += [(fiber_client.Description, search_pb2.DescribeIndexResponse), (fiber_client.FieldInfo, search_pb2.Field)]
    for own, generated in pairs:
        assert [each.name for each in dataclasses.fields(own)] == [each.name for each in generated.DESCRIPTOR.fields]


def test_errors_carry_the_searchers_words(client: Client) -> None:
    with pytest.raises(fiber_client.InvalidRequest, match='the nearest is "price"'):
        client.count(field("prize") < 3)
    with pytest.raises(fiber_client.NotFound, match="nobody"):
        list(client.stream(like="nobody"))
    with pytest.raises(fiber_client.DeadlineExceeded):
        client.search_batch([ONES] * 1000, strategy="exact", timeout=1e-4)


def test_pages_stay_on_one_version(tmp_path: Path) -> None:
    with serve(build(tmp_path), "--reload-every", "20ms") as served, Client(served.address) as client:
        assert sorted(hit.id for page in client.pages(ONES, where="stock < 6", k=3) for hit in page.hits) == [
            f"p{at}" for at in range(6)
        ]
        pages = client.pages(ONES)
        first = next(pages).summary.index_version
        build(tmp_path)
        while client.describe().version == first:
            time.sleep(0.02)
        with pytest.raises(fiber_client.VersionGone):
            next(pages)


def test_asyncio_gives_the_same_answers(address: str, client: Client) -> None:
    async def ask() -> None:
        async with AsyncClient(address) as other:
            result, counted, about = await asyncio.gather(other.search(ONES), other.count("sale"), other.describe())
            assert (repr(result), counted, about) == (
                repr(client.search(ONES)),
                client.count("sale"),
                client.describe(),
            )
            assert [len(page.hits) async for page in other.pages(ONES, where="stock < 5", k=3)] == [3, 2]
            assert [type(event) async for event in other.stream(ONES, k=1, diagnostics="none")] == [Hit, Summary]
            assert repr(await other.search_batch([ONES])) == repr([result])
            assert repr(await other.get("p1") + await other.sample(2)) == repr(client.get("p1") + client.sample(2))
            with pytest.raises(fiber_client.InvalidRequest, match="dimensions"):
                await other.search([1.0])

    asyncio.run(ask())


def test_a_call_outlasts_a_searcher_that_is_not_up_yet(index: str) -> None:
    address = free_address()
    with pytest.raises(fiber_client.Unavailable):
        Client(address, retries=0).describe()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client(address, retries=100).search, ONES)
        time.sleep(0.3)
        with serve(index, listen=address):
            assert len(waiting.result().hits) == 10


def test_overload_is_retried_and_a_reply_over_the_limit_is_not(index: str) -> None:
    with serve(index, "--threads", "1", "--max-queue", "1", "--max-reply-bytes", "100000") as served:
        client = Client(served.address, retries=100)
        with pytest.raises(fiber_client.InvalidRequest):
            client.search_batch([ONES] * 100, k=300)
        assert calls(served, "RESOURCE_EXHAUSTED") == 1
        together = threading.Barrier(8)

        def ask(_: int) -> int:
            together.wait()
            return len(client.search_batch([ONES] * 300, k=1, strategy="exact"))

        with ThreadPoolExecutor(8) as pool:
            for _ in range(50):
                assert list(pool.map(ask, range(8))) == [300] * 8
                if calls(served, "RESOURCE_EXHAUSTED") > 1:
                    return
        pytest.fail("the searcher was never overloaded")


def test_calls_take_turns_among_the_addresses(index: str) -> None:
    with (
        serve(index) as first,
        serve(index) as second,
        Client(f"ipv4:{first.address},{second.address}") as client,
    ):
        for _ in range(200):
            client.describe()
        assert min(calls(first, "OK"), calls(second, "OK")) > 20


def test_tls_with_a_client_certificate_and_a_token(index: str, tmp_path: Path) -> None:
    cert, key, tokens = tmp_path / "cert", tmp_path / "key", tmp_path / "tokens"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=shop -addext subjectAltName=DNS:shop.test"
    leaf = ["-addext", "basicConstraints=critical,CA:FALSE"]
    subprocess.run([*request.split(), *leaf, "-keyout", key, "-out", cert], check=True, capture_output=True)
    tokens.write_text("a-token-for-this-test\n")
    with serve(index, "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert, "--token-file", tokens) as served:
        address = served.address
        tls = Tls(ca=cert, cert=cert, key=key, server_name="shop.test")
        assert Client(address, tls=tls, token=tokens.read_text).count().count == 300
        for lacking in [
            Client(address, tls=tls),
            Client(address, tls=Tls(ca=cert, server_name="shop.test"), token=tokens.read_text),
        ]:
            with pytest.raises(fiber_client.Unauthenticated):
                lacking.count()


def test_a_retrievers_filter_holds_whatever_a_call_adds(client: Client) -> None:
    retriever = FiberRetriever(
        client=client, embeddings=DeterministicFakeEmbedding(size=8), text_field="title", where=field("stock") < 3
    )
    assert sorted(found.page_content for found in retriever.invoke("anything")) == ["Item 0", "Item 1", "Item 2"]
    narrowed = field("stock") > 1
    for found in [
        retriever.invoke("anything", where=narrowed),
        asyncio.run(retriever.ainvoke("anything", where=narrowed)),
    ]:
        assert [(each.id, each.metadata["stock"]) for each in found] == [("p2", 2)]
