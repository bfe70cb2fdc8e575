"""The loop around the monitor."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fusion.live.monitor import Monitor
from fusion.live.sensors import Moment
from fusion.methods import Method
from rdz.mqtt import Connection
from rdz.topics import ANY, Topics
from rdz.zone.values import Zone

_LONGEST_WAIT_S = 0.2


def _now() -> Moment:
    return Moment(time.time(), time.monotonic())


def run_fusion(zone: Zone, method: Method, stop: threading.Event, clock: Callable[[], Moment] = _now) -> None:
    """Publish every period until `stop` is set."""
    topics = Topics(zone.name)
    connection = Connection(
        zone.broker, (topics.report(ANY).name, topics.transmitter_state(ANY).name), topics.fusion_status
    )
    worker = ThreadPoolExecutor(1, "fit")
    monitor = Monitor(zone, method, connection.publish, worker)
    with worker, connection:
        try:
            due_s = clock().steady_s
            while not stop.is_set():
                if delivery := connection.receive(min(due_s - clock().steady_s, _LONGEST_WAIT_S)):
                    monitor.handle(delivery, clock())
                if clock().steady_s >= due_s:
                    monitor.tick(clock())
                    # However long that took, reports get their turn before the next.
                    due_s = max(due_s + zone.period_s, clock().steady_s + zone.period_s / 4)
        finally:
            monitor.publish_unknown("fusion has stopped.")
