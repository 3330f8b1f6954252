import socket
import threading
import time
from contextlib import ExitStack

import pytest

from linsep import ClusterError
from linsep.runtime._ray import join


@pytest.mark.parametrize(
    ("reply", "named"),
    [
        (b"HTTP/1.0 400 Bad Request\r\n\r\n", "is a web server"),
        (b"-ERR unknown command\r\n", "is not a Ray head"),
        (b"", "is not a Ray head"),
        (None, "does not answer"),
    ],
)
def test_another_server_at_the_address_is_named_without_asking_ray(monkeypatch, reply, named):
    monkeypatch.setattr(join, "GcsClient", lambda **options: pytest.fail("Ray was asked"))

    def serve():
        with server.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as undo:
        if reply is not None:
            threading.Thread(target=serve, daemon=True).start()
        deadline = time.monotonic() + (0 if reply is None else 60)
        with pytest.raises(ClusterError, match=f"could not join .*{named}"):
            join.join(undo, f"127.0.0.1:{server.getsockname()[1]}", deadline)
