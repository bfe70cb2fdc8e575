"""Stops transmitter t2 and makes it leak, from clocks that may be wrong, and notes when fusion forgets either.

Each message is sent once, so nothing but the broker and fusion keeps it.
"""

import subprocess
import threading
import time
from collections import Counter
from dataclasses import dataclass

from rdz.messages import Order, Permit, ReceiverEstimate, TransmitterState
from rdz.mqtt import Connection
from rdz.topics import Topics

CLOCK_ERROR_S = 1200
_TOPICS = Topics("field")
_FRESH_S = 1.0
_PATIENCE = 10
"""Fresh permits or estimates, after which a message has surely had its turn."""


@dataclass
class _Wish:
    """A stop or a leak, or the end of one."""

    is_on: bool
    confirmed_s: float | None = None
    """When fusion first showed it."""
    is_due: bool = False
    """Whether it has been sent, and nothing has happened since that excuses its loss."""
    unheeded: int = 0


class Witness:
    def __init__(self, address, draw):
        self.counts, self.heard_s = Counter(), 0.0
        self._address, self._draw, self._lock = address, draw, threading.RLock()
        self._stop, self._leak = _Wish(False, 0.0), _Wish(False, 0.0)

    def act(self):
        """Give the next order and state, or repeat those that fusion has not confirmed."""
        with self._lock:
            if self._stop.confirmed_s is not None and self._draw.random() < 0.6:
                self._stop = _Wish(not self._stop.is_on)
            if self._leak.confirmed_s is not None and self._draw.random() < (0.6 if self._leak.is_on else 0.4):
                self._leak = _Wish(not self._leak.is_on)
            self._send_what_is_unsent()

    def relent(self):
        with self._lock:
            self._leak = _Wish(False)
            self._send_what_is_unsent()

    def note_faults(self, hits_broker):
        """What fusion has not confirmed is lost with the broker. A release must reach a running fusion."""
        with self._lock:
            for wish in (self._stop, self._leak):
                wish.is_due &= wish.is_on and not hits_broker

    def watch(self, done):
        permit, dish = _TOPICS.permit("t2"), _TOPICS.receiver("dish")
        with Connection(self._address, (permit.name, dish.name)) as connection:
            while not done.is_set():
                if (delivery := connection.receive(0.1)) and not delivery.retained:
                    with self._lock:
                        if delivery.topic == permit.name:
                            self._see_permit(Permit.decode(delivery.payload))
                        elif (estimate := ReceiverEstimate.decode(delivery.payload)).state != "unknown":
                            self._see(self._leak, estimate.state == "violation", estimate.time, "leak")

    def _see_permit(self, permit):
        if time.time() - _true_time_s(permit.time) < _FRESH_S:
            self.heard_s = _true_time_s(permit.time)
        self._see(self._stop, permit.by_operator, permit.time, "stop")

    def _see(self, wish, is_on, dated_s, what):
        time_s = _true_time_s(dated_s)
        is_fresh = time.time() - time_s < _FRESH_S
        if wish.confirmed_s is not None:
            if wish.is_on and not is_on and time_s > wish.confirmed_s:
                self._fail(wish, what)
        elif is_on == wish.is_on and is_fresh:
            wish.confirmed_s = time_s
            self.counts[what if is_on else f"end of {what}"] += 1
        elif is_fresh:
            wish.unheeded += 1
            if wish.unheeded >= _PATIENCE:
                if wish.is_due and what == "stop":
                    self._fail(wish, "stop" if wish.is_on else "release")
                wish.is_due = False
                self._send_what_is_unsent()

    def _fail(self, wish, what):
        print(f"{time.time():.1f}: lost a {what}: {wish}", flush=True)
        self.counts[f"lost {what}"] += 1
        wish.confirmed_s, wish.is_due = None, False

    def _send_what_is_unsent(self):
        error_s = self._draw.choice((0, -CLOCK_ERROR_S, CLOCK_ERROR_S))
        order = Order(time=time.time() + error_s, stop=self._stop.is_on)
        state = TransmitterState(time=time.time(), power_dbm=80 if self._leak.is_on else 0, pilot_dbm=0)
        is_heard = time.time() - self.heard_s < _FRESH_S
        for wish, topic, message in (
            (self._stop, _TOPICS.order("t2"), order),
            (self._leak, _TOPICS.transmitter_state("t2"), state),
        ):
            if wish.confirmed_s is None and not wish.is_due:
                command = ["mosquitto_pub", "-h", self._address.host, "-p", str(self._address.port), "-q", "1", "-r"]
                sent = subprocess.run([*command, "-t", topic.name, "-m", message.encode()], stderr=subprocess.DEVNULL)
                if sent.returncode == 0:
                    wish.is_due, wish.unheeded = wish.is_on or is_heard, 0


def _true_time_s(dated_s):
    return dated_s - CLOCK_ERROR_S * round((dated_s - time.time()) / CLOCK_ERROR_S)
