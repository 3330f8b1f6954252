"""The transport over ZeroMQ. The master listens, and the driver and the workers connect.

CURVE encrypts every frame, and both ends must hold the pool's keys, which only Ray hands out.
Encryption is dear for bulk, so large messages go through shared memory where they can, and else by
Ray's calls and its object store. So does every message for a peer whose socket is not connected.
"""

import ipaddress
import secrets
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import zmq
import zmq.backend

from linsep.runtime._transport import MASTER, Delivery, frames
from linsep.runtime._transport.ray_calls import RayTransport
from linsep.runtime._transport.shared_memory import Acceptance, Invitation, Parcel, SharedMemory

MOST_QUEUED = 128
"""Frames that wait in either direction of a connection. Each has at most LARGEST_FRAME bytes."""
CONNECT_TIMEOUT = 10.0
_DOMAIN = "linsep"
_ENCRYPTION_BYTES = 64
_LONGEST_POLL = 60.0
_ABOUT_MEMORY = frozenset({Invitation, Acceptance, Parcel})
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_POLLIN = int(zmq.POLLIN)
# The compiled forms. Python wrappers, enums and exceptions would cost more than the calls do.
_poll: Any = zmq.zmq_poll
_send: Any = zmq.backend.Socket.send


class Credentials(NamedTuple):
    """All that one process needs to connect."""

    address: str
    server_key: bytes
    public_key: bytes
    secret_key: bytes
    name: bytes

    def __repr__(self) -> str:
        return f"<Credentials for {self.address}>"


class _SocketTransport(ABC):
    _may_hold_frames: bool
    """Whether sending can have used up the signal of a frame that has not been read."""

    def __init__(self, kind: int, calls: RayTransport) -> None:
        self._calls = calls
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.linger = 0
        self._socket.hwm = MOST_QUEUED
        self._socket.maxmsgsize = frames.LARGEST_FRAME + _ENCRYPTION_BYTES
        # A connection whose packets vanish is given up, and Ray's calls take over.
        self._socket.tcp_maxrt = 15_000
        self._wake_in, self._wake_out = socket.socketpair()
        self._wake_out.setblocking(False)
        self._polled = [(self._socket.fd, _POLLIN), (self._wake_in.fileno(), _POLLIN)]
        self._readable = [(self._socket, _POLLIN)]
        self._shared: defaultdict[int, SharedMemory] = defaultdict(SharedMemory)
        calls.wake = self.wake

    def send(self, peer: int, message: Any) -> None:
        frame = frames.pack(message)
        if frame is None and not frames.refers_to_store(message):
            shared = self._shared[peer]
            if parcel := shared.wrap(message):
                frame = frames.pack(parcel)
            elif invitation := shared.invitation():
                self._send_small(peer, invitation)
        if frame is None or not self._write(peer, frame):
            self._calls.send_packed(peer, frame or message)

    def receive(self, timeout: float) -> list[Delivery]:
        arrived = self._wait(timeout)
        for _, message in arrived:
            if type(message) in _ABOUT_MEMORY:
                return [opened for one in arrived if (opened := self._unwrap(*one))]
        return arrived

    def _unwrap(self, peer: int, message: Any) -> Delivery | None:
        if type(message) in _ABOUT_MEMORY:
            message, answer = self._shared[peer].receive(message)
            if answer is not None:
                self._send_small(peer, answer)
        return None if message is None else (peer, message)

    def _send_small(self, peer: int, message: Any) -> None:
        self._write(peer, frames.pack(message) or b"")

    def _wait(self, timeout: float) -> list[Delivery]:
        if self._may_hold_frames and (arrived := self._read() + self._calls.collect()):
            return arrived
        timeout = min(self._calls.listen(timeout), _LONGEST_POLL)
        if timeout < 0.001:  # ZeroMQ counts in whole milliseconds.
            time.sleep(timeout)
        for descriptor, _ in _poll(self._polled, int(timeout * 1000)):
            if descriptor == self._polled[1][0]:
                self._wake_in.recv(4096)
                return self._read() + self._calls.collect()
        return self._read()

    def wake(self) -> None:
        with suppress(OSError):  # Either it is closed, or enough wake-ups are waiting.
            self._wake_out.send(b"\0")

    def disconnect(self, peer: int) -> None:
        self._calls.disconnect(peer)
        self._shared.pop(peer, None)

    def close(self) -> None:
        self._calls.close()
        self._shared.clear()
        self._socket.close()
        self._context.term()
        self._wake_out.close()
        self._wake_in.close()

    @abstractmethod
    def _write(self, peer: int, frame: bytes) -> bool:
        """Return False if the socket has no connection to the peer."""

    @abstractmethod
    def _read(self) -> list[Delivery]:
        """Read until the socket is empty: only then does its descriptor signal again."""


class SocketServer(_SocketTransport):
    """The master's end, on a free port of `host`. Raises OSError if it cannot listen there."""

    _may_hold_frames = True

    def __init__(self, host: str, calls: RayTransport) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        ip = ipaddress.ip_address(socket.getaddrinfo(host, None)[0][4][0])
        if ip.is_unspecified:
            raise OSError(f"{host} stands for all interfaces")
        if not zmq.has("curve"):
            raise OSError("this build of ZeroMQ cannot encrypt; install pyzmq from a wheel")
        super().__init__(zmq.ROUTER, calls)
        self._names: dict[int, bytes] = {}
        self._peers: dict[bytes, int] = {}
        self._client_keys = zmq.curve_keypair()
        self._server_key, self._socket.curve_secretkey = zmq.curve_keypair()
        self._socket.curve_server = True
        # CURVE alone would admit any client that knows the server's public key.
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, _OneKey(self._client_keys[0]))
        self._socket.zap_domain = _DOMAIN.encode()
        self._socket.router_mandatory = True
        self._socket.router_handover = True
        self._socket.ipv6 = ip.version == 6
        try:
            self._socket.bind(f"tcp://[{ip}]:*" if ip.version == 6 else f"tcp://{ip}:*")
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.errno, error.strerror) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def admit(self, peer: int) -> Credentials:
        """Return the credentials for a new process in the place of `peer`."""
        self._peers.pop(self._names.get(peer, b""), None)
        name = self._names[peer] = secrets.token_hex(8).encode()
        self._peers[name] = peer
        return Credentials(self.address, self._server_key, *self._client_keys, name)

    def disconnect(self, peer: int) -> None:
        super().disconnect(peer)
        self._peers.pop(self._names.pop(peer, b""), None)

    def close(self) -> None:
        self._socket.close()
        self._authenticator.stop()
        super().close()

    def _write(self, peer: int, frame: bytes) -> bool:
        if (name := self._names.get(peer)) is None:
            return False
        try:
            _send(self._socket, name, _MORE)
            _send(self._socket, frame, _NOBLOCK)
        except zmq.Again:
            pass  # The peer is frozen, and its queue is full.
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True

    def _read(self) -> list[Delivery]:
        arrived, read = [], self._socket.recv
        while _poll(self._readable, 0):
            peer, frame = self._peers.get(read(_NOBLOCK)), read(_NOBLOCK)
            if peer is not None:
                arrived.append((peer, frames.unpack(frame)))
        return arrived


class _OneKey(NamedTuple):
    key: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        return secrets.compare_digest(key, self.key)


class SocketClient(_SocketTransport):
    """The driver's or a worker's end. `connected` tells whether the master answered in time."""

    _may_hold_frames = False

    def __init__(self, credentials: Credentials, calls: RayTransport) -> None:
        super().__init__(zmq.DEALER, calls)
        self._lock = threading.Lock()
        self._socket.curve_serverkey = credentials.server_key
        self._socket.curve_publickey = credentials.public_key
        self._socket.curve_secretkey = credentials.secret_key
        self._socket.routing_id = credentials.name
        self._socket.immediate = True  # Without a connection, queue nothing.
        self._socket.reconnect_ivl_max = 2000
        self._socket.ipv6 = "[" in credentials.address
        self._socket.connect(credentials.address)
        self.connected = bool(self._socket.poll(int(CONNECT_TIMEOUT * 1000), zmq.POLLOUT))
        if _poll(self._readable, 0):
            self.wake()

    def _write(self, peer: int, frame: bytes) -> bool:
        with self._lock:
            try:
                _send(self._socket, frame, _NOBLOCK)
            except zmq.Again:
                return False
            finally:
                # Sending can use up the signal that another thread is waiting for.
                if _poll(self._readable, 0):
                    self.wake()
        return True

    def _read(self) -> list[Delivery]:
        arrived = []
        with self._lock:
            while _poll(self._readable, 0):
                arrived.append((MASTER, frames.unpack(self._socket.recv(_NOBLOCK))))
        return arrived
