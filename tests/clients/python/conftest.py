"""One searcher of the shop's points, for every test that needs no flags of its own."""

from collections.abc import Iterator

import pytest
from fiber_client import Client
from shop import build

from programs import serve


@pytest.fixture(scope="session")
def index(tmp_path_factory: pytest.TempPathFactory) -> str:
    return build(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="session")
def address(index: str) -> Iterator[str]:
    with serve(index) as served:
        yield served.address


@pytest.fixture
def client(address: str) -> Iterator[Client]:
    with Client(address) as client:
        yield client
