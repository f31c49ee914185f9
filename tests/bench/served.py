"""A running searcher, and a copy of a location that a benchmark may change."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

# Anonymous and shared memory, locked pages and page tables. The rest of a process is pages of files.
UNRECLAIMABLE = {"RssAnon:", "RssShmem:", "VmLck:", "VmPTE:"}


@dataclass
class Served:
    pid: int
    address: str
    admin: str

    def unreclaimable_bytes(self) -> int:
        lines = (line.split() for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return 1024 * sum(int(words[1]) for words in lines if words[0] in UNRECLAIMABLE)

    def metrics(self) -> str:
        with build_opener(ProxyHandler({})).open(f"http://{self.admin}/metrics") as answer:
            return str(answer.read().decode())

    def wait_for(self, version: str) -> int:
        """Waits until a version serves, and gives the most unreclaimable memory that was seen meanwhile."""
        peak = self.unreclaimable_bytes()
        while f'version="{version}"' not in self.metrics():
            peak = max(peak, self.unreclaimable_bytes())
            time.sleep(0.01)
        return peak


@contextmanager
def serve(program: str, *flags: str) -> Iterator[Served]:
    ports = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
    command = [program, "serve", *ports, "--reload-every", "20ms", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"RUST_LOG": "warn"}) as process:
        assert process.stdout
        try:
            address, admin = (process.stdout.readline().split()[-1] for _ in range(2))
            yield Served(process.pid, address, admin)
        finally:
            process.terminate()


def current(location: Path) -> str:
    return (location / "CURRENT").read_text().strip()


def link_version(source: Path, location: Path, name: str) -> None:
    """Publishes the current build of one location at another, by hard links."""
    shutil.copytree(source / "versions" / current(source), location / "versions" / name, copy_function=os.link)
    (location / "next").write_text(f"{name}\n")
    (location / "next").replace(location / "CURRENT")
