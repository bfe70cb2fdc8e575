"""A small zone's truth, with no noise, and all that can go wrong in it. It knows nothing of how fusion works."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from rdz.clock import Moment
from rdz.decibels import less_db

OFF, HOME_HZ = -math.inf, 915e6
START_S = 1_800_000_000.0
"""08:00 UTC. The farm's hours end two minutes later, and begin again a minute after that."""
NOISE_DBM, WEAKEST_DBM = -105.0, -136.0
SENSORS = {"n": (0, 400), "e": (400, 0), "s": (0, -400), "w": (-400, 0), "nw": (-283, 283), "key": (600, 40)}
RECEIVERS = {"dish": ((600, 40), -80), "farm": ((-560, -200), -74)}
TRANSMITTERS = {"t1": (150, -40), "t2": (-200, 150)}
PILOT_DBM = {"t1": 60, "t2": 20}
SHADOWING_DB = {"t1": [4, -3, 2, -5, 1, -1], "t2": [-2, 5, -4, 1, 3, 2]}
ZONE = (
    """\
version: 1
name: field
broker: mqtt://127.0.0.1:9
channel: {center_hz: 915e6, sample_rate_hz: 2.048e6}
boundary: {center: [0, 0], radius_m: 400, guard_m: 30}
transmitters:
  t1: {position: [150, -40], power_dbm: 60, min_power_dbm: -30}
  t2: {position: [-200, 150], power_dbm: 60, pilot_dbm: 20, min_power_dbm: -30}
receivers:
  dish: {position: [600, 40], limit_dbm: -80}
  farm: {position: [-560, -200], limit_dbm: -74, hours: ["06:00-08:02", "08:03-12:00"]}
sensors:
"""
) + "".join(f"  '{name}': {{position: {list(at)}, calibration: {{offset_db: -30}}}}\n" for name, at in SENSORS.items())


ZONES = {
    "plain": ZONE,
    "choosy": ZONE.replace("60, min_power_dbm: -30", "60, min_power_dbm: 30, priority: 1"),
    "with a fallback": ZONE.replace("60, min_power_dbm: -30", "60, min_power_dbm: 30, fallback_hz: [925e6]")
    .replace("-80}", "-80, band_hz: [910e6, 920e6], rejection_db: 30}")
    .replace("-74,", "-74, band_hz: [910e6, 920e6], rejection_db: 30,"),
}


def law_db(one, other):
    return -31.7 - 35 * math.log10(math.dist(one, other))


def sum_dbm(powers_dbm):
    return 10 * math.log10(sum(10 ** (one / 10) for one in powers_dbm) + 1e-30)


class Heard(NamedTuple):
    """One report. `pilots` has each transmitter's power, and whether it was detected."""

    sensor: str
    taken_s: float
    pilots: dict
    rest_dbm: float
    is_dbm: bool
    clipped: bool
    lost_samples: bool


class Said(NamedTuple):
    power_dbm: float
    pilot_dbm: float
    wanted_dbm: float
    at: tuple
    center_hz: float = HOME_HZ


@dataclass
class Radio:
    at: tuple
    wanted_dbm: float = 60.0
    set_dbm: float = OFF
    center_hz: float = HOME_HZ
    obeys: bool = True
    leak_db: float = 0.0
    stuck_dbm: float = OFF
    """A payload that stays on, whatever is declared."""
    in_bursts: bool = False
    fix_error_m: tuple = (0, 0)
    said: Said | None = None

    @property
    def is_steady_here(self):
        return not self.in_bursts and self.center_hz == HOME_HZ


@dataclass
class World:
    steady_s: float = 0.0
    jumped_s: float = 0.0
    radios: dict = field(default_factory=lambda: {name: Radio(at) for name, at in TRANSMITTERS.items()})
    faults: dict = field(default_factory=dict)
    """For each sensor: silent, late, clipping, lossy or uncalibrated."""
    falls_db: dict = field(default_factory=dict)
    stranger: tuple | None = None
    """Its place and its power."""
    on_the_way: list = field(default_factory=list)

    @property
    def now(self):
        return Moment(START_S + self.steady_s + self.jumped_s, self.steady_s)

    def obey(self, permits_dbm, channels_hz):
        """Gives the declarations that are news."""
        news = {}
        for name, radio in self.radios.items():
            radio.set_dbm = min(radio.wanted_dbm, permits_dbm.get(name, OFF)) if radio.obeys else radio.wanted_dbm
            radio.center_hz = channels_hz.get(name, HOME_HZ) if radio.obeys else HOME_HZ
            at = tuple(metres + error for metres, error in zip(radio.at, radio.fix_error_m, strict=True))
            said = Said(radio.set_dbm, min(radio.set_dbm, PILOT_DBM[name]), radio.wanted_dbm, at, radio.center_hz)
            if said != radio.said:
                news[name] = radio.said = said
        return news

    def listen(self):
        """The reports that arrive now."""
        for sensor in SENSORS:
            if (fault := self.faults.get(sensor)) != "silent":
                self.on_the_way.append((self.steady_s + 4 * (fault == "late"), self._heard(sensor, fault)))
        arrived = [heard for due_s, heard in self.on_the_way if due_s <= self.steady_s]
        self.on_the_way = [one for one in self.on_the_way if one[0] > self.steady_s]
        return arrived

    def true_dbm(self, receiver, permits_dbm, channels_hz):
        """With all bursts on, and each transmitter at its permit if that is more than it is set to."""
        at, powers_dbm = RECEIVERS[receiver][0], []
        for name, radio in self.radios.items():
            settings = (radio.set_dbm, radio.center_hz), (permits_dbm[name], channels_hz[name])
            sent_dbm = max(dbm - 30 * (hz != HOME_HZ) for dbm, hz in settings) + radio.leak_db
            shadowing_db = SHADOWING_DB[name][-1] if receiver == "dish" else -2
            powers_dbm.append(max(sent_dbm, radio.stuck_dbm) + law_db(radio.at, at) + shadowing_db)
        return sum_dbm([*powers_dbm, self._stranger_dbm(at)])

    def _stranger_dbm(self, at):
        return self.stranger[1] + law_db(self.stranger[0], at) if self.stranger else OFF

    def _heard(self, sensor, fault):
        at, number, fall_db = SENSORS[sensor], list(SENSORS).index(sensor), self.falls_db.get(sensor, 0)
        fall_db += 3 * (fault in ("clipping", "lossy"))
        pilots_dbm, others_dbm = {}, [NOISE_DBM, self._stranger_dbm(at) - fall_db]
        for name, radio in self.radios.items():
            gain_db = law_db(radio.at, at) + SHADOWING_DB[name][number] - fall_db
            is_on = not radio.in_bursts or (int(self.steady_s) + number) % 3 == 0
            sent_dbm = radio.set_dbm if is_on and radio.center_hz == HOME_HZ else OFF
            pilots_dbm[name] = min(sent_dbm, PILOT_DBM[name]) + radio.leak_db + gain_db
            payload_dbm = less_db(sent_dbm, PILOT_DBM[name]) + radio.leak_db
            others_dbm.append(max(payload_dbm, radio.stuck_dbm) + gain_db)
        offset_db = 30 * (fault == "uncalibrated")
        rest_dbm = sum_dbm(others_dbm)
        weakest_dbm = rest_dbm + WEAKEST_DBM - NOISE_DBM
        pilots = {name: (max(dbm, weakest_dbm) + offset_db, dbm > weakest_dbm) for name, dbm in pilots_dbm.items()}
        flags = fault != "uncalibrated", fault == "clipping", fault == "lossy"
        return Heard(sensor, self.steady_s, pilots, rest_dbm + offset_db, *flags)
