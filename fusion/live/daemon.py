"""The loop around the monitor."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing

from fusion.live.monitor import Monitor
from fusion.live.webhook import Webhook
from fusion.live.worker import ProcessWorker
from fusion.methods import Method
from fusion.protection.alerts import Concern
from fusion.record.journal import Journal
from fusion.record.store import Store
from rdz.clock import Moment, now
from rdz.mqtt import Connection
from rdz.topics import Topics
from rdz.zone.values import Zone

_LONGEST_WAIT_S = 0.05


def run_fusion(
    zone: Zone, method: Method, stop: threading.Event, webhook: str | None = None, clock: Callable[[], Moment] = now
) -> None:
    """Publish every period until `stop` is set."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(closing(Webhook(webhook)))] if webhook else []
        store = stack.enter_context(closing(Store(zone)))
        connection = Connection(zone.broker, status=Topics(zone.name).fusion_status)
        monitor = Monitor(zone, method, connection.publish, ProcessWorker, Journal(store.write), store.memory, clock())
        monitor.voice.listeners += listeners
        connection.subscriptions = monitor.inbox.subscriptions
        stack.enter_context(connection)
        stack.callback(lambda: monitor.close("fusion has stopped.", clock()))
        # Retained stops and states come first, so that the first permits take account of them.
        connection.wait_until_ready(1)
        due_s = clock().steady_s + min(zone.period_s, 0.2)
        while not stop.is_set():
            if delivery := connection.receive(min(due_s - clock().steady_s, _LONGEST_WAIT_S)):
                monitor.inbox.handle(delivery, clock())
            monitor.publish_pictures()
            if clock().steady_s >= due_s or monitor.inbox.is_urgent or monitor.modeller.has_first_fit:
                start = clock()
                monitor.tick(start, (Concern("record", "fusion", store.problem),) if store.problem else ())
                # However long that took, reports get their turn before the next.
                due_s = max(min(due_s, start.steady_s) + zone.period_s, clock().steady_s + zone.period_s / 4)
