"""The loop around the monitor."""

import gc
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.daemon.leadership import Leadership
from fusion.daemon.monitor import Monitor
from fusion.estimation.worker import ProcessWorker
from fusion.ingest.inbox import MOST_BYTES, Inbox
from fusion.model.methods import Method
from fusion.record.journal import Journal
from fusion.record.store import Store
from rdz.clock import boot, now
from rdz.errors import InputError
from rdz.messages import FusionHealth, Message, Permit
from rdz.mqtt import Connection, Publish
from rdz.service import Progress
from rdz.topics import Topic, Topics
from rdz.zone.values import Zone

_LONGEST_WAIT_S = 0.05
_READING_PER_DECIDING = 3
"""Among many links some look like a breach in every period, and deciding must not crowd out the reports."""
_BUSY_MESSAGES = 500
_MESSAGES_IN_A_TURN = 32
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_SECONDS_BETWEEN_COLLECTIONS = 60.0
"""A few objects of garbage can hold large arrays, so their count alone must not decide."""


def run_fusion(
    zone: Zone,
    method: Method,
    stop: threading.Event,
    progress: Progress = lambda: None,
    taps: Sequence[Publish] = (),
    home_assistant: bool = False,
) -> None:
    """Publish every period until `stop` is set. `taps` are shown all that is published."""
    # After each call into numpy a period's work must wait its turn, by default for 5 ms while messages stream in.
    sys.setswitchinterval(0.0005)
    # A report lives for a period, so at the default threshold each is scanned as if it were long-lived.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    topics = Topics(zone.name)
    connection = Connection(zone.broker, status=topics.fusion_status, most_bytes=MOST_BYTES)
    # Orders and permits have a connection of their own. No flood of reports or maps delays them, in the broker or here,
    # and no permit goes out while a stop could not come in.
    urgent = Connection(zone.broker, most_bytes=MOST_BYTES)

    def publish(topic: Topic[Any], message: Message | bytes) -> None:
        for listener in ((urgent if isinstance(message, Permit) else connection).publish, *taps):
            listener(topic, message)

    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(zone)))
        monitor = Monitor(zone, method, publish, ProcessWorker, Journal(store.write), store.memory, now(), True, boot())
        stack.callback(monitor.estimator.close)
        store.on_stored, leadership = monitor.inbox.acks.stored, Leadership(topics, connection.publish, now())
        leftovers = monitor.publisher.leftovers
        if home_assistant:
            leftovers.keep_home_assistant_current()
        connection.subscriptions = (topics.claim.name, *monitor.inbox.subscriptions, *leftovers.subscriptions)
        connection.streams, urgent.subscriptions = monitor.inbox.streams, monitor.inbox.orders
        stack.enter_context(connection)
        stack.enter_context(urgent)
        try:
            _loop(zone, connection, urgent, publish, monitor, store, leadership, stop, progress)
        finally:
            if leadership.other_leader:
                connection.leave_status_alone()
            else:
                monitor.close("fusion has stopped.", now())
    if leadership.other_leader:
        raise InputError(
            f"another fusion daemon already serves zone {zone.name} ({leadership.other_leader}). Stop one of them."
        )


def _loop(
    zone: Zone,
    connection: Connection,
    urgent: Connection,
    publish: Publish,
    monitor: Monitor,
    store: Store,
    leadership: Leadership,
    stop: threading.Event,
    progress: Progress,
) -> None:
    topics, inbox, arrival = Topics(zone.name), monitor.inbox, threading.Event()
    urgent.arrival = connection.arrival = arrival
    # Retained stops and states, and a rival's answer, come before the first permits.
    connection.wait_until_ready(1)
    urgent.wait_until_ready(1)
    leadership.claim(now())
    collected_s = now().steady_s
    due_s = for_a_stop_s = for_a_breach_s = collected_s + 0.3
    while not (stop.is_set() or leadership.other_leader):
        arrival.clear()
        for _ in range(urgent.waiting):
            if delivery := urgent.receive(0):
                inbox.handle(delivery, now())
                for_a_breach_s = for_a_stop_s
        next_s = min(due_s, for_a_breach_s) if inbox.is_urgent else due_s
        if now().steady_s >= next_s or monitor.estimator.has_first_fit:
            start = now()
            disk = [AlertCondition("record", "fusion", problem)] if (problem := store.problem) else []
            monitor.tick(start, (*disk, *leadership.conditions(start)))
            if connection.wait_until_ready(0):
                leadership.claim(start)
            publish(topics.fusion_health, _health(inbox, connection, now().steady_s - start.steady_s))
            if start.steady_s > collected_s + _SECONDS_BETWEEN_COLLECTIONS:
                collected_s = start.steady_s
                gc.collect()
            # However long that took, reports get their turn before the next.
            end_s = now().steady_s
            for_a_stop_s = end_s + min(end_s - start.steady_s, zone.period_s / 4)
            for_a_breach_s = end_s + _READING_PER_DECIDING * (end_s - start.steady_s)
            due_s = max(end_s + monitor.seconds_until_due(now()), for_a_stop_s)
        elif not connection.waiting:
            arrival.wait(min(next_s - now().steady_s, _LONGEST_WAIT_S))
        inbox.waiting = connection.waiting
        for _ in range(min(inbox.waiting, _MESSAGES_IN_A_TURN)):
            if delivery := connection.receive(0):
                if delivery.topic == topics.claim.name:
                    leadership.hear(delivery, now())
                elif inbox.knows(delivery.topic) or not monitor.publisher.leftovers.hear(delivery):
                    inbox.handle(delivery, now())
        monitor.publish_maps()
        inbox.acks.send(now(), is_busy=inbox.waiting > _BUSY_MESSAGES)
        progress()


def _health(inbox: Inbox, connection: Connection, tick_s: float) -> FusionHealth:
    counts = {"reports": inbox.reports, "skipped": inbox.skipped}
    counts |= {"dropped": connection.dropped, "waiting": connection.waiting}
    refused = {f"refused_{kind}": count for kind, count in inbox.refused.items()}
    return FusionHealth.model_validate(counts | refused | {"tick_s": tick_s})
