"""Reading a zone file, with all of its errors reported at once."""

import os
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M, Circle, Frame, Polygon, Position
from rdz.mqtt.broker_address import BrokerAddress
from rdz.pilots.cross_correlation import confusions
from rdz.pilots.waveform import Pilot
from rdz.zone import schema
from rdz.zone.document import Document, Keys, SectionT
from rdz.zone.fingerprint import fingerprint_of
from rdz.zone.outlines import read_outline
from rdz.zone.pilot_settings import read_pilot
from rdz.zone.radios import Setup, find_driver
from rdz.zone.sensor_table import expand_sensor_table
from rdz.zone.values import Boundary, ProtectedReceiver, Sensor, Transmitter, Zone

_MAX_CAPTURE_SAMPLES = 2**24


def load_zone(path: str | PathLike[str]) -> Zone:
    """Read and check a zone file. Raises `InputError` with a line for each problem."""
    return zone_of(Document(Path(path)))


def zone_of(document: Document) -> Zone:
    return _ZoneReader(document).read()


def load_pilots(path: Path, sample_rate_hz: float | None) -> tuple[dict[str, Pilot], schema.Channel | None]:
    """The pilots of a zone file or of a pilots file, and its channel. `sample_rate_hz` stands in where it has none."""
    document = Document(path)
    if "transmitters" in document.content:
        zone = zone_of(document)
        return zone.pilots, zone.channel
    for key in document.content.keys() - {"version", "channel", "pilots"}:
        document.problem((key,), "unknown key. A pilots file has `pilots`, and may have `channel`.")
    channel = None
    if "channel" in document.content:
        channel = document.parse(schema.Channel, document.content["channel"], ("channel",))
    rate_hz = channel.sample_rate_hz if channel else sample_rate_hz
    entries = document.entries("pilots")
    if not entries:
        document.problem(("pilots",), "names no pilot. Add one, such as `a: {kind: file, path: a.sigmf-meta}`.")
    if not (rate_hz and 0 < rate_hz < np.inf):
        document.problem(("channel",), "is needed for the sample rate. Add it, or give --rate.")
        document.raise_problems()
    assert rate_hz
    read = {name: read_pilot(document, value, ("pilots", name), name, rate_hz) for name, value in entries.items()}
    pilots = {name: pilot for name, pilot in read.items() if pilot}
    # No offset is allowed for here: only twins are refused, since a recording's pilots are not the user's to choose.
    for name, problem in confusions(pilots, 0):
        document.problem(("pilots", name), problem)
    document.raise_problems()
    return pilots, channel


def _usual_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0]).absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "rdz").absolute()


class _ZoneReader:
    """A step gives None, or leaves an entry out, only after noting a problem. The next step does what it can."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._frame: Frame | None = None
        self._origin_is_plain = False
        self._header = document.parse(schema.Header, document.content, ())
        self._channel = self._section("channel", schema.Channel)
        self._boundary = self._read_boundary()
        expand_sensor_table(document, self._frame)

    def read(self) -> Zone:
        transmitters = dict(self._transmitters())
        sensors = dict(self._sensors())
        receivers = dict(self._receivers())
        prior, retention = self._section("prior", schema.PriorSection), self._section("retention", schema.Retention)
        survey = self._section("survey", schema.SurveySection) if "survey" in self._document.content else None
        simulation = self._section("simulation", schema.Simulation)
        self._check_beams()
        self._check_terrain(simulation)
        self._check_capture(transmitters)
        if self._channel:
            for name, problem in confusions(
                {n: t.pilot for n, t in transmitters.items()}, self._channel.search_reach_hz
            ):
                self._document.problem(("transmitters", name, "pilot"), problem)
        self._document.raise_problems()
        assert self._header and self._channel and self._boundary and simulation and prior and retention
        return Zone(
            path=self._document.path,
            name=self._header.name,
            broker=BrokerAddress.parse(self._header.broker),
            state_dir=self._document.path.parent / (self._header.state_dir or _usual_state_dir()),
            period_s=self._header.period_s,
            capture_s=self._header.capture_s,
            channel=self._channel,
            frame=self._frame,
            boundary=self._boundary,
            transmitters=transmitters,
            sensors=sensors,
            receivers=receivers,
            survey=survey,
            prior=prior,
            retention=retention,
            timezone=self._header.timezone,
            simulation=simulation,
            fingerprint=fingerprint_of(self._document.content, self._channel, sensors),
            shared_calibration_sigma_db=self._header.shared_calibration_sigma_db,
            test_mutes_per_hour=self._header.test_mutes_per_hour,
            terrain=tuple(self._document.path.parent / path for path in self._header.terrain),
        )

    def _section(self, key: str, section: type[SectionT]) -> SectionT | None:
        return self._document.parse(section, self._document.content.get(key), (key,))

    def _read_boundary(self) -> Boundary | None:
        section = self._section("boundary", schema.BoundarySection)
        if section is None:
            return None
        places = [section.center] if section.center else self._corners(section, ("boundary",))
        if places is None:
            return None
        self._choose_frame(places, is_circle=section.center is not None)
        if section.radius_m is None:
            shape: Circle | Polygon | None = self._polygon(places, ("boundary",))
        elif section.guard_m >= section.radius_m:
            self._document.problem(("boundary", "guard_m"), "leaves no room for transmitters. Make it under radius_m.")
            return None
        else:
            centre = self._position(places[0], ("boundary",))
            shape = Circle(centre.x_m, centre.y_m, section.radius_m) if centre else None
        return Boundary(shape, section.guard_m, section.limit_dbm, section) if shape else None

    def _corners(self, section: schema.Outlined, keys: Keys) -> list[schema.Place] | None:
        path = section.file or section.geojson or section.kml
        try:
            return read_outline(self._document.path.parent / path, section.shape) if path else section.polygon
        except InputError as error:
            self._document.problem((*keys, *section.outline_keys), str(error))
            return None

    def _polygon(self, corners: list[schema.Place], keys: Keys) -> Polygon | None:
        positions = [self._position(place, keys) for place in corners]
        vertices = tuple((position.x_m, position.y_m) for position in positions if position)
        if len(vertices) < len(corners):
            return None
        if len(set(vertices)) >= 3 and Polygon(vertices).is_simple:
            return Polygon(vertices)
        self._document.problem(
            (*keys, "polygon"), "crosses itself or has no area. List three or more corners in order."
        )
        return None

    def _choose_frame(self, outline: list[schema.Place], is_circle: bool) -> None:
        """Metres may stand beside degrees only where it is plain what they are measured from."""
        if "origin" in self._document.content:
            origin = self._section("origin", schema.Place)
            if origin and origin.lat is None:
                self._document.problem(("origin",), "give lat and lon: this is the place where x and y are 0.")
            outline = [origin] if origin else []
        degrees = np.array([(place.lat, place.lon) for place in outline if place.lat is not None])
        if len(degrees):
            self._frame = Frame.around(degrees[:, 0], degrees[:, 1])
        self._origin_is_plain = is_circle or "origin" in self._document.content or self._frame is None

    def _position(self, place: schema.Place, keys: Keys) -> Position | None:
        if place.x is not None and place.y is not None and self._origin_is_plain:
            return Position(place.x, place.y, place.height_m)
        if place.lat is None or place.lon is None or self._frame is None:
            self._document.problem(keys, "metres and degrees are mixed. Use one kind, or add `origin: {lat: , lon: }`.")
            return None
        x_m, y_m = self._frame.to_metres(place.lat, place.lon).tolist()
        if np.hypot(x_m, y_m) > MAX_RANGE_M:
            away_km = np.hypot(x_m, y_m) / 1e3
            self._document.problem(
                keys, f"lies {away_km:,.0f} km from the zone. Check the signs and order of lat and lon."
            )
            return None
        return Position(x_m, y_m, place.height_m)

    def _named(self, key: str, section_type: type[SectionT]) -> Iterator[tuple[str, SectionT]]:
        for name, value in self._document.entries(key).items():
            try:
                schema.check_id(name)
            except ValueError as error:
                self._document.problem((key, name), str(error))
            if section := self._document.parse(section_type, value, (key, name)):
                yield name, section

    def _placed(self, key: str, section_type: type[SectionT]) -> Iterator[tuple[str, SectionT, Position]]:
        for name, section in self._named(key, section_type):
            place = section.position  # type: ignore[attr-defined]
            # With no boundary there is no frame, and a message about mixed units would be false.
            if position := self._position(place, (key, name, "position")) if self._boundary else Position(0, 0, 0):
                yield name, section, position

    def _receivers(self) -> Iterator[tuple[str, ProtectedReceiver]]:
        for name, section in self._named("receivers", schema.ReceiverSection):
            keys, position, area = ("receivers", name), None, None
            if name == schema.BOUNDARY:
                self._document.problem(keys, "this id stands for the zone's own boundary. Choose another.")
            elif self._boundary and section.position:
                position = self._position(section.position, (*keys, "position"))
            elif self._boundary and (corners := self._corners(section, keys)) is not None:
                area = self._polygon(corners, keys)
            if area:
                x_m, y_m = np.mean(area.vertices_m, axis=0).tolist()
                position = Position(x_m, y_m, schema.DEFAULT_HEIGHT_M if section.height_m is None else section.height_m)
            if position:
                schedule = self._document.path.parent / section.schedule if section.schedule else None
                limit_dbm, flux = section.limit_as_dbm, section.limit_dbw_m2_hz
                yield name, ProtectedReceiver(position, area, limit_dbm, section, flux, schedule)

    def _transmitters(self) -> Iterator[tuple[str, Transmitter]]:
        if not self._document.content.get("transmitters"):
            self._document.problem(("transmitters",), "a zone needs at least one. Add its position and power_dbm.")
        for name, section, position in self._placed("transmitters", schema.TransmitterSection):
            self._check_inside(position, ("transmitters", name, "position"))
            if self._channel is None:
                continue
            keys = ("transmitters", name, "pilot")
            if pilot := read_pilot(self._document, section.pilot, keys, name, self._channel.sample_rate_hz):
                pilot_dbm = section.power_dbm if section.pilot_dbm is None else section.pilot_dbm
                radio = self._radio("rdz.senders", section.radio, ("transmitters", name, "radio"), pilot, pilot_dbm)
                least_dbm = (
                    section.power_dbm - schema.DEEPEST_CUT_DB
                    if section.min_power_dbm is None
                    else section.min_power_dbm
                )
                rules = section.priority, least_dbm, section.fallback_hz, section.advisory, section.bandwidth_hz
                yield name, Transmitter(position, section.power_dbm, pilot_dbm, pilot, radio, *rules)
                self._check_fallbacks(name, section.fallback_hz, radio, pilot, pilot_dbm)

    def _check_fallbacks(self, name: str, centers_hz: tuple[float, ...], radio: Any, *needs: Any) -> None:
        assert self._channel
        for center_hz in centers_hz:
            try:
                if abs(center_hz - self._channel.center_hz) < self._channel.sample_rate_hz:
                    raise InputError(f"{center_hz / 1e6:g} MHz overlaps the zone's channel. Keep a sample rate away.")
                if radio:
                    radio.settings.check(self._channel.model_copy(update={"center_hz": center_hz}), *needs)
            except InputError as error:
                self._document.problem(("transmitters", name, "fallback_hz"), str(error))

    def _check_inside(self, position: Position, keys: Keys) -> None:
        if self._boundary is None:
            return
        depth_m = self._boundary.shape.depth_m(position)
        if depth_m < 0:
            self._document.problem(keys, f"lies {-depth_m:,.0f} m outside the boundary. Move it inside.")
        elif depth_m < self._boundary.guard_m - 0.01:
            self._document.problem(
                keys, f"lies in the guard area, {depth_m:.0f} m from the boundary. Move it inwards, or lower guard_m."
            )

    def _sensors(self) -> Iterator[tuple[str, Sensor]]:
        for name, section, position in self._placed("sensors", schema.SensorSection):
            keys, calibration = ("sensors", name, "radio"), section.calibration
            radio = self._radio("rdz.radios", section.radio, keys, self._header.capture_s if self._header else 0)
            if radio and len(radio.settings.gains_db) > 1 and not (calibration and calibration.path):
                self._document.problem(
                    keys, "gain ranging needs each step calibrated. Give this sensor `calibration: {path: FILE}`."
                )
            yield name, Sensor(position, radio, calibration)

    def _radio(self, group: str, value: dict[str, Any] | None, keys: Keys, *needs: Any) -> Setup[Any, Any] | None:
        if value is None:
            return None
        try:
            driver = find_driver(group, str(value.get("kind", "")))
            settings = self._document.parse(driver.Settings, value, keys)
            if settings and self._channel:
                settings.check(self._channel, *needs)
        except InputError as error:
            self._document.problem(keys, str(error))
            return None
        return Setup(driver, settings) if settings else None

    def _check_terrain(self, simulation: schema.Simulation | None) -> None:
        if simulation and simulation.world == "hilly" and not self._document.content.get("terrain"):
            self._document.problem(
                ("simulation", "world"), "the hilly world needs elevation files. Name them under `terrain`."
            )
        if self._document.content.get("terrain") and self._boundary and self._frame is None:
            self._document.problem(
                ("terrain",), "the zone is not tied to the Earth. Give places in degrees, or `origin: {lat: , lon: }`."
            )

    def _check_beams(self) -> None:
        """Goes by the ids as typed, so that an error in a transmitter or a beam neither hides nor causes one here."""
        simulation, transmitters = self._document.content.get("simulation"), self._document.entries("transmitters")
        beams = simulation.get("beams") if isinstance(simulation, dict) else None
        for name in beams if isinstance(beams, dict) else ():
            if name not in transmitters:
                self._document.problem(
                    ("simulation", "beams", name), "the zone has no such transmitter. Use an id from `transmitters`."
                )

    def _check_capture(self, transmitters: dict[str, Transmitter]) -> None:
        if self._header is None or self._channel is None:
            return
        capture_s = self._header.capture_s
        needed_s = max([2 * t.pilot.period_s for t in transmitters.values()] + [4096 / self._channel.sample_rate_hz])
        if capture_s > self._header.period_s:
            self._document.problem(
                ("period_s",), f"is shorter than capture_s, {capture_s:g}. Raise it, or lower capture_s."
            )
        if capture_s < needed_s:
            self._document.problem(
                ("capture_s",),
                f"must hold two periods of each pilot and 4,096 samples. Make it at least {needed_s:.3g}.",
            )
        if capture_s * self._channel.sample_rate_hz > _MAX_CAPTURE_SAMPLES:
            self._document.problem(("capture_s",), f"makes over {_MAX_CAPTURE_SAMPLES:,} samples. Lower it.")
