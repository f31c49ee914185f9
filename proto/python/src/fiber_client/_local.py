"""Runs a writer and a searcher for one client, and for no longer than its interpreter."""

import os
import secrets
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from .errors import FiberError

# The seconds that a program gets to end by itself.
_PATIENCE = 15

_RUNNING: "weakref.WeakSet[Programs]" = weakref.WeakSet()


def _program(name: str) -> str:
    folders = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), *os.get_exec_path()]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise FileNotFoundError(f"{name} is not installed: install the wheel fiber-programs, or put it on the PATH")


def _stop(processes: list[subprocess.Popen[bytes]], folder: str, owner: int) -> None:
    if os.getpid() != owner:
        return
    for process in processes:
        assert process.stdin
        process.stdin.close()
    for process in processes:
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
    shutil.rmtree(folder, ignore_errors=True)


def flags(name: str, values: Mapping[str, str] | None) -> Iterable[str]:
    return (f"--{name}={field}={kind}" for field, kind in (values or {}).items())


class Programs:
    """Both listen on loopback, behind a token that only this user can read.

    Each ends when its standard input does. The system closes that pipe however the interpreter ends.
    """

    def __init__(self, folder: str | PathLike[str], new_index: Iterable[str]) -> None:
        if "://" in os.fspath(folder):
            raise ValueError(f"{os.fspath(folder)} is no folder: run the programs yourself for a bucket")
        location = Path(folder).expanduser().absolute()
        if "\n" in str(location):
            raise ValueError(f"the path {str(location)!r} has a line break: choose another")
        location.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not any(location.iterdir()) and location.stat().st_uid == os.getuid():
            location.chmod(0o700)
        self.token = secrets.token_urlsafe(32)
        self._own = Path(tempfile.mkdtemp(prefix="fiber-"))
        self._processes: list[subprocess.Popen[bytes]] = []
        self.stop = weakref.finalize(self, _stop, self._processes, str(self._own), os.getpid())
        _RUNNING.add(self)
        try:
            (self._own / "token").write_text(self.token)
            shared = [f"--index=default={location}", "--listen=127.0.0.1:0", f"--token-file={self._own / 'token'}"]
            self.writer = self._start("fiber-indexer", [*shared, *new_index])
            self.searcher = self._start("fiber-searcher", [*shared, "--reload-every=1s"])
        except BaseException:
            self.stop()
            raise

    def _start(self, name: str, arguments: list[str]) -> str:
        # A variable that is meant for some other index must not become a flag.
        variables = {key: value for key, value in os.environ.items() if key == "FIBER_KERNELS" or key[:6] != "FIBER_"}
        log = self._own / f"{name}.log"
        with log.open("wb") as errors:
            process = subprocess.Popen(
                [_program(name), "serve", "--exit-with-stdin", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env={"RUST_LOG": "warn"} | variables,
                # Ctrl-C in a terminal or a notebook stops a call, and not the programs.
                start_new_session=True,
                umask=0o077,
            )
        self._processes.append(process)
        assert process.stdout
        with process.stdout:
            line = process.stdout.readline().decode()
        if not line.startswith("listening on "):
            raise FiberError(f"{name} did not start: {log.read_text(errors='replace').strip()}")
        return line.split()[-1]

    def _let_go(self) -> None:
        for process in self._processes:
            assert process.stdin
            process.stdin.close()


def _let_go_in_child() -> None:
    """A forked child has copies of the pipes, and would keep the programs running after its parent."""
    for programs in _RUNNING:
        programs._let_go()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
