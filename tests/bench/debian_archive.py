"""Text and metadata from Debian's archive: its packages, their long descriptions and their file lists."""

import gzip
import lzma
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from urllib.request import urlopen

from workload import Json

# Files that nearly every package has, and names that are only a hash.
BOILERPLATE = re.compile(r"/(copyright|changelog[^/]*|NEWS[^/]*|__init__\.py)$|[0-9a-f]{16}|lintian/")


def stanzas(listing: str) -> Iterator[dict[str, str]]:
    for text in listing.split("\n\n"):
        yield dict(re.findall(r"^([\w-]+): (.*)$", text.replace("\n ", " "), re.MULTILINE))


def packages() -> dict[str, dict[str, str]]:
    """The stanza of each package that apt knows, in order of name."""
    listing = subprocess.run(["apt-cache", "dumpavail"], capture_output=True, text=True, check=True).stdout
    known = {stanza["Package"]: stanza for stanza in stanzas(listing) if "Description" in stanza and "Size" in stanza}
    if len(known) < 20_000:
        raise SystemExit("apt knows too few packages: run `apt-get update` first")
    return dict(sorted(known.items()))


def payload(name: str, stanza: dict[str, str]) -> Json:
    site = re.match(r"\w+://(?:[^/]*\.)?([^./]+\.[^./]+)(?:/|$)", stanza.get("Homepage", ""))
    fields = {
        "name": name,
        "section": stanza.get("Section"),
        "priority": stanza.get("Priority"),
        "architecture": stanza.get("Architecture"),
        "multi_arch": stanza.get("Multi-Arch"),
        "site": site and site[1].lower(),
        "tags": re.findall(r"[^,\s]+", stanza.get("Tag", "")),
        "depends": sorted(set(re.findall(r"(?:^|[,|] )([\w.+-]+)", stanza.get("Depends", "")))),
        "installed_kb": int(stanza.get("Installed-Size", 0)),
        "bytes": int(stanza["Size"]),
    }
    return {field: value for field, value in fields.items() if value}


def fetch(name: str) -> bytes:
    """A file of `main`, from the Debian mirror and release that apt uses."""
    command = ["apt-get", "indextargets", "--format", "$(BASE_URI)", "Origin: Debian", "Label: Debian", "Component: main"]
    bases = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    if not bases:
        raise SystemExit("apt has no source for Debian's main archive: add one and run `apt-get update`")
    with urlopen(f"{min(bases, key=len)}main/{name}") as reply:
        return reply.read()


def sentences() -> Iterator[tuple[str, str]]:
    """Each sentence of each long description, after the name of its package."""
    for text in lzma.decompress(fetch("i18n/Translation-en.xz")).decode().split("\n\n"):
        if found := re.match(r"Package: (\S+)\n.*\nDescription-en: (.*)((?:\n .*)*)", text):
            name, summary, body = found.groups()
            yield name, summary
            for sentence in re.split(r"(?<=[.:])\s+(?=[A-Z])|\n \.|\n +[*+-] ", body):
                if len(words := sentence.split()) >= 4:
                    yield name, " ".join(words)


def files() -> dict[str, list[str]]:
    """Each package's files, as the words of a file's name and of its folder."""
    listed = defaultdict(list)
    for architecture in ["all", "amd64"]:
        for line in gzip.decompress(fetch(f"Contents-{architecture}.gz")).decode(errors="replace").splitlines():
            path, owners = line.rsplit(maxsplit=1)
            if not BOILERPLATE.search(path):
                words = re.findall(r"[^\W_]+", " ".join(path.split("/")[-2:]))
                listed[owners.rpartition("/")[2]].append(" ".join(words))
    return listed
