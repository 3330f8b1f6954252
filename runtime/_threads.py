"""An actor's own threads, whose failure must be that of the actor."""

import threading
from collections.abc import Callable
from queue import SimpleQueue


class Threads:
    def __init__(self) -> None:
        self._failures: SimpleQueue[BaseException] = SimpleQueue()

    def start(self, *loops: Callable[[], None]) -> None:
        for loop in loops:
            threading.Thread(
                target=self._run, args=(loop,), name=loop.__name__, daemon=True
            ).start()

    def wait_for_failure(self) -> None:
        """Raise what ends a thread, whenever that happens."""
        raise RuntimeError("a thread of the actor failed") from self._failures.get()

    def _run(self, loop: Callable[[], None]) -> None:
        try:
            loop()
        except BaseException as error:
            self._failures.put(error)
