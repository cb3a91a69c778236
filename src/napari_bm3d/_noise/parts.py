"""The parts of a `NoiseModel`, so that code can take only the part that it needs.

`NoiseModel` documents the fields. `NoiseHints`, the options of the noise estimate, is here too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Marks, Matrix
from .._checks import check_choice
from .._findings import Finding, Kind, Setting
from .spectra import COARSE_PERIODS, coarse_levels, unit_density

#: Pairs of a signal and the standard deviation there.
Curve = tuple[tuple[float, float], ...]
_LEAST_SIGMA = 0.2  # in photons: the floor of `Law.sigmas`, to avoid dividing by zero
#: The settings that decide whether fine grain is taken as noise or as texture.
GRAIN_REMEDIES = Setting("assume", "white"), Setting("assume", "correlated")


class Law(NamedTuple):
    """The noise of one channel. Its variance is `gain * signal + variance`, or follows `curve`."""

    gain: float = 0.0
    variance: float = 0.0
    read_noise: float = 0.0
    #: The channel's typical signal.
    level: float = 0.0
    curve: Curve = ()
    #: The relative variances of an 8 x 8 DCT's coefficients, or None for white noise.
    spectrum: Matrix | None = None
    #: The spectral density in the coarse bands over that of white noise, if it is known.
    coarse: Matrix | None = None
    marks: Marks = ()

    @property
    def density(self) -> Matrix | None:
        """The spectral density of this noise at a variance of one, or None for white noise."""
        return None if self.spectrum is None else unit_density(self.spectrum, self.coarse)

    @property
    def coarse_levels(self) -> Matrix:
        """`coarse`, or else what the spectrum implies."""
        if self.coarse is not None:
            return self.coarse
        return np.ones(len(COARSE_PERIODS)) if (d := self.density) is None else coarse_levels(d)

    @property
    def has_noise(self) -> bool:
        return bool(self.gain or self.variance or self.curve)

    def times(self, factor: float) -> "Law":
        """Return noise with this many times the variance."""
        return self._replace(
            gain=self.gain * factor,
            variance=self.variance * factor,
            read_noise=self.read_noise * factor**0.5,
            curve=tuple((signal, sigma * factor**0.5) for signal, sigma in self.curve),
        )

    def variances(self, signals: Matrix | float) -> Matrix:
        if self.curve:
            return np.asarray(np.interp(signals, *np.array(self.curve).T) ** 2)
        return np.asarray(np.maximum(self.gain * signals + self.variance, 0))

    def sigmas(self, signals: Matrix) -> Matrix:
        """Return sigmas to divide residuals by, which never fall under a fifth of a photon."""
        return np.sqrt(np.maximum(self.variances(signals), (_LEAST_SIGMA * self.gain) ** 2))


class Arrangement(NamedTuple):
    """The spatial structure of the noise. `NoiseModel` describes the fields."""

    uneven: str | None = None
    pattern: str | None = None
    binning: tuple[int, int] = (1, 1)


class Treatment(NamedTuple):
    """How hard to filter, and which detector faults to mend."""

    strength: float = 1.0
    caution: float = 1.0
    hot_pixels: bool = False
    stripes: str | None = None


class Diagnosis(NamedTuple):
    """What the estimate noticed. It changes no result."""

    unsure: bool = False
    suspected: tuple[str, ...] = ()

    def findings(self, treatment: Treatment) -> list[Finding]:
        """Report an unsure estimate, and the suspected faults that `treatment` does not mend."""
        findings = [Finding(Kind.UNSURE, remedy=GRAIN_REMEDIES)] if self.unsure else []
        if "hot_pixels" in self.suspected and not treatment.hot_pixels:
            findings.append(Finding(Kind.HOT_PIXELS, remedy=(Setting("hot_pixels", True),)))
        striped = (lines for lines in ("rows", "columns") if lines in self.suspected)
        if unmended := [lines for lines in striped if treatment.stripes not in (lines, "both")]:
            remedy = Setting(
                "stripes", "both" if len(unmended) > 1 or treatment.stripes else unmended[0]
            )
            findings.append(Finding(Kind.STRIPES, {"lines": " and ".join(unmended)}, (remedy,)))
        return findings


class NoiseParts(NamedTuple):
    laws: tuple[Law, ...]
    #: [channel, channel, v, u] for the DCT coefficient (v, u), or None for independent channels.
    correlation: Matrix | None
    arrangement: Arrangement
    treatment: Treatment
    diagnosis: Diagnosis

    @property
    def findings(self) -> list[Finding]:
        return self.diagnosis.findings(self.treatment)


ASSUMPTIONS = "auto", "white", "correlated"


@dataclass(frozen=True)
class NoiseHints:
    """The options of the noise estimate. `estimate_noise` documents the first three."""

    assume: str = "auto"
    hot_pixels: bool = False
    stripes: str | None = None
    #: Whether the model's `suspected` will be read. If not, the search for stripes is skipped.
    wants_suspected_faults: bool = True

    def __post_init__(self) -> None:
        check_choice("assume", self.assume, ASSUMPTIONS)
        check_faults(self.hot_pixels, self.stripes)


STRIPES = "rows", "columns", "both"


def check_faults(hot_pixels: object, stripes: object) -> None:
    if not isinstance(hot_pixels, bool | np.bool_):
        raise TypeError(f"hot_pixels is {hot_pixels!r}. Give True or False.")
    if stripes is not None:
        check_choice("stripes", stripes, STRIPES)
