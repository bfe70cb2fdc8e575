"""The tables of the transmitters, their permits, and the sensors."""

from fusion.report.sensors import Sensor
from fusion.report.spans import Spans
from fusion.report.tables.base import MOST_MINOR_ROWS, Table, Tables, between, bounded, in_a_line
from fusion.report.transmitters import Transmitter, merged
from fusion.report.wording import (
    NOT_RECORDED,
    counted,
    duration,
    duration_or_never,
    frequency,
    listed,
    sentence_case,
    share,
    shortened,
)


class EquipmentTables(Tables):
    def transmitters(self) -> Table:
        rows = [
            (name, in_a_line(self._facts("Transmitter", name)) or "Not recorded.", self._declared(one))
            for name, one in self._history.transmitters.items()
        ]
        return Table(("Transmitter", "As last defined", "What it declared"), rows)

    def _running(self, transmitter: Transmitter) -> Spans:
        """When fusion was recording and had this transmitter in its zone."""
        running = self._history.recorded
        for one in self._history.definitions:
            if one.is_whole and transmitter.name not in one.content["transmitters"]:
                running -= one.in_force
        return running

    def _declared(self, one: Transmitter) -> str:
        if not (on_air := one.on_air & self._running(one)):
            return "Not on the air while fusion ran."
        sent, definitions = one.sent, self._history.definitions
        places = list(dict.fromkeys((round(row["x"]), round(row["y"])) for row in sent))
        where = f"from {counted(len(places), 'place')}"
        if len(places) == 1 and definitions:
            where = f"from {definitions[-1].place((sent[-1]['x'], sent[-1]['y']))}"
        return (
            f"On the air for {duration(on_air.seconds)}, at {between([row['power_dbm'] for row in sent], 'dBm')}, on "
            f"{listed((frequency(row['center_hz']) for row in sent), 4)}, {where}."
        )

    def permits(self) -> Table:
        rows = []
        for name, one in self._history.transmitters.items():
            running, kinds = self._running(one), [step.kind for step in merged(one.steps)]
            times_s = ((one.under(action) & running).seconds for action in ("continue", "reduce", "move", "stop"))
            powers_dbm = [row["max_power_dbm"] for row in one.permits if row["max_power_dbm"] is not None]
            counts = (f"{kinds.count(kind):,}" for kind in ("cut", "stop"))
            rows.append((name, *map(duration_or_never, times_s), between(powers_dbm, "dBm") or "nothing", *counts))
        return Table(("Transmitter", "In full", "Limited", "Moved", "Stopped", "Permitted", "Cuts", "Stops"), rows)

    def permit_steps(self) -> Table:
        steps = [step for one in self._history.transmitters.values() for step in merged(one.steps)]
        return bounded(
            ("Time", "Change", "Reason"),
            sorted(steps, key=lambda step: step.time_s),
            lambda step: (self.when(step.time_s), step.text, sentence_case(step.reason)),
            MOST_MINOR_ROWS,
            lambda step: (step.kind in ("stop", "move"), step.kind == "cut", (step.from_dbm or 0) - (step.to_dbm or 0)),
            "strongest",
        )

    def coverage(self) -> Table:
        levels, total_s = self._history.coverage.seconds_by_level(), self._history.coverage.total_s
        rows = [(sentence_case(level), duration(s), share(s, total_s)) for level, s in levels.items() if s]
        return Table(("Sensors reporting", "For", "Share of the time that fusion ran"), rows)

    def sensors(self) -> Table:
        rows = [
            (
                name,
                ", ".join(self._facts("Sensor", name)[key] for key in ("Place", "Height")),
                _radio(one),
                share(one.reporting.seconds, one.expected.seconds),
                _silences(one),
                f"{one.stored.reports:,}" + f", {one.stored.clipped:,} clipped" * bool(one.stored.clipped)
                if one.stored
                else "none",
                _calibration(one),
            )
            for name, one in self._history.sensors.items()
        ]
        return Table(("Sensor", "Place and height", "Radio", "Reporting", "Silent", "Reports", "Calibration"), rows)


def _radio(sensor: Sensor) -> str:
    text = listed([*sensor.kinds, *(shortened(serial, 48) for serial in sensor.serials)], 5) or NOT_RECORDED
    return text + f" ({', '.join(sensor.not_real)})" * bool(sensor.not_real)


def _silences(sensor: Sensor) -> str:
    if not sensor.silences:
        return "never"
    longest_s = max((end_s - start_s for start_s, end_s in sensor.silent), default=0)
    text = f"{counted(sensor.silences, 'alert')}, {duration(sensor.silent.seconds)}"
    return text + f" in all, the longest {duration(longest_s)}" * (sensor.silences > 1)


def _calibration(sensor: Sensor) -> str:
    stored, healths = sensor.stored, sensor.healths
    if not (stored or healths):
        return sentence_case(NOT_RECORDED) if sensor.reporting else "Never heard from"
    said = [one["calibrated"] for one in healths]
    if (stored and stored.calibrated < stored.reports) or not all(said):
        return "Not calibrated" + " for part of the time" * bool(stored.calibrated if stored else any(said))
    sigma = f" to ±{stored.sigma_db:g} dB" if stored and stored.sigma_db is not None else ""
    ages = [one["calibration_age_days"] for one in healths if one["calibration_age_days"] is not None]
    age = f"up to {max(ages)} days old" if ages else "date not stated"
    return f"Calibrated{sigma}, {age}" + ", which is overdue" * any(one["calibration_old"] for one in healths)
