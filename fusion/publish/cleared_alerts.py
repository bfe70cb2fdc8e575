"""The alerts that have cleared most recently."""

from collections.abc import Iterable
from typing import Any

from rdz.messages import SERIOUS_ALERTS, Alert

_MOST_OF_A_LEVEL = 10


class ClearedAlerts:
    """Serious alerts are kept apart from the others, so that no flood of `silent` pushes a leak out of the list."""

    def __init__(self, remembered: Iterable[Any]) -> None:
        self.newest_first = [Alert.model_validate(one) for one in remembered]

    def stored(self) -> list[Any]:
        return [one.model_dump(mode="json") for one in self.newest_first]

    def add(self, events: Iterable[Alert]) -> bool:
        """Whether any of the events was a clearing. Of a minor alert that keeps returning, only the last is kept."""
        cleared = [one for one in events if one.state == "cleared"]
        ids = {one.id for one in cleared}
        alerts = cleared + [one for one in self.newest_first if one.kind in SERIOUS_ALERTS or one.id not in ids]
        room = dict.fromkeys((True, False), _MOST_OF_A_LEVEL)
        self.newest_first = []
        for one in alerts:
            if room[is_serious := one.kind in SERIOUS_ALERTS]:
                room[is_serious] -= 1
                self.newest_first.append(one)
        return bool(cleared)
