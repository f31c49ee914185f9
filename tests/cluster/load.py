"""Callers that go through the Services without a pause, and never try a call again."""

import random
import threading
import time

from fiber_client import Client, FiberError

from node import Node


class Load:
    """Makes one call after another on a thread of its own, each on a new connection."""

    def __init__(self, node: Node, pause: float) -> None:
        self.node = node
        self.answered = 0
        self.failures: list[str] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[pause], daemon=True)
        self._thread.start()

    def call(self, client: Client) -> None:
        raise NotImplementedError

    def client(self) -> Client:
        def address(service: str, port: int) -> str:
            return f"{random.choice(self.node.services[service] or ['127.77.0.0'])}:{port}"

        searcher, writer = address("fiber-searcher", 50051), address("fiber-writer", 50052)
        return Client(searcher, writer=writer, writer_token=self.node.token, retries=0)

    def _run(self, pause: float) -> None:
        while not self._stopping.wait(pause):
            try:
                with self.client() as client:
                    self.call(client)
                self.answered += 1
            except (FiberError, AssertionError) as error:
                self.failures.append(f"{time.strftime('%X')} {error!r}")

    def stop(self) -> None:
        assert self._thread.is_alive(), "the load has ended by itself"
        self._stopping.set()
        self._thread.join()


class Searches(Load):
    def call(self, client: Client) -> None:
        assert len(client.search(like="p0", where="shelf = 1").hits) == 10, "a search gave too few hits"


class Writes(Load):
    """Each adds a point with the next number, and reads it back."""

    def call(self, client: Client) -> None:
        name = f"w{self.answered}"
        client.upsert([{"id": name, "vector": [random.random() for _ in range(8)], "shelf": 3}])
        assert client.get([name]), f"{name} was written and not read back"

    def lost(self) -> set[str]:
        with self.client() as client:
            return {f"w{number}" for number in range(self.answered)} - {point.id for point in client.scan("shelf = 3")}
