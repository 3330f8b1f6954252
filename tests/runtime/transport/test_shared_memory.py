import sys
from pathlib import Path

import numpy as np
import pytest
from programs import start

from linsep.runtime._transport.shared_memory import MOST_SEGMENTS, Invitation, Place, SharedMemory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such memory")


@pytest.fixture
def ends():
    sender, receiver = SharedMemory(), SharedMemory()
    sender.receive(receiver.receive(sender.invitation())[1])
    return sender, receiver


def test_a_segment_is_used_again_only_once_every_view_of_it_is_gone(ends):
    sender, receiver = ends
    first = sender.wrap(("a", np.arange(50_000.0)))
    view = receiver.receive(first)[0][1][10:20]
    assert sender.wrap((np.zeros(50_000),)).place != first.place
    assert (view.tolist(), view.flags.writeable) == (list(range(10, 20)), False)
    del view
    assert sender.wrap((np.zeros(50_000),)).place == first.place


def test_a_peer_that_frees_nothing_is_given_a_bounded_number_of_segments(ends):
    parcels = [ends[0].wrap((np.zeros(50_000),)) for _ in range(10)]
    assert sum(parcel is not None for parcel in parcels) == MOST_SEGMENTS


def test_a_process_that_cannot_be_seen_is_not_accepted():
    sender = SharedMemory()
    invitation = sender.invitation()
    elsewhere = invitation._replace(place=invitation.place._replace(name="of another machine"))
    assert SharedMemory().receive(elsewhere) == (None, None)
    assert (sender.invitation(), sender.wrap((np.zeros(50_000),))) == (None, None)


def test_a_segment_is_its_owners_alone_and_goes_with_a_killed_process(tmp_path):
    text = """
        from linsep.runtime._transport.shared_memory import SharedMemory
        memory = SharedMemory()
        print(*memory.invitation().place, flush=True)
        input()
    """
    with start(tmp_path, text) as program:
        pid, descriptor, name = program.stdout.readline().split()
        invitation = Invitation(Place(int(pid), int(descriptor), name))
        found = Path(f"/proc/{pid}/fd/{descriptor}").stat()
        assert (found.st_mode & 0o777, found.st_nlink) == (0o600, 0)
        assert SharedMemory().receive(invitation)[1] is not None
        program.kill()
    assert SharedMemory().receive(invitation) == (None, None)
