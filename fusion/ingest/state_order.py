"""Which of a transmitter's states is the latest. A broker may restore an old one, and a sender's clock may be wrong."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto

from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.messages import TransmitterState


class Age(Enum):
    LATEST = auto()
    OLDER = auto()
    UNKNOWN = auto()


class StateOrder:
    """Keeps the dates of each state topic."""

    def __init__(self, remembered: Mapping[str, Sequence[float]]) -> None:
        self._latest_s = {topic: latest_s for topic, (latest_s, _) in remembered.items()}
        self._highest_s = {topic: highest_s for topic, (_, highest_s) in remembered.items()}
        """The highest date ever seen. It may be from a clock that was fast, and has since been corrected."""
        self._set_back: dict[str, tuple[float, float]] = {}
        """The date of a live state that went back in time, and when it came by the steady clock."""

    def stored(self) -> dict[str, Sequence[float]]:
        return {topic: (latest_s, self._highest_s[topic]) for topic, latest_s in self._latest_s.items()}

    def recall(self, topic: str, state: TransmitterState) -> None:
        """Release 0.1 remembered states without these dates."""
        if topic not in self._latest_s:
            self._latest_s[topic] = self._highest_s[topic] = state.time

    def age_of(self, topic: str, state: TransmitterState | None, retained: bool, now: Moment) -> Age:
        """None withdraws the state. Call this once for each message, in the order in which they came."""
        time_s = state.time if state and state.is_dated else None
        if topic not in self._latest_s:
            age = Age.LATEST
        elif retained:
            age = self._retained_age(topic, time_s)
        else:
            age = Age.LATEST if time_s is None or self._is_of_the_present(topic, time_s, now) else Age.UNKNOWN
        if age is Age.LATEST:
            self._set_back.pop(topic, None)
            self._latest_s[topic] = time_s = now.wall_s if time_s is None else time_s
            self._highest_s[topic] = max(self._highest_s.get(topic, 0.0), time_s)
        return age

    def _retained_age(self, topic: str, time_s: float | None) -> Age:
        if time_s is None:
            return Age.UNKNOWN
        if time_s > self._highest_s[topic]:
            return Age.LATEST
        return Age.OLDER if time_s < self._latest_s[topic] else Age.UNKNOWN

    def _is_of_the_present(self, topic: str, time_s: float, now: Moment) -> bool:
        if time_s >= self._latest_s[topic] or abs(now.wall_s - time_s) <= CLOCK_TOLERANCE_S:
            return True
        # Old messages come in a burst. A clock that was set back keeps pace with ours.
        first_s, came_s = self._set_back.setdefault(topic, (time_s, now.steady_s))
        if abs((time_s - first_s) - (now.steady_s - came_s)) > CLOCK_TOLERANCE_S:
            self._set_back[topic] = time_s, now.steady_s
            return False
        return now.steady_s - came_s > 2 * CLOCK_TOLERANCE_S
