"""One turn of the master, the same in the actor and in the simulator."""

from collections.abc import Callable, Iterable

from linsep.coding._errors import LinsepError
from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.state import MasterState
from linsep.runtime._master.supervisor import Instruction
from linsep.runtime._transport import Delivery, Transport


def turn(
    state: MasterState,
    arrived: Iterable[Delivery],
    transport: Transport,
    clock: Callable[[], float],
    solve: Callable[[Decode, float | None], Solution],
    carry_out: Callable[[Instruction], None],
) -> float:
    """Act on what has arrived, and return when the next turn is due at the latest."""
    now = clock()
    for peer, message in arrived:
        state.receive(peer, message, now)
    while decode := state.advance(now):
        decided = clock()
        result: Solution | LinsepError
        try:
            result = solve(decode, state.replica_tolerance())
        except LinsepError as error:
            result = error.with_traceback(None)  # Its frames would keep the replies alive.
        now = clock()
        state.decoded(decode, result, decided, now)
    if state.outbox:
        outbox, state.outbox = state.outbox, []
        for peer, message in outbox:
            transport.send(peer, message)
    for instruction in state.supervisor.instructions(now):
        carry_out(instruction)
    return min(state.next_due, state.supervisor.next_due)
