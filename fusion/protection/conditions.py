"""What is wrong at the limits and at the sensors, in words."""

from collections.abc import Iterator, Mapping

from fusion.alert_condition import AlertCondition
from fusion.estimation.path_gains import PathGains
from fusion.estimation.real_power import RealPowers
from fusion.ingest.observations import Observations
from fusion.ingest.sensors import FRESH_PERIODS
from rdz.geometry import Position
from rdz.messages import ReceiverEstimate, Report
from rdz.zone.values import Zone


def at_limits(estimates: Mapping[str, ReceiverEstimate]) -> Iterator[AlertCondition]:
    for name, one in estimates.items():
        if one.state == "violation" and one.x is not None and one.y is not None and one.margin_db is not None:
            ranked = sorted(one.shares.items(), key=lambda item: -item[1])[:4]
            text = (
                f"The power at {name} may be {-one.margin_db:.1f} dB over its limit of {one.limit_dbm:g} dBm. "
                f"Shares: {', '.join(f'{source} {share:.0%}' for source, share in ranked)}."
            )
            # While the state is only waiting to improve, the alert keeps the figures of the leak.
            margin_db = one.margin_db if one.margin_db < 0 else None
            yield AlertCondition("leakage", name, text, Position(one.x, one.y, 0), margin_db, one.shares)
        elif one.state == "violation":
            yield AlertCondition("leakage", name, f"The power at {name} was over its limit.")


def at_sensors(zone: Zone, observations: Observations, gains: PathGains, is_starting: bool) -> Iterator[AlertCondition]:
    def at(name: str, kind: str, text: str, margin_db: float | None = None, periods: int = 1) -> AlertCondition:
        if name not in zone.sensors:
            return AlertCondition(kind, "survey", text, margin_db=margin_db)
        shares = _shares(zone, observations.last_reports.get(name))
        return AlertCondition(kind, name, text, zone.sensors[name].position, margin_db, shares, periods)

    for name in zone.sensors:
        if name not in observations.reports and not is_starting:
            yield at(name, "silent", f"{name} has sent no fresh report for {FRESH_PERIODS * zone.period_s:g} s.")
        if (heard := gains.real.unexplained.get(name)) and heard.power_db is not None:
            excess_db = heard.excess_db
            text = f"{name} hears {excess_db:.0f} dB more in the band than noise and the known transmitters explain."
            yield at(name, "unexplained", text, -excess_db, periods=5 if gains.real.overs else 3)
    for suspect in gains.suspects:
        yield at(suspect.sensor_id, "suspect", str(suspect), -abs(suspect.offset_db))


def at_transmitters(zone: Zone, observations: Observations) -> Iterator[AlertCondition]:
    for name, emission in observations.emissions.items():
        if emission.on and (outside_m := -zone.boundary.shape.depth_m(emission.position)) > 0:
            text = f"{name} is on the air {outside_m:,.0f} m outside the zone, by its own word."
            yield AlertCondition("outside", name, text, emission.position, shares={name: 1.0})


def at_emitters(zone: Zone, observations: Observations, real: RealPowers) -> Iterator[AlertCondition]:
    """Whose the excess is: a transmitter's, a stranger's, or nobody can tell."""
    for name, over in real.overs.items():
        declared = observations.emissions[name]
        if not over.is_named:
            continue
        if over.ignores_cuts:
            says = f"declares {declared.power_dbm:.0f} dBm" if declared.on else "says that it is off"
            text = (
                f"{name} {says}, but {over.fixed_dbm:.0f} dBm is measured from its place. Either its payload ignores "
                "orders, or another emitter stands close beside it. Find which, and switch it off at the source."
            )
            over_db = over.fixed_dbm - (declared.power_dbm if declared.on else 0)
        else:
            is_wide, over_db = declared.width_hz > zone.channel.sample_rate_hz, over.over_db
            text = (
                f"{name} sends about {over_db:.0f} dB more than it declares{' if its spectrum is flat' * is_wide}, "
                "unless another emitter stands close beside it. Limits and permits allow for that until it is seen "
                "to comply, or an operator runs `rdz accept`."
            )
        yield AlertCondition("overpower", name, text, declared.position, -over_db, {name: 1.0})
    if (one := real.stranger) and one.x is not None and one.y is not None:
        where = "A neighbour outside the zone" if one.state == "outside" else "An unregistered emitter"
        text = (
            f"{where} sends about {one.power_dbm:.0f} dBm, within {one.radius_m:,.0f} m of x {one.x:.0f}, "
            f"y {one.y:.0f}. The chance that it is inside the zone is {one.p_inside:.0%}."
        )
        yield AlertCondition("stranger", "zone", text, Position(one.x, one.y, 0))
    if real.candidates:
        ranked = sorted(real.candidates.items(), key=lambda item: -item[1])[:3]
        chances = ", ".join(
            f"{name or 'a stranger'} {min(chance, 0.97):.0%}" for name, chance in ranked if chance > 0.05
        )
        text = f"The sensors hear more than is declared, and cannot tell whose it is. The chances are: {chances}."
        yield AlertCondition("unattributed", "zone", text)


def _shares(zone: Zone, report: Report | None) -> dict[str, float]:
    """Each transmitter's share of the pilots in a sensor's report."""
    sources = report.sources if report else {}
    heard = {n: 10 ** (s.power_db / 10) for n, s in sources.items() if s.detected and n in zone.transmitters}
    return {source: power / sum(heard.values()) for source, power in heard.items()}
