"""Every threshold of the kernel, with its reason."""

from dataclasses import dataclass, fields, replace
from typing import Self


@dataclass(frozen=True)
class Policy:
    """The defaults are for a period of 1 s."""

    period_s: float = 1.0
    # Proof
    fresh_s: float = 5.0
    """A report counts for so long, and a steady pilot may be missed for so long. Networks lose a few messages."""
    current_s: float = 1.25
    """A rise needs reports that are this new: the last period's, with some room for jitter."""
    credit_s: float = 60.0
    """A link that is not proven keeps its credit for so long, which outlasts the reboot of a node."""
    sink_db: float = 1.0
    """Then the credit goes by so much a period, which transmitters can follow with no breach."""
    spare_share: float = 0.05
    """So many links may be in doubt while a bound still improves. In a large zone, some sensor always is."""
    # Links
    fall_db: float = 6.0
    """A link so far under its baseline has a fault. Weather moves links by about half of that."""
    recovery_db: float = 2.0
    """It must come back by this much more to lose the fault."""
    doubt_sigmas: float = 3.0
    """Noise puts one reading in 700 so far under its baseline."""
    step_db: float = 0.5
    step_sigmas: float = 4.0
    """A reading further from the mean than these two together is a change, and not noise."""
    highest_peak_db: float = 13.0
    """Rayleigh fading rises this far over its mean twice in 10⁹ readings."""
    fading_db: float = 1.0
    """Air whose readings scatter more than this is fading."""
    mean_sigma_db: float = 0.39
    """Readings are averaged until the mean is known this well. Longer would hide a change."""
    baseline_sigma_db: float = 0.32
    """A new baseline follows the mean until it is known this well."""
    baseline_s: float = 300.0
    """One link's rise becomes its baseline when it has lasted so long. A passing truck then needs no acceptance."""
    level_db: float = 1.0
    """A smaller change that all of a transmitter's links share is noise."""
    undeclared_db: float = 4.0
    """A larger one is a breach of its permit, and not weather."""
    # Bursts
    steady_s: float = 6.0
    """A new pilot that is heard for so long with no break is steady."""
    steady_again_s: float = 30.0
    """One that came in bursts needs longer, since a run of them can pass for steady."""
    bursts: int = 4
    """A steady pilot that returns so often comes in bursts. Sensors that are mended give only one or two returns."""
    chance_misses: int = 2
    """So many sensors may miss a faint pilot by chance, while none hears it."""
    gap_factor: float = 20.0
    """Bursts may pause for so many times their longest pause so far."""
    longest_gap_s: float = 300.0
    """No pilot may pause for longer. A duty cycle of 5% shows at each sensor within this."""
    # Places
    position_error_m: float = 10.0
    """A declared position so near to the last may be the same place. A metre of height counts as two."""
    shadowing_db: float = 8.0
    correlation_distance_m: float = 100.0
    exponent: float = 3.0
    """Typical land. These three carry a link to its transmitter's new place, until it is measured there."""
    move_sigmas: float = 1.645
    """One move in 20 gives a link more loss than this. That is not credited, since a fault would look the same."""
    multipath_db: float = 8.0
    """The sigma between two draws of Rayleigh multipath, which any real move gives."""
    sensor_correction_m: float = 20.0
    """A sensor that the zone file shifts by less has not moved."""
    # Excess
    excess_db: float = 6.0
    """Power is excess when it lies this far over the floor or the payloads. A payload does not fade as its pilot."""
    excess_per_fading_sigma: float = 1.3
    """And so much further for each dB of fading."""
    pilot_residue_db: float = 25.0
    """The fit of a strong pilot leaves power so far under it."""
    worst_noise_figure_db: float = 30.0
    """A floor above this is not taken for noise, even if it was there from the start."""
    floor_drift_db: float = 3.0
    """The noise floor may creep up by so much, as with the temperature, over 6,000 reports."""
    faint_db: float = 3.0
    """A sensor that hears every pilot so far under its link cannot show that an excess has gone."""
    comply_s: float = 6.0
    bursty_comply_s: float = 40.0
    longest_comply_s: float = 3600.0
    """For how long the owner of an excess must be seen to comply. That grows fourfold with each offence."""
    mute_s: float = 4.0
    """A period for the permit to be obeyed, one that a report still overlaps, and two in which to see the result."""
    # Permits
    back_off_db: float = 1.0
    """Permits aim this far under each limit, so that noise does not cross it."""
    least_cut_db: float = 0.4
    """A smaller cut is not made. It comes out of the back-off."""
    least_rise_db: float = 1.0
    calm_s: float = 3.0
    small_rise_calm_s: float = 9.0
    """There must be room for so long before a rise, or noise would make permits oscillate."""
    ramp_db: float = 3.0
    """The most that a permit rises in a period, so that the sensors see each step."""
    restart_db: float = 12.0
    """After a stop or a change of channel, a transmitter starts this far under what it could have."""
    restart_room_db: float = 3.0
    """To start again, or to change its channel by choice, it needs this much over its least useful power."""
    opening_db: float = 10.0
    """Kept in hand until a far receiver's own sensor first reports, since it may find more than free space gives."""
    reach_db: float = 20.0
    """A transmitter does not reach a limit that it stays so far under, at all the power that it wants."""
    away_s: float = 30.0
    """The shortest stay on a fallback channel."""
    probe_s: float = 5.0
    first_probe_s: float = 30.0
    last_probe_s: float = 1800.0
    """A stopped transmitter cannot be measured, so it may send a weak probe, at intervals that double."""
    obey_s: float = 3.0
    obey_db: float = 0.5
    """The time that a permit may take to arrive and be obeyed, and the error of a radio's setting."""
    # Limits
    warning_db: float = 3.0
    hysteresis_db: float = 0.4
    """Less than what is left of the back-off, so that a violation does end when permits are obeyed."""
    old_clock_days: float = 1.0
    oldest_clock_days: float = 7.0
    """After a jump, hours also hold by the clock as it was: for a day, and then to the end of a running stretch."""

    @classmethod
    def for_period(cls, period_s: float) -> Self:
        """Times stretch with the period, but not under what networks and reboots take."""
        times = {one.name: period_s * getattr(cls, one.name) for one in fields(cls) if one.name.endswith("_s")}
        least = {"credit_s": max(times["credit_s"], cls.credit_s), "obey_s": max(times["obey_s"], 2.0)}
        return replace(cls(), **times | least)

    @property
    def valid_for_s(self) -> float:
        """The life of a permit, which outlasts two that are lost."""
        return max(3 * self.period_s, 3.0)

    def has_lasted(self, seconds: float, needed_s: float) -> bool:
        """For sums of periods, which floating point leaves a little short."""
        return seconds > needed_s - self.period_s / 100
