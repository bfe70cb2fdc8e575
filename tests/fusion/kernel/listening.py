"""A bench on which sensors report and the evidence is weighed, but nothing is decided. That is far quicker."""

from dataclasses import replace

from fusion.kernel import events
from tests.fusion.kernel.bench import Bench

S2_BY_THE_DISH = ("s2: {position: [0, 400]", "s2: {position: [0, 690]")
GONE_DB = -100
"""A change that puts a pilot under what any sensor can find."""


class Listening(Bench):
    """t1 is on at 30 dBm, and t2 is off."""

    def __init__(self, *replacements):
        super().__init__(*replacements)
        self.send("t1", 30)

    @property
    def t1(self):
        return self.state.control.transmitters["t1"]

    def send(self, name, power_dbm, **changes):
        """Declared so long ago that no report can be of what went before."""
        self.declare(name, power_dbm, age_s=10, **changes)

    def move(self, x_m, y_m):
        self.send("t1", 30, position=replace(self.t1.place, x_m=x_m, y_m=y_m))

    def listen(self, periods=1, sensors="s1 s2 s3 s4 s5", **changes):
        """Reports come in the middle of each period."""
        for _ in range(periods):
            self.wait(0.5)
            for sensor in sensors.split():
                self.report(sensor, **changes)
            self.wait(0.5)
            self.step(events.Tick())
        return self.kernel.evidence

    def change(self, change_db, sensors, transmitter="t1"):
        self.changes_db |= {(sensor, transmitter): change_db for sensor in sensors.split()}
