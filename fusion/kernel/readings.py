"""What one report shows: of each link, of its sensor, and of power that nothing explains."""

import math

from fusion.emission import Emission
from fusion.kernel.events import Band, Pilot, Reading
from fusion.kernel.excess import SensorExcess
from fusion.kernel.link import Link, Settling
from fusion.kernel.site import Site
from fusion.kernel.state import Sensor, State
from fusion.kernel.transmitter import Transmitter
from rdz.clock import CLOCK_TOLERANCE_S
from rdz.decibels import FLOOR_DB, to_db
from rdz.noise import noise_dbm

_CHANGE_TOLERANCE_S = 0.3
"""A capture this near to a change of power may have been taken on either side of it."""
_WHOLE_SHARE = 0.95
_LEFT_OUT = Pilot(False, FLOOR_DB, 0.0)
"""A report that says nothing of a known pilot has missed it."""


def take_reading(site: Site, state: State, reading: Reading) -> None:
    policy, now_s, sensors = site.policy, state.control.clock.now_s, state.air.sensors
    if reading.sensor not in sensors:
        sensors[reading.sensor] = Sensor(site.zone.sensors[reading.sensor].position, reading.calibration_sigma_db)
    sensor = sensors[reading.sensor]
    reported_s = now_s - max(reading.age_s - CLOCK_TOLERANCE_S - policy.period_s, 0)
    sensor.elapsed_s = min(max(reported_s - sensor.reported_s, 1e-6), policy.period_s)
    sensor.reported_s, sensor.gains_db = reported_s, {}
    has_its_unit = _keep_calibration(sensor, reading.calibration_sigma_db)
    is_proof = has_its_unit and not (reading.clipped or reading.lost_samples)
    taken_s = now_s - reading.age_s
    capture_s = taken_s - _CHANGE_TOLERANCE_S, taken_s + site.zone.capture_s + _CHANGE_TOLERANCE_S
    transmitters = state.control.transmitters
    # Pilots that have not moved go first, since they show whether the sensor reads low.
    names = [
        name for name in transmitters if name in reading.pilots or (name in sensor.links and sensor.links[name].mean)
    ]
    names.sort(key=lambda name: name in sensor.links and sensor.links[name].at != transmitters[name].place)
    for link in sensor.links.values() if is_proof else ():
        link.is_expected = link.is_missed = link.is_doubtful = False
    for name in names:
        declared = _sounding(site, transmitters[name], reading.pilots.get(name, _LEFT_OUT), capture_s, state)
        if declared and has_its_unit:
            _follow_link(site, state, sensor, name, reading, declared)
    if is_proof:
        sensor.proved_s = sensor.reported_s
        _judge_sensor(state, sensor)
    shortfalls_db = [
        link.gain_db - sensor.gains_db.get(name, -math.inf) for name, link in sensor.links.items() if link.is_expected
    ]
    shortfall_db = max(min(shortfalls_db, default=0), 0)
    sensor.hears_fully = is_proof and not sensor.is_deaf and shortfall_db < policy.faint_db
    if reading.band:
        _follow_excess(
            site, state, sensor, reading, reading.band, capture_s, shortfall_db if sensor.hears_fully else 0.0
        )


def _keep_calibration(sensor: Sensor, sigma_db: float) -> bool:
    """False if it has lost its calibration, so that its readings cannot be held against its links or its excess."""
    if math.isinf(sigma_db) != math.isinf(sensor.calibration_sigma_db):
        measured = [link for link in sensor.links.values() if link.mean]
        if math.isinf(sigma_db) and (measured or (sensor.excess and sensor.excess.power_db is not None)):
            for link in measured:
                link.fault = link.fault or "uncalibrated"
            return False
        sensor.links.clear()
    for link in sensor.links.values():
        link.fault = None if link.fault == "uncalibrated" else link.fault
    sensor.calibration_sigma_db = sigma_db
    return True


def _sounding(
    site: Site, transmitter: Transmitter, pilot: Pilot, capture_s: tuple[float, float], state: State
) -> list[Emission]:
    """The declarations that the reading may be of. There are none if it says nothing of the link."""
    start_s, end_s = capture_s
    possible = transmitter.between(start_s, end_s)
    sounding = [one for one in possible if one.pilot_on_channel]
    if pilot.detected and sounding:
        return sounding
    # A transmitter announces a start before it makes it, and clocks differ.
    lately = [
        one.pilot_on_channel for one in transmitter.between(start_s - site.policy.period_s - CLOCK_TOLERANCE_S, end_s)
    ]
    if not pilot.detected:
        return sounding if all(lately) else []
    if any(lately):
        return []
    state.is_urgent |= not transmitter.undeclared_s
    transmitter.undeclared_s = transmitter.hearing.patience_s(site.policy)
    return possible


def _follow_link(
    site: Site, state: State, sensor: Sensor, name: str, reading: Reading, declared: list[Emission]
) -> None:
    policy, transmitter, pilot = site.policy, state.control.transmitters[name], reading.pilots.get(name, _LEFT_OUT)
    at, level_db = declared[0].position, transmitter.clear_level_db(policy)
    if (link := sensor.links.get(name)) is None:
        link = sensor.links[name] = Link(at)
    if link.mean is None:
        link.settling = Settling(shortfall_db=max(sensor.low_db + min(level_db, 0), 0))
    change_db, sigma_db = link.carried_to(at, sensor.position, policy)
    gain_db = pilot.power_db - declared[0].pilot_dbm
    if len(declared) > 1 and link.mean:
        # Of the powers that it may have had, take the one that asks least of the link.
        gains_db = [pilot.power_db - one.pilot_dbm for one in declared]
        gain_db = min(max(link.mean.gain_db + change_db, min(gains_db)), max(gains_db))
    # A new pilot cannot show how deaf a sensor is.
    is_blind = pilot.detected and sensor.is_deaf and not (link.mean or sensor.low_db)
    is_whole = not (reading.clipped or reading.lost_samples or is_blind)
    if sigma_db and (link.mean is None or (pilot.detected and is_whole and declared[0].pilot_on_channel)):
        fall_db = _shortfall_db(sensor, link, level_db, state.air.fading > policy.fading_db**2)
        if sensor.is_deaf or link.fault == "missing":
            # No reading says how far it fell, so the move is credited with no more than it could give.
            fall_db = max(fall_db, link.baseline_db + level_db + change_db - 2 * sigma_db - gain_db)
        link.move(at, sensor.position, fall_db * (fall_db > policy.level_db), policy)
        change_db = sigma_db = 0.0
    before_db = link.gain_db
    if not pilot.detected:
        if is_whole:
            bound_db, is_steady = gain_db - change_db + 2 * sigma_db, transmitter.hearing.kind == "steady"
            link.missed(bound_db, sensor.elapsed_s, level_db, is_steady, policy)
    elif is_whole and declared[0].pilot_on_channel:
        link.measured(gain_db, pilot.sigma_db**2, state.air.fading, level_db, policy)
        sensor.gains_db[name] = gain_db
        if pilot.present < _WHOLE_SHARE:
            transmitter.hearing.was_brief(pilot.present, policy)
        gain_db = link.mean.gain_db if link.mean else gain_db
    else:
        link.exceeded(gain_db := gain_db - change_db, reading.clipped, policy)
    if pilot.detected and gain_db > before_db + state.control.margin_db > -math.inf:
        state.is_urgent = True


def _shortfall_db(sensor: Sensor, moved: Link, level_db: float, is_fading: bool) -> float:
    """How far a link reads low beside its transmitter's others: by its own past, or by the pilots that have not moved.

    Under fading only a fault counts, or each move would carry the deepest fade so far.
    """

    def fall_db(link: Link) -> float:
        if is_fading and not link.fault:
            return 0.0
        return link.deepest_db if link.is_doubtful and not link.missed_s else link.fall_db

    others = [link for link in sensor.links.values() if link.is_expected and not link.settling]
    return max(fall_db(moved), min(map(fall_db, others), default=0)) + min(level_db, 0)


def _judge_sensor(state: State, sensor: Sensor) -> None:
    """A fault belongs to the sensor. Only hearing a pilot as it used to ends that."""
    links, transmitters = sensor.links, state.control.transmitters
    if any(not (links[name].fault or links[name].is_doubtful or links[name].settling) for name in sensor.gains_db):
        for link in links.values() if sensor.is_deaf else ():
            if link.fault and not link.is_expected:
                link.rebase(link.gain_db, link.gain_db - link.baseline_db)
        sensor.is_deaf = False
    elif not any(links[name].fault is None for name in sensor.gains_db):
        sensor.is_deaf |= any(link.fault and link.is_expected for link in links.values())
    falls_db = [
        math.inf if link.missed_s and link.mean and transmitters[name].hearing.kind == "steady" else link.fall_db
        for name, link in links.items()
    ]
    fall_db = max(falls_db, default=0)
    if heard_db := [min(links[name].fall_db, links[name].baseline_db - db) for name, db in sensor.gains_db.items()]:
        sensor.low_db = max(min(max(sensor.low_db, min(heard_db)), max(heard_db)), 0)
    for name in sensor.gains_db:
        links[name].protect(sensor.low_db, fall_db)


def _follow_excess(
    site: Site,
    state: State,
    sensor: Sensor,
    reading: Reading,
    band: Band,
    capture_s: tuple[float, float],
    low_db: float,
) -> None:
    """An excess that is known does not end through the sensor reading `low_db` low."""
    policy, is_dbm, excess = site.policy, math.isfinite(reading.calibration_sigma_db), sensor.excess
    if excess is None or excess.is_dbm != is_dbm:
        if excess and math.isinf(reading.calibration_sigma_db) != math.isinf(sensor.calibration_sigma_db):
            return
        excess = sensor.excess = SensorExcess(is_dbm)
    pilots_db = to_db(sum([10 ** (one.power_db / 10) * one.present for one in reading.pilots.values() if one.detected]))
    worst_db = noise_dbm(site.zone.channel.sample_rate_hz, policy.worst_noise_figure_db)
    residue_db = pilots_db - policy.pilot_residue_db
    noise_db = excess.follow_floor(band, residue_db, worst_db, not reading.lost_samples, policy)
    accepted_db = excess.accepted_db + policy.excess_db / 2
    least_db = max(noise_db + policy.excess_db, accepted_db, pilots_db if reading.clipped else residue_db)
    slack_db = policy.excess_db + policy.excess_per_fading_sigma * math.sqrt(state.air.fading)

    def threshold_db(span_s: float) -> float:
        start_s, end_s, most = capture_s[0] - span_s, capture_s[1] + span_s, 0.0
        for name, one in state.control.transmitters.items():
            most += max([_payload(site, sensor, name, one, e, reading) for e in one.between(start_s, end_s)])
        return max(least_db, to_db(most) + slack_db)

    heard = band.loudest_db, threshold_db(min(band.span_s, 2 * policy.period_s))
    # What was sent earlier in the period explains the loudest moment, but not a capture that came after the change.
    if heard[0] <= heard[1] and band.capture_db > least_db:
        in_capture = band.capture_db, threshold_db(0)
        heard = in_capture if in_capture[0] > in_capture[1] else heard
    state.is_urgent |= excess.power_db is None and heard[0] > heard[1]
    excess.compare(
        heard[0] + low_db * (excess.power_db is not None), heard[1], sensor.elapsed_s * sensor.hears_fully, policy
    )


def _payload(site: Site, sensor: Sensor, name: str, owner: Transmitter, declared: Emission, reading: Reading) -> float:
    """The most linear power that a transmitter should give at a sensor, beside a pilot that was found."""
    channel, pilot, link = site.zone.channel, reading.pilots.get(name), sensor.links.get(name)
    sent = owner.real(declared, channel.center_hz) if owner.excess and owner.excess.is_named else declared
    is_found = pilot is not None and pilot.detected and sent.pilot_on_channel
    is_apart = abs(sent.center_hz - channel.center_hz) > (sent.width_hz + channel.sample_rate_hz) / 2
    if not sent.on or is_apart or (is_found and sent.power_dbm == sent.pilot_dbm):
        return 0.0
    gains_db = [max(link.gain_db, link.at_least_db or -math.inf)] if link and link.mean else []
    if pilot and (pilot.detected or not (link and link.mean and link.at == sent.position)):
        gains_db.append(pilot.power_db - sent.pilot_dbm)
    beside = 10 ** (sent.power_dbm / 10) - 10 ** (sent.pilot_dbm / 10) * is_found
    return 10 ** (min(max(gains_db, default=-math.inf), 300) / 10) * beside
