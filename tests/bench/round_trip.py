#!/usr/bin/env python3
"""The floor under any call: a bare exchange over loopback TCP between cores 1 and 0, of a search's sizes."""

import os
import socket
import time
from statistics import median

REQUEST, REPLY, ROUNDS = 8300, 450, 4000


def pinned(connection: socket.socket, core: int) -> socket.socket:
    os.sched_setaffinity(0, {core})
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        if os.fork() == 0:
            server = pinned(listener.accept()[0], 0)
            while server.recv(REQUEST, socket.MSG_WAITALL):
                server.sendall(bytes(REPLY))
            os._exit(0)
        with pinned(socket.create_connection(listener.getsockname()), 1) as client:
            times = []
            for _ in range(ROUNDS):
                sent = time.perf_counter()
                client.sendall(bytes(REQUEST))
                client.recv(REPLY, socket.MSG_WAITALL)
                times.append(time.perf_counter() - sent)
    os.wait()
    print(f"A bare TCP round trip takes {median(times) * 1e6:.1f} µs, at the median")


if __name__ == "__main__":
    main()
