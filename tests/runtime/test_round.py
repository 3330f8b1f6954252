from itertools import permutations

import pytest

from linsep import Backups, InputError
from linsep.runtime._round import Decode, GiveUp, Round, Wait


def any_of(count):
    return lambda tasks: len(tasks) >= count


@pytest.mark.parametrize("failing", [(), (1,), (0, 3), (0, 1, 2)])
def test_every_order_of_events_ends_at_the_first_moment_it_can(failing):
    for order in permutations(range(5)):
        round, good, bad = Round(7, 5, any_of(3), deadline=9.0), [], []
        for worker in order:
            assert round.decide(1.0) == Wait(9.0)
            if worker in failing:
                round.failure(7, worker, worker)
                bad.append(worker)
            else:
                assert round.reply(7, worker, worker, 1.0)
                good.append(worker)
            if len(good) == 3 or len(bad) == 3:
                break
        missing = tuple(sorted(set(range(5)) - set(good)))
        expected = Decode(tuple(good)) if len(failing) < 3 else GiveUp(False, missing)
        assert round.decide(1.0) == expected


def test_events_of_other_rounds_and_repeats_do_not_count():
    round = Round(7, 3, any_of(2), deadline=9.0)
    assert round.reply(7, 0, 0, 0.1)
    assert not round.reply(7, 0, 0, 0.2)
    assert not round.reply(6, 1, 1, 0.2)
    round.failure(6, 1, 1)
    round.failure(6, 2, 2)
    assert round.decide(0.3) == Wait(9.0)
    assert round.decide(9.0) == GiveUp(True, (1, 2))


def test_a_rejected_set_takes_one_more_reply_until_none_is_left():
    round = Round(0, 3, any_of(2), deadline=9.0)
    round.reply(0, 2, 2, 0.1)
    round.reply(0, 0, 0, 0.2)
    round.reject()
    assert round.decide(0.2) == Wait(9.0)
    round.reply(0, 1, 1, 0.3)
    assert round.decide(0.3) == Decode((2, 0, 1))
    round.reject()
    assert round.decide(0.3) == GiveUp(False, ())


def test_a_late_task_is_copied_once_to_an_idle_holder_when_it_is_due():
    round = Round(0, 4, any_of(4), deadline=9.0, backups=Backups(copies=1))
    for worker, now in [(0, 1.0), (1, 2.0), (3, 2.5)]:
        round.reply(0, worker, worker, now)
    assert round.decide(2.5) == Wait(3.0)
    assert round.decide(3.0) == Wait(9.0, launch=((1, 2),))
    assert round.decide(3.5) == Wait(9.0)
    assert round.reply(0, 1, 2, 4.0)
    assert not round.reply(0, 2, 2, 4.0)
    assert round.decide(4.0) == Decode((0, 1, 3, 2))


def test_a_failed_task_is_hopeless_only_when_its_copy_fails_too():
    round = Round(0, 2, any_of(2), deadline=9.0, backups=Backups(multiplier=0))
    round.failure(0, 1, 1)
    round.reply(0, 0, 0, 1.0)
    assert round.decide(1.0) == Wait(9.0, launch=((0, 1),))
    round.failure(0, 0, 1)
    assert round.decide(1.0) == GiveUp(False, (1,))


@pytest.mark.parametrize("bad", [{"copies": 0}, {"quantile": 1.5}, {"multiplier": -1}])
def test_bad_backups_name_the_argument(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Backups(**bad)
