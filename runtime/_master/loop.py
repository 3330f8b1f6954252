"""One turn of the master, the same in the actor and in the simulator."""

from collections.abc import Callable, Iterable
from typing import Any

from linsep.coding._errors import LinsepError, RoundError
from linsep.runtime._master.decoding import Solution, decode
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.state import MasterState
from linsep.runtime._master.supervisor import Instruction
from linsep.runtime._transport import Delivery, Transport

_Solve = Callable[[Decode, float | None], Solution]


def turn(
    state: MasterState,
    arrived: Iterable[Delivery],
    transport: Transport,
    clock: Callable[[], float],
    solve: _Solve,
    carry_out: Callable[[Instruction], None],
) -> float:
    """Act on what has arrived, and return when the next turn is due at the latest."""
    now = clock()
    for peer, message in arrived:
        if state.has_enough():
            now = _advance(state, now, transport, clock, solve)
        state.receive(peer, message, now)
    now = _advance(state, now, transport, clock, solve)
    for instruction in state.supervisor.instructions(now):
        carry_out(instruction)
    return min(state.next_due, state.supervisor.next_due)


def _advance(
    state: MasterState, now: float, transport: Transport, clock: Callable[[], float], solve: _Solve
) -> float:
    """Decode what is ready and send what is due. Return the time."""
    while ready := state.advance(now):
        decided = clock()
        result: Solution | LinsepError
        try:
            result = solve(ready, state.replica_tolerance())
        except LinsepError as error:
            result = error.with_traceback(None)  # Its frames would keep the replies alive.
        now = clock()
        state.decoded(ready, result, decided, now)
    if state.outbox:
        outbox, state.outbox = state.outbox, []
        for peer, message in outbox:
            transport.send(peer, message)
    return now


def solve(ready: Decode, replica_tolerance: float | None) -> Solution:
    replies: Any = {key: (n, answer.encoded) for key, (n, answer) in ready.replies.items()}
    try:
        return decode(ready.code, replies, replica_tolerance)
    except LinsepError:
        raise
    except Exception as error:
        raise RoundError(f"the master could not decode: {error!r}") from None
