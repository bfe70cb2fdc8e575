"""What is left of a block as its pilots are subtracted, and how the interference in it is dealt with.

    unexplained = carriers + tones + samples

Steady carriers are fitted and subtracted for good. Other tones are notched, and narrow traffic is marked for excision.
Those two are found anew as the pilots go.
"""

from collections.abc import Collection, Iterable

from node.receiver.activity import Activity
from node.receiver.carriers import fit_carriers
from node.receiver.component import Component
from node.receiver.excision import Excision, find_excision, needs_excision
from node.receiver.interference import Notch, find_notch, fine_spectrum, may_hold_tone, noise_in, noise_power
from node.receiver.periodicity import Periodicity
from node.receiver.template import Template
from rdz.arrays import ComplexArray, FloatArray

_STRONGEST_LINE = 0.003
"""A carrier's fit may take one line of a pilot with it, so no line may have more than this share of the power."""


class Residual:
    """It takes over `samples`. Whoever changes them in place must call `changed`."""

    def __init__(self, samples: ComplexArray, templates: Iterable[Template]) -> None:
        self.samples = samples
        self.samples -= samples.mean()
        self.notch: Notch | None = None
        self.excision: Excision | None = None
        self.is_checked = False
        """Whether interference has been looked for."""
        self._tones: ComplexArray | None = None
        self._carriers: ComplexArray | None = None
        self._fits_carriers = all(template.energy.max() < _STRONGEST_LINE for template in templates)
        self._activity: Activity | None = None
        self._spectrum: FloatArray | None = None

    def changed(self) -> None:
        self._activity = self._spectrum = None

    @property
    def with_tones(self) -> ComplexArray:
        return self.samples if self._tones is None else self.samples + self._tones

    @property
    def unexplained(self) -> ComplexArray:
        """The block, less DC and the pilots."""
        return self.with_tones if self._carriers is None else self.with_tones + self._carriers

    def activity(self) -> Activity:
        """The samples, with traffic cut out."""
        self._activity = self._activity or Activity(self.samples, self.excision)
        return self._activity

    def searched(self) -> Activity:
        """What searches look at. They hold tones down by themselves, and a notch could hide a narrow pilot."""
        return self.activity() if self._tones is None else Activity(self.with_tones, self.excision)

    @property
    def is_quiet(self) -> bool:
        """Whether there is no sign of traffic, nor of any tone but the carriers that are subtracted."""
        return not self.notch and self.activity().is_quiet

    @property
    def has_carriers(self) -> bool:
        return self._carriers is not None

    def periodicity(self, template: Template) -> Periodicity:
        """It tells nothing if a notch may have taken a part of the pilot."""
        return Periodicity() if self.notch else self.activity().periodicity(template)

    def noise_power(self) -> float:
        if self._spectrum is not None and self.is_quiet:
            return noise_in(self._spectrum)
        return noise_power(self.unexplained)

    def uncover(self, template: Template, offset: float) -> None:
        """Give up the notch if it lies on this pilot."""
        if self._is_notched_out(template, offset):
            self.samples, self._tones, self.notch = self.with_tones, None, None
            self.changed()

    def refit_interference(self, pilots: Collection[Component]) -> bool:
        """`pilots` are those that are subtracted. Says whether it has found more carriers."""
        if self._tones is not None or pilots:
            self.samples, self._tones = self.with_tones, None
            self.samples -= self.samples.mean()
        self.changed()
        self.is_checked, self.excision = True, None
        self._spectrum, self.notch = _spectrum_and_notch(self.samples, holds_pilots=not pilots)
        has_more = self._subtract_carriers(holds_pilots=not pilots)
        if any(self._is_notched_out(pilot.template, pilot.offset) for pilot in pilots):
            self.notch = None
        self._cut()
        return has_more

    def _subtract_carriers(self, holds_pilots: bool) -> bool:
        """They take the place of the notch, if they leave no need of it. One failure is enough for a block."""
        if not (self.notch and self._fits_carriers):
            return False
        if (carriers := fit_carriers(self.samples, self.notch)) is not None:
            rest = self.samples - carriers
            spectrum, notch = _spectrum_and_notch(rest, holds_pilots)
            if not notch:
                self.samples, self._spectrum, self.notch = rest, spectrum, None
                self._carriers = carriers if self._carriers is None else self._carriers + carriers
                return True
        self._fits_carriers = False
        return False

    def _cut(self) -> None:
        """A notch is finer and cheaper than excision, so it is used if it leaves nothing to cut."""
        if self.notch and self.notch.is_sharp:
            tones = self.notch.part_of(self.samples)
            rest, ringing = self.samples - tones, len(tones) // 16
            if not needs_excision(rest[ringing:-ringing]):
                self.samples, self._tones = rest, tones
                return
        if needs_excision(self.samples, self.is_quiet):
            self.notch, self.excision = None, find_excision(self.samples)
            self.changed()
        elif self.notch:
            self._tones = self.notch.part_of(self.samples)
            self.samples -= self._tones

    def _is_notched_out(self, template: Template, offset: float) -> bool:
        """Whether what looks like tones may be this pilot itself, being narrow or of few lines."""
        return bool(self.notch and template.energy @ self.notch.covers(template.frequencies(offset, 0)) > 0.4)


def _spectrum_and_notch(samples: ComplexArray, holds_pilots: bool) -> tuple[FloatArray | None, Notch | None]:
    if holds_pilots and not may_hold_tone(samples):
        return None, None
    spectrum = fine_spectrum(samples)
    return spectrum, find_notch(spectrum, holds_pilots)
