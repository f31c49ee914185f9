"""The package `fiber_client` against real searchers. The two programs must be on the PATH, and generated stubs importable."""

import asyncio
import copy
import dataclasses
import math
import operator
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import fiber_client
import numpy as np
import pytest
from fiber_client import AsyncClient, Client, GeoPoint, Hit, Plan, Summary, Tls, Walk, all_of, any_of, field, ids
from shop import ONES, ROWS, build, calls

from fiber.v1 import diagnostics_pb2, search_pb2
from programs import free_address, serve


def unpickled(held: Any) -> Any:
    return pickle.loads(pickle.dumps(held))


DUPLICATES: list[Any] = [unpickled, copy.deepcopy, copy.copy]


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
        (~((field("stock") < 5) | ~(field("price") < math.inf)) & (field("stock") < 10), 5),
        (field("price").between(-math.inf, 1e-300) | (field("price") == 1e22), 0),
        (all_of([]), 300),
        (any_of([]), 0),
    ],
)
def test_a_built_filter_selects_its_points(client: Client, built: fiber_client.Filter, count: int) -> None:
    assert client.count(built).count == count
    assert len(client.sample(300, where=built)) == count
    for duplicate in DUPLICATES:
        assert client.count(duplicate(built) & all_of([])).count == count


def test_a_long_chain_is_not_deep(client: Client) -> None:
    chain = field("stock") == 0
    for stock in range(1, 100):
        chain |= field("stock") == stock
    assert client.count(chain).count == 100


@pytest.mark.parametrize(("join", "count"), [(operator.or_, 300), (operator.and_, 297)])
def test_a_link_costs_the_same_however_long_its_chain(client: Client, join: Any, count: int) -> None:
    link = field("stock") > 2
    chain = field("stock") >= 0
    for at in range(1500):
        chain = join(chain, link) if at % 2 else join(link, chain)
    tracemalloc.start()
    longer = join(chain, link)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert allocated < 4000
    assert client.count(longer).count == client.count(unpickled(chain)).count == count


def test_a_chain_is_not_changed_by_those_made_from_it(client: Client) -> None:
    start = (field("stock") == 0) | (field("stock") == 1)
    branches = [start | (field("stock") < 9), start | (field("stock") == 2), start & (field("stock") == 1), start]
    assert [client.count(each).count for each in branches] == [9, 3, 1, 2]


@pytest.mark.parametrize(
    ("built", "said"),
    [
        (field("stock` > 0 OR `stock") == 1, "no field"),
        (field("variants").any(ids(["p1"])), "point's id"),
        (field("price").isin([math.nan]), "NaN"),
    ],
)
def test_a_sample_refuses_what_a_count_refuses(client: Client, built: fiber_client.Filter, said: str) -> None:
    for call in (lambda: client.count(built), lambda: client.sample(1, where=built)):
        with pytest.raises(fiber_client.InvalidRequest, match=said):
            call()


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_answers_and_errors_are_pickled_and_copied(client: Client, duplicate: Any) -> None:
    result = client.search(ONES, strategy="guided", diagnostics="hops", fields=["*", "variants"], with_vector=True)
    copied = duplicate(result)
    assert copied.walks and (copied.plans, copied.walks, copied.summary) == (result.plans, result.walks, result.summary)
    assert copied.to_pandas().equals(result.to_pandas())
    others = [client.get("p1"), client.search_batch([ONES]), list(client.stream(ONES)), client.count(facets="added")]
    for held in [result, *others, client.describe(), field("a")]:
        assert repr(duplicate(held)) == repr(held)
    for call in (lambda: client.count("("), lambda: client.search(like="none"), lambda: client.count(timeout=-1)):
        with pytest.raises(fiber_client.FiberError) as raised:
            call()
        error, other = raised.value, duplicate(raised.value)
        assert (type(other), str(other), other.code) == (type(error), str(error), error.code)


@pytest.mark.parametrize("timeout", [math.inf, sys.maxsize, sys.float_info.max, 1e10])
def test_an_endless_timeout_does_not_expire(address: str, timeout: float) -> None:
    async def ask() -> int:
        async with AsyncClient(address, timeout=timeout) as client:
            return (await client.count()).count

    with Client(address, timeout=timeout) as endless, Client(address, timeout=-1) as hasty:
        assert endless.count().count == hasty.count(timeout=timeout).count == asyncio.run(ask()) == 300


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ("client.count(timeout=math.nan)", "timeout is nan"),
        ("client.search_batch([], filter='sale')", "filter"),
        ("fiber_client.Filter(exists='price', ids={'ids': ['p1']})", "exists and ids"),
        ("Client(address, tls={})", "tls"),
    ],
)
def test_an_argument_that_would_be_ignored_is_refused(client: Client, address: str, mistake: str, said: str) -> None:
    with pytest.raises((TypeError, ValueError), match=said):
        eval(mistake)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        ("client.count(facet_limit=3)", "facet_limit"),
        ("client.search(ONES, strategy='guided', target_recall=0.99)", "target_recall"),
        ("client.search(ONES, strategy='beam', walk={'max_hops': 1})", "max_hops"),
    ],
)
def test_an_option_that_changes_no_answer_is_a_warning(client: Client, call: str, said: str) -> None:
    with pytest.warns(UserWarning, match=said):
        eval(call)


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
            assert len(await other.sample(9, where=field("stock") < 4)) == 4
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
            client.count(facets=["title"] * 100, facet_limit=300)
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
