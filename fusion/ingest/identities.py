"""Whether each report comes from the one node that it should, with our zone file."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from fusion.alert_condition import AlertCondition
from fusion.kernel.policy import Policy
from rdz.clock import Moment
from rdz.messages import Report
from rdz.zone.fingerprint import listen_alike
from rdz.zone.values import Zone


@dataclass
class _Identity:
    boots: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    duplicate_until_s: float = -math.inf
    zone: str | None = None
    """The fingerprint of the node's zone file, if that is not ours."""


class Identities:
    def __init__(self, zone: Zone) -> None:
        self._fingerprint, self._hold_s = zone.fingerprint, Policy.for_period(zone.period_s).fresh_s
        self._identities = {name: _Identity() for name in zone.sensors}

    def refusal_reason(self, sensor_id: str, report: Report, now: Moment) -> str | None:
        """Why a fresh report must not be used."""
        one = self._identities[sensor_id]
        if report.boot and (not one.boots or report.boot != one.boots[-1]):
            # A node that restarts never goes back to an earlier boot.
            if report.boot in one.boots:
                one.duplicate_until_s = now.steady_s + self._hold_s
            one.boots.append(report.boot)
        one.zone = None if report.zone == self._fingerprint else report.zone
        if now.steady_s < one.duplicate_until_s:
            return "two nodes report under this id"
        if one.zone and not listen_alike(one.zone, self._fingerprint):
            return "its node listens for another channel or other pilots"
        return None

    def conditions(self, now: Moment) -> Iterator[AlertCondition]:
        for name, one in self._identities.items():
            if now.steady_s < one.duplicate_until_s:
                boots = " and ".join(sorted(set(list(one.boots)[-2:])))
                text = (
                    f"Two nodes report as {name} (boots {boots}), so neither is used. Stop one, or give it its own id."
                )
                yield AlertCondition("duplicate", name, text)
            if one.zone:
                harm = "" if listen_alike(one.zone, self._fingerprint) else ", so its readings are not used"
                text = f"{name} has a different zone file from fusion's{harm}. Copy the file, and reload."
                yield AlertCondition("zone", name, text)
