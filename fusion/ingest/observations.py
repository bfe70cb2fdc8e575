"""What the stages around the kernel may see of it, and of the messages."""

from collections.abc import Mapping
from dataclasses import dataclass

from fusion.alert_condition import AlertCondition
from fusion.emission import Emission
from fusion.kernel.evidence import Evidence
from fusion.kernel.state import State
from rdz.clock import Moment
from rdz.messages import Health, Report


@dataclass(frozen=True, eq=False)
class Observations:
    now: Moment
    state: State
    """Only the kernel changes it."""
    evidence: Evidence
    reports: Mapping[str, Report]
    """The latest report of each sensor that has a fresh one, unless that came before a restart."""
    last_reports: Mapping[str, Report]
    """The latest of each sensor, however old."""
    healths: Mapping[str, Health]
    emissions: Mapping[str, Emission]
    conditions: tuple[AlertCondition, ...]
    """What is wrong with the senders themselves: their clocks, ids and zone files."""

    @property
    def radiating(self) -> list[str]:
        return [name for name, emission in self.emissions.items() if emission.on]

    @property
    def level_db(self) -> dict[str, float]:
        return {name: one.level_db for name, one in self.state.control.transmitters.items()}
