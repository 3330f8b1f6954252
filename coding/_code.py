"""A planned code: who holds what, how to encode, and how to decode."""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._accuracy import error_estimate
from linsep.coding._assembly import Assembly
from linsep.coding._check import TOLERANCE, Check
from linsep.coding._core import Factors
from linsep.coding._design import Assignment, Decoder, Design
from linsep.coding._encoder import Encoder, Reply, listed
from linsep.coding._errors import DecodeError, InputError
from linsep.coding._fields import Array, Field
from linsep.coding._sizes import Sizes, whole

__all__ = ["Code", "Decoded", "Reply"]

_CACHED_DECODERS = 1024
_CACHED_ENTRIES = 2**23
# A code whose error estimate is at most this loses under two digits, which float32 can spare.
_HARMLESS = 32 * float(np.finfo(float).eps)


class Decoded(NamedTuple):
    """What `Code.solve` returns."""

    value: Any
    """`demand @ messages`, of shape `(K_c, *message shape)`, or a nest of such arrays."""
    workers: tuple[int, ...]
    """Whose replies were used."""
    error_estimate: float
    """Over the reals, the worst error of a row, relative to its terms; 0 in a finite field."""


class Code:
    """A checked code for one demand. `linsep.plan` makes it, or `Code.from_matrices`.

    Attributes:
        demand: F, read-only.
        rank: how many of its rows are independent; the others cost nothing.
        datasets: K, the number of datasets.
        workers: N, the number of workers.
        responders: N_r, the replies that it needs.
        m: the computation factor.
        assignment: the datasets of each worker.
        cost: R, the most that `responders` workers send, in messages.
        sub_messages: into how many pieces a message is cut.
        scheme: what was built.
        reason: why that was built.
        check: the responder sets that it was tried on.
        field: as planned.
        seed: as planned.
        tolerance: as planned.
    """

    def __init__(
        self,
        design: Design,
        sizes: Sizes,
        *,
        demand: Array,
        scheme: str,
        reason: str,
        check: Check,
        seed: int,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.demand = demand
        self.rank = sizes.demands
        self.datasets = sizes.datasets
        self.workers = sizes.workers
        self.responders = sizes.responders
        self.m = sizes.m
        self.assignment: Assignment = design.assignment
        self.cost: Fraction = design.cost(sizes.responders)
        self.sub_messages = design.sub_messages
        self.scheme = scheme
        self.reason = reason
        self.check = check
        self.field: Field = design.field
        self.seed = seed
        self.tolerance = tolerance
        self._design = design
        self._measures = design.mixes
        self._fingerprint = _fingerprint(design, demand)
        self._prepare()

    @staticmethod
    def from_matrices(
        demand: Any,
        encodings: Iterable[Any],
        responders: int | None = None,
        *,
        field: Any = "real",
        tolerance: float = TOLERANCE,
    ) -> "Code":
        """Return a checked code of your own, whose `scheme` is "custom".

        A worker holds the datasets that its matrix weighs, and sends one sub-message for each row.
        Workers may differ in both. A round ends as soon as the replies at hand decode, even if
        they are fewer than `responders`. `m` is the most holders of a dataset, less N − N_r.

        Args:
            demand: K_c × K coefficients; a flat list is one row.
            encodings: one matrix for each worker, as `encoding_matrix` gives it. With messages cut
                into d pieces it has d·K columns, and column t·K + k weighs piece t of message k.
                A flat list is one row, and an empty one means that the worker sends nothing.
            responders: N_r: any so many workers must decode. All workers if None.
            field: as in `linsep.plan`. In fixed point, the matrices hold integers modulo 2³¹ − 1.
            tolerance: over the reals, the largest estimated relative error that a result may have.

        Raises:
            PlanError: some `responders` workers do not give the demand. It names them. Where there
                are too many sets to try them all, a random one that misses the tolerance narrowly
                is only warned of.

        >>> code = Code.from_matrices([1, 1, 1], [[1 / 2, 1, 0], [0, 1, -1], [1 / 2, 0, 1]], 2)
        >>> print(code.assignment, code.cost, code.check)
        ((0, 1), (1, 2), (0, 2)) 2 all 3 responder sets
        """
        from linsep.coding._custom import from_matrices

        return from_matrices(demand, encodings, responders, field, tolerance)

    def __repr__(self) -> str:
        return (
            f"<Code {self.scheme}: datasets={self.datasets}, workers={self.workers}, "
            f"responders={self.responders}, demands={len(self.demand)}, m={self.m}, "
            f"field={self.field.name}, cost={self.cost}>"
        )

    def encode(self, worker: int, messages: Mapping[int, Any]) -> Reply:
        """Return the reply of `worker`, given the messages of its datasets by their numbers."""
        return self._encoder(self._worker(worker)).encode(messages)

    def decode(self, replies: Mapping[int, Reply]) -> Any:
        """Return `demand @ messages` from replies by worker, or raise DecodeError.

        It refuses a reply from another code, or under the wrong worker's number. It cannot tell
        replies of different rounds apart; a pool does that.
        """
        return self.solve(replies).value

    def decodable(self, workers: Collection[int]) -> bool:
        """Return whether these distinct workers are enough to try decoding."""
        quorums = self._design.quorums
        if len(quorums[0].workers) == self.workers:
            return len(workers) >= quorums[0].needed
        return len(workers) >= len(quorums) * quorums[0].needed and all(
            sum(n in workers for n in members) >= needed for members, needed in quorums
        )

    def solve(self, replies: Mapping[int, Reply]) -> Decoded:
        """Decode, and tell from whom and how well. Spare replies are used if the first fail."""
        assembly = self._assembly(replies)
        quorums, first = self._design.quorums, [*replies]
        if len(quorums[0].workers) < self.workers or len(first) > quorums[0].needed:
            first = [
                worker
                for members, needed in quorums
                for worker in [n for n in replies if n in members][:needed]
            ]
        error = math.inf
        for workers in [first, list(replies)] if len(replies) > len(first) else [first]:
            decoder, error = self._decoder(frozenset(workers))
            if decoder is not None and self._measures:
                error = assembly.error(decoder)
            if decoder is not None and error <= self.tolerance:
                return Decoded(assembly.value(decoder), tuple(map(int, workers)), error)
        raise self._failure(sorted(replies), error)

    def payload_bytes(self, worker: int, length: int) -> int:
        """Return the size of a worker's payload for messages of `length` symbols."""
        width = -(-whole(length, "length", 0) // self.sub_messages)
        return self._design.rows[self._worker(worker)] * width * self.field.symbol_bytes

    def encoding_matrix(self, worker: int) -> Array:
        """Return the matrix behind a payload. Column t·K + k weighs sub-message t of message k."""
        encoder = self._encoder(self._worker(worker))
        rows, held = len(encoder.coefficients), list(encoder.datasets)
        matrix = self.field.zeros((rows, self.sub_messages, self.datasets))
        matrix[..., held] = encoder.coefficients.reshape(rows, self.sub_messages, len(held))
        return matrix.reshape(rows, self.sub_messages * self.datasets)

    def decoding_matrix(self, workers: Collection[int]) -> Array:
        """Return the matrix that takes these workers' payloads, stacked in order, to I_d ⊗ F."""
        order = list(dict.fromkeys(map(self._worker, workers)))
        self._require_enough(order)
        decoder, error = self._decoder(frozenset(order))
        if decoder is None or error > self.tolerance:
            raise self._failure(order, error)
        edges = np.cumsum([0, *(self._design.rows[n] for n in order)])
        columns = {n: np.arange(edges[i], edges[i + 1]) for i, n in enumerate(order)}
        matrix = self.field.zeros((len(self.demand), self.sub_messages, edges[-1]))
        for rows, block, sources in decoder.steps:
            used = np.concatenate([columns[n][part] for n, part in sources])
            matrix[rows, :, used] = block.reshape(-1, self.sub_messages, len(used))
        return matrix.swapaxes(0, 1).reshape(len(self.demand) * self.sub_messages, edges[-1])

    def factors(self) -> list[Factors]:
        """Return S and F′ for each sub-problem of `paper` or `intersection`; else nothing.

        Over the reals, the demand's rows in F′ are scaled by powers of two, and Step 2 draws from
        an orthonormal basis of its solutions. Use a prime field to follow the paper to the letter.
        """
        return list(self._design.factors())

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_encoder", "_decoder")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def _prepare(self) -> None:
        self.demand.flags.writeable = False
        entries = self.demand.size + len(self.demand) * self.sub_messages * sum(self._design.rows)
        room = max(1, min(_CACHED_DECODERS, _CACHED_ENTRIES // entries))
        self._encoder = cache(self._new_encoder)
        self._decoder = lru_cache(room)(self._new_decoder)

    def _new_encoder(self, worker: int) -> Encoder:
        return Encoder(
            worker,
            self.assignment[worker],
            self.field,
            self._design.coefficients(worker),
            self.sub_messages,
            self._fingerprint,
            self._measures,
            narrow=self.check.error_estimate <= _HARMLESS and not self._measures,
            compared=sum(map(len, self.assignment)) > len(set().union(*self.assignment)),
        )

    def _new_decoder(self, workers: frozenset[int]) -> tuple[Decoder | None, float]:
        """Return a decoder, and its error estimate for messages of equal size."""
        decoder = self._design.decoder(workers)
        if decoder is None or decoder.noise is None:
            return decoder, math.inf if decoder is None else 0.0
        sizes = np.ones(self.datasets) if self._measures else None
        return decoder, error_estimate(decoder.noise, self.demand, sizes)

    def _worker(self, worker: object) -> int:
        return whole(worker, "worker", 0, self.workers - 1)

    def _require_enough(self, workers: Collection[int]) -> None:
        for members, needed in () if self.decodable(workers) else self._design.quorums:
            if (got := sum(n in workers for n in members)) < needed:
                who = f"worker {members[0]}" if len(members) == 1 else f"{needed} of workers "
                who += f"{members[0]} to {members[-1]}" if len(members) > 1 else ""
                raise DecodeError(f"replies must come from {who}; got {got}")

    def _message_shape(self, replies: Mapping[int, Reply]) -> tuple[int, ...]:
        return self._assembly(replies).shape

    def _assembly(self, replies: Mapping[int, Reply]) -> Assembly:
        """Refuse replies that do not belong together, or are too few."""
        if type(replies) is not dict and not isinstance(replies, Mapping):
            raise InputError(f"replies must map workers to replies; got {type(replies).__name__}")
        for worker, reply in replies.items():
            if not isinstance(reply, Reply):
                got = type(reply).__name__
                raise InputError(f"replies[{worker!r}] must be a Reply from encode; got {got}")
            if reply.fingerprint != self._fingerprint:
                raise InputError(f"replies[{worker!r}] must come from this code; got another's")
            if reply.worker != worker:
                raise InputError(
                    f"replies[{worker!r}] must be that worker's; got worker {reply.worker}'s"
                )
        assembly = Assembly(self, self.sub_messages, replies, mixes=self._measures)
        rows, width, dtypes = self._design.rows, assembly.width, assembly.dtypes
        for payload, shape, worker, _, _ in replies.values():
            if shape is not None and (
                payload.shape != (rows[worker], width) or payload.dtype not in dtypes
            ):
                raise InputError(
                    f"replies[{worker}].payload must be {self.field.dtype} of shape "
                    f"{(rows[worker], width)}; got {payload.dtype} of shape {payload.shape}"
                )
        self._require_enough(replies)
        return assembly

    def _failure(self, workers: list[int], error: float) -> DecodeError:
        start = f"the replies of workers {listed(workers)}"
        if self.field.exact:
            return DecodeError(f"{start} do not determine the result in {self.field.name}")
        remedy = "more replies or a larger tolerance may help"
        if self._measures:
            remedy += ". If the messages differ hugely in size, scheme='rowwise' keeps rows apart"
        return DecodeError(
            f"{start} give an estimated error of {error:.1e}, above the tolerance of "
            f"{self.tolerance:g}: {remedy}"
        )


def _fingerprint(design: Design, demand: Array) -> int:
    digest = hashlib.blake2b(repr((design.field.name, design.assignment)).encode(), digest_size=8)
    # Fields of one name can differ in their irreducible polynomial, which products show.
    probe = design.field.random(16, np.random.default_rng(0))
    for array in [demand, design.field.multiply(probe, probe), *design.contents()]:
        digest.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
    return int.from_bytes(digest.digest())
