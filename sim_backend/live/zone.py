"""`SimulatedZone`."""

import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from types import TracebackType
from typing import Any, Self

from fusion.targets import Targets
from rdz.errors import InputError
from rdz.messages import ModelSummary
from rdz.mqtt import BrokerAddress, Connection
from rdz.topics import Topics
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone
from sim_backend.broker import embedded_broker
from sim_backend.events import FusionEvent
from sim_backend.live.environment import without_credentials
from sim_backend.live.event_parsing import parse_event
from sim_backend.live.field import Field
from sim_backend.live.fusion_process import FusionProcess
from sim_backend.live.mailbox import Mailbox
from sim_backend.live.threads import Threads
from sim_backend.live.zone_copy import ZoneCopy

_DEFAULT_ZONE = Path(__file__).with_name("default_zone.yaml")
_START_TIMEOUT_S = 120.0
_IDLE_PERIODS = 10
"""If no fit is under way for so long, as when no sensor hears a pilot, no model is coming."""


class SimulatedZone:
    """A live zone for a test: the real fusion daemon, with simulated sensors and transmitters, on a loopback broker.

        with SimulatedZone("zone.yaml", own=["t1"]) as sim, PermitClient(sim.path, "t1", apply):
            sim.apply(operator="stop", transmitter="t1")
            sim.wait_for("tx/t1/state", on=False)

    The transmitters in `own` are left to your program. `seed` and `period_s` replace the zone file's. With `iq`,
    reports come from samples and the real receiver instead of a link budget.
    """

    path: Path
    """The copy of the zone file to give to your program."""
    zone: Zone
    broker: BrokerAddress

    def __init__(
        self,
        zone: str | PathLike[str] | None = None,
        own: Iterable[str] = (),
        *,
        seed: int | None = None,
        iq: bool = False,
        period_s: float | None = None,
    ) -> None:
        if not isinstance(zone, str | PathLike | None):
            raise InputError(f"the first argument is a zone file, not {zone!r:.60}. Give your transmitters as `own=`.")
        self._original = load_zone(_DEFAULT_ZONE if zone is None else Path(zone).absolute())
        self._own = (own,) if isinstance(own, str) else tuple(own)
        for name in self._own:
            self._original.transmitter(name)
        self._seed, self._iq, self._period_s = seed, iq, period_s
        self._stack: ExitStack | None = None

    def __enter__(self) -> Self:
        """Returns once fusion has heard every sensor, and has a model of what is on the air."""
        if self._stack:
            raise RuntimeError("this zone is running already. Make another SimulatedZone.")
        with ExitStack() as stack:
            stack.enter_context(without_credentials())
            self.path = Path(stack.enter_context(TemporaryDirectory(prefix="rdz-")), "zone.yaml")
            self.broker = stack.enter_context(embedded_broker())
            self._copy = ZoneCopy(self.path, self.broker, self._seed, self._period_s)
            self.zone = self._copy.write(self._original)
            self._root = f"{Topics(self.zone.name).root}/"
            self._connection = stack.enter_context(Connection(self.broker, (f"{self._root}#",)))
            if not self._connection.wait_until_ready(_START_TIMEOUT_S):
                raise TimeoutError(f"the embedded broker at {self.broker} does not answer.")
            self._field = Field(self.zone, self._own, self._iq, self._connection.publish)
            self._threads = stack.enter_context(Threads())
            self._mailbox, self._fusion = Mailbox(self.zone, self._threads.check), FusionProcess(self.path)
            self._threads.start("listener", self._listen)
            self._field.start(self._threads)
            self._threads.start("fusion", self._fusion.run)
            self._wait_until_up()
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        stack, self._stack = self._stack, None
        if stack:
            stack.__exit__(kind, error, trace)

    def apply(self, event: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
        """Make a scenario's event happen now, and `clear` the messages from before it."""
        self._check()
        if not isinstance(event, Mapping | None):
            raise InputError(f"an event is a dict or keywords, such as operator='stop', not {event!r:.60}.")
        parsed = parse_event({**(event or {}), **keys}, self._field.scene.zone)
        self._field.check(parsed)
        if isinstance(parsed, FusionEvent) and parsed.zone:
            self._replace_zone(parsed.zone)
        self.clear()
        self._field.apply(parsed)
        if isinstance(parsed, FusionEvent):
            self._fusion.restart(parsed.fusion == "restart", parsed.down_for * self.zone.period_s)

    def wait_for(
        self, topic: str, predicate: Callable[[Any], object] | None = None, *, timeout_s: float = 30.0, **fields: Any
    ) -> Any:
        """The first unread message on a topic that has these fields and satisfies the predicate.

        `topic` starts under the zone's root, and may hold `+` and `#`. Each topic is a queue, which a wait reads up to
        the message that it returns, and which `apply` and `clear` empty. Raises `TimeoutError`.
        """
        __tracebackhide__ = True
        self._check()
        if not (predicate is None or callable(predicate)):
            raise InputError(f"{predicate!r:.60} is no predicate. Give a function, or keywords such as state='ok'.")
        return self._mailbox.wait_for(topic, predicate, fields, timeout_s)

    def clear(self) -> None:
        """Forget every message so far, so that a wait sees only newer ones."""
        self._check()
        self._mailbox.clear()

    def transmit(self, transmitter_id: str, power_dbm: float | None, center_hz: float | None = None) -> None:
        """Say what an `own` transmitter truly sends, as EIRP or None for silence, whatever it announces from now on.

        Any thread may call this, even after the zone has ended, as a controller that mutes its radio last will.
        """
        if not hasattr(self, "_field"):
            self._check()
        self._field.transmit(transmitter_id, power_dbm, center_hz)

    def true_dbm(self, limit: str) -> float:
        """The true summed power at a receiver now. For an area or `boundary`, at its worst point."""
        self._check()
        targets = Targets(self.zone)
        for target in targets.all:
            if target.name == limit:
                return float(self._field.scene.true_dbm(targets.places_m[target.places], target.protection).max())
        known = ", ".join(target.name for target in targets.all[:12]) or "none"
        raise InputError(f"the zone has no limit {limit!r:.70}. Use one of: {known}.")

    def _check(self) -> None:
        if not self._stack:
            raise RuntimeError("the zone is not running. Use it inside `with SimulatedZone(...) as sim:`.")
        self._threads.check()

    def _listen(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if delivery := self._connection.receive(0.1):
                # The air changes first, so that whoever has waited for a transmitter's state finds it true.
                self._field.hear(delivery)
                self._mailbox.put(delivery.topic.removeprefix(self._root), delivery.payload)

    def _replace_zone(self, path: Path) -> None:
        original = load_zone(path.absolute())
        if original.name != self.zone.name:
            raise InputError(f"zone: {path} must keep the name {self.zone.name}.")
        self.zone = self._copy.write(original)
        self._mailbox.add_topics(self.zone)

    def _wait_until_up(self) -> None:
        idle_periods, driven = 0, self._field.driven.values()

        def wait_for(topic: str, predicate: Callable[[Any], object]) -> None:
            self._mailbox.wait_for(topic, predicate, {}, _START_TIMEOUT_S + _IDLE_PERIODS * self.zone.period_s)

        def is_settled(model: ModelSummary) -> bool:
            nonlocal idle_periods
            idle_periods += "under way" not in (model.reason or "")
            return model.state != "none" or not self._field.scene.signals() or idle_periods > _IDLE_PERIODS

        wait_for("fusion/sensors", lambda table: all(row.age_s is not None for row in table.sensors.values()))
        wait_for("fusion/health", lambda _: all(one.gate.permit for one in driven))
        for one in driven:
            one.act()
        self._mailbox.clear()
        wait_for("fusion/model", is_settled)
        self._mailbox.rewind_to_retained()
