"""Runs Fiber's real programs for the tests that are written in Python."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "deploy/sample/debian-programs.parquet"


def run(*command: str | Path) -> str:
    """The standard output of a command that must succeed."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def serve(
    index: str | Path, *flags: str | Path, listen: str = "127.0.0.1:0", program: str | Path = "fiber-searcher"
) -> Iterator[tuple[str, str]]:
    """Gives the addresses of gRPC and of the admin port."""
    ports = ["--listen", listen, "--admin-listen", "127.0.0.1:0"]
    with subprocess.Popen([program, "serve", "--index", index, *ports, *flags], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.stdout.readline().split()[-1], process.stdout.readline().split()[-1]
        finally:
            process.kill()


def metrics(admin: str) -> dict[str, float]:
    """Each series, with its labels as they are written."""
    with build_opener(ProxyHandler({})).open(f"http://{admin}/metrics") as page:
        samples = [line.rsplit(" ", 1) for line in page.read().decode().splitlines() if line.startswith("fiber_")]
    return {series: float(value) for series, value in samples}
