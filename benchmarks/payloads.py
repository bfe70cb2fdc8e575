"""How well fusion measures each transmitter's real power, and whom it names for an excess.

`python -m benchmarks.payloads [WORLDS] [AIR ...]`
"""

import logging
import sys
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.timing import heading, row
from benchmarks.zones import RADIUS_M, ring_zone
from rdz.geometry import Circle
from sim_backend.closed_loop import ClosedLoop
from sim_backend.cores import on_all_cores
from sim_backend.events import EmitterEvent, TransmitterEvent

WORLDS = 200
SETTLING, WATCHED = 8, 10
POWER_DBM, PILOT_DBM, OVER_DB = 45, 30, 10


@dataclass(frozen=True)
class Air:
    simulation: dict[str, Any] = field(default_factory=dict)
    keying: dict[str, float] = field(default_factory=dict)
    is_at_stake: bool = True
    """Whether a limit has only a few dB to spare, so that fusion may mute."""
    iq: bool = False
    has_spectra: bool = True


_FIXED = {"payload_fading_db": 3}
_CHANGING = _FIXED | {"payload_coherence_s": 1}
AIRS = {
    "3 dB, changing": Air(_CHANGING),
    "3 dB, changing, no limit at stake": Air(_CHANGING, is_at_stake=False),
    "3 dB, fixed": Air(_FIXED),
    "3 dB, fixed, no limit at stake": Air(_FIXED, is_at_stake=False),
    "3 dB, fixed, nodes of release 0.1": Air(_FIXED, has_spectra=False),
    "3 dB, fixed, among obstacles": Air(_FIXED | {"world": "obstructed"}),
    "Rayleigh, fixed": Air({"payload_fading_db": 5.57}),
    "Rayleigh in time, with the pilot": Air({"fading": {"by_place": False, "coherence_s": 0.3}}),
    "Bursts of 20 ms at 20%, 3 dB, changing": Air(_CHANGING, {"duty": 0.2, "burst_s": 0.02}),
    "Bursts of 5 ms at 2%, 3 dB, changing": Air(_CHANGING, {"duty": 0.02, "burst_s": 0.005}),
    "IQ, echoes, 400 kHz wide": Air(keying={"bandwidth_hz": 400e3}, iq=True),
    "IQ, echoes, bursts of 5 ms at 30%": Air(keying={"duty": 0.3, "burst_s": 0.005}, iq=True),
}


class _OldNodes(ClosedLoop):
    def report(self, sensor_id):
        return super().report(sensor_id).model_copy(update={"spectrum": None})


def settled_loop(air: Air, seed: int, folder: Path) -> ClosedLoop:
    """Twelve sensors and three transmitters that send what they want, which is about all that the limit allows."""
    ring = Circle(0, 0, RADIUS_M).outline(12).round(2).tolist()
    sensors = {f"s{k}": {"position": at, "calibration": {"offset_db": -30}} for k, at in enumerate(ring)}

    def loop_with(limit_dbm: float, iq: bool) -> ClosedLoop:
        zone = ring_zone(
            folder,
            *(0, 3, seed, {"power_dbm": POWER_DBM, "pilot_dbm": PILOT_DBM, "min_power_dbm": -30}),
            sensors=sensors,
            receivers={"dish": {"position": [RADIUS_M + 200, 0], "limit_dbm": limit_dbm}},
            simulation=air.simulation | {"seed": seed},
            prior={"exponent": 6},
            capture_s=0.016 if air.iq else 0.064,
        )
        return (ClosedLoop if air.has_spectra else _OldNodes)(zone, "pathloss", iq=iq)

    limit_dbm = 20.0
    if air.is_at_stake:
        (trial := loop_with(limit_dbm, iq=False)).run(3)
        limit_dbm = round(trial.published["receiver/dish"].upper_dbm + 1.5, 1)
    loop = loop_with(limit_dbm, air.iq)
    if air.keying:
        loop.apply(TransmitterEvent(transmitter="all", **air.keying))
    # Few captures hold a pilot that comes in rare bursts.
    loop.run(SETTLING * (3 if air.keying.get("duty", 1) < 0.1 else 1))
    return loop


def _named(loop: ClosedLoop) -> set[str]:
    return {one.place for one in loop.monitor.diagnosis.alerts.active.values() if one.kind == "overpower"}


def _world(name: str, seed: int, has_stranger: bool) -> dict[str, Any]:
    logging.disable()
    random, air = np.random.default_rng([seed, 2]), AIRS[name]
    with TemporaryDirectory() as folder:
        loop = settled_loop(air, seed, Path(folder))
        errors_db, holds, kinds, named = [], [], set(), _named(loop)
        for source, grant in loop.scene.settings.items():
            if grant and (power := loop.published[f"fusion/power/{source}"]).measured_dbm is not None:
                errors_db.append(abs(power.measured_dbm - grant.power_dbm))
                holds.append(power.lower_dbm <= grant.power_dbm <= power.upper_dbm)
            elif grant:
                errors_db.append(np.inf)
        if has_stranger:
            place = RADIUS_M * random.choice([0.9, 2.5]) * random.random() ** 0.5 * np.exp(2j * np.pi * random.random())
            position, power_dbm = [place.real, place.imag], random.uniform(POWER_DBM, POWER_DBM + 25)
            loop.apply(EmitterEvent(emitter="x", position=position, power_dbm=power_dbm, **air.keying))
            guilty = None
        else:
            # The one with the largest share of the limit, or else the limit might not be at stake.
            shares = loop.published["receiver/dish"].shares
            guilty = max(shares, key=shares.get) if air.is_at_stake and shares else "t1"
            loop.apply(TransmitterEvent(transmitter=guilty, payload_over_db=OVER_DB))
        for _ in range(WATCHED):
            loop.run()
            named |= _named(loop)
            kinds |= {one.kind for one in loop.monitor.diagnosis.alerts.active.values()}
    return {
        "errors_db": errors_db,
        "holds": holds,
        "kinds": kinds,
        "guilty": guilty in named,
        "innocent": bool(named - {guilty}),
    }


if __name__ == "__main__":
    worlds, words = int(sys.argv[1]) if sys.argv[1:] else WORLDS, sys.argv[2:]
    heading(
        *("Air", "Median error, dB", "90% interval holds", "10 dB over: named", "an innocent named", "muted"),
        *("A stranger: found", "cannot tell", "an innocent named", "muted"),
    )
    for name in (name for name in AIRS if not words or any(word in name for word in words)):
        count = worlds // 5 if AIRS[name].iq else worlds
        over, strange = (on_all_cores(_world, [(name, k, has) for k in range(count)]) for has in (False, True))
        shares = (
            np.mean([hold for one in over for hold in one["holds"]]),
            *(np.mean([one[key] for one in over]) for key in ("guilty", "innocent")),
            np.mean(["muted" in one["kinds"] for one in over]),
            np.mean(["stranger" in one["kinds"] for one in strange]),
            np.mean(["stranger" not in one["kinds"] and "unattributed" in one["kinds"] for one in strange]),
            np.mean([one["innocent"] for one in strange]),
            np.mean(["muted" in one["kinds"] for one in strange]),
        )
        row(
            name, f"{np.median([db for one in over for db in one['errors_db']]):.2f}", *(f"{one:.1%}" for one in shares)
        )
