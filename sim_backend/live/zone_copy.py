"""The copy of a user's zone file that a simulated zone runs on. It names no real broker, radio or state folder."""

from dataclasses import dataclass
from pathlib import Path

from fusion.estimation.drive_test import read_drive_test
from fusion.planning.zone_file import content_for, write_content
from rdz.errors import InputError
from rdz.mqtt import BrokerAddress
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone


@dataclass(frozen=True)
class ZoneCopy:
    path: Path
    broker: BrokerAddress
    seed: int | None
    period_s: float | None

    def write(self, original: Zone) -> Zone:
        """An earlier copy is replaced only by one that loads."""
        read_drive_test(original)
        content = content_for(original, self.path.parent)
        content.update(broker=str(self.broker), state_dir="state")
        if self.period_s is not None:
            content["period_s"] = str(self.period_s)
        if self.seed is not None:
            content["simulation"] = (content.get("simulation") or {}) | {"seed": str(self.seed)}
        # A sensor that names no radio gets one too, so that the record and its report say that it was simulated.
        with_radios = (entry for entry in content["transmitters"].values() if entry.get("radio"))
        for entry in (*with_radios, *(content.get("sensors") or {}).values()):
            if (entry.get("radio") or {}).get("kind") != "sim":
                entry["radio"] = {"kind": "sim"}
        draft = self.path.with_name("draft.yaml")
        write_content(draft, content, "A simulated copy of a zone file. It is removed when the simulation ends.")
        try:
            load_zone(draft)
        except InputError as error:
            raise InputError(f"{original.path}: cannot be simulated so. {without_lines(error, draft)}") from None
        return load_zone(draft.replace(self.path))


def without_lines(error: InputError, path: Path) -> str:
    """The problems of a file that the user never sees, without its name and line numbers."""
    return "\n".join(line.removeprefix(f"{path}:").lstrip("0123456789: ") for line in str(error).splitlines())
