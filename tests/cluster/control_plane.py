"""A real etcd, API server and controller manager on loopback, with no node behind them."""

import json
import secrets
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

Json = dict[str, Any]


def wait_until(what: str, holds: Callable[[], object], seconds: float = 400) -> None:
    started = time.monotonic()
    while not holds():
        if time.monotonic() - started > seconds:
            raise SystemExit(f"gave up waiting until {what}")
        time.sleep(0.3)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class ControlPlane:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder = folder
        self.stack = stack
        self.config = folder / "kubeconfig"
        etcd, etcd_peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        port = free_port()
        token = secrets.token_hex()
        key = folder / "accounts.key"
        (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
        server = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(folder / "tls/apiserver.crt")}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "local", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "admin"}}],
            "current-context": "local",
        }
        self.config.write_text(json.dumps(config))
        self.start(
            "etcd",
            f"--data-dir={folder}/etcd --listen-client-urls={etcd} --advertise-client-urls={etcd}",
            f"--listen-peer-urls={etcd_peers} --initial-advertise-peer-urls={etcd_peers}",
            f"--initial-cluster=default={etcd_peers}",
        )
        self.start(
            "kube-apiserver",
            f"--etcd-servers={etcd} --bind-address=127.0.0.1 --secure-port={port} --cert-dir={folder}/tls",
            "--advertise-address=127.0.0.1 --endpoint-reconciler-type=none --service-cluster-ip-range=10.96.0.0/24",
            f"--token-auth-file={folder}/tokens.csv --service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={key} --service-account-signing-key-file={key}",
        )
        wait_until("the API server is ready", lambda: self.try_kubectl("get", "--raw=/readyz").returncode == 0, 90)
        # The node never reports, and must not be taken for dead.
        self.start(
            "kube-controller-manager",
            f"--kubeconfig={self.config} --secure-port=0 --leader-elect=false",
            "--controllers=*,-node-lifecycle-controller",
        )

    def start(self, program: str, *flags: str) -> None:
        log = self.stack.enter_context((self.folder / f"{program}.log").open("w"))
        process = subprocess.Popen([program, *" ".join(flags).split()], stdout=log, stderr=log)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)

    def try_kubectl(self, *words: str, given: Json | None = None) -> subprocess.CompletedProcess[str]:
        command = ["kubectl", f"--kubeconfig={self.config}", f"--cache-dir={self.folder}/kubectl", *words]
        return subprocess.run(command, check=False, input=json.dumps(given), capture_output=True, text=True)

    def kubectl(self, *words: str, given: Json | None = None) -> str:
        done = self.try_kubectl(*words, given=given)
        if done.returncode != 0:
            raise SystemExit(f"kubectl {' '.join(words)}: {done.stderr}")
        return done.stdout

    def items(self, kinds: str) -> list[Json]:
        return list(json.loads(self.kubectl("get", kinds, "--output=json"))["items"])
