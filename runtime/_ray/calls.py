"""Calling an actor with bytes, by the shortest path through Ray.

`.remote`, `ray.wait` and `ray.get` check and convert their arguments in Python on every call,
which is a large share of a small round. These go to the core worker behind them.
"""

from contextlib import nullcontext
from typing import Any

import ray
from ray._common.signature import DUMMY_TYPE
from ray._private import ray_constants, worker

Ref = ray.ObjectRef[Any]
_process: Any = worker.global_worker


def submit(actor: Any, method: str, *arguments: object) -> Ref:
    """Do `actor.method.remote(*arguments)`, with no retries and no task events."""
    flat: list[object] = []
    for argument in arguments:
        flat += DUMMY_TYPE, argument
    refs: list[Ref] = _process.core_worker.submit_actor_task(
        actor._ray_actor_language,
        actor._ray_actor_id,
        actor._ray_function_descriptor[method],
        flat,
        "",  # name
        1,  # num_returns
        0,  # max_task_retries
        False,  # retry_exceptions
        None,  # retry_exception_allowlist
        actor._ray_actor_method_cpus,
        b"",  # concurrency_group_name
        -1,  # generator_backpressure_num_objects
        1,  # num_objects_per_yield
        False,  # enable_task_events
        None,  # tensor_transport
        None,  # labels
    )
    return refs[0]


def ready(refs: list[Ref], timeout: float = 0.0, *, fetch: bool = True) -> list[Ref]:
    """Return the calls that have ended; if none has, wait up to `timeout` for one.

    With `fetch`, a large result counts only once it has been brought to this node.
    """
    if not refs:
        return []
    wait = _process.core_worker.wait
    done: list[Ref] = wait(refs, len(refs), 0, fetch)[0]
    if not done and timeout:
        done = wait(refs, 1, int(timeout * 1000), fetch)[0]
    return done


def get(ref: Ref, timeout: float) -> Any:
    """Do `ray.get(ref, timeout=timeout)`."""
    ((data, metadata, _),) = _process.core_worker.get_objects([ref], int(timeout * 1000))
    if metadata == ray_constants.OBJECT_METADATA_TYPE_RAW and data is not None:
        return data.to_pybytes()
    return ray.get(ref, timeout=timeout)


def keep_process_title() -> None:
    """Stop Ray from renaming this actor's process before and after every call."""
    unchanged = nullcontext()
    worker._changeproctitle = lambda title, next_title: unchanged  # type: ignore[assignment,return-value]
