"""Whether a transmitter's pilot is heard as often as it should be. A pause between bursts is not a lost pilot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fusion.kernel.link import Link
from fusion.kernel.policy import Policy


def is_unheard(links: Sequence[Link], policy: Policy) -> bool:
    """Whether several sensors missed a pilot that they would probably hear, and no sound link heard it."""
    is_heard = any(link.is_expected and not (link.is_missed or link.fault) for link in links)
    return not is_heard and sum(link.is_missed for link in links) > policy.chance_misses


@dataclass
class Hearing:
    kind: Literal["new", "steady", "bursts"] = "new"
    returns: int = 0
    """In how many periods it came back after a gap, since it was last steady for long."""
    unbroken_s: float = 0.0
    heard_s: float = 0.0
    quiet_s: float = 0.0
    """For how long no sensor has heard it, while some should have."""
    longest_quiet_s: float = 0.0

    def patience_s(self, policy: Policy) -> float:
        """For how long it may be quiet."""
        if self.kind != "bursts":
            return policy.fresh_s
        if not policy.has_lasted(self.heard_s, policy.steady_s):
            return policy.longest_gap_s
        return min(policy.fresh_s + policy.gap_factor * self.longest_quiet_s, policy.longest_gap_s)

    def is_lost(self, policy: Policy) -> bool:
        return policy.has_lasted(self.quiet_s, self.patience_s(policy))

    def was_brief(self, present: float, policy: Policy) -> None:
        """A capture held the pilot for only this share of its length, so the next may well miss it."""
        self.kind, self.unbroken_s = "bursts", 0.0
        self.longest_quiet_s = max(self.longest_quiet_s, policy.period_s * (0.5 / max(present, 0.01) // 1))

    def follow(self, expected: Sequence[Link], policy: Policy) -> None:
        """Once a period, with the links that should have been heard in it."""
        heard = sum(not link.missed_s for link in expected)
        # One sensor that misses it now and then may have a fault. Many do not.
        if 10 * sum(link.has_returned for link in expected) > len(expected):
            self.returns, self.unbroken_s = self.returns + 1, 0.0
            self.kind = "bursts" if self.kind == "new" or self.returns >= policy.bursts else self.kind
        else:
            self.unbroken_s = (self.unbroken_s + policy.period_s) * (2 * heard > len(expected))
        if heard:
            self.longest_quiet_s = max(self.longest_quiet_s, self.quiet_s)
            self.heard_s, self.quiet_s = min(self.heard_s + policy.period_s, policy.steady_s), 0.0
        else:
            self.quiet_s += policy.period_s
        if policy.has_lasted(self.unbroken_s, policy.steady_s if self.kind == "new" else policy.steady_again_s):
            self.kind, self.returns, self.longest_quiet_s, self.unbroken_s = "steady", 0, 0.0, 0.0
