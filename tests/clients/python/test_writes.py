"""Writes through both clients, and the programs that `Client.local` runs."""

import asyncio
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from fiber_client import AsyncClient, Client, FiberError, InvalidRequest, Written, _writes, all_of, field

from programs import serve, wait_until

SHOES = [
    {"id": "a", "vector": [1, 0], "price": 10, "acl": ["ann"], "sizes": [{"eu": 40, "stock": 0}, {"eu": 41, "stock": 2}]},
    {"id": "b", "vector": [0, 1], "price": 20, "acl": ["ann", "bob"], "sizes": [{"eu": 40, "stock": 5}]},
]


@pytest.fixture
def local(tmp_path: Path) -> Iterator[Client]:
    with Client.local(tmp_path / "index") as client:
        yield client


def found(client: Client, where: str = "") -> list[str]:
    return [hit.id for hit in client.search([1, 0.1], where=where).hits]


def counts(written: Written) -> tuple[int, ...]:
    return written.added, written.replaced, written.deleted, written.patched, written.unknown


def test_each_write_is_read_at_once_by_a_searcher_that_never_polls(tmp_path: Path) -> None:
    with (
        serve(tmp_path, program="fiber-indexer") as writer,
        serve(tmp_path, "--reload-every", "1h") as searcher,
        Client(searcher.address, writer=writer.address) as client,
    ):
        assert found(client) == []
        assert counts(client.upsert(SHOES)) == (2, 0, 0, 0, 0)
        assert found(client, "ANY sizes (eu = 40 AND stock > 0)") == ["b"]
        assert counts(client.patch([{"id": "a", "price": 30}, {"id": "gone", "price": 1}])) == (0, 0, 0, 1, 1)
        assert found(client, "price > 25") == ["a"]
        assert client.patch(where=field("acl") == "bob", values={"acl": None}).patched == 1
        assert client.count(where="acl = 'ann'").count == 1
        assert client.delete(where="price < 25").deleted == 1
        assert [point.id for point in client.get(["a", "b"])] == ["a"]
        assert counts(client.write(delete="a", upsert=SHOES[1], patch={"id": "b", "price": 5})) == (1, 0, 1, 1, 0)
        assert found(client, "price = 5") == ["b"]


def test_the_asyncio_client_reads_writes_that_overlap(tmp_path: Path) -> None:
    async def use() -> None:
        async with AsyncClient.local(tmp_path, "l2") as client:
            await asyncio.gather(*(client.upsert({"id": n, "vector": [n, 0], "n": n}) for n in range(30)))
            assert (await client.count()).count == 30
            await asyncio.gather(client.patch({"id": 1, "n": 100}), client.delete(where="n < 1"), client.delete([2]))
            assert [hit.id for hit in (await client.search([0, 0], k=2, where="n < 99")).hits] == ["3", "4"]

    asyncio.run(use())


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).set_index("id")])
def test_a_table_keeps_its_types(local: Client, table: Any) -> None:
    noon = datetime(2026, 1, 2, 12, tzinfo=UTC)
    columns = {
        "id": [7, 8],
        "vector": list(np.eye(2, dtype=np.float32)),
        "weight": np.array([0.1, 0.2], np.float32),
        "at": [noon, None],
        "code": ["2026-01-02", "2026-01-03"],
        "maker": [{"name": "Ash"}, {"name": "Elm"}],
        "sizes": [shoe["sizes"] for shoe in SHOES],
    }
    assert local.upsert(table(columns)).added == 2
    fields = local.get([7])[0].fields
    assert [fields[name] for name in ("weight", "at", "code", "maker.name")] == [0.1, noon, "2026-01-02", "Ash"]
    assert found(local, "at IS NULL AND ANY sizes (eu = 40 AND stock = 5)") == ["8"]


def test_a_large_input_goes_in_parts_and_an_error_counts_from_its_start(local: Client, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_writes, "_PART_ROWS", 4)
    rows = [{"id": n, "vector": [1, n], "n": n} for n in range(10)]
    told = []
    assert local.upsert(rows, progress=lambda *step: told.append(step)).added == 10
    assert told == [(4, 10), (8, 10), (10, 10)]
    rows[5]["vector"] = [1, 2, 3]
    with pytest.raises(InvalidRequest, match="row 6") as refusal:
        local.upsert(row | {"n": -1} for row in rows)
    assert refusal.value.__notes__ == ["The first 4 rows have been written."]
    assert local.count(where="n = -1").count == 4


def test_a_request_id_is_applied_once(local: Client) -> None:
    first = local.write(upsert=SHOES, request_id="order 1")
    local.delete("a")
    assert local.write(upsert=SHOES, request_id="order 1") == first
    assert found(local) == ["b"]


@pytest.mark.parametrize(
    ("call", "error", "said"),
    [
        (lambda client: client.delete(), TypeError, "either ids"),
        (lambda client: client.delete(where=" "), ValueError, "TRUE for every point"),
        (lambda client: client.delete(where=all_of([])), ValueError, "TRUE for every point"),
        (lambda client: client.upsert(SHOES[0] | {"sizes": {"eu": 1}}), InvalidRequest, "row 1: .* outside any object"),
        (lambda client: client.delete(where="prize < 99"), InvalidRequest, "prize"),
        (lambda client: client.upsert({"id": "c"}), ValueError, "row 1: it has no 'vector'"),
        (lambda client: client.upsert({"id": "c", "vector": [1, 1], "x": object()}), TypeError, "'x'"),
        (lambda client: client.patch({"id": "a", "price": "dear"}), InvalidRequest, "dear"),
        (lambda client: client.patch({"id": "a", "vector": [1, 1]}), InvalidRequest, "vector"),
        (lambda client: client.patch(where="TRUE"), TypeError, "both"),
        (lambda client: client.write(deletes=["a"]), TypeError, "deletes is no part"),
        (lambda client: client.write(delete="a", upsert={"id": "c", "vector": [1]}), InvalidRequest, "row 1"),
    ],
)
def test_a_bad_write_is_refused_and_changes_nothing(local: Client, call: Any, error: type[Exception], said: str) -> None:
    version = local.upsert(SHOES).version
    with pytest.raises(error, match=said):
        call(local)
    assert local.write().version == version


def test_a_client_without_a_writer_says_how_to_get_one(client: Client) -> None:
    with pytest.raises(TypeError, match="writer=ADDRESS"):
        client.delete("1")


def test_a_local_index_is_private_and_opens_again_only_as_it_was_made(tmp_path: Path) -> None:
    folder = tmp_path / "index"
    with Client.local(folder, "dot", model="small") as client:
        client.upsert(SHOES)
        programs = client._programs
        assert programs
        with Client(programs.searcher, writer=programs.writer) as stranger:
            for call in (stranger.count, lambda: stranger.delete("a")):
                with pytest.raises(FiberError, match="token"):
                    call()
    assert not [path for path in [folder, *folder.rglob("*")] if path.stat().st_mode & 0o077]
    with Client.local(folder, types={"day": "timestamp:dmy", "price": "text"}) as client:
        client.upsert(SHOES[1] | {"day": "01/02/2024"})
        assert found(client, "day = '2024-02-01' AND price = 20") == ["b"]
        assert (found(client), client.describe().metric) == (["a", "b"], "dot")
    with pytest.raises(FiberError, match="l2"):
        Client.local(folder, "l2")
    with pytest.raises(FiberError, match="large"):
        Client.local(folder, model="large")


def is_running(pid: int) -> bool:
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


@pytest.mark.parametrize("end", ["", "os._exit(1)", "os.kill(os.getpid(), 9)"])
def test_the_programs_end_with_the_interpreter_even_if_a_forked_child_lives_on(tmp_path: Path, end: str) -> None:
    script = f"""
import os, time
from fiber_client import Client
client = Client.local({str(tmp_path / "index")!r})
if not (child := os.fork()):
    time.sleep(100)
print(child, *(process.pid for process in client._programs._processes), flush=True)
input()
{end}
"""
    variables = os.environ | {"TMPDIR": str(tmp_path), "GRPC_ENABLE_FORK_SUPPORT": "0"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=variables, text=True, **pipes) as python:
        assert python.stdout
        child, *programs = map(int, python.stdout.readline().split())
        try:
            assert len(programs) == 2 and all(map(is_running, programs))
            print(file=python.stdin, flush=True)
            python.wait(10)
            wait_until(lambda: not any(map(is_running, programs)))
        finally:
            os.kill(child, signal.SIGKILL)
