"""Telling whether the Ray that a pool opened on is still the one in use."""

import ray

from linsep.coding._errors import ClusterError


class Connection:
    """The one that this process has now. Ask it before each call to Ray.

    The caller can shut Ray down under an open pool, and even start it anew. A call without a Ray
    would start one that listens on every interface, and another Ray knows none of our actors.
    """

    def __init__(self) -> None:
        self._context = ray.get_runtime_context()
        self._names = self._present_names()

    def is_live(self) -> bool:
        return ray.is_initialized() and self._present_names() == self._names

    def require(self) -> None:
        if not self.is_live():
            raise ClusterError("Ray was shut down while the pool was open")

    def _present_names(self) -> tuple[str, str]:
        return self._context.get_node_id(), self._context.get_job_id()
