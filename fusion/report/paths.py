"""The paths over the terrain as fusion recorded them. Today's zone file and elevation files play no part."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fusion.maps.profile_picture import credit_text, profile_figure
from fusion.model.propagation.path_profile import Credit, PathProfile
from fusion.model.propagation.physics import Physics
from fusion.report.definitions import Definition


@dataclass
class PathSpell:
    """A receiver's path from `start_s`, for as long as fusion was started with the same one."""

    start_s: float
    path: PathProfile
    credit: Credit
    """By the last fitted model or, where there was none, by the last period."""
    is_fitted: bool = False
    credits_db: set[float] = field(default_factory=set)

    def add(self, credit: Credit, is_fitted: bool) -> None:
        if not credit.unused:
            self.credits_db.add(round(credit.credited_db, 1))
        if is_fitted or not self.is_fitted:
            self.credit, self.is_fitted = credit, is_fitted

    @property
    def caption(self) -> str:
        text = f"The strongest path, from the declared place of {self.path.transmitter}. "
        text += credit_text(self.path, self.credit)
        if self.credits_db - {round(self.credit.credited_db, 1)}:
            least_db, most_db = min(self.credits_db), max(self.credits_db)
            span = f"{least_db:.1f}" if least_db == most_db else f"{least_db:.1f} to {most_db:.1f}"
            text += f" That is the last figure: while the terrain was in use, {span} dB was credited."
        return text

    def png(self) -> bytes:
        profile_figure([(self.path, self.credit)]).savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def recorded_paths(
    definitions: Sequence[Definition], models: Sequence[tuple[float, Mapping[str, Any]]], start_s: float
) -> dict[str, list[PathSpell]]:
    """Each receiver's spells. Older records give none."""
    spells: dict[str, list[PathSpell]] = {}
    earlier: dict[str, Any] = {}
    times_s = np.maximum([time_s for time_s, _ in models], start_s)
    for definition in definitions:
        terrain = definition.content.get("terrain", {})
        for index in np.flatnonzero(definition.in_force.holds(times_s)).tolist() if terrain else ():
            model = models[index][1]
            for name, limit in model.get("limits", {}).items():
                if (stored := terrain["paths"].get(name)) is None:
                    continue
                physics = Physics(stored["center_hz"], None, terrain["share"], terrain["share_sigma"]).fitted(model)
                if stored is not earlier.get(name) and stored != earlier.get(name):
                    path = PathProfile.from_stored(stored)
                    spell = PathSpell(max(definition.start_s, start_s), path, path.credit(physics, limit["basis"]))
                    spells.setdefault(name, []).append(spell)
                earlier[name], spell = stored, spells[name][-1]
                spell.add(spell.path.credit(physics, limit["basis"]), model["state"] != "none")
        earlier = {name: stored for name, stored in earlier.items() if terrain and name in terrain["paths"]}
    return spells
