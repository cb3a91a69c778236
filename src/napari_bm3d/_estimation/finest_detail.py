"""Under white noise, each squared difference of neighbouring pixels is a sample of the variance.

A regression on them finds the gain also within a bead or a pattern, which no patch's mean shows.
"""

from typing import NamedTuple

import numpy as np

from .._simd import Floats
from .reader import AT_ONCE, DIFFERENCES, Reading, Role, both_ways, centred

_LEAK = 0.02  # a patch counts half when the picture adds this much to its finest detail
_LEAST_LEAK = 0.01  # the reader says no less
_OUTLIER = 2.0  # standard errors by which chance raises a patch's detail
_AROUND = 2.5  # pixels
_STANDS_OUT = 5  # times the power of its noise
# Of each order of differences, the number of a patch's values that are independent.
_INDEPENDENT = np.array(
    [(len(each) / np.sum((each @ each.T)[len(each) // 2] ** 2)) ** 2 for each in DIFFERENCES]
)


class Line(NamedTuple):
    """The variance at a signal of zero, and its slope."""

    level: float
    gain: float


class _Part(NamedTuple):
    """Patches as [value, patch]."""

    squares: Floats
    signals: Floats
    #: The signals again, without the noise that they share with the squares and that would flatten
    #: the line: an instrumental variable.
    guides: Floats
    #: For each patch, one over the squared relative error of its values.
    trust: Floats
    #: The relative error of a whole patch.
    scatter: float

    def weights(self, line: Line, least: float) -> Floats:
        """Return one over the squared errors. Patches with far more detail than the line fade."""
        inverse = 1 / np.maximum(line.level + line.gain * self.guides, least)
        excess = np.einsum("vp,vp->p", self.squares, inverse) / len(inverse)
        outlying = np.maximum(np.log(excess + 1e-9) / self.scatter - _OUTLIER, 0)
        inverse *= inverse
        inverse *= self.trust / (1 + outlying**2) ** 2
        return np.asarray(inverse)


class Regression(NamedTuple):
    gain: float
    gain_error: float
    #: The mean signal, the variance there, and one over the squared error of that.
    signal: float
    variance: float
    weight: float


class Detail(NamedTuple):
    parts: list[_Part]
    #: What the picture adds to the squares. It does not average out.
    leak: float

    def regress(self, guess: Line, least: float) -> Regression:
        """Weigh by the variance that this line expects, or by the `least` one."""
        sums = np.zeros((2, 4))
        for part in self.parts:
            weights = part.weights(guess, least)
            for row, own in zip(sums, (weights, weights * part.guides), strict=True):
                products = [np.einsum("vp,vp->p", own, each) for each in part[:3]]
                row += np.sum([own.sum(axis=0), *products], axis=1, dtype=float)
        total = sums[0, 0] + 1e-100
        square, signal, _ = means = sums[0, 1:] / total
        rise, run, spread = sums[1, 1:] - sums[1, 0] * means
        count = sum(float(part.trust.sum()) * len(part.squares) for part in self.parts)
        level = signal, square, total / (1 + count * self.leak**2)
        if min(run, spread) <= 0:
            return Regression(0.0, np.inf, *level)
        return Regression(rise / run, float(np.hypot(spread**0.5, self.leak * rise)) / run, *level)


def _hollow_mean(side: int) -> Floats:
    distances = abs(np.subtract.outer(range(side), range(side)))
    weights = np.exp(-0.5 * (distances / _AROUND) ** 2) * (distances > 1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def finest_detail(reading: Reading, middle: float, sigma: float) -> Detail | None:
    """Take each patch's most telling order. Values are less `middle`, and over `sigma`."""
    if reading.patches.is_mirrored or reading.role == Role.MOSAIC:  # its detail is not white
        return None
    pixels, local = reading.patches.pixels, (reading.local / sigma**2).astype(np.float32)
    means = ((pixels.mean(axis=(1, 2)) - middle) / sigma).astype(np.float32)
    counts = _INDEPENDENT / (1 + (reading.leaks / _LEAK) ** 2)
    best, parts = np.argmax(counts, axis=1), []
    overlap = max(pixels.size / reading.patches.area, 1)  # as in a small image
    for order, matrix in enumerate(DIFFERENCES):
        chosen, shares = np.flatnonzero(best == order), matrix * matrix
        hollow, size = _hollow_mean(len(matrix)), len(matrix) ** 2
        for own in (chosen[at : at + AT_ONCE] for at in range(0, len(chosen), AT_ONCE)):
            patches = centred(pixels[own], sigma)
            squares = np.square(both_ways(matrix, patches))
            signals = both_ways(shares, patches) + means[own]  # mixed as the variances are
            around = both_ways(hollow, signals)
            # Detail that stands well above the noise is a guide as it is.
            rest, noise = signals - around, local[own] * np.sum(shares[0] ** 2) ** 2
            power = np.square(rest).mean(axis=(0, 1)) + 1e-30
            guides = around + np.maximum(1 - _STANDS_OUT * noise / power, 0) * rest
            trust = (counts[own, order] / size / 2 / overlap).astype(np.float32)
            squares, signals, guides = (a.reshape(size, -1) for a in (squares, signals, guides))
            parts.append(_Part(squares, signals, guides, trust, (2 / _INDEPENDENT[order]) ** 0.5))
    used = np.arange(len(best)), best
    leak = float(np.average(reading.leaks[used], weights=counts[used])) - _LEAST_LEAK
    return Detail(parts, leak)
