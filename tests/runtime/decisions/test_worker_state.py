"""A worker's decisions, with no threads and no clock."""

import pytest

from linsep.runtime._messages import Answer, Failed, Failure, Order, Probe, Stop, Task
from linsep.runtime._worker.state import Compute, Delay, Encode, WorkerState

LARGE = 10**6


def order(ticket, *tasks, version=0, delay=0.0, lasting=False, watched=False):
    return Order(ticket, version, 0, ticket, b"x", delay, 0.0, None, lasting, watched, tasks)


def task(*datasets, number=0, send=False):
    return Task(number, datasets, datasets, send)


def answer(step, nbytes=8):
    return Answer(step.task.number, step.task.recipe, "encoded", nbytes, 1.0, 0.0, 0.0)


def work(state, nbytes=8):
    """Take every step there is, and return the datasets that were computed."""
    computed = []
    while step := state.next_step(0.0):
        if type(step) is Compute:
            computed.append(step.dataset)
            state.computed(step, "message", 0.0, 0.0)
        elif type(step) is Encode:
            state.encoded(step, answer(step, nbytes), 0.0)
        else:
            state.delayed(step, 0.0)
    return computed


def results(state):
    return [result for report in state.reports() for result in report.results]


def test_a_late_worker_stops_after_its_current_dataset_and_then_reports_its_times():
    state = WorkerState()
    state.receive(order(0, task(*range(10))), 0.0)
    step = state.next_step(0.0)
    state.receive(Stop(0), 1.0)
    assert state.reports() == []
    state.computed(step, "message", 3.0, 3.0)
    assert state.next_step(3.0) is None
    (report,) = state.reports()
    assert (report.computed, report.busy, report.results) == (((0, 3.0),), None, ())


def test_a_worker_that_wakes_joins_the_newest_round():
    state = WorkerState()
    for ticket in 1, 3, 2:
        state.receive(order(ticket, task(ticket)), 0.0)
    assert work(state) == [3]


def test_a_worker_relieved_of_its_tasks_is_busy_until_its_delay_is_through():
    """The master sends no stop to an idle worker, so nothing would end that delay."""
    state = WorkerState()
    state.receive(order(0, task(1), delay=5.0, watched=True), 0.0)
    state.receive(order(0, version=1, delay=5.0, watched=True), 0.0)
    assert [report.busy for report in state.reports()] == [0]
    assert work(state) == []
    assert [report.busy for report in state.reports()] == [None]


def test_an_order_that_its_stop_overtook_is_not_begun():
    state = WorkerState()
    state.receive(Stop(4), 0.0)
    state.receive(order(4, task(1)), 0.0)
    assert work(state) == []


@pytest.mark.parametrize("lasting", [False, True])
def test_only_a_delay_that_does_not_last_ends_with_its_round(lasting):
    state = WorkerState()
    state.receive(order(0, task(1), delay=5.0, lasting=lasting), 0.0)
    step = state.next_step(0.0)
    assert (type(step), state.cancelled(step)) == (Delay, False)
    state.receive(order(1, task(1)), 1.0)
    assert state.cancelled(step) is not lasting


def test_a_further_task_does_not_pay_the_delay_again():
    state = WorkerState()
    state.receive(order(0, task(1), delay=5.0), 0.0)
    work(state)
    state.receive(order(0, task(2, number=1), version=1, delay=5.0), 0.0)
    assert type(state.next_step(0.0)) is Compute


def test_repeated_and_outdated_orders_change_nothing():
    state = WorkerState()
    for version, dataset in (1, 5), (0, 4), (1, 5):
        state.receive(order(0, task(dataset), version=version), 0.0)
    assert (work(state), len(results(state))) == ([5], 1)


def test_a_large_reply_is_offered_and_sent_once_when_fetched():
    state = WorkerState()
    state.receive(order(0, task(1)), 0.0)
    work(state, LARGE)
    assert [result.encoded for result in results(state)] == [None]
    for version in 1, 2:
        state.receive(order(0, task(1, send=True), version=version), 1.0)
    state.receive(Probe((0,)), 3.0)
    assert [result.encoded for result in results(state)] == ["encoded"]
    state.receive(Probe((0,)), 300.0)
    assert [result.encoded for result in results(state)] == ["encoded"]


def test_a_failed_dataset_fails_its_task_and_ends_the_work_for_it():
    state, failure = WorkerState(), Failure(1, "it raised")
    state.receive(order(0, task(1, 2), task(3, number=1)), 0.0)
    state.computed(state.next_step(0.0), failure, 0.0, 0.0)
    assert work(state) == [3]
    assert results(state)[0] == Failed(0, (1, 2), failure)
