"""The closed loop as an outsider sees it: what fusion publishes, beside what is truly on the air."""

import json
import math
import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from rdz import load_zone
from rdz.messages import Alert, format_time
from rdz.mqtt import Delivery
from sim_backend.closed_loop import ClosedLoop
from sim_backend.events import KINDS

ZONES = Path(__file__).parents[2] / "config" / "scenarios" / "zones"
STOPPED = -math.inf
_FIX_INTERVAL_S = 0.25


def scenario_zone(name, folder, **changes):
    """A zone of the scenarios, with some of its top-level keys replaced."""
    document = yaml.safe_load((ZONES / f"{name}.yaml").read_text())
    document["sensors"] = str(ZONES / document["sensors"])
    path = folder / "zone.yaml"
    path.write_text(yaml.safe_dump(document | changes))
    return load_zone(path)


@dataclass(frozen=True)
class Second:
    """One decision, and the truth at the receiver `dish` when it was made."""

    state: str
    over_db: float
    permits_dbm: dict[str, float]
    alerts: frozenset[str]

    @property
    def is_green(self):
        return self.state in ("ok", "warning")


class WatchedLoop(ClosedLoop):
    def __init__(self, zone, **options):
        self.report_changes = {}
        """Keys to replace in every report."""
        super().__init__(zone, **options)

    def report(self, sensor_id):
        report = super().report(sensor_id)
        return report and report.model_copy(update=self.report_changes)

    def happen(self, **keys):
        """An event, in the words of a scenario file."""
        self.apply(next(kind for key, kind in KINDS.items() if key in keys).model_validate(keys))

    def tell(self, topic, **content):
        payload = json.dumps({"v": 1, "time": format_time(self.now.wall_s)} | content).encode()
        self.monitor.inbox.handle(Delivery(f"{self.topics.root}/{topic}", payload, False), self.now)

    def watch(self, seconds):
        """The zones here decide once a second."""
        return [self._period() for _ in range(seconds)]

    def seen(self):
        dish = self.zone.receivers["dish"]
        estimate = self.published["receiver/dish"]
        permits = {name: self.published[f"tx/{name}/permit"] for name in self.zone.transmitters}
        alerts = [one for topic, one in self.published.items() if topic.startswith("alert/")]
        return Second(
            estimate.state,
            float(self.scene.true_dbm(np.array([dish.position.xyz]))[0]) - estimate.limit_dbm,
            {name: STOPPED if one.action == "stop" else one.max_power_dbm for name, one in permits.items()},
            frozenset(one.id for one in alerts if isinstance(one, Alert) and one.state == "raised"),
        )

    def _period(self):
        self.obey()
        self.listen(self.zone.sensors)
        self.decide()
        return self.seen()


class GpsLoop(WatchedLoop):
    """t1 stands still, and announces a new fix four times a second, up to `wander_m` from where it is."""

    def __init__(self, zone):
        self.wander_m, self._fixes = 0.0, random.Random(0)
        super().__init__(zone)

    def wait(self, seconds):
        if not self.wander_m or seconds < _FIX_INTERVAL_S:
            super().wait(seconds)
            return
        fixes = round(seconds / _FIX_INTERVAL_S)
        for _ in range(fixes):
            super().wait(seconds / fixes)
            self._announce_a_fix()

    def _announce_a_fix(self):
        home = self.zone.transmitters["t1"].position
        angle, away_m = self._fixes.uniform(0, math.tau), self.wander_m * math.sqrt(self._fixes.random())
        fix = {"x": home.x_m + away_m * math.cos(angle), "y": home.y_m + away_m * math.sin(angle)}
        self.happen(transmitter="t1", position=fix)
        self.happen(transmitter="t1", position={"x": home.x_m, "y": home.y_m}, announced=False)
        self.send("t1", self.scene.settings["t1"], self.gates["t1"].wanted_dbm)
