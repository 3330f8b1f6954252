"""The runtime's simulator, with a shortcut for the codes whose rounds are array arithmetic."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from linsep.benchmarks._baselines import Ignoring
from linsep.benchmarks._waiting import Load, Pace, Played, Teams, back_to_back, draw_pace, play
from linsep.coding._code import Code
from linsep.coding._custom import CustomCode
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Model, Spec, Times, stragglers
from linsep.runtime._injection.stragglers.faults import FaultTerm
from linsep.runtime._master.backups import Backups
from linsep.runtime._master.round import CRASH
from linsep.runtime._records import Attempt, Record
from linsep.runtime._shipping.sealed import INLINE_BYTES
from linsep.runtime._simulation import timing

_FIXED_CODES = Code, CustomCode, Ignoring
_STATES = np.array(["used", "unused", "late", "dead"], dtype=object)
_DETAILS = np.array(["", "", "", CRASH.summary], dtype=object)


class Simulator:
    """Blocks of rounds of one code, for messages of `length` symbols. The rest is as for a pool.

    Workers are idle at the start of a block, where the clock of the faults reads `fault_clock`.
    The runtime adds `overhead` seconds to each round, and replaces a worker in `restart`.
    `weights` multiply each dataset's emulated compute time.
    """

    def __init__(
        self,
        code: Code,
        length: int,
        *,
        delay: Spec = None,
        emulation: Emulation | None = None,
        backups: Backups | None = None,
        seed: int = 0,
        timeout: float = math.inf,
        lasting: bool = False,
        overhead: float = 0.0,
        restart: float = timing.RESTART,
        weights: Sequence[float] = (),
    ) -> None:
        self._delay, self._emulation = stragglers(delay), emulation or Emulation()
        self._seed, self._timeout, self._lasting = seed, timeout, lasting
        self._delay.check(code.workers)
        self._emulation.check(code.workers)
        self._new_events = partial(
            timing.Simulator,
            code,
            length,
            delay=self._delay,
            emulation=emulation,
            backups=backups,
            seed=seed,
            timeout=timeout,
            lasting=lasting,
            overhead=overhead,
            restart=restart,
            weights=weights,
        )
        self._overhead = overhead
        self._message_bytes = max(1, length * code.field.symbol_bytes)
        self._shared = self._message_bytes / self._emulation.master_rate
        self._teams = None
        if type(code) in _FIXED_CODES and not (backups or weights or self._delay._has_faults):
            self._bytes = np.array([code.payload_bytes(n, length) for n in range(code.workers)])
            held = np.array([[len(datasets) for datasets in code.assignment]], dtype=float)
            self._load = Load(held, self._bytes[None] / self._message_bytes)
            self._teams = _teams(code, self._bytes, self._shared)

    def times(self, rounds: range, fault_clock: float = 0.0) -> Times:
        """Return the seconds of each round; inf where it fails."""
        if not rounds:
            return np.zeros(0)
        if found := self._shortcut(rounds):
            return found[1].seconds + self._overhead
        records = self._events.run(rounds, fault_clock)
        return np.array([record.seconds if record else math.inf for record in records])

    def records(self, rounds: range, fault_clock: float = 0.0) -> list[Record | None]:
        """Return the record of each round; None where it fails."""
        if found := self._shortcut(rounds):
            return self._records(rounds, *found)
        return self._events.run(rounds, fault_clock)

    @cached_property
    def _events(self) -> timing.Simulator:
        return self._new_events()

    def _shortcut(self, rounds: range) -> tuple[Pace, Played] | None:
        if self._teams is None:
            return None
        models = self._delay, self._emulation
        pace = draw_pace(rounds, len(self._bytes), *models, self._message_bytes, self._seed)
        if self._lasting:
            each = back_to_back(pace, self._load, self._teams, self._shared, self._overhead)
            played = Played(*map(np.concatenate, zip(*each, strict=True)))
        else:
            played = play(pace, self._load, self._teams, self._shared)
        timed_out = np.isfinite(played.seconds) & (played.seconds > self._timeout)
        return None if timed_out.any() else (pace, played)

    def _records(self, rounds: range, pace: Pace, played: Played) -> list[Record | None]:
        assert self._teams is not None
        size, fetched = self._teams.size, self._teams.fetched
        seconds, arrived = played.seconds[:, None], played.arrived
        places = played.sent.reshape(len(rounds), -1, size).argsort(kind="stable").argsort()
        used = (places < played.needed[:, None, None]).reshape(arrived.shape)
        heard = (used if fetched else arrived <= seconds) & np.isfinite(seconds)
        states = np.select([used, heard, np.isfinite(pace.delay)], [0, 1, 2], 3)
        workers, zeros = np.arange(len(self._bytes)), np.zeros(1)
        columns: dict[str, Any] = dict.fromkeys(Attempt._fields, zeros) | {
            "worker": workers,
            "task": workers,
            "state": _STATES[states],
            "datasets": self._load.datasets.astype(int),
            "replied": np.where(heard, arrived, np.array(None)),
            "injected_delay": pace.delay,
            "injected_compute": pace.per_dataset * self._load.datasets,
            "injected_send": pace.per_message * self._load.messages,
            "injected_queue": np.subtract(arrived, played.sent, np.zeros(heard.shape), where=heard),
            "bytes": self._bytes * heard,
            "detail": _DETAILS[states],
        }
        tables = (np.broadcast_to(column, heard.shape).tolist() for column in columns.values())
        ranked = np.where(used, arrived, np.inf).argsort(axis=1, kind="stable").tolist()
        orders = [order[:count] for order, count in zip(ranked, used.sum(axis=1), strict=True)]
        received = columns["bytes"].sum(axis=1).tolist()
        carried = np.broadcast_to(np.minimum(played.carried, seconds), heard.shape).tolist()
        rows = rounds, played.seconds.tolist(), orders, received, carried, *tables
        return [
            Record(
                *(number, time + self._overhead, time, 0.0, tuple(order), nbytes, 0.0),
                _attempts(fields),
                carried=tuple([one for one in enumerate(held) if one[1]]),
            )
            if time < math.inf
            else None
            for number, time, order, nbytes, held, *fields in zip(*rows, strict=True)
        ]


def only_faults(model: Model) -> Model:
    """Return the stalls, throttles and kills of a model."""
    return Model(term for term in model._terms if isinstance(term, FaultTerm))


def _teams(code: Code, payloads: Any, shared: float) -> Teams | None:
    """Return what the code waits for, if that is as many replies from each of some equal teams."""
    anyone = [(range(code.workers), code.responders)]
    quorums = anyone if isinstance(code, Ignoring) else code._design.quorums
    size, needed = len(quorums[0][0]), quorums[0][1]
    teams = [(list(range(n, n + size)), needed) for n in range(0, code.workers, size)]
    if [(list(team), count) for team, count in quorums] != teams or not all(code.assignment):
        return None
    large = payloads >= INLINE_BYTES
    if isinstance(code, CustomCode):
        return None if large.any() else Teams(size, needed, decodable=code.decodable)
    # Which large replies are fetched, of several teams on one link, depends on earlier rounds.
    if large.any() and needed < size and (not large.all() or (shared and len(teams) > 1)):
        return None
    return Teams(size, needed, bool(large.all()))


def _attempts(fields: list[list[Any]]) -> tuple[Attempt, ...]:
    return tuple(map(Attempt._make, zip(*fields, strict=True)))
