"""On the transmitter's side, whatever could mean stop stops, and only a well-formed release releases."""

import time
from contextlib import ExitStack, suppress

import pytest

from rdz import InputError, PermitClient, load_zone
from rdz.clock import Moment
from rdz.messages import Order, Permit, StopsInForce
from rdz.permits.gate import Gate
from rdz.permits.link import PermitLink
from rdz.topics import Topic, Topics
from tests.support import NO_BROKER, wait_until

TOPICS = Topics("field")
PERMIT = TOPICS.permit("t1")
ADVISORY = ("power_dbm: 30}", "power_dbm: 30, advisory: true}")
MISDATED = [(900, False), (996, False), (999, False), (999.5, False), (1010, False), (1e9, False), (1000, True)]
"""Late, out of order, early and retained, for a gate that has taken a permit dated 999.5."""


def at(wall_s):
    return Moment(wall_s, wall_s - 950)


def go(**more):
    return Permit(**{"action": "continue", "max_power_dbm": 30, "valid_for_s": 3} | more)


def halt(**more):
    return Permit(**{"action": "stop", "valid_for_s": 3, "by_operator": True, "reason": "rain"} | more)


@pytest.fixture(params=[(), (ADVISORY,)], ids=["binding", "advisory"])
def changes(request):
    return request.param


@pytest.fixture
def gate(write_zone, changes):
    made = Gate(load_zone(write_zone(*changes)), "t1")
    made.offer(go(time=999.5), False, at(999.5))
    assert made.grant(at(1000))
    return made


@pytest.mark.parametrize(("time_s", "retained"), MISDATED)
def test_a_stop_holds_whatever_its_date_until_a_later_permit_comes(gate, time_s, retained):
    gate.offer(halt(time=time_s, valid_for_s=3 if time_s < 1000 else 86400), retained, at(1000))
    assert (gate.grant(at(1000)), "rain" in gate.reason()) == (None, True)
    with pytest.raises(InputError):
        gate.offer(go(time=999.9), False, at(1000.1))
    assert gate.grant(at(1000.1)) is None
    gate.offer(go(time=1002.1), False, at(1002.1))
    assert gate.grant(at(1002.1))


@pytest.mark.parametrize(("time_s", "retained"), MISDATED)
def test_fusions_own_stop_binds_whatever_its_date(write_zone, time_s, retained):
    gate = Gate(load_zone(write_zone()), "t1")
    gate.offer(go(time=999.5), False, at(999.5))
    gate.offer(halt(time=time_s, by_operator=False), retained, at(1000))
    assert gate.grant(at(1000)) is None


def test_a_stop_that_is_dated_ahead_is_not_undone_by_a_permit_from_the_same_fast_clock(gate):
    gate.offer(halt(time=1002.5), False, at(1000))
    with pytest.raises(InputError):
        gate.offer(go(time=1001.5), False, at(1000))
    assert gate.grant(at(1000)) is None


def test_a_stop_that_came_while_our_clock_was_ahead_shuts_out_nothing_once_it_is_corrected(gate):
    gate.offer(halt(time=1000), False, Moment(5000, 50))
    gate.offer(go(time=1001), False, at(1001))
    assert gate.grant(at(1001))


def test_an_older_permit_with_a_long_life_never_undoes_a_stop(gate):
    gate.offer(halt(time=1000), False, at(1000))
    with pytest.raises(InputError):
        gate.offer(go(time=999, valid_for_s=3600), False, at(1100))
    assert gate.grant(at(1100)) is None


@pytest.mark.parametrize(("time_s", "retained"), MISDATED)
def test_a_misdated_stop_of_fusions_own_does_not_end_an_operators(gate, time_s, retained):
    gate.offer(halt(time=999.8), False, at(1000))
    with suppress(InputError):
        gate.offer(halt(time=time_s, by_operator=False), retained, at(1000))
    assert (gate.grant(at(1000)), gate.grant(at(1e6))) == (None, None)


def test_to_an_advisory_transmitter_fusions_own_stop_is_only_advice(write_zone):
    gate = Gate(load_zone(write_zone(ADVISORY)), "t1")
    gate.offer(halt(time=1000), False, at(1000))
    gate.offer(halt(time=1001, by_operator=False), False, at(1001))
    assert gate.grant(at(1001)).power_dbm == 30


class Transmitter:
    """Transmitter t1 on a real broker."""

    def __init__(self, zone, listener):
        self.link, self._listener = PermitLink(load_zone(zone), "t1", is_beacon=False), listener

    def after(self, topic, message):
        """The grant, once the message has come."""
        assert self.link.connection.wait_until_ready(20)
        self._listener.publish(topic, message)
        wait_until(lambda: self.link.connection.waiting, 5)
        grant = self.link.next_grant(0)
        # Dates are rounded to a millisecond, and the next message must be the later.
        time.sleep(0.01)
        return grant

    def is_silent_for(self, duration_s):
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s:
            if self.link.next_grant(0.05):
                return False
        return True


@pytest.fixture
def start(write_zone, mosquitto, listener):
    with ExitStack() as stack:

        def started(*changes):
            made = Transmitter(write_zone((NO_BROKER, str(mosquitto.address)), *changes), listener)
            stack.enter_context(made.link)
            return made

        yield started


def retain(listener, topic, message):
    listener.publish(Topic(topic.name, topic.message, retained=True), message)
    wait_until(lambda: (delivery := listener.receive(1)) and delivery.topic == topic.name)


def test_a_permit_that_cannot_be_read_silences_if_it_could_mean_stop(start, changes):
    t1 = start(*changes)
    for payload in (
        b'{"v": 2, "action": "stop", "valid_for_s": 3}',
        b'{"action": "stop"}',
        b'{"action": "halt", "valid_for_s": 3}',
        b'{"action": ["stop"]}',
        b'{"action": "continue", "by_operator": true}',
        b'{"action": "st',
        b"[" * 100_000,
    ):
        assert t1.after(PERMIT, go(valid_for_s=60))
        assert t1.after(PERMIT, payload) is None
        assert "cannot be read" in t1.link.gate.reason()


def test_a_malformed_permit_to_send_neither_silences_nor_releases(start, changes):
    t1, payloads = start(*changes), (b'{"v": 2, "action": "continue", "max_power_dbm": 30, "valid_for_s": 60}', b"")
    assert t1.after(PERMIT, go(valid_for_s=60))
    assert all(t1.after(PERMIT, payload) for payload in payloads)
    assert t1.after(PERMIT, halt()) is None
    assert not any(t1.after(PERMIT, payload) for payload in payloads)


def test_a_stop_is_not_lost_in_a_long_queue(start, listener, changes):
    t1 = start(*changes)
    assert t1.after(PERMIT, go(valid_for_s=60))
    for payload in (*[b""] * 1000, halt(valid_for_s=60)):
        listener.publish(Topic(PERMIT.name, Permit, retained=False), payload)
    wait_until(lambda: t1.link.connection.waiting == 1001)
    t1.link.next_grant(0)
    assert t1.link.next_grant(0) is None


STOP = Order(time=1000, stop=True, reason="rain")


@pytest.mark.parametrize(
    ("topic", "message"),
    [
        (TOPICS.order_for_all, STOP),
        (TOPICS.order("t1"), b'{"stop": true, "reason": "rain", "v": 2}'),
        (TOPICS.stops, StopsInForce(stops={"*": STOP})),
        (PERMIT, halt(time=1000)),
    ],
    ids=["all", "one", "copy", "permit"],
)
def test_an_advisory_transmitter_that_starts_during_a_stop_never_sends(start, listener, topic, message):
    retain(listener, topic, message)
    t1 = start(ADVISORY)
    # A simulated transmitter asks the gate itself, before any message is taken.
    assert t1.link.gate.grant(Moment(time.time(), time.monotonic())) is None
    assert (t1.is_silent_for(2.5), "rain" in t1.link.gate.reason()) == (True, True)


def test_an_advisory_transmitter_is_stopped_while_any_topic_says_so_and_then_until_a_fresh_permit(start):
    t1 = start(ADVISORY)
    assert t1.after(PERMIT, go())
    assert t1.after(TOPICS.order_for_all, STOP) is None
    assert t1.after(TOPICS.order("t1"), STOP) is None
    assert t1.after(TOPICS.stops, StopsInForce(stops={"t1": STOP})) is None
    for topic, release in (
        (TOPICS.order_for_all, Order(stop=False)),
        (TOPICS.stops, StopsInForce(stops={"t2": STOP})),
        (TOPICS.order("t1"), b'{"stop": false, "v": 2}'),
        (TOPICS.order("t1"), Order(stop=False)),
    ):
        assert t1.after(PERMIT, go()) is None
        assert t1.after(topic, release) is None
    assert t1.after(PERMIT, go())


@pytest.mark.parametrize("topic", [TOPICS.order_for_all, TOPICS.stops], ids=["order", "copy"])
def test_withdrawing_a_retained_stop_leaves_the_decision_to_fusion(start, topic):
    t1 = start(ADVISORY)
    assert t1.after(PERMIT, go())
    assert t1.after(topic, b"not JSON") is None
    assert t1.after(topic, b"") is None
    assert t1.after(PERMIT, halt()) is None
    assert t1.after(PERMIT, go())


def test_a_copy_of_the_stops_that_cannot_be_read_stops_unless_it_plainly_names_only_others(start):
    t1 = start(ADVISORY)
    assert t1.after(PERMIT, go())
    assert t1.after(TOPICS.stops, b'{"v": 2, "stops": {"t2": {"stop": true}}}')
    assert t1.after(TOPICS.stops, b'{"v": 2, "stops": {"t1": {"stop": true}}}') is None
    assert t1.after(TOPICS.stops, b'{"v": 2, "stops": {}}') is None
    assert t1.after(PERMIT, go()) is None


def test_an_advisory_transmitter_keeps_a_stop_that_the_broker_has_lost(start, mosquitto):
    t1 = start(ADVISORY)
    assert t1.after(PERMIT, go())
    assert t1.after(PERMIT, halt(time=1000)) is None
    mosquitto.stop()
    wait_until(lambda: t1.link.connection.problem)
    mosquitto.start()
    assert t1.link.connection.wait_until_ready(20)
    assert t1.is_silent_for(0.3)


def test_without_fusion_an_advisory_transmitter_sends_despite_a_release_and_anothers_stop(start, listener):
    retain(listener, TOPICS.order_for_all, Order(stop=False))
    retain(listener, TOPICS.order("t2"), STOP)
    retain(listener, TOPICS.stops, StopsInForce(stops={"t2": STOP}))
    assert not start(ADVISORY).is_silent_for(3)


def test_with_no_broker_an_advisory_transmitter_sends_after_a_short_wait(write_zone, mosquitto):
    mosquitto.stop()
    with PermitClient(write_zone((NO_BROKER, str(mosquitto.address)), ADVISORY), "t1", lambda _: None) as client:
        started_s = time.monotonic()
        assert wait_until(lambda: client.grant, 4).power_dbm == 30
        assert time.monotonic() - started_s > 1
