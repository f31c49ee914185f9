#!/usr/bin/env python3
"""Applies the sharded overlay and the writer to a real Kubernetes control plane on loopback, for a hard week under load.

It needs etcd, kube-apiserver, kube-controller-manager, kubectl, openssl, unshare and Fiber's two programs on the PATH,
and the Python client.

After a first build it searches without a pause or a retry, and fails if one query does. Meanwhile it restarts both programs
under writes, none of which may fail or be lost. Two publishes five seconds apart and an update follow. Last, it builds a
version that does not fit, and raises the pods' memory limit.

Each pod is a local process on a loopback address of its own, with the manifest's command, readiness probe and preStop pause.
A client picks among a Service's ready endpoints, and DNS is a hosts file that is renewed every 30 seconds. A memory limit
becomes --max-resident-bytes at 1/1,024 of it, with no cache folder. The bucket is a directory, and a Secret is a file.
The autoscaler has no metrics, so it does nothing.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from control_plane import ControlPlane, wait_until
from load import Searches, Writes
from node import Node, admin_page

MANIFESTS = Path(__file__).resolve().parents[2] / "deploy/kubernetes"
DEPLOYMENTS = [f"deployment/fiber-searcher-{shard}" for shard in range(3)]
WRITER = "deployment/fiber-writer"
REPLICAS = 6
# Two versions of the first size fit the manifests' memory as the node scales it, and one of the second does not.
POINTS = 1500
TOO_MANY_POINTS = 36000


class Week:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.input = folder / "points.jsonl"
        self.location = folder / "index"
        self.plane = ControlPlane(folder, stack)
        self.node = Node(self.plane, folder)
        stack.callback(self.node.stop)
        self.nights = 0
        # A directory stands in for the bucket. All else is applied as it is.
        overlay = shutil.copytree(MANIFESTS, folder / "manifests") / "sharded/kustomization.yaml"
        shutil.copy(MANIFESTS / "writable/writer.yaml", overlay.parent)
        overlay.write_text(
            overlay.read_text()
            .replace("  - peers.yaml\n", "  - peers.yaml\n  - writer.yaml\n")
            .replace("kind: Deployment\n", "kind: Deployment\n      name: fiber-searcher.*\n")
            .replace("s3://your-bucket/points.parquet", str(self.input))
            .replace("s3://your-bucket", str(folder))
        )
        self.plane.kubectl("apply", "--kustomize", str(overlay.parent))
        self.plane.kubectl("patch", "cronjob/fiber-rebuild", "--patch", json.dumps({"spec": {"suspend": True}}))

    def export(self, points: int) -> None:
        rows = (
            {"id": f"p{at}", "vector": [random.random() for _ in range(8)], "shelf": at % 3} for at in range(points)
        )
        self.input.write_text("".join(json.dumps(row) + "\n" for row in rows))

    def indexer(self, *words: str) -> None:
        subprocess.run(
            ["fiber-indexer", *words], check=True, stdout=subprocess.DEVNULL, env=os.environ | {"RUST_LOG": "error"}
        )

    def rebuild(self, points: int) -> None:
        self.export(points)
        self.nights += 1
        job = f"night-{self.nights}"
        self.plane.kubectl("create", "job", "--from=cronjob/fiber-rebuild", job)
        self.plane.kubectl("wait", "--for=condition=complete", f"job/{job}", "--timeout=200s")

    def all_show(self, line: str) -> bool:
        addresses = self.node.services.get("fiber-searcher", [])
        return len(addresses) == REPLICAS and all(
            line in (admin_page(address, "/metrics") or "") for address in addresses
        )

    def wait_for_current(self) -> None:
        # The writer's merges may move the pointer meanwhile.
        current = self.location / "CURRENT"
        wait_until("all serve the current version", lambda: self.all_show(f'version="{current.read_text().strip()}"'))

    def wait_for_rollout(self) -> None:
        for deployment in DEPLOYMENTS:
            self.plane.kubectl("rollout", "status", deployment, "--timeout=400s")
        self.wait_for_current()

    def first_build(self) -> None:
        self.rebuild(POINTS)
        self.wait_for_current()
        wait_until("the writer is ready", lambda: self.node.services.get("fiber-writer"))
        wait_until("the searchers have found each other", lambda: self.all_show('missing_shards{index="default"} 0'))

    def rolling_restart(self) -> None:
        writes = Writes(self.node, 0.1)
        self.plane.kubectl("rollout", "restart", WRITER, *DEPLOYMENTS)
        for deployment in (WRITER, *DEPLOYMENTS):
            self.plane.kubectl("rollout", "status", deployment, "--timeout=400s")
        writes.stop()
        self.wait_for_current()
        lost = writes.lost()
        print(f"{writes.answered} writes answered, {len(writes.failures)} failed and {len(lost)} lost", flush=True)
        if lost or writes.failures or not writes.answered:
            raise SystemExit("\n".join([*writes.failures[:20], *sorted(lost)[:20]]) or "no write was answered")

    def two_quick_publishes(self) -> None:
        for version in ["quick-1", "quick-2"]:
            self.export(POINTS)
            self.indexer(
                "build",
                str(self.input),
                "--out",
                str(self.location),
                "--shards=3",
                "--no-publish",
                "--index-version",
                version,
            )
        self.indexer("publish", str(self.location), "--index-version=quick-1")
        time.sleep(5)
        self.indexer("publish", str(self.location), "--index-version=quick-2")
        self.wait_for_current()

    def update(self) -> None:
        self.export(20)
        self.indexer(
            "update", str(self.location), "--check", "--upsert", str(self.input), "--delete-where", "id = 'p99'"
        )
        self.wait_for_current()

    def rescue(self) -> None:
        # Most ids are new, which is meant, so this one night runs without the check.
        cron = json.loads(self.plane.kubectl("get", "cronjob/fiber-rebuild", "--output=json").replace('"--check",', ""))
        self.plane.kubectl("replace", "--filename=-", given=cron)
        self.rebuild(TOO_MANY_POINTS)
        wait_until("no searcher can load it", lambda: self.all_show('fiber_index_stale{index="default"} 1'))
        self.plane.kubectl("set", "resources", *DEPLOYMENTS, "--limits=memory=16Gi", "--requests=memory=16Gi")
        self.wait_for_rollout()
        wait_until("every searcher has loaded it", lambda: self.all_show('fiber_index_stale{index="default"} 0'))


def timed(step: Callable[[], None]) -> None:
    started = time.monotonic()
    step()
    print(f"{step.__name__.replace('_', ' ')}: {time.monotonic() - started:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder that keeps every log [default: a temporary one]")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = args.keep.resolve() if args.keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        week = Week(folder, stack)
        timed(week.first_build)
        load = Searches(week.node, 0.02)
        stack.callback(load.stop)
        for step in [week.rolling_restart, week.two_quick_publishes, week.update, week.rescue]:
            answered = load.answered
            timed(step)
            print(
                f"    {load.answered - answered} queries answered, and {len(load.failures)} failed so far", flush=True
            )
            if load.failures or load.answered == answered:
                raise SystemExit("\n".join(load.failures[:20]) or "no query was answered")
    print("no query failed")


if __name__ == "__main__":
    main()
