"""Values and ids from a dataframe, against an index that was built from the same frame."""

from collections.abc import Iterator
from datetime import time
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from fiber_client import Client, GeoPoint, field, ids

from programs import run, serve

LARGE = 2**53 + 1
NANOS = np.array([-1, 1, 1_700_000_000_123_456_789, 1_700_000_000_123_456_790])
# Each column rises. 2097152.25 and 2**-12 lie halfway between two decimals that are equally short.
ORDERED = {
    "single": np.array([1e-45, 0.1, 0.7, 2097152.25], np.float32),
    "half": np.array([-0.3, 2**-12, 0.1, 65504], np.float16),
    "nullable": pd.array([0.1, 0.2, 0.3, 3.4028235e38], "Float32"),
    "whole": [Decimal(LARGE + at) for at in range(4)],
    "money": [Decimal("0.10"), Decimal("2.00"), Decimal("19.99"), Decimal(f"{LARGE}.00")],
    "instant": NANOS.astype("datetime64[ns]"),
    "zoned": pd.to_datetime(NANOS, utc=True).tz_convert("Asia/Tokyo"),
    "span": NANOS.astype("timedelta64[ns]") - np.array([0, 0, 10**17, 0], "timedelta64[ns]"),
    "seconds": np.array([-5, 0, 90, 86_401], "timedelta64[s]"),
}
UNORDERED = {
    "clock": [time(0), time(9, 30), time(9, 30, 10, 500), time(23, 59, 50)],
    "key": [UUID(int=at) for at in range(4)],
    "blob": [b"a", b"b", b"c", "é".encode()],
    "unsigned": np.array([2**63 + at for at in range(4)], np.uint64),
}
FRAME = pd.DataFrame(
    {
        "id": [11.0, 12.0, 13.0, 14.0],
        "vector": list(np.eye(4, dtype=np.float32)),
        "gappy": pd.array([LARGE, None, -LARGE, 1], "Int64"),
        "widened": np.array([0.1, 0.2, 0.3, 0.4], np.float32).astype(float),
        "lat": np.array([0.1, 0.7, 10.1, 20.7], np.float32),
        "lon": np.array([0.1, 0.7, 10.1, 20.7], np.float32),
    }
    | ORDERED
    | UNORDERED
)
IDS = ["11", "12", "13", "14"]


@pytest.fixture(scope="module")
def client(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Client]:
    folder = tmp_path_factory.mktemp("frame")
    places = [{"lat": lat, "lon": lat} for lat in FRAME["lat"].to_numpy()]
    FRAME.drop(columns=["lat", "lon"]).assign(place=places).to_parquet(folder / "in.parquet")
    run("fiber-indexer", "build", folder / "in.parquet", "--out", folder / "index")
    with serve(folder / "index") as served, Client(served.address) as client:
        yield client


def found(client: Client, where: Any) -> list[str]:
    return sorted(hit.id for hit in client.search([1, 1, 1, 1], where=where).hits)


@pytest.mark.parametrize("name", [*ORDERED, *UNORDERED])
def test_a_value_finds_its_own_row(client: Client, name: str) -> None:
    column = FRAME[name]
    for at in range(4):
        for value in (column.iloc[at], np.asarray(column)[at], pa.array(column)[at]):
            assert found(client, field(name) == value) == [IDS[at]]
            assert [point.id for point in client.sample(4, where=field(name) == value)] == [IDS[at]]
            if name in ORDERED:
                sides = [field(name) < value, field(name) <= value, field(name) > value, field(name) >= value]
                assert [found(client, side) for side in sides] == [IDS[:at], IDS[: at + 1], IDS[at + 1 :], IDS[at:]]
    for values in (column, column.to_numpy(), column.array, pa.array(column), pa.chunked_array([pa.array(column)])):
        assert found(client, field(name).isin(values)) == IDS


def test_a_float32_finds_its_row_in_a_column_that_was_widened(client: Client) -> None:
    assert found(client, field("widened").between(np.float32(0.2), np.float32(0.3))) == ["12", "13"]
    assert found(client, field("widened") == np.float32(0.1)) == ["11"]


def test_a_place_finds_its_own_row(client: Client) -> None:
    for at, lat in enumerate(FRAME["lat"].to_numpy()):
        place = GeoPoint(lat, lat)
        assert found(client, field("place").within_box(place, place)) == [IDS[at]]
        assert found(client, field("place").within_radius(place, 0)) == [IDS[at]]


@pytest.mark.parametrize("gap", [pd.NA, pd.NaT, np.datetime64("NaT", "ns"), np.timedelta64("NaT", "ns")])
def test_a_gap_is_refused_with_the_way_out(client: Client, gap: object) -> None:
    with pytest.raises(TypeError, match="'instant'.*is_null"):
        client.count(field("instant") == gap)


class Tensor:
    """What the client sees of PyTorch, which is too large to install for this."""

    dtype = "torch.int64"

    def __init__(self, held: Any) -> None:
        self._held = np.asarray(held)
        self.ndim, self.shape, self.item = self._held.ndim, self._held.shape, self._held.item

    def __iter__(self) -> Iterator["Tensor"]:
        return map(Tensor, self._held)


@pytest.mark.parametrize(
    "given",
    [
        [11.0, 12.0],
        FRAME["id"][:2],
        np.array([11, 12], np.float32),
        pa.array([11.0, 12.0]),
        [Decimal("11.0"), Decimal("1.2E+1")],
        [b"11", b"12"],
        Tensor([11, 12]),
    ],
)
def test_ids_are_converted(client: Client, given: Any) -> None:
    first = next(iter(given))
    assert [point.id for point in client.get(given)] == found(client, ids(given)) == ["11", "12"]
    assert [point.id for point in client.get(first)] == ["11"]
    assert sorted(hit.id for hit in client.search(like=first).hits) == IDS[1:]


@pytest.mark.parametrize(
    "given",
    [[11.5], [np.nan], [None], [True], [2.0**53], [np.float32(2**24)], [[11]], FRAME[["id"]], Tensor([[11], [12]])],
)
def test_what_is_no_id_is_refused(client: Client, given: Any) -> None:
    for call in (client.get, ids, lambda given: client.search(like=given)):
        with pytest.raises((TypeError, ValueError), match="give "):
            call(given)


def test_a_frame_of_hits_loses_no_digit(client: Client) -> None:
    frame = client.search([4, 3, 2, 1], fields=["gappy", "whole", "instant"]).to_pandas()
    assert frame["gappy"].equals(FRAME["gappy"])
    assert frame["whole"].tolist() == ORDERED["whole"]
    assert [instant.value for instant in frame["instant"]] == NANOS.tolist()
