"""The `pilot:` entry of a zone file or pilots file."""

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat

from rdz.errors import InputError
from rdz.pilots import families
from rdz.pilots.waveform import Pilot
from rdz.recording import KEYS, open_recording
from rdz.seeds import uniform_from
from rdz.zone.document import Document, Keys, Section
from rdz.zone.schema import Frequency

MAX_PERIOD_SAMPLES = 2**18


class _PilotSettings(Section):
    kind: str = "default"

    def build(self, source_id: str, sample_rate_hz: float, folder: Path) -> Pilot:
        return families.multitone(source_id, sample_rate_hz)


class _ZadoffChuSettings(_PilotSettings):
    length: int = Field(1021, ge=3, le=MAX_PERIOD_SAMPLES)
    root: int | None = Field(None, ge=1, le=MAX_PERIOD_SAMPLES)
    chip_rate_hz: PositiveFloat | None = None

    def build(self, source_id: str, sample_rate_hz: float, folder: Path) -> Pilot:
        roots = [root for root in range(1, self.length) if math.gcd(root, self.length) == 1]
        root = self.root or roots[_choose(source_id, len(roots))]
        if root not in roots:
            raise InputError(f"root {root} must be under the length, {self.length}, and share no factor with it.")
        return families.zadoff_chu(self.length, root, self.chip_rate_hz or sample_rate_hz / 2)


class _GoldSettings(_PilotSettings):
    index: int | None = Field(None, ge=1, le=families.GOLD_LENGTH)
    chip_rate_hz: PositiveFloat | None = None

    def build(self, source_id: str, sample_rate_hz: float, folder: Path) -> Pilot:
        index = self.index or 1 + _choose(source_id, families.GOLD_LENGTH)
        return families.gold(index, self.chip_rate_hz or sample_rate_hz / 2)


class _FileSettings(_PilotSettings):
    path: Path
    sample_rate_hz: Frequency | None = None
    format: Literal["cu8", "cs8", "cs16", "cf32"] | None = None
    """With the rate, for raw samples whose file name does not say them."""

    def build(self, source_id: str, sample_rate_hz: float, folder: Path) -> Pilot:
        recording = open_recording(folder / self.path, self.sample_rate_hz, self.format, options=KEYS)
        if len(recording.segments) > 1 or recording.count > MAX_PERIOD_SAMPLES:
            raise InputError(
                f"{recording.path}: must be one period in one capture, of at most {MAX_PERIOD_SAMPLES:,} samples."
            )
        return Pilot.from_samples(recording.read(recording.segments[0], 0, recording.count), recording.sample_rate_hz)


_KINDS: dict[str, type[_PilotSettings]] = {
    "default": _PilotSettings,
    "zadoff_chu": _ZadoffChuSettings,
    "gold": _GoldSettings,
    "file": _FileSettings,
}


def read_pilot(document: Document, value: Any, keys: Keys, source_id: str, sample_rate_hz: float) -> Pilot | None:
    """Build the pilot that an entry describes, or note in the document why that cannot be done."""
    kind = value.get("kind", "default") if isinstance(value, dict) else "default"
    if str(kind) not in _KINDS:
        document.problem((*keys, "kind"), f"{kind!r} is not a kind of pilot. Use one of: {', '.join(_KINDS)}.")
        return None
    settings = document.parse(_KINDS[kind], value, keys)
    if settings is None:
        return None
    try:
        pilot = settings.build(source_id, sample_rate_hz, document.path.parent)
        pilot.within(sample_rate_hz)
    except InputError as error:
        document.problem(keys, str(error))
        return None
    return pilot


def _choose(source_id: str, count: int) -> int:
    return int(uniform_from(f"rdz code 1 {source_id}", 1)[0] * count)
