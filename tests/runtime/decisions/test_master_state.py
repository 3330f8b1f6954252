"""The master's decisions, with no Ray and no clock: each test says what happens, and when."""

import math
from itertools import permutations
from types import SimpleNamespace

import pytest

from linsep import Backups, ComputeError, DecodeError, InputError, RoundTimeoutError, plan
from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.fixed import _computing_orders
from linsep.runtime._master.loop import turn
from linsep.runtime._master.policies import policy_for
from linsep.runtime._master.state import MasterState
from linsep.runtime._messages import (
    Answer,
    Failed,
    Failure,
    Identity,
    Injection,
    Order,
    Outcome,
    Probe,
    Report,
    Request,
    Settings,
    Stop,
)
from linsep.runtime._transport import DRIVER

LARGE = 10**6


class Master:
    """A master whose workers start and load at once, and say only what the test has them say."""

    def __init__(self, workers, responders=None, backups=None, scheme="auto"):
        code = plan([1] * workers, workers, responders, scheme=scheme)
        self.state, self.now, self.sent, self.count = MasterState(workers), 0.0, [], 0
        self.workers, self.refusals, self.decodes, self.killed = workers, 0, [], []
        self.ticket = -1
        settings = Settings(0, backups, [math.inf] * workers, math.inf)
        self.state.add_job(0, policy_for(code, backups), settings)
        self.at(0.0)

    def at(self, now):
        self.now, supervisor = now, self.state.supervisor
        while True:
            while decode := self.state.advance(now):
                self.decodes.append(tuple(decode.replies))
                result = Solution(None, tuple(decode.replies), 0.0, 1)
                refused = len(self.decodes) <= self.refusals
                self.state.decoded(decode, DecodeError("inexact") if refused else result, now, now)
            instructions = supervisor.instructions(now)
            for verb, worker, job in instructions:
                if verb == "start":
                    supervisor.started(worker, Identity(worker, 0.0, "node", "host", True))
                elif verb == "load":
                    supervisor.loaded(worker, job, None, now)
                elif verb == "kill":
                    self.killed.append(worker)
            if not instructions:
                break
        self.sent += self.state.outbox
        self.state.outbox.clear()

    def begin(self, timeout=9.0):
        self.sent, self.ticket, zeros = [], self.ticket + 1, [0.0] * self.workers
        injection = Injection(self.ticket, zeros, zeros, zeros)
        self.state.receive(DRIVER, Request(self.ticket, 0, injection, b"x", timeout), self.now)
        self.at(self.now)

    def report(self, worker, *results, at=None, ticket=None, version=0, busy=None, probed=False):
        self.count += 1
        ticket = self.ticket if ticket is None else ticket
        report = Report(self.count, ticket, version, busy, None, 0.0, 0.0, (), probed, results)
        self.state.receive(worker, report, self.now if at is None else at)
        self.at(self.now if at is None else at)

    def reply(self, worker, task=None, nbytes=8, **options):
        task = worker if task is None else task
        self.report(worker, Answer(task, task, "encoded", nbytes, 1.0, 0.0, 0.0), **options)

    def offer(self, worker, **options):
        self.report(worker, Answer(worker, worker, None, LARGE, 1.0, 0.0, 0.0), **options)

    def fail(self, worker, task=None, **options):
        task = worker if task is None else task
        self.report(worker, Failed(task, task, Failure(0, "it raised")), **options)

    def to(self, kind):
        return [peer for peer, message in self.sent if type(message) is kind]

    def revised(self):
        orders = [(n, one) for n, one in self.sent if type(one) is Order and one.version]
        return [(worker, order.tasks[-1].number) for worker, order in orders]

    @property
    def outcome(self):
        return next((message for _, message in self.sent if type(message) is Outcome), None)


@pytest.mark.parametrize("failing", [(), (1,), (0, 3), (0, 1, 2)])
def test_every_order_of_events_ends_at_the_first_moment_it_can(failing):
    master = Master(5, 3)
    for order in permutations(range(5)):
        master.begin()
        good, bad = [], []
        for worker in order:
            assert master.outcome is None
            (master.fail if worker in failing else master.reply)(worker)
            (bad if worker in failing else good).append(worker)
            if len(good) == 3 or len(bad) == 3:
                break
        if len(failing) < 3:
            assert master.outcome.record.responders == tuple(good)
        else:
            assert isinstance(master.outcome.error, ComputeError)
        late = sorted(set(range(5)) - {*good, *bad})
        assert master.to(Stop) == late
        for worker in late:
            master.report(worker)


def test_replies_of_other_rounds_and_repeats_do_not_count():
    master = Master(3, 2)
    master.begin()
    master.at(9.0)
    master.begin()
    master.reply(0)
    master.reply(0)
    master.reply(1, ticket=0)
    master.fail(2, ticket=0)
    assert master.outcome is None
    master.at(18.0)
    assert isinstance(master.outcome.error, RoundTimeoutError)
    assert "1 of 3 replies" in str(master.outcome.error)
    assert "worker 2 counts as a straggler: it raised" in master.outcome.warnings


def test_a_rejected_set_takes_one_more_reply_until_none_is_left():
    master = Master(3, 2)
    master.refusals = 2
    master.begin()
    master.reply(2)
    master.reply(0)
    assert master.outcome is None
    master.reply(1)
    assert master.decodes == [(2, 0), (2, 0, 1)]
    assert "even with every reply: inexact" in str(master.outcome.error)


def test_only_the_large_replies_that_will_be_used_are_fetched():
    master = Master(5, 3)
    master.begin()
    for worker in 4, 1, 0, 2, 3:
        master.offer(worker)
    assert master.revised() == [(4, 4), (1, 1), (0, 0)]
    assert [order.x for _, order in master.sent[5:]] == [None] * 3
    for worker in 0, 1, 4:
        master.reply(worker, nbytes=LARGE, version=1)
    assert master.outcome.record.bytes_received == 3 * LARGE


def test_a_team_that_is_covered_has_no_more_fetched():
    master = Master(4, 3, scheme="repetition")
    master.begin()
    for worker in range(4):
        master.offer(worker)
    assert master.revised() == [(0, 0), (2, 2)]


def test_a_fetch_that_stalls_is_made_up_for_by_another_worker():
    master = Master(3, 2)
    for stalls in False, True:
        master.begin()
        start = master.now
        for worker in range(3):
            master.offer(worker)
        master.reply(0, nbytes=LARGE, version=1, at=start + 0.1)
        if stalls:
            master.at(start + 0.2)
            assert master.revised() == [(0, 0), (1, 1)]
            master.at(start + 0.21)  # Just over twice as long as the last round's took.
            assert master.revised()[2:] == [(2, 2)]
        master.reply(2 if stalls else 1, nbytes=LARGE, version=1)
    assert master.outcome.record.responders == (0, 2)


def test_a_silent_worker_is_sent_three_rounds_and_then_joins_the_newest():
    master, orders = Master(3, 2), 0
    for _ in range(50):
        master.begin()
        master.reply(0)
        master.reply(1)
        orders += master.to(Order).count(2)
    assert orders == 3
    master.begin()
    master.report(2, ticket=2)
    assert master.sent[-1] == (2, master.sent[0][1]._replace(tasks=master.sent[-1][1].tasks))


def test_an_order_that_was_lost_is_sent_again_with_its_x():
    master = Master(2)
    master.begin()
    master.reply(0)
    master.at(1.0)
    master.at(2.0)
    assert master.to(Probe) == [1]
    master.report(1, ticket=-1, version=-1, probed=True)
    assert (master.to(Order), master.sent[-1][1].x) == ([0, 1, 1], b"x")


def test_a_replacement_gets_the_order_until_it_has_died_three_times():
    master = Master(2)
    master.begin(timeout=99)
    for death in 1, 2, 3:
        assert (master.to(Order).count(1), master.outcome) == (death, None)
        master.state.died(1, "died", master.now)
        master.at(master.now + 0.3)
    assert "the process died in each of 3 tries" in str(master.outcome.error)
    assert master.state.status(0)[1].restarts == 3


def test_a_worker_that_answers_but_never_leaves_an_old_call_is_replaced():
    master = Master(2)
    master.begin(timeout=1)
    master.reply(0)
    master.at(1.0)
    master.begin(timeout=99)
    master.reply(0)
    master.report(1, busy=0, probed=True, at=5.9)
    assert master.killed == []
    master.at(6.3)
    assert master.killed == [1]


def test_a_late_task_is_copied_once_to_an_idle_holder_when_it_is_due():
    master = Master(4, backups=Backups(copies=1), scheme="uncoded")
    master.begin()
    for worker, now in [(0, 0.1), (1, 0.25), (3, 0.3)]:
        master.reply(worker, at=now)
    assert (master.state.next_due, master.revised()) == (0.375, [])
    master.at(0.375)
    master.at(0.4)
    assert master.revised() == [(1, 2)]
    master.reply(1, task=2, version=1)
    attempts = master.outcome.record.attempts
    assert (attempts[2].state, attempts[4][:3]) == ("late", (1, 2, "used"))


def test_a_failed_task_is_hopeless_only_when_its_copy_fails_too():
    master = Master(2, backups=Backups(multiplier=0), scheme="uncoded")
    master.begin()
    master.fail(1)
    master.reply(0, at=1.0)
    assert (master.revised(), master.outcome) == ([(0, 1)], None)
    master.fail(0, task=1, version=1)
    assert isinstance(master.outcome.error, ComputeError)


@pytest.mark.parametrize("bad", [{"copies": 0}, {"quantile": 1.5}, {"multiplier": -1}])
def test_bad_backups_name_the_argument(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Backups(**bad)


@pytest.mark.parametrize("scheme", ["aligned", "repetition"])
@pytest.mark.parametrize("datasets", [6, 12, 15])
def test_no_two_holders_of_a_dataset_come_to_it_by_the_same_calls(scheme, datasets):
    code = plan([1] * datasets, workers=6, responders=4, scheme=scheme)
    orders = _computing_orders(code.assignment)
    assert [sorted(order) for order in orders] == [sorted(held) for held in code.assignment]
    assert len({order[0] for order in orders}) == 6


def test_replies_that_arrive_together_are_taken_only_until_they_decode():
    master = Master(5, 3)
    master.begin()
    answers = [Answer(n, n, "encoded", 8, 1.0, 0.0, 0.0) for n in range(5)]
    arrived = [(one.task, Report(1, 0, 0, None, None, 0, 0, (), False, (one,))) for one in answers]
    transport = SimpleNamespace(send=lambda *delivery: master.sent.append(delivery))

    def solve(ready, _):
        return Solution(None, tuple(ready.replies), 0.0, 1)

    turn(master.state, arrived, transport, lambda: 0.1, solve, pytest.fail)
    record = master.outcome.record
    assert (record.responders, record.bytes_received) == ((0, 1, 2), 24)


def test_a_round_that_has_its_replies_replaces_no_stuck_worker():
    master = Master(3, 2)
    master.begin(timeout=1.0)
    master.reply(0)
    master.reply(1)
    master.now = 10.0
    master.begin()
    master.reply(0)
    master.reply(1, at=11.5)
    assert (master.outcome.error, master.killed) == (None, [])
