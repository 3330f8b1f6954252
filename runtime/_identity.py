"""How an actor describes its process, and how others find that process again."""

from contextlib import suppress

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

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


def end_process(identity: Identity) -> None:
    """Have an actor's process killed, on whichever node. An older Ray leaves a frozen one alive."""
    if identity.node_id == ray.get_runtime_context().get_node_id():
        _kill_here(identity)
    else:
        there = NodeAffinitySchedulingStrategy(identity.node_id, soft=False)
        _kill_there.options(scheduling_strategy=there).remote(identity)


def _kill_here(identity: Identity) -> None:
    if process := find_process(identity):
        with suppress(psutil.Error):
            process.kill()


_kill_there = ray.remote(num_cpus=0, max_retries=0)(_kill_here)
