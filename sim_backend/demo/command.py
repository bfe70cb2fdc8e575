"""`rdz demo`."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from cyclopts import Parameter, validators

from fusion.live.daemon import run_fusion
from node.agent import run_nodes
from rdz.broker_address import BrokerAddress
from rdz.errors import InputError
from rdz.figures import check_picture_path
from rdz.messages import LeakageMap, ModelSummary, ReceiverEstimate
from rdz.mqtt import Connection
from rdz.terminal import JsonFlag, print_json, progress, stop_on_signals
from rdz.topics import ANY, Topics
from rdz.zone.values import Zone
from sim_backend.broker import embedded_broker
from sim_backend.demo.picture import save_comparison
from sim_backend.demo.zone import RECEIVER, demo_zone
from sim_backend.worlds import true_power_dbm

_ROW = "{:>5}  {:>7}  {:>13}  {:>10}  {:>16}  {}"


def demo(
    *,
    epochs: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    broker: str | None = None,
    out: Path = Path("rdz-demo.png"),
    seed: int = 1,
    json: JsonFlag = False,
) -> None:
    """Run the whole system on a simulated zone: a broker, 24 sensors on simulated radios, and fusion.

    Example: `rdz demo --epochs 3`

    Parameters
    ----------
    epochs
        Stop after this many estimates. By default it runs until Ctrl-C.
    broker
        Use this broker, such as mqtt://127.0.0.1:1883, instead of an embedded one.
    out
        Where to save the map.
    seed
        Chooses the simulated world.
    """
    check_picture_path(out)
    stop = stop_on_signals()
    with ExitStack() as stack:
        address = BrokerAddress.parse(broker) if broker else stack.enter_context(embedded_broker())
        zone = demo_zone(Path(stack.enter_context(TemporaryDirectory())), address, seed)
        watcher = _Watcher(zone, stop)
        if not stack.enter_context(watcher.connection).wait_until_ready(5):
            raise InputError(f"no broker answers at {address}. Start one, or leave out --broker.")
        print(
            f"A zone of 500 m radius, with {len(zone.transmitters)} transmitters and {len(zone.sensors)} sensors.",
            file=sys.stderr,
        )
        print(f"Topics are under rdz/{zone.name}/ on {address}.{'' if epochs else ' Ctrl-C stops.'}", file=sys.stderr)
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(stop.set)
        watcher.daemons.append(threads.submit(run_nodes, zone, list(zone.sensors), stop))
        watcher.daemons.append(threads.submit(run_fusion, zone, "joint", stop))
        with progress("Sensors are searching for the pilots") as advance:
            watcher.wait_for_sensors(advance)
        _show(zone, islice(watcher.estimates(), epochs), json)
    if watcher.map:
        save_comparison(out, zone, watcher.map)
        print(f"Saved the map as {out}.", file=sys.stderr)


def _show(zone: Zone, estimates: Iterator[tuple[ReceiverEstimate, ModelSummary]], as_json: bool) -> None:
    receiver = zone.receivers[RECEIVER]
    truth_dbm = round(float(true_power_dbm(zone, receiver.position.xyz[None])[0]), 2)
    if not as_json:
        print(f"\nSummed power at the {RECEIVER}, outside the zone, whose limit is {receiver.limit_dbm:g} dBm:")
        print(_ROW.format("Epoch", "Sensors", "Estimate, dBm", "Truth, dBm", "95% under, dBm", "State"), flush=True)
    for epoch, (estimate, model) in enumerate(estimates, start=1):
        if as_json:
            print_json(
                {"epoch": epoch, "sensors": model.sensors, "truth_dbm": truth_dbm} | estimate.model_dump(mode="json")
            )
        else:
            figures = (f"{value:.1f}" for value in (estimate.power_dbm, truth_dbm, estimate.upper_dbm))
            print(_ROW.format(epoch, model.sensors, *figures, estimate.state), flush=True)


class _Watcher:
    """Sees the system as a dashboard would: through the broker alone."""

    def __init__(self, zone: Zone, stop: threading.Event) -> None:
        self._zone, self._stop, self._topics = zone, stop, Topics(zone.name)
        watched = self._topics.report(ANY), self._topics.receiver(RECEIVER), self._topics.model, self._topics.map
        self.connection = Connection(zone.broker, tuple(topic.name for topic in watched))
        self.daemons: list[Future[None]] = []
        self.map: LeakageMap | None = None

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        while not self._stop.is_set():
            for daemon in self.daemons:
                if daemon.done():
                    daemon.result()
            if (delivery := self.connection.receive(0.1)) and not delivery.retained:
                yield delivery.topic, delivery.payload

    def wait_for_sensors(self, on_progress: Callable[[float], None]) -> None:
        """On a slow computer, estimates start before the last sensors are ready."""
        heard, deadline_s = set(), time.monotonic() + 10
        for topic, _ in self._messages():
            if self._topics.report(ANY).id_in(topic):
                heard.add(topic)
            on_progress(len(heard) / len(self._zone.sensors))
            if len(heard) == len(self._zone.sensors) or time.monotonic() > deadline_s:
                return

    def estimates(self) -> Iterator[tuple[ReceiverEstimate, ModelSummary]]:
        estimate = None
        for topic, payload in self._messages():
            if topic == self._topics.map.name:
                published = LeakageMap.decode(payload)
                self.map = published if published.power_dbm else self.map
            elif topic == self._topics.receiver(RECEIVER).name:
                estimate = ReceiverEstimate.decode(payload)
            elif topic == self._topics.model.name and estimate and estimate.power_dbm is not None and self.map:
                yield estimate, ModelSummary.decode(payload)
