"""Who may use the port of a pool that the test itself has opened."""

import pickle
import socket
import time
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import zmq

from linsep import Pool, plan
from linsep.benchmarks import _processes
from linsep.runtime._transport import MASTER
from linsep.runtime._transport.ray_calls import RayTransport
from linsep.runtime._transport.sockets import SocketClient, SocketServer


class Touch:
    """Leaves a file if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_client_without_the_keys_gets_nothing_and_changes_nothing(host, tmp_path):
    known = host._deployment.master.contact(time.monotonic() + 60).credentials
    frame, before = pickle.dumps((None, Touch(tmp_path / "unpickled"))), host.status()
    public, secret = zmq.curve_keypair()
    own_keys = {"curve_publickey": public, "curve_secretkey": secret}
    settings = [
        {},
        {"plain_username": b"user", "plain_password": b"word"},
        own_keys | {"curve_serverkey": zmq.curve_keypair()[0]},
        own_keys | {"curve_serverkey": known.server_key},
        own_keys | {"curve_serverkey": known.server_key, "curve_publickey": known.public_key},
    ]
    place = urlsplit(known.address)
    context = zmq.Context()
    try:
        clients = [context.socket(zmq.DEALER) for _ in settings]
        for client, options in zip(clients, settings, strict=True):
            for name, value in {**options, "routing_id": known.name}.items():
                setattr(client, name, value)  # Each even has the driver's name.
            client.connect(known.address)
            client.send(frame)
        with socket.create_connection((place.hostname, place.port)) as plain:
            plain.sendall(frame)
            with Pool(plan([1, 1], 2, 1), [20, 22], lambda d, x: d * x, share=host) as pool:
                for x in range(20):
                    np.testing.assert_allclose(pool.run(x, timeout=60).value, [42 * x])
                    assert not any(client.poll(5) for client in clients)
            heard = b""
            plain.settimeout(0.2)
            with suppress(OSError):
                heard = plain.recv(4096)
    finally:
        context.destroy(linger=0)
    assert len(heard) <= 64  # ZeroMQ's greeting.
    assert not (tmp_path / "unpickled").exists()
    assert host.status() == before


def test_with_the_keys_the_same_frame_would_be_unpickled(tmp_path):
    server = SocketServer("127.0.0.1", RayTransport())
    client = SocketClient(server.admit(0), RayTransport(MASTER))
    try:
        client.send(MASTER, Touch(tmp_path / "unpickled"))
        while not server.receive(0.1):
            pass
    finally:
        client.close()
        server.close()
    assert (tmp_path / "unpickled").exists()


def test_the_master_of_a_private_ray_listens_on_loopback_alone(host):
    address = urlsplit(host._deployment.master.contact(time.monotonic() + 60).credentials.address)
    connections = _processes.master(host).net_connections()
    listening = [one.laddr for one in connections if one.status == psutil.CONN_LISTEN]
    assert [end.ip for end in listening if end.port == address.port] == ["127.0.0.1"]


@pytest.mark.parametrize("everywhere", ["0.0.0.0", "::"])
def test_all_interfaces_are_refused_before_any_socket_is_made(monkeypatch, everywhere):
    monkeypatch.setattr(zmq, "Context", None)
    with pytest.raises(OSError, match="all interfaces"):
        SocketServer(everywhere, RayTransport())


def test_without_encryption_there_is_no_socket(monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)
    monkeypatch.setattr(zmq, "has", lambda feature: feature != "curve")
    with pytest.raises(OSError, match="cannot encrypt"):
        SocketServer("127.0.0.1", RayTransport())


def test_credentials_do_not_show_their_keys(host):
    known = host._deployment.master.contact(time.monotonic() + 60).credentials
    assert known.secret_key.decode() not in f"{known!r} {known}"
