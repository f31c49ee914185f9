"""Runs Fiber's real programs for the tests and benchmarks that are written in Python.

`bench/programs.py` is a link to this file, since a script imports only from its own folder.
"""

import json
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "deploy/sample/debian-programs.parquet"
# Anonymous and shared memory, locked pages and page tables. The rest of a process is pages of files.
UNRECLAIMABLE = {"RssAnon:", "RssShmem:", "VmLck:", "VmPTE:"}


def run(*command: str | Path) -> str:
    """The standard output of a command that must succeed."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def wait_until(holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Reply(NamedTuple):
    status: int
    json: Any
    headers: HTTPMessage


@dataclass
class Served:
    """A running searcher or writer, with the addresses of gRPC, of its admin port and perhaps of HTTP."""

    pid: int
    address: str
    admin: str
    http: str = ""

    def fetch(self, path: str, body: object = None, headers: dict[str, str] | None = None, method: str = "") -> Reply:
        """A call over HTTP. A body that is not bytes is sent as JSON."""
        with closing(HTTPConnection(self.http)) as connection:
            sent = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
            connection.request(method or ("GET" if body is None else "POST"), path, sent, headers or {})
            reply = connection.getresponse()
            return Reply(reply.status, json.loads(reply.read() or "null"), reply.headers)

    def metrics(self) -> dict[str, float]:
        """Each series, with its labels as they are written."""
        with build_opener(ProxyHandler({})).open(f"http://{self.admin}/metrics") as page:
            samples = [line.rsplit(" ", 1) for line in page.read().decode().splitlines() if line.startswith("fiber_")]
        return {series: float(value) for series, value in samples}

    def unreclaimable_bytes(self) -> int:
        lines = (line.split() for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return 1024 * sum(int(words[1]) for words in lines if words[0] in UNRECLAIMABLE)

    def wait_for(self, version: str) -> int:
        """Waits until a version serves, and gives the most unreclaimable memory that was seen meanwhile."""
        peak = self.unreclaimable_bytes()
        while not any(f'version="{version}"' in series for series in self.metrics()):
            peak = max(peak, self.unreclaimable_bytes())
            time.sleep(0.01)
        return peak


@contextmanager
def serve(
    index: str | Path, *flags: str | Path, listen: str = "127.0.0.1:0", program: str | Path = "fiber-searcher"
) -> Iterator[Served]:
    """Starts a searcher, or another `program` that serves, on loopback, and kills it at the end."""
    command = [program, "serve", "--index", index, "--listen", listen, "--admin-listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            ports = 3 if "--http-listen" in flags else 2
            yield Served(process.pid, *(process.stdout.readline().split()[-1] for _ in range(ports)))
        finally:
            process.kill()
