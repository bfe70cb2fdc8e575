"""The kernel's time through restarts and jumps, and the hours that hold when the wall clock is in doubt."""

import pytest

from fusion.kernel.clock import Clock
from fusion.kernel.events import Calendar
from rdz.clock import Moment
from rdz.zone.schedule import Schedule
from tests.fusion.kernel.bench import START_S, site_with

HOUR_S, DAY_S = 3600, 86400
MORNINGS = ("limit_dbm: -80}", 'limit_dbm: -80, hours: "07:00-09:00"}\n  farm: {position: [0, -700], limit_dbm: -80}')
NO_CALENDAR = Calendar({})


def started():
    """At 08:00, when the machine has been up for 500 s."""
    clock = Clock()
    clock.restart(Moment(START_S, 500), "first")
    clock.advance(Moment(START_S, 500))
    return clock


def run(clock, seconds, jump_s=0):
    clock.advance(Moment(clock.last.wall_s + seconds + jump_s, clock.last.steady_s + seconds))
    return clock


def dish(clock, ahead_s=0, calendar=NO_CALENDAR):
    """Whether it is protected by the wall clock, and by any. The farm always is."""
    by_the_wall, by_any = clock.protected(site_with(MORNINGS), calendar, ahead_s)
    assert by_the_wall[1] and by_any[1]
    return bool(by_the_wall[0]), bool(by_any[0])


@pytest.mark.parametrize("jump_s", [0, DAY_S, -DAY_S])
def test_time_passes_by_the_steady_clock_whatever_the_wall_clock_does(jump_s):
    assert run(run(started(), 10), 5, jump_s).now_s == 15


def test_time_does_not_run_backwards_even_if_the_steady_clock_does():
    assert run(run(started(), 10), -4).now_s == 10


@pytest.mark.parametrize(
    ("boot", "wall_s", "steady_s", "away_s"),
    [("first", 900, 570, 60), ("second", 900, 570, 890), ("first", 900, 20, 890), ("second", -900, 570, 0)],
)
def test_time_away_is_by_the_steady_clock_within_a_boot_and_otherwise_by_the_wall(boot, wall_s, steady_s, away_s):
    clock, now = run(started(), 10), Moment(START_S + wall_s, steady_s)
    clock.restart(now, boot)
    clock.advance(now)
    assert clock.now_s == 10 + away_s


def periods_begun(times_s):
    return [
        time_s for clock in [started()] for time_s in times_s if run(clock, time_s - clock.now_s).begins_a_period(2)
    ]


def test_extra_ticks_begin_no_extra_periods():
    assert periods_begun([0, 0, 0.5, 1.9, 2, 2, 3, 4]) == [0, 2, 4]


def test_a_tick_that_is_a_little_early_or_late_counts_and_does_not_shift_later_periods():
    assert periods_begun([0, 1.97, 3.94, 4, 7, 8]) == [0, 1.97, 4, 7, 8]


def test_periods_that_were_missed_are_not_made_up_for():
    assert periods_begun([0, 21, 21.5, 22, 23]) == [0, 21, 23]


def test_hours_begin_and_end_by_the_wall_clock_and_can_be_seen_coming():
    clock = started()
    assert dish(clock) == (True, True)
    assert dish(run(clock, HOUR_S)) == (False, False)
    assert (dish(run(clock, 22 * HOUR_S - 3)), dish(clock, ahead_s=4)) == ((False, False), (True, True))


def test_a_jump_forward_does_not_end_hours_early():
    clock = run(started(), 10, jump_s=5 * HOUR_S)
    assert dish(clock) == dish(run(clock, HOUR_S - 11)) == (False, True)
    assert dish(run(clock, 1)) == (False, False)


def test_a_jump_back_does_not_put_off_the_start_of_hours():
    clock = run(started(), 23 * HOUR_S - 3, jump_s=-5 * HOUR_S)
    assert (dish(clock), dish(clock, ahead_s=4)) == ((False, False), (False, True))


@pytest.mark.parametrize(("jump_s", "is_held"), [(1.9, False), (2.1, True)])
def test_a_correction_within_what_clocks_differ_is_no_jump(jump_s, is_held):
    assert dish(run(started(), HOUR_S - 1, jump_s)) == (False, is_held)


def test_many_small_corrections_are_a_jump():
    clock = run(started(), HOUR_S - 5)
    for _ in range(6):
        run(clock, 0, jump_s=1)
    assert dish(clock) == (False, True)


def test_the_old_clock_holds_for_a_day_and_then_to_the_end_of_a_running_stretch():
    clock = run(started(), 0, jump_s=5 * HOUR_S)
    held = [dish(run(clock, hours * HOUR_S))[1] for hours in (12, 11.5, 1, 1, 23)]
    assert held == [False, True, True, False, False]  # At 20:00, 07:30, 08:30, 09:30 and 08:30 by the old clock.


def test_a_running_stretch_holds_to_its_end_although_the_new_clock_shares_its_start():
    clock = run(started(), 0, jump_s=0.25 * HOUR_S)
    assert [dish(run(clock, hours * HOUR_S)) for hours in (24.5, 0.4)] == [(True, True), (False, True)]


def test_the_day_counts_from_the_jump():
    clock = run(started(), 10 * DAY_S + 2 * HOUR_S, jump_s=5 * HOUR_S)
    assert [dish(run(clock, hours * HOUR_S))[1] for hours in (1, 21)] == [False, True]


def test_no_old_clock_holds_for_more_than_a_week():
    clock = run(started(), 0, jump_s=5 * HOUR_S)
    assert [dish(run(clock, days * DAY_S))[1] for days in (6, 1)] == [True, False]


def test_a_wall_clock_that_keeps_jumping_does_not_push_out_the_first_or_fill_the_memory():
    clock = run(started(), 0, jump_s=5 * HOUR_S)
    for _ in range(20):
        run(clock, 1, jump_s=60)
    assert (dish(clock), len(clock.old_epochs_s)) == ((False, True), 8)


def test_the_ninth_clock_is_remembered_too_while_it_is_the_last():
    clock = run(started(), 2 * HOUR_S)
    for _ in range(10):
        run(clock, 0, jump_s=60)
    assert dish(run(run(clock, 0, jump_s=-2 * HOUR_S), 0, jump_s=5 * HOUR_S)) == (False, True)


def test_while_the_sensors_dispute_the_clock_every_limit_holds():
    assert dish(run(started(), 2 * HOUR_S), calendar=Calendar({}, is_clock_disputed=True)) == (False, True)


def test_a_schedule_frees_its_receiver_only_if_it_can_be_read_and_every_version_agrees():
    site = site_with(("limit_dbm: -80", "limit_dbm: -80, schedule: dish.csv"))
    now, later = (Schedule.of([(START_S + start_s, START_S + HOUR_S)]) for start_s in (0, 60))

    def is_protected(schedules, ahead_s=0):
        return started().protected(site, Calendar(schedules), ahead_s)[1][0]

    assert not is_protected({"dish": (later,)})
    assert is_protected({"dish": (later,)}, ahead_s=60)
    assert is_protected({"dish": (later, now)})
    assert is_protected({})
