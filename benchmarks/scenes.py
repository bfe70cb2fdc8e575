"""The captures on which the receiver is judged: 64 ms of 8-bit samples, three pilots on the air and a fourth absent."""

from dataclasses import dataclass

import numpy as np

from rdz.arrays import ComplexArray
from rdz.pilots.families import multitone
from rdz.pilots.waveform import Pilot
from sim_backend.air import Arrival, digitize, random_paths, samples_of, white_noise

RATE_HZ = 2.048e6
CENTER_HZ = 915e6
COUNT = 131_072
MAX_OFFSET_HZ = 45e3


@dataclass(frozen=True)
class Case:
    powers_db: tuple[float, ...]
    noise_db: float
    limit_db: float
    """The worst error allowed."""
    linewidth_hz: float = 0.0
    tone_db: float | None = None


CASES = {
    "Equal powers": Case((-20, -20, -20), -40, 0.2),
    "Weakest 40 dB under the strongest": Case((-12, -30, -52), -42, 0.5),
    "Weakest 50 dB under": Case((-12, -35, -62), -42, 1.0),
    "25 dB under the noise": Case((-45, -45, -45), -20, 1.0),
    "Phase noise of 10 Hz, 25 dB apart": Case((-12, -25, -37), -42, 1.0, linewidth_hz=10),
    "A tone 30 dB over a pilot, and DC": Case((-40, -40, -40), -42, 0.5, tone_db=-10),
}


def default_pilots(count: int = 4, prefix: str = "t") -> dict[str, Pilot]:
    return {f"{prefix}{i}": multitone(f"{prefix}{i}", RATE_HZ) for i in range(count)}


class Scene:
    """The first pilots are on the air. Their clocks stay the same from capture to capture, and all else changes."""

    def __init__(self, case: Case, pilots: dict[str, Pilot], seed: int) -> None:
        self.case = case
        self.pilots = pilots
        self.truth_db = dict(zip(pilots, case.powers_db, strict=False))
        self._generator = np.random.default_rng(seed)
        self.drifts = {name: self._generator.uniform(-40e-6, 40e-6) for name in self.truth_db}

    def capture(self, count: int = COUNT) -> ComplexArray:
        generator, case = self._generator, self.case
        samples = white_noise(case.noise_db, count, generator)
        for name, power_db in self.truth_db.items():
            pilot, drift = self.pilots[name], self.drifts[name]
            paths = random_paths(generator, generator.uniform(0, pilot.period_s))
            arrival = Arrival(pilot, power_db, drift * CENTER_HZ, drift, paths, case.linewidth_hz)
            samples += samples_of(arrival, count, RATE_HZ, generator)
        if case.tone_db is not None:
            tone = np.exp(2j * np.pi * generator.uniform(-0.4, 0.4) * np.arange(count))
            samples += 10 ** (case.tone_db / 20) * tone + 0.1 - 0.05j
        return digitize(samples, 8)
