"""Stops and releases as a broker delivers them: live, retained, late, doubled, or dated by a wrong clock."""

import pytest

from fusion.kernel.events import Command
from fusion.kernel.stops import EVERYONE, obey, presume_a_stop, recall, stop_reason


def stop(time_s=None, is_retained=False, reason="radar", target="t1"):
    return Command(target, True, reason, time_s, is_retained)


def release(time_s=None, is_retained=False, target="t1"):
    return Command(target, False, "", time_s, is_retained)


def after(*arrivals, orders=None):
    """Each arrival is a time by fusion's clock, and a command."""
    orders = {} if orders is None else orders
    for wall_s, command in arrivals:
        obey(orders, command, wall_s)
    return orders


def is_stopped(*arrivals, orders=None):
    return stop_reason(after(*arrivals, orders=orders), "t1") is not None


def forgotten(*arrivals):
    orders = after(*arrivals)
    presume_a_stop(orders, 100)
    return orders


def test_a_stop_is_for_its_transmitter_alone():
    orders = after((100, stop()))
    assert (stop_reason(orders, "t1"), stop_reason(orders, "t2")) == ("radar", None)


def test_a_stop_needs_no_reason():
    assert is_stopped((100, stop(reason="")))


@pytest.mark.parametrize(("stopped", "released"), [("t1", EVERYONE), (EVERYONE, "t1")])
def test_a_stop_of_one_and_a_stop_of_all_each_need_their_own_release(stopped, released):
    assert is_stopped((100, stop(target=stopped)), (110, release(target=released)))


@pytest.mark.parametrize("time_s", [None, 0, 100, 110, 1e9])
def test_a_live_release_works_whatever_its_date(time_s):
    assert not is_stopped((100, stop(100)), (110, release(time_s)))


@pytest.mark.parametrize("time_s", [None, 0, 100, 110, 1e9])
@pytest.mark.parametrize("is_retained", [False, True])
def test_a_new_stop_works_whatever_its_date(time_s, is_retained):
    assert is_stopped((100, release(100)), (110, stop(time_s, is_retained)))


def test_orders_with_no_date_are_never_taken_for_repeats_even_in_one_instant():
    assert not is_stopped(*[(100, stop()), (100, release())] * 2)


@pytest.mark.parametrize("is_retained", [False, True])
def test_a_release_that_comes_again_does_not_lift_a_later_stop(is_retained):
    assert is_stopped((90, stop(90)), (100, release(101)), (100.5, stop(100.5)), (110, release(101, is_retained)))


def test_a_released_stop_that_comes_again_holds_if_it_is_live_but_not_from_the_brokers_store():
    history = (100, stop(100)), (110, release(110))
    assert is_stopped(*history, (120, stop(100)))
    assert not is_stopped(*history, (120, stop(100, True)))


def test_stops_a_millisecond_apart_are_two_orders():
    assert is_stopped((100, stop(100.001)), (110, release(110)), (120, stop(100.002, True)))


def test_a_release_that_was_given_while_fusion_was_away_works():
    assert not is_stopped((100, stop(100)), (200, release(150, True)))


@pytest.mark.parametrize(("stop_s", "release_s"), [(100, None), (100, 90), (100, 100), (50, 90), (150, 120)])
def test_a_retained_release_must_be_later_than_the_stop_by_the_senders_clock_and_by_fusions(stop_s, release_s):
    assert is_stopped((100, stop(stop_s)), (200, release(release_s, True)))


def test_a_retained_release_may_be_ahead_by_what_clocks_differ_and_no_more():
    assert not is_stopped((100, stop(100)), (200, release(201.9, True)))
    assert is_stopped((100, stop(100)), (200, release(202.1, True)))


def test_a_release_that_is_dated_ahead_does_not_work_when_its_time_comes():
    assert is_stopped((100, stop(100)), (200, release(300, True)), (400, release(300, True)))


def test_a_release_that_is_refused_for_having_no_date_does_not_bar_a_dated_one():
    assert not is_stopped((100, stop(100)), (200, release(None, True)), (200, release(200)))


@pytest.mark.parametrize("time_s", [None, 100])
def test_a_stop_that_the_broker_repeats_on_reconnection_does_not_outdate_its_release(time_s):
    assert not is_stopped((100, stop(time_s)), (200, stop(time_s, True)), (200, release(150, True)))


@pytest.mark.parametrize("second", [stop(None, False, "storm"), stop(160, False, "storm"), stop(160, True, "storm")])
def test_a_second_stop_gives_its_own_reason_and_outdates_a_release_from_before_it(second):
    assert stop_reason(after((100, stop(100)), (160, second), (200, release(150, True))), "t1") == "storm"


def test_the_last_64_orders_are_remembered_and_no_more():
    obeyed = after(*[(k, stop(k)) for k in range(100)], (100, release(100)))
    refused = after((0, stop(0)), *[(1, release(1000 + k, True)) for k in range(100)])
    assert (len(obeyed["t1"].seen), len(refused["t1"].seen)) == (64, 64)
    assert not is_stopped((200, stop(36, True)), orders=obeyed)
    assert is_stopped((2000, release(1099, True)), orders=refused)


def test_repeats_of_one_order_do_not_push_others_out_of_memory():
    early = (200, release(300, True))
    repeats = [(210, release(50, True))] * 70
    assert is_stopped((100, stop(100)), early, *repeats, (400, early[1]))


@pytest.mark.parametrize("earlier", [[], [(50, release(50, target=EVERYONE))]])
def test_lost_memory_stops_all_and_says_how_to_release_them(earlier):
    assert "rdz release --all" in stop_reason(forgotten(*earlier), "t2")


def test_after_lost_memory_an_old_release_does_not_work_and_a_live_one_does():
    assert is_stopped((110, release(90, True, EVERYONE)), orders=forgotten())
    assert not is_stopped((110, release(110, False, EVERYONE)), orders=forgotten())


def test_fusions_own_copy_puts_the_real_stops_in_place_of_the_presumed_one():
    recall(orders := forgotten(), (stop(50, True),), 110)
    assert (stop_reason(orders, "t1"), stop_reason(orders, "t2")) == ("radar", None)


def test_a_real_stop_of_all_outlasts_an_empty_copy_whether_it_came_before_the_loss_or_after():
    real = (100, stop(None, True, target=EVERYONE))
    for orders in (forgotten(real), after(real, orders=forgotten())):
        recall(orders, (), 110)
        assert stop_reason(orders, "t1") == "radar"


def test_an_old_copy_does_not_bring_back_a_stop_that_was_released():
    recall(orders := after((100, stop(100)), (110, release(110))), (stop(100, True),), 120)
    assert stop_reason(orders, "t1") is None
