"""Finds a good (responders, m) among too many to try: a coarse grid, then descent."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

Pair = tuple[int, int]
"""(responders, m)"""
Rank = Callable[[Pair], tuple[float, ...]]
"""Lower is better. It should be cached, since a pair is asked for many times."""

_GRID_POINTS = 14
_STARTS = 3


def every_pair(workers: int) -> list[Pair]:
    return [
        (responders, m) for responders in range(workers, 0, -1) for m in range(1, responders + 1)
    ]


def search(workers: int, rough: Rank, fine: Rank) -> None:
    """Descend from the best points of a grid by the cheap `rough`, and from there by `fine`."""
    starts = sorted(_grid(workers), key=rough)[:_STARTS]
    ends = [_descend(start, workers, rough, stride=0.5) for start in starts]
    # A short sample misses rare events, so it may have left too few workers to spare.
    responders, m = min(ends, key=rough)
    spare = (_pair(responders - step, m, workers) for step in _ladder(responders, _GRID_POINTS))
    _descend(min([*ends, *spare], key=fine), workers, fine, stride=0.125)


def _grid(workers: int) -> list[Pair]:
    """Points that crowd towards few stragglers, few responders and small m, and the edges."""
    few = _ladder(workers, _GRID_POINTS // 2)
    most = [workers + 1 - step for step in _ladder(workers, _GRID_POINTS)]
    return [(r, m) for r in sorted({*few, *most}) for m in _ladder(r, _GRID_POINTS)]


def _ladder(top: int, rungs: int) -> list[int]:
    return sorted({round(rung) for rung in np.geomspace(1, top, rungs).tolist()})


def _descend(pair: Pair, workers: int, rank: Rank, stride: float) -> Pair:
    """Move to better neighbours. With none, halve the stride, down to steps of one."""
    while True:
        responders, m = pair
        steps = max(1, int(stride * (workers - responders + 1))), max(1, int(stride * m))
        better = (near for near in _neighbours(pair, steps, workers) if rank(near) < rank(pair))
        if (near := next(better, None)) is not None:
            pair = _slide(pair, near, workers, rank)
        elif steps == (1, 1):
            return pair
        else:
            stride /= 2


def _slide(last: Pair, pair: Pair, workers: int, rank: Rank) -> Pair:
    """Keep going in the direction from `last` to `pair`, twice as far each time, while it pays."""
    while rank(far := _pair(3 * pair[0] - 2 * last[0], 3 * pair[1] - 2 * last[1], workers)) < rank(
        pair
    ):
        last, pair = pair, far
    return pair


def _neighbours(pair: Pair, steps: Pair, workers: int) -> Iterator[Pair]:
    for down, across in itertools.product((0, -1, 1), repeat=2):
        yield _pair(pair[0] + down * steps[0], pair[1] + across * steps[1], workers)


def _pair(responders: int, m: int, workers: int) -> Pair:
    """Return the nearest pair that is allowed."""
    responders = min(max(responders, 1), workers)
    return responders, min(max(m, 1), responders)
