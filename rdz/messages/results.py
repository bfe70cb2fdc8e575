"""What fusion says of the limits, of its model and of itself."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, computed_field

from rdz.messages.base import Count, Decibels, Message, Metres, Probability, Time, rounded

RiskState = Literal["ok", "warning", "violation", "unknown"]
Basis = Literal["measured", "terrain", "vouched", "free_space"]

LEVELS: dict[RiskState, int] = {"ok": 0, "warning": 1, "violation": 2, "unknown": 3}


SERIOUS_ALERTS = ("leakage", "permit", "stray", "pilot", "deaf", "outside", "overpower", "checker")
"""The kinds that say a limit or a permit is not kept, or that nobody can tell."""


class Alert(Message):
    id: str
    kind: str
    state: Literal["raised", "cleared"]
    since: Time
    place: str
    """A receiver, a sensor, a transmitter, `boundary` or `fusion`."""
    text: str
    x: Metres | None = None
    y: Metres | None = None
    margin_db: Decibels | None = None
    """Negative by as much as the place is over what it should be."""
    shares: dict[str, Probability] = {}
    """Each transmitter's share of the power there."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return 0 if self.state == "cleared" else 2 if self.kind in SERIOUS_ALERTS else 1


class ZoneSummary(Message):
    """The worst of all limits."""

    state: RiskState
    margin_db: Decibels | None = None
    place: str | None = None
    reason: str | None = None
    sensors: int = 0
    alerts: int = 0

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return LEVELS[self.state]


class ReceiverEstimate(Message):
    """All transmitters summed at a protected receiver. The powers are None where nothing supports a figure."""

    state: RiskState
    limit_dbm: Decibels
    risk: Probability
    power_dbm: Decibels | None = None
    upper_dbm: Decibels | None = None
    margin_db: Decibels | None = None
    p_exceed: Probability | None = None
    protected: bool = True
    """False outside its hours and windows, when the state is `ok` whatever the power, or `unknown` with no model."""
    x: Metres | None = None
    y: Metres | None = None
    """Where the figures hold: for an area or the boundary, its worst point."""
    shares: dict[str, Probability] = {}
    reason: str | None = None
    basis: Basis | None = None
    """What the loss on the way there rests on. For an area, the weakest of its points."""
    basis_cost_db: Decibels | None = None
    """How much more could be sent if the sensors' law held there."""
    basis_note: str | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return LEVELS[self.state]


class FusionHealth(Message):
    """Counts are since the start."""

    reports: Count
    refused_malformed: Count = 0
    refused_oversized: Count = 0
    refused_unknown: Count = 0
    refused_frequent: Count = 0
    refused_stale: Count = 0
    """Reports that claim to be fresh and are not. They are stored, but not used."""
    refused_conflict: Count = 0
    """Reports from a doubled id, or for another channel or other pilots."""
    skipped: Count = 0
    """Fresh reports that were stored but not used, because fusion was over a period behind."""
    dropped: Count
    """Messages lost from a full queue."""
    waiting: Count
    """Messages that have come and are not yet read."""
    tick_s: Annotated[float, rounded(4)]
    """How long the last period's work took."""


class ModelSummary(Message):
    """The fitted parameters follow as further top-level keys."""

    model_config = ConfigDict(extra="allow")

    method: str
    state: Literal["ok", "stale", "none"]
    """`stale`: the latest fit failed, and the last good parameters are still in use."""
    reason: str | None = None
    sensors: int
    links: int
    suspects: dict[str, str] = {}
    """Each sensor that disagrees with the others, and how."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return {"ok": 0, "stale": 1, "none": 2}[self.state]


class Claim(Message):
    """A fusion daemon's claim to a zone. Of two, the one that started later gives way."""

    instance: str = Field(max_length=128)
    """Its host and process."""
    started: Time
    answers: str | None = None
    """The later daemon that this one has heard. Only an answer shows that its sender is still alive."""
