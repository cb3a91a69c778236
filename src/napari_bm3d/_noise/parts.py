"""The parts of a `NoiseModel`. Code takes the one that it needs, and not the whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._checks import check_choice
from .._findings import Finding, Kind, Setting

#: Pairs of a signal and the standard deviation there.
Curve = tuple[tuple[float, float], ...]
_DARKEST = 0.2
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
    #: The values that are no measurements.
    marks: tuple[float, ...] = ()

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
        """Return the noise that a residual is measured in: in the dark, part of a photon."""
        return np.sqrt(np.maximum(self.variances(signals), (_DARKEST * self.gain) ** 2))


class Arrangement(NamedTuple):
    """How the noise lies over the pixels."""

    uneven: str | None = None
    pattern: str | None = None
    binning: tuple[int, int] = (1, 1)


class Treatment(NamedTuple):
    """What is to be done about it."""

    strength: float = 1.0
    caution: float = 1.0
    hot_pixels: bool = False
    stripes: str | None = None


class Diagnosis(NamedTuple):
    """What the estimate noticed. It changes no result."""

    unsure: bool = False
    suspected: tuple[str, ...] = ()

    def findings(self, treatment: Treatment) -> list[Finding]:
        """List what is still open."""
        found = [Finding(Kind.UNSURE, remedy=GRAIN_REMEDIES)] if self.unsure else []
        if "hot_pixels" in self.suspected and not treatment.hot_pixels:
            found.append(Finding(Kind.HOT_PIXELS, remedy=(Setting("hot_pixels", True),)))
        striped = (each for each in ("rows", "columns") if each in self.suspected)
        if left := [each for each in striped if treatment.stripes not in (each, "both")]:
            remedy = Setting("stripes", "both" if len(left) > 1 or treatment.stripes else left[0])
            found.append(Finding(Kind.STRIPES, {"lines": " and ".join(left)}, (remedy,)))
        return found


class NoiseParts(NamedTuple):
    laws: tuple[Law, ...]
    #: [channel, channel, v, u], or None for independent channels.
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
    assume: str = "auto"
    hot_pixels: bool = False
    stripes: str | None = None
    #: Whether anybody will read the faults that the model suspects.
    wants_hints: bool = True

    def __post_init__(self) -> None:
        check_choice("assume", self.assume, ASSUMPTIONS)
        check_faults(self.hot_pixels, self.stripes)


STRIPES = "rows", "columns", "both"


def check_faults(hot_pixels: object, stripes: object) -> None:
    if not isinstance(hot_pixels, bool | np.bool_):
        raise TypeError(f"hot_pixels is {hot_pixels!r}. Give True or False.")
    if stripes is not None:
        check_choice("stripes", stripes, STRIPES)
