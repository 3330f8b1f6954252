"""How an actor describes its process, and how the driver finds that process again."""

from contextlib import suppress

import psutil
import ray

from linsep.runtime._messages import Identity


def identify(*, has_socket: bool) -> Identity:
    process, node = psutil.Process(), ray.get_runtime_context().get_node_id()
    address = ray.util.get_node_ip_address()
    return Identity(process.pid, process.create_time(), node, address, has_socket)


def find_process(identity: Identity) -> psutil.Process | None:
    """Return an actor's process on this machine, unless it has ended."""
    with suppress(psutil.Error):
        process = psutil.Process(identity.pid)
        if abs(process.create_time() - identity.created) < 1:  # It moves if the clock is set.
            return process
    return None
