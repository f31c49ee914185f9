"""Compiles the two programs, and adds them to the wheel as scripts. `FIBER_PROGRAMS` names a folder of ready ones."""

import os
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROGRAMS = ("fiber-indexer", "fiber-searcher")


def compiled(checkout: Path) -> Path:
    target = checkout / os.environ.get("CARGO_TARGET_DIR", "target")
    packages = [f"--package={name}" for name in PROGRAMS]
    subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", target, *packages], cwd=checkout, check=True)
    return target / "release"


class Programs(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(os.environ.get("FIBER_PROGRAMS") or compiled(Path(self.root).parents[1])).resolve()
        build_data["shared_scripts"] = {str(folder / name): name for name in PROGRAMS}
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
