"""Stands in for a node: its kubelet, its Services, and a DNS that keeps each answer for 30 seconds.

A pod is a process on a loopback address of its own. Its volumes are folders, and its names come from a hosts file.
"""

import json
import re
import secrets
import signal
import subprocess
import threading
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from control_plane import ControlPlane, Json

DNS_SECONDS = 30
# A memory limit stands for a budget this many times smaller, so that a small index can outgrow it.
MEMORY_SCALE = 1024
HOSTS_BYTES = 8192
WITH_HOSTS = 'mount --bind "$0/hosts" /etc/hosts && mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf && exec "$@"'


def loopback(pod_ip: str) -> str:
    """The API server refuses a loopback address as a pod's, so 10.x stands for 127.x."""
    return "127" + pod_ip.removeprefix("10")


@dataclass
class Pod:
    spec: Json
    ip: str
    # Containers that have yet to run, the init containers first.
    waiting: list[Json]
    process: subprocess.Popen[bytes] | None = None
    reported: tuple[str, bool] | None = None
    probed_at: float = 0
    is_ready: bool = False
    deleted_at: float | None = None
    running: Json = field(default_factory=dict)


class Node:
    def __init__(self, plane: ControlPlane, folder: Path) -> None:
        self.plane = plane
        self.folder = folder
        self.pods: dict[str, Pod] = {}
        # By Service, the addresses of its ready endpoints. A proxy learns of a change at once, unlike DNS.
        self.services: dict[str, list[str]] = {}
        self.resolved_at = 0.0
        self.stopping = threading.Event()
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        (folder / "hosts").write_text("")
        # The file stands in for the writer's Secret.
        self.token = secrets.token_hex()
        (folder / "tokens").write_text(self.token)
        plane.kubectl(
            "create", "--filename=-", given={"apiVersion": "v1", "kind": "Node", "metadata": {"name": "node"}}
        )
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def stop(self) -> None:
        self.stopping.set()
        self.thread.join()
        for process in filter(None, (pod.process for pod in self.pods.values())):
            process.kill()
            process.wait()

    def run(self) -> None:
        while not self.stopping.wait(0.5):
            objects = self.plane.items("pods,endpointslices,configmaps")
            self.follow_services([each for each in objects if each["kind"] == "EndpointSlice"])
            maps = {each["metadata"]["name"]: each.get("data", {}) for each in objects if each["kind"] == "ConfigMap"}
            for pod in (each for each in objects if each["kind"] == "Pod"):
                self.follow_pod(pod, maps)

    def follow_services(self, slices: list[Json]) -> None:
        services: dict[str, list[str]] = {}
        for each in slices:
            ready = (loopback(end["addresses"][0]) for end in each["endpoints"] or [] if end["conditions"]["ready"])
            services.setdefault(each["metadata"]["labels"]["kubernetes.io/service-name"], []).extend(ready)
        self.services = services
        if time.monotonic() - self.resolved_at > DNS_SECONDS:
            self.resolved_at = time.monotonic()
            lines = "".join(f"{address} {name}\n" for name, addresses in services.items() for address in addresses)
            # The file is mounted, so it changes in place, with one write.
            with (self.folder / "hosts").open("r+") as hosts:
                hosts.write(lines.ljust(HOSTS_BYTES, "\n"))

    def follow_pod(self, spec: Json, maps: dict[str, Json]) -> None:
        name = spec["metadata"]["name"]
        if name not in self.pods:
            binding = {"apiVersion": "v1", "kind": "Binding", "metadata": {"name": name}, "target": {"name": "node"}}
            self.plane.try_kubectl("create", "--filename=-", given=binding)
            containers = spec["spec"].get("initContainers", []) + spec["spec"]["containers"]
            self.pods[name] = Pod(spec, f"10.77.0.{len(self.pods) + 1}", containers)
        pod = self.pods[name]
        code = pod.process.poll() if pod.process else 0
        if "deletionTimestamp" in spec["metadata"]:
            return self.terminate(name, pod, has_ended=code is not None)
        if code == 0 and pod.waiting:
            pod.running = pod.waiting.pop(0)
            pod.process = self.start(name, pod, maps)
            code = None
        probe = pod.running.get("readinessProbe")
        if probe and time.monotonic() - pod.probed_at > probe["periodSeconds"]:
            pod.probed_at = time.monotonic()
            pod.is_ready = admin_page(loopback(pod.ip), probe["httpGet"]["path"]) is not None
        self.report(name, pod, "Running" if code is None else "Failed" if code else "Succeeded")

    def terminate(self, name: str, pod: Pod, has_ended: bool) -> None:
        pod.deleted_at = pod.deleted_at or time.monotonic()
        pause = pod.running.get("lifecycle", {}).get("preStop", {}).get("sleep", {}).get("seconds", 0)
        if has_ended:
            self.plane.try_kubectl("delete", "pod", name, "--force", "--wait=false")
        elif pod.process and time.monotonic() - pod.deleted_at > pause:
            pod.process.send_signal(signal.SIGTERM)
            pod.deleted_at = float("inf")

    def report(self, name: str, pod: Pod, phase: str) -> None:
        if pod.reported != (phase, pod.is_ready):
            now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            ready = {"type": "Ready", "status": str(pod.is_ready and phase == "Running"), "lastTransitionTime": now}
            status = {"phase": phase, "podIP": pod.ip, "podIPs": [{"ip": pod.ip}], "conditions": [ready]}
            patch = ["--subresource=status", "--type=merge", "--patch", json.dumps({"status": status})]
            if self.plane.try_kubectl("patch", "pod", name, *patch).returncode == 0:
                pod.reported = (phase, pod.is_ready)

    def start(self, name: str, pod: Pod, maps: dict[str, Json]) -> subprocess.Popen[bytes]:
        container = pod.running
        variables = {"RESOLV_MULTI": "on"}
        for source in container.get("envFrom", []):
            variables |= maps[source["configMapRef"]["name"]] if "configMapRef" in source else {}

        def expanded(word: str) -> str:
            return re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], word)

        for variable in container.get("env", []):
            if "value" in variable:
                variables[variable["name"]] = expanded(variable["value"])
            else:
                kind, key = re.findall(r"metadata\.(\w+)\['(.+)'\]", variable["valueFrom"]["fieldRef"]["fieldPath"])[0]
                variables[variable["name"]] = pod.spec["metadata"][kind][key]
        # No cache folder is given, so that a version can be too large for the pod.
        if variables.pop("FIBER_CACHE_DIR", None):
            gibibytes = int(container["resources"]["limits"]["memory"].removesuffix("Gi"))
            variables["FIBER_MAX_RESIDENT_BYTES"] = str((gibibytes << 30) // MEMORY_SCALE)
        if "FIBER_TOKEN_FILE" in variables:
            variables["FIBER_TOKEN_FILE"] = str(self.folder / "tokens")
        words = [
            expanded(word).replace("0.0.0.0", loopback(pod.ip)) for word in container["command"] + container["args"]
        ]
        command = [
            "env",
            *map("=".join, variables.items()),
            "unshare",
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            WITH_HOSTS,
        ]
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen([*command, str(self.folder), *words], stdout=log, stderr=log)


def admin_page(address: str, path: str) -> str | None:
    """A page of a pod's admin port, if its status is 200."""
    try:
        with build_opener(ProxyHandler({})).open(f"http://{address}:9090{path}", timeout=2) as answer:
            return str(answer.read().decode())
    except OSError:
        return None
