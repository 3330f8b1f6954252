"""Large messages between two processes of one Linux machine, at the cost of one copy.

The sender copies a message's arrays into a segment of its own, and sends a small `Parcel` that
says where they are. The receiver reads them in place, and clears the segment's first byte when it
has dropped them. Segments have no name in any file system, so they go when their processes do.

The first large message for a peer takes the other way, through Ray, and an `Invitation` goes with
it. Only a peer that can open the sender's memory answers with an `Acceptance`.
"""

import mmap
import os
import pickle
import secrets
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linsep.runtime._shipping.sealed import INLINE_BYTES

MOST_SEGMENTS = 3
"""For one peer. While it holds them all, further messages go through Ray."""
_ALIGNMENT = 64


class Place(NamedTuple):
    pid: int
    descriptor: int
    name: str


class Invitation(NamedTuple):
    place: Place


class Acceptance(NamedTuple):
    pass


class Parcel(NamedTuple):
    place: Place
    header: bytes
    spans: list[tuple[int, int]]


class _Segment:
    def __init__(self, size: int) -> None:
        name = f"linsep-{secrets.token_hex(8)}"
        descriptor = os.memfd_create(name)  # type: ignore[attr-defined,unused-ignore]
        weakref.finalize(self, os.close, descriptor)
        os.fchmod(descriptor, 0o600)
        os.posix_fallocate(descriptor, 0, size)  # type: ignore[attr-defined,unused-ignore]
        self.place = Place(os.getpid(), descriptor, name)
        self.memory = mmap.mmap(descriptor, size)


def _open(place: Place) -> mmap.mmap | None:
    """Return None if the segment's process has ended, or is not one that this one can see."""
    path = Path(f"/proc/{place.pid}/fd/{place.descriptor}")
    with suppress(OSError):
        if path.readlink().name.startswith(f"memfd:{place.name}"):
            with path.open("r+b", buffering=0) as file:
                return mmap.mmap(file.fileno(), 0)
    return None


class SharedMemory:
    """One process's segments for one peer, and its views of that peer's."""

    def __init__(self) -> None:
        self._sample: _Segment | None = None
        self._accepted = False
        self._segments: list[_Segment] = []
        self._opened: dict[Place, mmap.mmap] = {}

    def invitation(self) -> Invitation | None:
        """Return an invitation the first time, where the system has such memory."""
        if self._sample is None and hasattr(os, "memfd_create"):
            with suppress(OSError):
                self._sample = _Segment(1)
                return Invitation(self._sample.place)
        return None

    def wrap(self, message: Any) -> Parcel | None:
        """Return a parcel for a message, unless it has to go another way."""
        if not self._accepted:
            return None
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(message, 5, buffer_callback=buffers.append)
        views, spans, end = [buffer.raw() for buffer in buffers], [], 1
        for view in views:
            start = end + -end % _ALIGNMENT
            spans.append((start, end := start + len(view)))
        if len(header) >= INLINE_BYTES or (segment := self._free_segment(end)) is None:
            return None
        content = np.frombuffer(segment.memory, np.uint8)
        content[0] = 1
        for view, (start, stop) in zip(views, spans, strict=True):
            content[start:stop] = np.frombuffer(view, np.uint8)
        return Parcel(segment.place, header, spans)

    def receive(self, message: Invitation | Acceptance | Parcel) -> tuple[Any, Acceptance | None]:
        """Return the message that a parcel holds, and what to answer; either may be None."""
        if isinstance(message, Invitation):
            return None, None if _open(message.place) is None else Acceptance()
        if isinstance(message, Acceptance):
            self._accepted = True
            return None, None
        memory = self._opened.pop(message.place, None) or _open(message.place)
        if memory is None:
            return None, None
        self._opened = dict([*self._opened.items(), (message.place, memory)][-MOST_SEGMENTS:])
        content = np.frombuffer(memoryview(memory).toreadonly(), np.uint8)
        weakref.finalize(content, memory.__setitem__, 0, 0).atexit = False
        buffers = [content[start:stop] for start, stop in message.spans]
        return pickle.loads(message.header, buffers=buffers), None

    def _free_segment(self, size: int) -> _Segment | None:
        free = [segment for segment in self._segments if not segment.memory[0]]
        for segment in free:
            if size <= len(segment.memory) <= 4 * size:
                return segment
        if free:
            self._segments.remove(free[0])
        if len(self._segments) < MOST_SEGMENTS:
            with suppress(OSError):
                self._segments.append(_Segment(size))
                return self._segments[-1]
        return None
