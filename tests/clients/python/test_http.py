"""HTTP and JSON, on both programs."""

import gzip
import json
import shutil
import subprocess

import pytest
from fiber_client import Client
from shop import ONES, calls

from programs import run, serve

HTTP = ("--http-listen", "127.0.0.1:0")
SHOP = "/v1/indexes/shop"
NEAR = {"vector": ONES.tolist()}


@pytest.fixture(scope="module")
def served(index):
    with serve(f"shop={index}", *HTTP, "--max-reply-bytes", "100000") as served:
        yield served


@pytest.fixture
def programs(index, tmp_path):
    own = f"shop={shutil.copytree(index, tmp_path / 'index')}"
    with serve(own, *HTTP) as searcher, serve(own, *HTTP, program="fiber-indexer") as writer:
        yield searcher, writer


def test_a_search_gives_what_the_command_prints(served):
    body = {"like_id": "p7", "where": "stock < 50", "k": 3, "fields": ["*", "variants"], "diagnostics": "walks"}
    before, reply = calls(served, "OK"), served.fetch(f"{SHOP}/search", body)
    assert (reply.status, reply.headers["content-type"], calls(served, "OK")) == (200, "application/json", before + 1)
    flags = ["--like", "p7", "--where", "stock < 50", "-k", "3", "--fields", "*,variants", "--json"]
    printed = json.loads(run("fiber-searcher", "query", "--server", served.address, *flags))
    assert reply.json["hits"] == printed["hits"] and reply.json["plans"] == printed["plans"] != []
    point = served.fetch(f"{SHOP}/points", {"ids": ["p7"], "fields": ["added", "shop", "acl", "variants"]}).json["points"][0]
    variants = [{"colour": "red", "left": 1}, {"colour": "blue", "left": 1}]
    assert point["fields"] == {"added": "2024-03-08T00:00:00Z", "shop": {"lat": 7, "lon": 1}, "acl": ["g1", "all"], "variants": variants}
    zipped = served.fetch(f"{SHOP}/search", gzip.compress(json.dumps(body).encode()), {"content-encoding": "gzip"})
    assert zipped.json["hits"] == reply.json["hits"]


def test_pages_of_a_scan_hold_every_point(served):
    ids, body = [], {"order_by": "-price", "limit": 120}
    while body.get("cursor") != "":
        page = served.fetch(f"{SHOP}/scan", body).json
        ids += [point["id"] for point in page["points"]]
        body["cursor"] = page["cursor"]
    assert ids == [f"p{row}" for row in reversed(range(300))]


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/search", NEAR | {"filtre": "x"}, 400, "filtre"),
        ("/search", NEAR | {"k": "ten"}, 400, "ten"),
        ("/search", NEAR | {"k": 1.5}, 400, "1.5"),
        ("/search", NEAR | {"strategy": "quick"}, 400, "exact"),
        ("/search", NEAR | {"where": "prize < 3"}, 400, "prize"),
        ("/search", NEAR | {"filter": {"match": {"field": "stock", "valuez": []}}}, 400, "valuez"),
        ("/search", b'{"where": "stock < 1", "where": "", "like_id": "p1"}', 400, "where"),
        ("/search", b'{"vector": [1, 2', 400, "not JSON"),
        ("/search", b"[" * 100_000, 400, "not JSON"),
        ("/search", b'{"filter": ' + b'{"negate": ' * 100_000, 400, "deep"),
        ("/search", {"like_id": "none"}, 404, "none"),
        ("/search", NEAR | {"index_version": "earlier"}, 409, "earlier"),
        ("/search?where=x", NEAR, 400, "body"),
        ("/search", None, 405, "POST"),
        ("/batch", {"queries": [NEAR | {"k": 300, "fields": ["*"]}] * 9}, 400, "--max-reply-bytes"),
        ("/write", {}, 404, "openapi.json"),
        ("s/count", {}, 404, "shops"),
    ],
)
def test_an_error_is_json_with_its_status(served, path, body, status, words):
    reply = served.fetch(SHOP + path, body)
    assert reply.status == status and words in reply.json["error"]["message"], reply


def test_the_deadline_of_a_call_holds(served):
    reply = served.fetch(f"{SHOP}/batch", {"queries": [NEAR | {"k": 1}] * 10_000}, {"grpc-timeout": "1m"})
    assert (reply.status, reply.json["error"]["code"]) == (504, "DEADLINE_EXCEEDED")
    assert served.fetch(f"{SHOP}/search", NEAR, {"grpc-timeout": "200ms"}).status == 400


def test_pages_may_call_only_from_the_origins_of_the_flag(served, index):
    def allowed(served, origin, method="POST"):
        headers = {"origin": origin, "content-type": "application/json"}
        return served.fetch(f"{SHOP}/count", {}, headers, method).headers["access-control-allow-origin"]

    assert allowed(served, "https://shop.example") is allowed(served, "https://shop.example", "OPTIONS") is None
    assert served.fetch(f"{SHOP}/count", {}, {"origin": "https://shop.example", "content-type": "text/plain"}).status == 415
    with serve(f"shop={index}", *HTTP, "--cors-origin", "https://shop.example") as open_to:
        assert allowed(open_to, "https://shop.example") == allowed(open_to, "https://shop.example", "OPTIONS") == "https://shop.example"
        assert allowed(open_to, "https://shop.example.evil.example") is None


def test_a_point_that_is_read_can_be_written_back(programs):
    searcher, writer = programs
    asked = {"ids": ["p7"], "fields": ["*", "variants"], "with_vector": True}
    point = searcher.fetch(f"{SHOP}/points", asked).json["points"][0]
    row, patch = point | {"id": "copy"}, {"id": "p8", "fields": {"title": None}}
    written = writer.fetch(f"{SHOP}/write", {"upsert": [row], "patch": [patch], "delete": ["p9"]})
    assert written.status == 200 and [written.json[key] for key in ("added", "patched", "deleted")] == [1, 1, 1], written
    read = searcher.fetch(f"{SHOP}/points", asked | {"ids": ["copy", "p8", "p9"], "min_version": written.json["index_version"]})
    copy, patched = read.json["points"]
    assert copy == point | {"id": "copy"} and "title" not in patched["fields"]
    row["fields"]["variants"][0]["colour"] = "green"
    assert "variants.colour" in writer.fetch(f"{SHOP}/write", {"upsert": [row]}).json["error"]["message"]
    with Client(searcher.address) as client:
        assert client.count().count == searcher.fetch(SHOP).json["points"] == 300


@pytest.mark.parametrize("program", [0, 1])
def test_schemathesis_finds_no_failure(programs, tmp_path, program):
    # A request of the right shape may still name a field that the index lacks.
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.index" = "shop"\n'
        '[checks.positive_data_acceptance]\nexpected-statuses = ["2xx", "400", "404", "409"]\n'
    )
    url = f"http://{programs[program].http}/openapi.json"
    command = ["schemathesis", "run", url, "--checks", "all", "--max-examples", "60", "--seed", "1", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
