"""A copy of a location that a benchmark may change."""

import os
import shutil
from pathlib import Path


def current(location: Path) -> str:
    return (location / "CURRENT").read_text().strip()


def link_version(source: Path, location: Path, name: str) -> None:
    """Publishes the current build of one location at another, by hard links."""
    shutil.copytree(source / "versions" / current(source), location / "versions" / name, copy_function=os.link)
    (location / "next").write_text(f"{name}\n")
    (location / "next").replace(location / "CURRENT")
