"""What is wrong at the limits and at the sensors, in words."""

from collections.abc import Iterable, Iterator, Mapping

from fusion.live.intruders import Intruders
from fusion.live.sensors import FRESH_PERIODS
from fusion.live.transmitters import Emission
from fusion.model.base import Suspect
from fusion.protection.alerts import Concern
from rdz.geometry import Position
from rdz.messages import ReceiverEstimate, Report
from rdz.zone.values import Zone


def at_limits(estimates: Mapping[str, ReceiverEstimate]) -> Iterator[Concern]:
    for name, one in estimates.items():
        if one.state == "violation" and one.x is not None and one.y is not None and one.margin_db is not None:
            ranked = sorted(one.shares.items(), key=lambda item: -item[1])[:4]
            text = (
                f"The power at {name} may be {-one.margin_db:.1f} dB over its limit of {one.limit_dbm:g} dBm. "
                f"Shares: {', '.join(f'{source} {share:.0%}' for source, share in ranked)}."
            )
            # While the state is only waiting to improve, the alert keeps the figures of the leak.
            margin_db = one.margin_db if one.margin_db < 0 else None
            yield Concern("leakage", name, text, Position(one.x, one.y, 0), margin_db, one.shares)
        elif one.state == "violation":
            yield Concern("leakage", name, f"The power at {name} was over its limit.")


class SensorWatch:
    def __init__(self, zone: Zone) -> None:
        self._zone, self._intruders = zone, Intruders()
        self._last_reports: dict[str, Report] = {}

    def concerns(
        self,
        alive: Mapping[str, Report],
        suspects: Iterable[Suspect],
        emissions: Mapping[str, Emission],
        is_starting: bool,
    ) -> Iterator[Concern]:
        self._last_reports |= alive
        for name in self._zone.sensors:
            if name not in alive and not is_starting:
                yield self._at(name, "silent", f"{name} has sent no fresh report for {FRESH_PERIODS} periods.", None)
            elif name in alive and (excess_db := self._intruders.excess_db(name, alive[name], emissions)):
                text = (
                    f"{name} hears {excess_db:.0f} dB more in the band than noise and the known transmitters explain."
                )
                yield self._at(name, "unexplained", text, -excess_db, periods=3)
        for suspect in suspects:
            yield self._at(suspect.sensor_id, "suspect", str(suspect), -abs(suspect.offset_db))

    def _at(self, name: str, kind: str, text: str, margin_db: float | None, periods: int = 1) -> Concern:
        """Shares are of the pilots in the sensor's last report."""
        if name not in self._zone.sensors:
            return Concern(kind, "survey", text, margin_db=margin_db)
        sources = self._last_reports[name].sources if name in self._last_reports else {}
        heard = {n: 10 ** (s.power_db / 10) for n, s in sources.items() if s.detected and n in self._zone.transmitters}
        shares = {source: power / sum(heard.values()) for source, power in heard.items()}
        return Concern(kind, name, text, self._zone.sensors[name].position, margin_db, shares, periods)
