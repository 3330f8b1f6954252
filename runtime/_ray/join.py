"""Joining a Ray cluster, with a clear error by a deadline when that cannot be done."""

import logging
import os
import socket
import textwrap
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import ray
from ray._private import ray_constants
from ray._raylet import GcsClient  # type: ignore[attr-defined]

from linsep.coding._errors import ClusterError, InputError
from linsep.runtime._ray import patches, tokens

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_LONGEST_KNOCK = 10.0
_LONGEST_SILENCE = 60.0
_SETTINGS = b"\x04"
"""The type of the frame that both sides of an HTTP/2 connection, and so of gRPC, begin with."""
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes(3) + _SETTINGS + bytes(5)


def split_address(address: str) -> tuple[str, int]:
    """Return the host and the port, or raise if `address` is not of that form."""
    try:
        parts = urlsplit(f"//{address}")
        if "/" not in address and parts.hostname and parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    hint = "; from outside the cluster, use `ray job submit`" if "://" in address else ""
    raise InputError(f"address must be HOST:PORT of a Ray head, or 'auto'; got {address!r}{hint}")


def same_head(address: str, current: str) -> bool:
    """Return whether `address` is another spelling of `current`, which Ray gave us."""
    (host, port), (current_host, current_port) = split_address(address), split_address(current)
    if port != current_port:
        return False
    try:
        return host in _LOOPBACK or socket.gethostbyname(host) == socket.gethostbyname(current_host)
    except OSError:
        return False


def join(undo: ExitStack, address: str, deadline: float) -> None:
    """Connect to the head at `address`, and leave on `undo` all that disconnects."""
    try:
        with ExitStack() as joining:
            patches.set_attribute(joining, ray_constants, "NUM_REDIS_GET_RETRIES", 2)
            if address != "auto":
                host, port = split_address(address)
                with _knock(host, port, min(deadline, time.monotonic() + _LONGEST_KNOCK)) as door:
                    _greet(door, deadline)
            tokens.use_given(undo)
            if address != "auto" and _is_loopback_only(address) and host in _LOOPBACK:
                patches.stay_on_loopback(undo)
            undo.callback(ray.shutdown)
            ray.init(address=address, logging_level=logging.ERROR)
    except Exception as error:
        raise ClusterError(f"could not join a Ray cluster at {address}: {_why(error)}") from error


def _why(error: Exception) -> str:
    if isinstance(error, ClusterError):
        return str(error)
    if isinstance(error, tokens.REFUSALS):
        return tokens.advice()
    cause = textwrap.shorten(str(error.__cause__ or error), 400).rstrip(".")
    return (
        f"{cause}. The address is the head's (port 6379 by default), and linsep must run on a node"
    )


def _knock(host: str, port: int, deadline: float) -> socket.socket:
    """Wait for something to listen. Ray itself would try for minutes."""
    while True:
        try:
            return socket.create_connection((host, port), max(deadline - time.monotonic(), 1))
        except OSError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.25)


def _greet(door: socket.socket, deadline: float) -> None:
    """Raise unless the listener speaks gRPC. Ray would try any other for 40 s."""
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        return
    door.settimeout(min(max(deadline - time.monotonic(), 1), _LONGEST_SILENCE))
    try:
        door.sendall(_GREETING)
        with door.makefile("rb") as reply:
            start = reply.read(4)
    except TimeoutError:
        raise ConnectionError("what listens there does not answer") from None
    except ConnectionError:
        start = b""
    if start[3:] != _SETTINGS:
        what = "a web server, such as Ray's job server" if start == b"HTTP" else "not a Ray head"
        raise ConnectionError(f"what listens there is {what}")


def _is_loopback_only(address: str) -> bool:
    """Ask the head for its nodes, which also tries the token."""
    nodes = GcsClient(address=address).get_all_node_info(timeout=_LONGEST_KNOCK)
    return all(node.node_manager_address in _LOOPBACK for node in nodes.values())
