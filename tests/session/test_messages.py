"""Actors answer only their owner, and survive what it sends them."""

import stat
import sys

import msgspec
import pytest
import zmq

from clampkit.core import Session
from clampkit.core.actors import messages, transport, wire
from support import network, passive


def test_malformed_requests_get_an_error_and_stop_nothing(simulator):
    folder = simulator._connection.folder
    simulator.run(network({"a": passive()}, 1))
    for name in ("supervisor", "engine", "logger", "network"):
        with transport.connect(folder, zmq.DEALER, folder.find(name).requests) as socket:
            socket.send(b"")
            for frames, complaint in [
                ([b"clampkit/0", b""], "not a clampkit/1 message"),
                ([wire.VERSION, b"\xc1"], "Malformed"),
                ([wire.VERSION, msgspec.msgpack.encode({"type": "Explode"})], "Malformed"),
                ([wire.VERSION, msgspec.msgpack.encode({"type": "Load", "module": 3})], "Malformed"),
            ]:
                socket.send_multipart([b"1", *frames])
                assert complaint in wire.decode(socket.recv_multipart()[1:], transport.Reply).message
    assert simulator.run(network({"a": passive()}, 1)).status == "finished"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps the temporary folder private by other means")
def test_the_session_folder_is_private(simulator):
    assert stat.S_IMODE(simulator._connection.folder.path.stat().st_mode) == 0o700


def test_over_tcp_a_client_with_another_key_is_turned_away(monkeypatch):
    monkeypatch.setenv("CLAMPKIT_TRANSPORT", "tcp")
    with Session() as session:
        session.status()
        folder = session._connection.folder
        address = folder.find("supervisor").requests
        assert address.startswith("tcp://127.0.0.1:")
        with zmq.Context.instance().socket(zmq.DEALER) as socket:
            socket.linger = 0
            socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
            socket.curve_serverkey = folder.settings.public_key.encode()
            with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as refusals:
                socket.connect(address)
                socket.send_multipart([b"1", *wire.encode(messages.Shutdown())])
                assert refusals.poll(30_000)
                socket.disable_monitor()
        assert session.run(network({"a": passive()}, 1)).status == "finished"
