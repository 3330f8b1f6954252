"""What every form of the transport promises. The master's end is in this process."""

import os
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import ray
from pools import eventually

from linsep.runtime._transport import MASTER, backlog, frames, memory, sockets
from linsep.runtime._transport.memory import MemoryNetwork, MemoryTransport
from linsep.runtime._transport.ray_calls import MOST_CALLS, RayTransport
from linsep.runtime._transport.sockets import SocketClient, SocketServer


def echoing():
    """Return a peer that answers ("echo", value), and counts ("count", value) until ("tell",)."""

    class Echo:
        def __init__(self, credentials=None, transport=None):
            self.calls = RayTransport(MASTER)
            self.transport = transport or self.calls
            if credentials:
                self.transport = SocketClient(credentials, self.calls)
            self.running = threading.Event()
            self.running.set()
            threading.Thread(target=self.serve, daemon=True).start()

        def pid(self):
            return os.getpid()

        def exchange(self, batch):
            return self.calls.exchange(batch)

        def serve(self):
            count = 0
            while self.running.wait():
                for peer, (verb, *rest) in self.transport.receive(0.05):
                    count += verb == "count"
                    if verb == "tell":
                        self.transport.send(peer, count)
                    elif verb == "echo":
                        self.transport.send(peer, rest[0])
                    elif verb == "later":
                        threading.Timer(0.05, self.transport.send, (peer, rest[0])).start()

    return Echo


def in_memory():
    network = MemoryNetwork()
    end = MemoryTransport(network, MASTER)
    peers = [echoing()(transport=MemoryTransport(network, n)) for n in range(2)]
    yield SimpleNamespace(end=end, freeze=peers[0].running.clear, thaw=peers[0].running.set)
    for peer in peers:
        peer.running.clear()


def on_ray(with_sockets):
    calls = RayTransport()
    end = SocketServer("127.0.0.1", calls) if with_sockets else calls
    kind = ray.remote(echoing()).options(num_cpus=0, max_concurrency=MOST_CALLS + 1)
    actors = [kind.remote(end.admit(n) if with_sockets else None) for n in range(2)]
    first, _ = (psutil.Process(pid) for pid in ray.get([actor.pid.remote() for actor in actors]))
    for n, actor in enumerate(actors):
        calls.connect(n, actor)

    def freeze():
        first.send_signal(signal.SIGSTOP)
        eventually(lambda: first.status() == psutil.STATUS_STOPPED)

    yield SimpleNamespace(end=end, freeze=freeze, thaw=lambda: first.send_signal(signal.SIGCONT))
    end.close()
    for actor in actors:
        ray.kill(actor)


@pytest.fixture(scope="module", params=["memory", "ray", "sockets"])
def form(request):
    if request.param == "memory":
        yield from in_memory()
    else:
        request.getfixturevalue("host")
        yield from on_ray(with_sockets=request.param == "sockets")


def take(end, count):
    arrived = []
    eventually(lambda: arrived.extend(end.receive(0.05)) or len(arrived) >= count)
    return arrived


def test_messages_reach_their_own_peer_and_come_back_under_its_name(form):
    sent = [(n % 2, ("text", n)) for n in range(20)]
    for peer, value in sent:
        form.end.send(peer, ("echo", value))
    assert sorted(take(form.end, 20)) == sorted(sent)


@pytest.mark.parametrize("size", [frames.LARGEST_FRAME - 64, frames.LARGEST_FRAME, 3_000_000])
def test_a_message_of_any_size_arrives_whole(form, size):
    content = (np.random.default_rng(size).bytes(size),)
    form.end.send(1, ("echo", content))
    assert take(form.end, 1) == [(1, content)]


def test_large_arrays_that_are_kept_stay_as_they_came_while_more_follow(form):
    sent = [np.random.default_rng(n).normal(size=30_000 * (1 + n % 7)) for n in range(24)]
    kept = {}
    for n, array in enumerate(sent):
        form.end.send(1, ("echo", (n, array)))
        ((_, (number, echoed)),) = take(form.end, 1)
        np.testing.assert_array_equal(echoed, sent[number])
        if n % 5 == 4:
            kept[number] = echoed[5:].view(np.int64)[::2]
    for number, view in kept.items():
        np.testing.assert_array_equal(view, sent[number][5:].view(np.int64)[::2])


def test_a_peer_can_speak_unasked_from_another_thread(form):
    for turn in range(3):
        form.end.send(0, ("later", turn))
        assert take(form.end, 1) == [(0, turn)]


def test_receiving_ends_by_its_timeout_or_on_being_woken(form):
    assert form.end.receive(0) == form.end.receive(0.01) == []
    form.end.wake()
    assert form.end.receive(float("inf")) == []
    threading.Timer(0.05, form.end.wake).start()
    assert form.end.receive(float("inf")) == []


def test_a_wait_ends_whose_timeout_passes_as_it_begins(form):
    for _ in range(500):
        form.end.wake()
        assert form.end.receive(1) == form.end.receive(1e-6) == []


def test_a_frozen_peer_blocks_nobody_and_its_queue_is_bounded(form):
    count, content = 2000, bytes(100_000)
    form.freeze()
    try:
        time.sleep(0.1)
        for _ in range(count):
            form.end.send(0, ("count", content))
        form.end.send(1, ("echo", "still here"))
        assert take(form.end, 1) == [(1, "still here")]
    finally:
        form.thaw()

    def told():
        form.end.send(0, ("tell",))  # This too is dropped while the queue is full.
        return form.end.receive(0.2)

    ((peer, arrived), *_) = eventually(told)
    bounds = memory.MOST_UNREAD, 4 * sockets.MOST_QUEUED, backlog.MOST_BYTES / len(content)
    assert peer == 0
    assert 0 < arrived <= max(bounds) < count / 3


def test_nothing_more_comes_from_a_disconnected_peer(form):
    form.end.send(0, ("later", "too late"))
    form.end.disconnect(0)
    form.end.send(0, ("echo", "for nobody"))
    for turn in range(3):
        form.end.send(1, ("later", turn))
        assert take(form.end, 1) == [(1, turn)]
