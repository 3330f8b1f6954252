"""The jobs that a worker has loaded, and the real work of its steps."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from linsep.runtime._injection.stragglers.schedule import WorkerFaults
from linsep.runtime._master.policy import Encoders
from linsep.runtime._messages import Answer, Failed, Failure, Share
from linsep.runtime._shipping.scope import Scope
from linsep.runtime._shipping.x import unship
from linsep.runtime._worker.computer import Computer, TaskError, blame
from linsep.runtime._worker.inputs import Input
from linsep.runtime._worker.running_sum import is_large
from linsep.runtime._worker.state import Compute, Encode


class _Loaded(NamedTuple):
    computer: Computer
    encoders: Encoders
    scope: Scope
    faults: WorkerFaults


class Jobs:
    """No method raises: the user's code fails a task, never the worker.

    `fetch` turns a list of references into their values.
    """

    def __init__(self, fetch: Callable[[list[Any]], list[Any]]) -> None:
        self._fetch = fetch
        self._loaded: dict[int, _Loaded] = {}

    def load(self, job: int, share: Share) -> Failure | None:
        try:
            scope = share.user_code.install()
            stored = self._fetch([*share.datasets.values()])
            datasets = dict(zip(share.datasets, stored, strict=True))
            distinct = set(share.functions.values())
            opened = {ref: self._fetch([ref])[0].open(writable=True) for ref in distinct}
            functions = {
                k: share.user_code.as_in_driver(opened[ref]) for k, ref in share.functions.items()
            }
            field, encoders = share.encoders.open()
            computer = Computer(field, datasets, functions, share.seed)
        except TaskError as error:
            return error.failure
        except BaseException as error:
            return blame(None, "loading the job", error)
        self._loaded[job] = _Loaded(computer, encoders, scope, share.faults)
        return None

    def unload(self, job: int) -> None:
        self._loaded.pop(job, None)

    def faults(self, job: int) -> WorkerFaults:
        loaded = self._loaded.get(job)
        return loaded.faults if loaded else WorkerFaults()

    def compute(self, step: Compute) -> tuple[Any, float]:
        """Return a message or a `Failure`, and the seconds that it took."""
        work, start = step.work, time.perf_counter()
        try:
            computer, encoders, scope, _ = self._loaded[work.order.job]
            if running := work.running:
                running.settle(encoders[running.recipe])
                start = time.perf_counter()
            scope.enter()
            if work.opened_x is None:
                work.opened_x = Input(unship(work.x))
            message = computer.compute(
                step.dataset, work.order.round, work.opened_x, last=step.last
            )
            if not work.computed and not step.last:
                work.large = is_large(message, 1 + len(work.todo))
        except TaskError as error:
            return error.failure, 0.0
        except Exception as error:
            return blame(step.dataset, f"preparing dataset {step.dataset}", error), 0.0
        return message, time.perf_counter() - start

    def encode(self, step: Encode) -> Answer | Failed:
        work, (number, datasets, recipe, *_), start = step.work, step.task, time.perf_counter()
        try:
            computer, encoders, *_ = self._loaded[work.order.job]
            encoder = encoders[recipe]
            if step.summed:
                running, reading = step.summed
                running.settle(encoders[running.recipe])
                encoded = reading.as_reply_of(encoder)
            else:
                encoded = computer.encode(encoder, [step.messages[k] for k in encoder.datasets])
        except TaskError as error:
            return Failed(number, recipe, error.failure)
        except Exception as error:
            return Failed(number, recipe, blame(None, "encoding", error))
        payload = encoded.reply.payload
        nbytes = (
            payload.size * encoder.field.symbol_bytes if payload.dtype.hasobject else payload.nbytes
        )
        computing = sum([work.computing[k] for k in datasets])
        encoding = time.perf_counter() - start
        return Answer(number, recipe, encoded, nbytes, encoded.messages, computing, encoding)
