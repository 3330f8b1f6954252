"""Using a Ray that someone else started."""

import os
import socket
import threading
import time
from contextlib import ExitStack

import pytest
import ray
from programs import start

from linsep import ClusterError
from linsep.runtime._ray import join, tokens

ATTEMPT = """
        import os, warnings, ray, linsep
        from unittest.mock import patch
        warnings.simplefilter("ignore")
        code, head = linsep.plan([1, 1], workers=2, responders=1), os.environ.get("HEAD")
        def attempt(shell, **options):
            try:
                with patch.dict(os.environ, shell), linsep.Pool(code, [20, 22], **options) as pool:
                    print(round(pool.run().value[0]))
            except linsep.LinsepError as error:
                print(type(error).__name__, error)
"""

needs_tokens = pytest.mark.skipif(not tokens.OFFERED, reason="this Ray has no authentication")


@pytest.fixture
def head(host):
    """What a program needs to know of the tests' own Ray."""
    token = os.environ.get("RAY_AUTH_TOKEN", "")
    return {"HEAD": ray.get_runtime_context().gcs_address, "TOKEN": token}


def check(folder, text, expected, **variables):
    """Run a program, each line of whose output must hold its part of `expected`."""
    output, errors = start(folder, ATTEMPT + text, **variables).communicate()
    lines = output.splitlines()
    assert len(lines) == len(expected), output + errors
    assert all(part in line for part, line in zip(expected, lines, strict=True)), output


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


def test_joining_takes_the_right_address_and_leaves_the_cluster_running(host, head, tmp_path):
    text = """
        shell = {"RAY_AUTH_TOKEN": os.environ["TOKEN"]}
        attempt(shell, address="no port")
        attempt(shell, address=os.environ["NOBODY"], start_timeout=0.5)
        attempt(shell, address=head, resources={"lasers": 1}, start_timeout=3)
        attempt(shell | {"RAY_ADDRESS": head})
        print(ray.is_initialized())
    """
    expected = [
        "InputError address must be HOST:PORT",
        "ClusterError could not join a Ray cluster at 127.0.0.1",
        "each want 1 lasers",
        "42",
        "False",
    ]
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        check(tmp_path, text, expected, NOBODY=f"127.0.0.1:{unused.getsockname()[1]}", **head)
    assert host.run().value.tolist() == [[0]]


@needs_tokens
def test_each_mistake_with_a_token_gets_its_own_advice(head, tmp_path):
    (tmp_path / "empty").write_text("\n")
    text = """
        attempt({"RAY_AUTH_MODE": "token"}, address=head)
        attempt({"RAY_AUTH_MODE": "token"}, address="auto")
        attempt({"RAY_AUTH_TOKEN_PATH": "missing"}, address=head)
        attempt({"RAY_AUTH_TOKEN_PATH": "empty"}, address=head)
        attempt({"RAY_AUTH_TOKEN": "0" * 64}, address=head)
        attempt({"RAY_AUTH_MODE": "disabled"}, address=head)
        attempt({"RAY_AUTH_MODE": "on"}, address=head)
    """
    expected = [
        f"ClusterError could not join a Ray cluster at {head['HEAD']}: we have no token",
        "ClusterError could not join a Ray cluster at auto: we have no token",
        "RAY_AUTH_TOKEN_PATH must name a file with a token in it; got 'missing'",
        "RAY_AUTH_TOKEN_PATH must name a file with a token in it; got 'empty'",
        "refused our token",
        "demands a token: set RAY_AUTH_MODE=token",
        "RAY_AUTH_MODE must be token or disabled; got 'on'",
    ]
    check(tmp_path, text, expected, **head)


@pytest.mark.slow
@needs_tokens
def test_the_advice_for_a_cluster_without_authentication_works(tmp_path):
    cluster = """
        import ray
        from linsep.runtime._ray import session, tokens
        tokens.OFFERED = False
        with session.connected():
            print(ray.get_runtime_context().gcs_address, flush=True)
            input()
    """
    text = """
        attempt({"RAY_AUTH_MODE": "token"}, address=head)
        attempt({"RAY_AUTH_MODE": "disabled"}, address=head)
    """
    expected = ["RAY_AUTH_MODE=disabled if the cluster runs without authentication", "42"]
    (tmp_path / "cluster").mkdir()
    with start(tmp_path / "cluster", cluster, RAY_AUTH_MODE="disabled") as program:
        check(tmp_path, text, expected, HEAD=program.stdout.readline().strip())
        program.communicate("\n")


@pytest.mark.slow
def test_a_ray_that_the_caller_started_is_used_and_left_running(head, tmp_path):
    text = """
        ray.init(address=head)
        if not (child := os.fork()):
            attempt({})
            os._exit(0)
        os.waitpid(child, 0)
        attempt({})
        print(ray.get(ray.put("still there")))
    """
    shell = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": head["TOKEN"],
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "PYTHONUNBUFFERED": "1",
    }
    expected = ["ClusterError this process was forked", "42", "still there"]
    check(tmp_path, text, expected, **head, **shell)


@pytest.mark.cluster  # Its environment has what Ray's client needs.
def test_a_callers_ray_client_connection_is_refused_with_advice(tmp_path):
    server = """
        import os, socket
        from ray.util.client.server.server import serve
        from linsep.runtime._ray import session
        with session.connected():
            with socket.create_server(("127.0.0.1", 0)) as unused:
                port = unused.getsockname()[1]
            serving = serve("127.0.0.1", port, lambda *arguments, **options: None)
            print(port, os.environ["RAY_AUTH_TOKEN"], flush=True)
            input()
            serving.stop(0)
    """
    text = """
        ray.init(head)
        attempt({})
    """
    (tmp_path / "server").mkdir()
    with start(tmp_path / "server", server) as program:
        port, token = program.stdout.readline().split()
        shell = {"HEAD": f"ray://127.0.0.1:{port}", "RAY_AUTH_TOKEN": token}
        check(
            tmp_path,
            text,
            ["ClusterError this process is connected to Ray through ray://"],
            **shell,
        )
        program.communicate("\n")
