"""Whether the next round takes coded replies, and of which code: recent rounds are replayed."""

import math
import statistics
from collections import deque
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.coding._fields import Array
    from linsep.coding._schemes.adaptive import AdaptiveCode

_ROUNDS = 10
_MOST_VALUES = 10
"""Of the spares, and of the groups, that are tried."""
_LEAST_SHARE = 0.15
"""Of a round that sending must take, before any code is considered."""
_LEAST_SENDING = 0.0005
"""Seconds for each worker that it must take too. Less may well be a cost for each message."""
_RELUCTANCE = 0.03
_FIRST_RELUCTANCE = 0.3
"""The further gain, as a logarithm, that one round alone must show. It falls with their number."""
_QUEUE_FIT = 0.15
"""The share of the time in sending that a queue may leave unexplained, and still be believed."""
_TRIAL = 4
"""Rounds after which coded replies must have been quicker than the plain sums before them."""


class Variant(NamedTuple):
    spares: int
    groups: int


class Measured(NamedTuple):
    """One round, in seconds. The arrays have an entry for each worker."""

    seconds: float
    plain: bool
    """Whether it took plain sums from the start."""
    start: "Array"
    """Until it began to compute; infinite if it never did."""
    group: "Array"
    """For computing one group."""
    message: "Array"
    """For getting one message to the master; NaN if no reply came."""
    shared: float
    """For one message on a link that all replies queued for; 0 if they did not."""
    overdue: "Array"
    """For each message of a reply that was ready and never came, the wait for it; else 0."""


def shared_link(replies: list[tuple[float, float, float]]) -> float:
    """Return the seconds a message takes on one link that explains when the replies arrived, or 0.

    Each reply has the time at which it was ready, its time in sending, and its size in messages.
    """
    if not replies:
        return 0.0
    ready, sending, size = np.array(sorted(replies)).T
    arrived, through = np.sort(ready + sending), size.cumsum()
    seconds = ((arrived[-1] - ready) / (through[-1] - through + size)).min()
    queued = seconds * through + np.maximum.accumulate(ready - seconds * (through - size))
    return float(seconds) if np.abs(queued - arrived).sum() < _QUEUE_FIT * sending.sum() else 0.0


class Chooser:
    """`plain_loads` has the messages in each worker's uncoded reply."""

    def __init__(self, code: "AdaptiveCode", held: int, plain_loads: list[int]) -> None:
        self.variant: Variant | None = None
        self._code = code
        self._held = held
        self._plain_loads = np.array(plain_loads, float)
        self._rounds: deque[Measured] = deque(maxlen=_ROUNDS)
        self._loads: dict[Variant, float] = {}
        self._to_beat = math.inf
        self._trial: list[float] = []
        self._barred, self._next_bar = 0, 2 * _ROUNDS

    def add(self, round: Measured) -> None:
        known = round.message[~np.isnan(round.message)]
        if not len(known):
            return
        # A reply that did not come would have taken longer than those that did.
        missing = np.flatnonzero(np.isnan(round.message))
        round.message[missing] = known.max() * (1 + np.arange(1, len(missing) + 1) / len(known))
        if self._rounds:  # What a slow link has shown holds until a reply gets through it.
            round.overdue[missing] = np.maximum(round.overdue, self._rounds[-1].overdue)[missing]
        np.maximum(round.message, round.overdue, out=round.message)
        self._rounds.append(round)
        self._barred -= 1
        if self.variant and len(self._trial) < _TRIAL:
            self._trial.append(round.seconds)
            if len(self._trial) == _TRIAL and min(self._trial) > self._to_beat:
                self._barred, self._next_bar = self._next_bar, 2 * self._next_bar

    def forget(self) -> None:
        """Note a round that was not watched."""
        self._rounds.clear()

    def choose(self) -> "Code | None":
        """Return the code for the next round, or None for plain sums."""
        if self._barred > 0 or not self._rounds or not (self.variant or self.sending_is_dear()):
            self.variant = None
            return None
        while (best := self._best()) is not None:
            code = self._code.variant(*best)
            load = max(code._design.rows) / code.sub_messages if code else math.inf
            if load <= self._loads[best] * (1 + _RELUCTANCE):
                if self.variant is None:
                    latest = [round.seconds for round in self._rounds if round.plain][-_TRIAL:]
                    self._to_beat, self._trial = statistics.fmean(latest or [math.inf]), []
                self.variant = best
                return code
            self._loads[best] = load  # The demand is not generic.
        self.variant = None
        return None

    def sending_is_dear(self) -> bool:
        if not self._rounds:
            return False
        round = self._rounds[-1]
        sending = float(np.median(round.message * self._plain_loads))
        if len(self._rounds) >= _TRIAL:  # One link may be slow, round after round.
            lasting = np.min([self._rounds[-1 - i].overdue for i in range(_TRIAL)], axis=0)
            sending = max(sending, float((lasting * self._plain_loads).max()))
        return sending > max(_LEAST_SHARE * round.seconds, _LEAST_SENDING * len(round.message))

    def _best(self) -> Variant | None:
        """Return the choice of least geometric mean time, which one odd round hardly moves."""
        rows = ((each.start, each.group, each.message, each.shared) for each in self._rounds)
        start, group, message, shared = map(np.array, zip(*rows, strict=True))
        plain = self._plain_times(start, group, message)
        own = np.where(shared[:, None] > 0, 0.0, message)
        scores: dict[Variant | None, float] = {None: float(np.log(plain).mean())}
        for variant in self._variants(int(np.isinf(start[-1]).sum())):
            if variant not in self._loads:
                self._loads[variant] = self._code.variant_load(*variant)
            if (load := self._loads[variant]) < math.inf:
                needed = self._code.workers - variant.spares
                sent = np.sort(start + variant.groups * group + load * own, axis=1)[:, :needed]
                last = (sent + np.outer(load * shared, np.arange(needed, 0, -1))).max(axis=1)
                # With too few spares, the round falls back on plain sums.
                scores[variant] = float(np.log(np.minimum(last, 2 * plain)).mean())
        if self.variant in scores:
            first = _FIRST_RELUCTANCE / len(self._rounds) * (self.variant is None)
            scores[self.variant] -= _RELUCTANCE + first
        return min(scores, key=scores.__getitem__)

    def _plain_times(self, start: "Array", group: "Array", message: "Array") -> "Array":
        """Return what helping took, or would have if a free holder did each late group."""
        ready = start + group
        for step in range(1, self._held):
            ready = np.minimum(ready, np.roll(start + 2 * group, step, axis=1))
        times = (ready + self._plain_loads * message).max(axis=1)
        for i, round in enumerate(self._rounds):
            if round.plain or times[i] == math.inf:
                times[i] = round.seconds
        return np.asarray(times)

    def _variants(self, absent: int) -> list[Variant]:
        variants = [self.variant] if self.variant else []
        for groups in _spread(2, self._held):
            counts = {*_spread(1, groups), *range(absent + 1, min(absent + 2, groups) + 1)}
            variants += [Variant(count - 1, groups) for count in sorted(counts)]
        return variants


def _spread(low: int, high: int) -> list[int]:
    if high - low < _MOST_VALUES:
        return list(range(low, high + 1))
    return sorted({round(value) for value in np.geomspace(low, high, _MOST_VALUES).tolist()})
