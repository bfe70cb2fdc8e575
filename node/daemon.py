"""The loops around a sensor's agent and its courier."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import cycle

from node.agent import Agent
from node.courier import Courier
from rdz.clock import now
from rdz.mqtt import Connection
from rdz.service import Progress
from rdz.topics import Topics
from rdz.zone.values import Zone

_LONGEST_WAIT_S = 0.2


def run_nodes(zone: Zone, sensor_ids: Sequence[str], stop: threading.Event, progress: Progress = lambda: None) -> None:
    """Report every period until `stop` is set. Several sensors take turns, each on a connection of its own."""
    topics, done, agents, deliveries = Topics(zone.name), threading.Event(), [], []
    with ExitStack() as stack:
        threads = ThreadPoolExecutor(len(sensor_ids), "courier")
        for name in sensor_ids:
            connection = Connection(zone.broker, (topics.ack(name).name,), topics.node_status(name))
            courier = stack.enter_context(closing(Courier(zone, name, connection.publish)))
            agents.append(stack.enter_context(closing(Agent(zone, name, courier))))
            deliveries.append((courier, stack.enter_context(connection)))
        stack.enter_context(threads)
        stack.callback(done.set)
        couriers = [threads.submit(_deliver, courier, connection, done) for courier, connection in deliveries]
        due_s = now().steady_s
        for agent in cycle(agents):
            while not stop.wait(min(due_s - now().steady_s, _LONGEST_WAIT_S)) and now().steady_s < due_s:
                progress()
            if stop.is_set():
                return
            agent.step()
            progress()
            for ended in filter(lambda running: running.done(), couriers):
                ended.result()
            if agent is agents[-1]:
                # After an overrun, start afresh rather than catch up.
                due_s = max(due_s + zone.period_s, now().steady_s)


def _deliver(courier: Courier, connection: Connection, done: threading.Event) -> None:
    while not done.is_set():
        courier.work(connection.receive(_LONGEST_WAIT_S / 2), now())
