"""Each transmitter's measured power, as a message."""

from fusion.ingest.observations import Observations
from fusion.kernel.events import Measured
from fusion.kernel.policy import Policy
from rdz.messages.emitters import MeasuredPower

_WIDEST_DB = 8.0
"""Where the power may be so far over its likeliest value, only the upper end is given."""
_NEAR_DB = 3.0


def measured_power(name: str, observations: Observations, measured: Measured | None) -> MeasuredPower:
    declared, transmitter = observations.emissions[name], observations.state.control.transmitters[name]
    over = transmitter.excess
    message = MeasuredPower(
        time=observations.now.wall_s,
        state="over" if over and over.is_named else "unmeasured",
        declared_dbm=declared.power_dbm if declared.on else None,
        over_db=over.real_dbm(declared.power_dbm) - declared.power_dbm if over and declared.on else 0,
    )
    if measured is None or (declared.on and not declared.pilot_on_channel):
        return message
    # The payload is measured against the pilot. A pilot that has grown on all its links has taken the payload along.
    rise_db = transmitter.level_db if transmitter.level_db > Policy.undeclared_db else 0.0
    upper_dbm = measured.upper_dbm + rise_db
    figures: dict[str, object] = {"upper_dbm": min(upper_dbm, 999)}
    if measured.upper_dbm - measured.power_dbm < _WIDEST_DB:
        figures |= {"measured_dbm": measured.power_dbm + rise_db, "lower_dbm": measured.lower_dbm}
    is_shown = "measured_dbm" in figures or not declared.on or upper_dbm < declared.power_dbm + _NEAR_DB
    is_in_doubt = (
        over is not None or rise_db > 0 or (declared.on and measured.power_dbm > declared.power_dbm + _NEAR_DB)
    )
    if message.state != "over" and is_shown and not is_in_doubt:
        figures["state"] = "as_declared"
    return message.model_copy(update=figures)
