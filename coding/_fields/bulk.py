"""Cutting long rows into pieces, and sharing their columns among threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np

from linsep.coding._fields.base import SLAB, Array, RefusedError

# Starting a thread pays off at about a millisecond of work; memory is saturated by a few.
_PRODUCTS_PER_THREAD = 2**22
_max_threads = ContextVar("max_threads", default=8)


def pieces(messages: Sequence[Array], count: int, width: int) -> list[Array]:
    """Return `count` views in the order of a worker's coefficients. The last may be short."""
    return [m[j * width : (j + 1) * width] for j in range(count // len(messages)) for m in messages]


def output(out: Array | None, shape: tuple[int, int], dtype: np.dtype[np.generic]) -> Array:
    """Return an array for a product to fill: `out` if there is one, having checked that it fits."""
    if out is None:
        return np.empty(shape, dtype)
    if out.shape != shape or out.dtype != dtype or not (out.flags.c_contiguous and out.flags["W"]):
        raise ValueError(f"out must be writable, contiguous {dtype} of shape {shape}")
    return out


def blocks(matrix: Array, sources: Sequence[Array], dtype: np.dtype[np.generic]) -> list[Array]:
    """Return sources as matrices with contiguous rows, having checked that they fit `matrix`."""
    found = [source if source.ndim == 2 else source[None] for source in sources]
    width, rows = found[0].shape[1], 0
    for i, block in enumerate(found):
        if block.dtype != dtype or block.shape[1:] != (width,):
            raise ValueError(
                f"sources must be {dtype} and {width} wide, got {block.dtype} {block.shape}"
            )
        if block.strides[1] != block.itemsize or not block.flags.aligned:
            found[i] = block.copy()
        rows += len(block)
    if rows != matrix.shape[1]:
        raise ValueError(f"{matrix.shape[1]} coefficients cannot weigh {rows} rows")
    return found


def add_weighted(out: Array, matrix: Array, rows: Sequence[Array]) -> Array:
    """Add matrix @ rows to `out` in its own float type, or raise RefusedError if not finite."""
    weights = matrix.tolist()
    with np.errstate(all="ignore"):
        for left in range(0, out.shape[1], SLAB):
            for target, line in zip(out[:, left : left + SLAB], weights, strict=True):
                for weight, row in zip(line, rows, strict=True):
                    part = row[left : left + SLAB]
                    target += part if weight == 1 else weight * part
                if not np.isfinite(target).all():
                    raise RefusedError
    return out


def in_threads(work: Callable[[int, int], object], width: int, products: int) -> None:
    """Call `work(start, stop)` on ranges that cover `width` columns of `products` products each."""
    threads = min(width * products // _PRODUCTS_PER_THREAD, _max_threads.get())
    if threads > 1:
        threads = min(threads, _cores())
    if threads <= 1:
        work(0, width)
        return
    first, *others = pairwise(width * i // threads for i in range(threads + 1))
    with ThreadPoolExecutor(threads - 1) as pool:
        futures = [pool.submit(work, *columns) for columns in others]
        work(*first)
        for future in futures:
            future.result()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep decoding on the calling thread, for a fair comparison with single-threaded code."""
    token = _max_threads.set(1)
    try:
        yield
    finally:
        _max_threads.reset(token)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
