"""The `sim` radio: what a sensor would sample in the zone's simulated world."""

import time
from dataclasses import replace

import numpy as np
from pydantic import Field

from rdz.radio import Capture, Radio, RadioSettings
from rdz.seeds import generator_for
from rdz.zone.schema import Decibels
from rdz.zone.values import Zone
from sim_backend.air import Arrival, digitize, random_paths, samples_of, white_noise
from sim_backend.worlds import SPEED_OF_LIGHT_M_S, world_of

_THERMAL_DBM_PER_HZ = -174.0
_UNCALIBRATED_FULL_SCALE_DBM = -40.0


class SimulatedRadioSettings(RadioSettings):
    full_scale_dbm: Decibels | None = None
    """The power that reads 0 dBFS. By default the sensor's calibration is exactly right."""
    noise_figure_db: float = Field(6.0, ge=0, le=100)
    bits: int = Field(12, ge=2, le=24)
    clock_error_ppm: float | None = Field(None, ge=-100, le=100)
    """By default drawn within ±20 ppm, as each transmitter's is."""


class SimulatedRadio(Radio):
    Settings = SimulatedRadioSettings

    def __init__(self, settings: SimulatedRadioSettings, zone: Zone, sensor_id: str) -> None:
        sensor, seed = zone.sensor(sensor_id), zone.simulation.seed
        full_scale_dbm = settings.full_scale_dbm
        if full_scale_dbm is None:
            full_scale_dbm = sensor.calibration.offset_db if sensor.calibration else _UNCALIBRATED_FULL_SCALE_DBM
        self._sample_rate_hz = zone.channel.sample_rate_hz
        self._bits = settings.bits
        noise_dbm = _THERMAL_DBM_PER_HZ + 10 * np.log10(self._sample_rate_hz) + settings.noise_figure_db
        # A converter has half a step or so of noise of its own, without which weak signals would round to nothing.
        self._noise_db = 10 * np.log10(10 ** ((noise_dbm - full_scale_dbm) / 10) + 0.5 / 4 ** (settings.bits - 1))
        self._generator = generator_for("captures", seed, sensor_id)
        own_ppm = (
            _clock_error_ppm(seed, "sensor", sensor_id)
            if settings.clock_error_ppm is None
            else settings.clock_error_ppm
        )
        world = world_of(zone)
        self._arrivals = []
        for name, transmitter in zone.transmitters.items():
            source_m, place_m = transmitter.position.xyz, sensor.position.xyz
            power_db = transmitter.pilot_dbm + world.gain_db(name, source_m, place_m[None])[0] - full_scale_dbm
            drift = 1e-6 * (_clock_error_ppm(seed, "transmitter", name) - own_ppm)
            flight_s = float(np.linalg.norm(source_m - place_m)) / SPEED_OF_LIGHT_M_S
            paths = random_paths(generator_for("paths", seed, name, sensor_id), flight_s)
            self._arrivals.append(
                Arrival(transmitter.pilot, power_db, drift * zone.channel.center_hz, drift, paths, 0.5)
            )

    def capture(self, count: int) -> Capture:
        time_s = time.time()
        samples = white_noise(self._noise_db, count, self._generator)
        for arrival in self._arrivals:
            # Nothing is synchronised, so a capture starts anywhere in a pilot's period.
            start_s = self._generator.uniform(0, arrival.pilot.period_s)
            moved = replace(
                arrival, paths=tuple((delay_s + start_s, amplitude) for delay_s, amplitude in arrival.paths)
            )
            samples += samples_of(moved, count, self._sample_rate_hz, self._generator)
        return Capture(digitize(samples, self._bits), time_s)


def _clock_error_ppm(seed: int, role: str, name: str) -> float:
    return generator_for("clock", seed, role, name).uniform(-20, 20)
