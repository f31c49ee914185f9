"""Reads the manual's pages, and runs their examples as a reader would."""

import io
import os
import re
import signal
import subprocess
from collections import defaultdict
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

from programs import ROOT, free_address, run

PAGES = run("git", "-C", ROOT, "ls-files", "*.md").split()
ADDRESS = re.compile(r"127\.0\.0\.1:\d+")
DEFAULT_ADDRESS = "127.0.0.1:50051"


@dataclass(frozen=True)
class Example:
    """A block of `sh` or `python`. If a block of `output` comes next, that is what it prints."""

    language: str
    code: str
    output: str | None


def examples(page: str) -> list[Example]:
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    following = [text if language == "output" else None for language, text in blocks[1:]] + [None]
    return [
        Example(language, code, output)
        for (language, code), output in zip(blocks, following)
        if language in ("sh", "python")
    ]


class Reader:
    """Runs examples in the working folder. Each address in them stands for a free port."""

    def __init__(self) -> None:
        self._addresses: defaultdict[str, str] = defaultdict(free_address)
        self._variables: dict[str, object] = {}
        self._searchers: subprocess.Popen[str] | None = None

    def run(self, language: str, code: str) -> str:
        """Gives the standard output. Searchers go on running until an example starts others."""
        code = ADDRESS.sub(lambda address: self._addresses[address[0]], code)
        if language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, self._variables)  # noqa: S102
            return printed.getvalue()
        command = ["bash", "-euo", "pipefail", "-c", code]
        if searchers := len(re.findall(r"fiber-(searcher|indexer) serve", code)):
            return self._serve(command, searchers)
        return run(*command)

    def _serve(self, command: list[str], searchers: int) -> str:
        self.close()
        variables = os.environ | {"FIBER_LISTEN": self._addresses[DEFAULT_ADDRESS]}
        self._searchers = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables, process_group=0)
        assert self._searchers.stdout
        printed = ""
        while printed.count("listening on") < searchers:
            line = self._searchers.stdout.readline()
            assert line, "a searcher did not start"
            printed += line
        return printed

    def close(self) -> None:
        if self._searchers:
            with suppress(ProcessLookupError):
                os.killpg(self._searchers.pid, signal.SIGKILL)
            # The pipe ends when the last of them has.
            self._searchers.communicate()
            self._searchers = None


def anchors(page: Path) -> set[str]:
    """The names by which GitHub links to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
