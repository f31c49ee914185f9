"""What both clients share: how a channel is opened, and when a call is tried again."""

import math
import random
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import grpc

from . import _local, errors
from ._contract import METHODS, Message, message

# The seconds before the first retry, and the most before any.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0

# A timeout of so many seconds is none. gRPC takes a deadline that overflows its clock for one that has passed.
_FOREVER = 1e8


@dataclass(frozen=True)
class Tls:
    """PEM files. Without `ca`, gRPC's own authorities are trusted."""

    ca: str | PathLike[str] | None = None
    cert: str | PathLike[str] | None = None
    key: str | PathLike[str] | None = None
    server_name: str | None = None


def _pings(seconds: float | None) -> list[tuple[str, object]]:
    """The kernel keeps a frozen searcher's connection open, so only an unanswered ping takes it out of the turns."""
    if seconds is not None and not seconds > 0:
        raise ValueError(f"keepalive is {seconds}: give seconds above 0, or None for no pings")
    # gRPC holds the milliseconds in 32 bits.
    if seconds is None or 1000 * seconds >= 2**31:
        return []
    millis = math.ceil(1000 * seconds)
    return [
        ("grpc.keepalive_time_ms", millis),
        # Releases of gRPC differ in which of these two they read.
        ("grpc.keepalive_timeout_ms", millis),
        ("grpc.http2.ping_timeout_ms", millis),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
    ]


def _open(api: Any, address: str, tls: Tls | None, keepalive: float | None) -> Any:
    """`api` is `grpc` or `grpc.aio`. A bare address is resolved by DNS, and calls take turns among its answers."""
    options: list[tuple[str, object]] = [
        ("grpc.lb_policy_name", "round_robin"),
        # The searcher has a limit of its own.
        ("grpc.max_receive_message_length", -1),
        ("grpc.initial_reconnect_backoff_ms", int(1000 * 2 * _FIRST_PAUSE)),
        ("grpc.max_reconnect_backoff_ms", int(1000 * _LONGEST_PAUSE)),
        *_pings(keepalive),
    ]
    if address.startswith(("127.0.0.1:", "[::1]:")):
        # A proxy that a variable names would be sent the token, and has another loopback.
        options.append(("grpc.enable_http_proxy", 0))
    if address.startswith(("http://", "https://")):
        raise ValueError(f"give {address} as HOST:PORT, with tls=True for TLS")
    if address.startswith(("ipv4:", "ipv6:")):
        # gRPC would send the whole list as the name of the host, which HTTP/2 does not allow.
        options.append(("grpc.default_authority", address.partition(":")[2].partition(",")[0]))
    if tls is None:
        return api.insecure_channel(address, options)
    if (tls.cert is None) != (tls.key is None):
        raise ValueError("a client certificate needs both cert and key")
    ca, key, cert = (None if path is None else Path(path).read_bytes() for path in (tls.ca, tls.key, tls.cert))
    options += [("grpc.ssl_target_name_override", tls.server_name)] if tls.server_name else []
    return api.secure_channel(address, grpc.ssl_channel_credentials(ca, key, cert), options)


class Attempts:
    """The tries of one call, which share its deadline. Each request of a call that is split has its own retries."""

    def __init__(self, timeout: float | None, retries: int, token: str | Callable[[], str] | None) -> None:
        if timeout is not None and timeout != timeout:  # noqa: PLR0124, since an integer may be too large for isnan
            raise ValueError("timeout is nan: give seconds, or math.inf for no limit")
        self._deadline = None if timeout is None or timeout >= _FOREVER else time.monotonic() + timeout
        self._most_retries = retries
        self._token = token
        self.begin_request()

    def begin_request(self) -> None:
        self._retries = self._most_retries
        self._pause = _FIRST_PAUSE

    def arguments(self) -> dict[str, Any]:
        """Those of the next try."""
        token = self._token() if callable(self._token) else self._token
        return {
            "timeout": None if self._deadline is None else self._deadline - time.monotonic(),
            "metadata": None if token is None else (("authorization", f"Bearer {token.strip()}"),),
        }

    def pause_after(self, failure: grpc.RpcError, *, may_retry: bool = True, is_write: bool = False) -> float:
        """The seconds to wait before the next try. It raises the failure if there is to be none."""
        error = errors._of(failure)
        if is_write and isinstance(error, errors.Overloaded) and self._most_retries > 0:
            # A writer that is behind slows its callers down, which is no failure before the deadline.
            self._retries += 1
        pause = random.uniform(0.5, 1) * self._pause
        is_in_time = self._deadline is None or time.monotonic() + pause < self._deadline
        if not (
            may_retry and is_in_time and self._retries > 0 and isinstance(error, errors.Overloaded | errors.Unavailable)
        ):
            raise error from None
        self._retries -= 1
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return pause


class Connection:
    """The settings of a client, and its channel."""

    _api: Any

    def __init__(
        self,
        address: str,
        *,
        index: str = "",
        timeout: float | None = 30,
        retries: int = 6,
        tls: Tls | bool = False,
        token: str | Callable[[], str] | None = None,
        keepalive: float | None = 3,
        writer: str | None = None,
        writer_token: str | Callable[[], str] | None = None,
        model: str = "",
    ) -> None:
        """`timeout` is the seconds that a call may take with all its retries. A `token` function is asked at each try.

        A connection is pinged after `keepalive` seconds of silence, and dropped if no answer comes in as many more.
        `writer` is the address of `fiber-indexer serve`. It refuses writes if its index is labelled with another `model`.
        """
        if not isinstance(tls, Tls | None) and tls not in (True, False):
            raise TypeError(f"tls is {tls!r}: give True, False, or Tls(ca=, cert=, key=, server_name=)")
        self.index = index
        self.timeout = timeout
        self.retries = retries
        self._token = token
        self.model = model
        # Every read holds the writes of this version. Copy it to another client, for that one to read them too.
        self.min_version = ""
        self._writer_token = token if writer_token is None else writer_token
        self._lock = threading.Lock()
        self._programs: _local.Programs | None = None
        files = tls if isinstance(tls, Tls) else Tls() if tls else None
        self._channel = _open(self._api, address, files, keepalive)
        self._channels = [self._channel]
        self._methods = {
            method.name: (self._channel.unary_stream if method.server_streaming else self._channel.unary_unary)(
                f"/{service}/{method.name}",
                # `Search` is also sent the request of `FilteredSearch`, which has the same fields.
                methodcaller("SerializeToString"),
                message(method.output_type.rpartition(".")[2]).FromString,
            )
            for service, method in METHODS
        }
        # Set once a searcher, or a proxy before it, has been found not to take `Search`.
        self._must_stream = False
        if writer is not None:
            self._channels.append(_open(self._api, writer, files, keepalive))
            self._methods["Write"] = self._channels[1].unary_unary(
                "/fiber.v1.WriteService/Write",
                message("WriteRequest").SerializeToString,
                message("WriteResponse").FromString,
            )

    @classmethod
    def local(
        cls,
        folder: str | PathLike[str],
        metric: Literal["cosine", "dot", "l2"] | None = None,
        *,
        model: str = "",
        precision: Literal["f32", "f16"] = "f32",
        fields: Mapping[str, str] | None = None,
        types: Mapping[str, str] | None = None,
        timeout: float | None = 30,
    ) -> Self:
        """Starts a writer and a searcher for the index in a folder, until `close`. An empty folder gets a new index.

        `fields` and `types` give a new index its `--field` and `--type` flags. The metric is cosine by default.
        """
        named = {"metric": metric, "model": model, "precision": precision}
        flags = [f"--{name}={value}" for name, value in named.items() if value]
        programs = _local.Programs(folder, [*flags, *_local.flags("field", fields), *_local.flags("type", types)])
        client = cls(programs.searcher, writer=programs.writer, token=programs.token, model=model, timeout=timeout)
        client._programs = programs
        return client

    def _attempts(self, timeout: float | None, *, is_write: bool = False) -> Attempts:
        token = self._writer_token if is_write else self._token
        return Attempts(self.timeout if timeout is None else timeout, self.retries, token)

    def _address(self, method: str, request: Message) -> None:
        """Completes a request from the client's own settings."""
        if method != "Write":
            if self.min_version:
                request.min_version = self.min_version
        elif method not in self._methods:
            raise TypeError("this client has no writer: pass writer=ADDRESS, or use Client.local(FOLDER)")
        else:
            request.index, request.model = self.index, self.model

    def _note_write(self, before: str, version: str) -> None:
        """`before` was `min_version` when the write began."""
        with self._lock:
            # Of two writes that overlap, either may be the later. A searcher catches up with both for a name that is new.
            is_latest = self.min_version in (before, version)
            self.min_version = version if is_latest else f"{version}+{uuid.uuid4().hex}"
