"""The cyclic storage, cut into the units in which work moves between workers."""

from itertools import chain

MOST_UNITS = 16
"""In one group. Each costs a report, and a reply of its own if a helper computes it."""


class Units:
    """A unit is one dataset, or a few in a large group. Worker n owns the units `own[n]`."""

    def __init__(self, datasets: int, workers: int, held: int) -> None:
        size = -(-datasets // (workers * MOST_UNITS))
        self.held = held
        """The groups that a worker stores: its own, and those of the next workers."""
        self.datasets: list[tuple[int, ...]] = []
        self.own: list[range] = []
        for worker in range(workers):
            group, first = range(worker, datasets, workers), len(self.datasets)
            self.datasets += [tuple(group[i : i + size]) for i in range(0, len(group), size)]
            self.own.append(range(first, len(self.datasets)))
        self.owner = [worker for worker, own in enumerate(self.own) for _ in own]
        self.of = {k: unit for unit, datasets in enumerate(self.datasets) for k in datasets}
        self.holders = [[(n - step) % workers for step in range(held)] for n in range(workers)]
        """For each owner, who stores its group. The owner comes first."""
        self.neighbours = [
            list(
                dict.fromkeys(
                    (n + step) % workers for step in sorted(range(1 - held, held), key=abs)
                )
            )
            for n in range(workers)
        ]
        """For each worker, all that store a group which it stores, nearest first."""

    def datasets_in(self, units: range) -> tuple[int, ...]:
        return tuple(chain.from_iterable(self.datasets[units.start : units.stop]))

    def inner(self, datasets: tuple[int, ...]) -> tuple[int, ...]:
        """Return those that do not begin a unit."""
        return tuple(k for k in datasets if self.datasets[self.of[k]][0] != k)
