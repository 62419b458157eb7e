"""Deciding which CURVE keys get in (ZeroMQ RFC 27). pyzmq's own authenticator does not run on Windows' event loop."""

import contextlib
import threading
from collections.abc import Callable

import zmq
from zmq.utils import z85


def admit(context: "zmq.Context[zmq.Socket[bytes]]", is_allowed: Callable[[str], bool]) -> None:
    """For all of a context's CURVE servers. Each message that gets in carries its key as "User-Id"."""

    def answer() -> None:
        with contextlib.suppress(zmq.ContextTerminated), socket:
            while True:
                version, request, _, _, _, mechanism, *credentials = socket.recv_multipart()
                key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
                status = b"200" if key and is_allowed(key.decode()) else b"400"
                socket.send_multipart([version, request, status, b"", key, b""])

    socket = context.socket(zmq.REP)
    socket.linger = 0
    socket.bind("inproc://zeromq.zap.01")
    threading.Thread(target=answer, name="admission", daemon=True).start()
