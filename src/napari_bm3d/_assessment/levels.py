"""Noise variance against brightness, measured on flat blocks and not by the noise network."""

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._noise import Law, NoiseModel, dct_matrix, parts_of
from .._pipeline import Sample

_SIDE = 8  # a block's side, in pixels
_BINS = 12  # the number of brightness ranges into which the blocks are sorted
_MIN_BLOCKS = 8  # a range with fewer blocks is left out
_FREQUENCIES = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
_COARSE = (_FREQUENCIES > 0) & (_FREQUENCIES < 6)  # the DCT coefficients that show structure
_FINE = _FREQUENCIES >= 8  # the DCT coefficients that are taken to be pure noise


class NoiseLevels(NamedTuple):
    """The measured variance at several signal levels, for one channel."""

    signals: Matrix
    variances: Matrix
    #: The signal level of the background.
    dark: float
    #: The signal level of the brightest objects.
    bright: float


def _levels(pieces: Matrix, law: Law, *, has_pattern: bool) -> NoiseLevels:
    """Measure the variance on the flatter half of the blocks in each range of brightness."""
    count, height, width = len(pieces), *(side // _SIDE for side in pieces.shape[1:])
    cut = pieces[:, : height * _SIDE, : width * _SIDE].reshape(count, height, _SIDE, width, _SIDE)
    blocks = cut.swapaxes(2, 3).reshape(-1, _SIDE, _SIDE)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    if not len(blocks):
        return NoiseLevels(np.empty(0), np.empty(0), 0, 0)
    means, basis = blocks.mean(axis=(1, 2)), dct_matrix(_SIDE)
    powers = (basis @ blocks @ basis.T) ** 2
    spectrum = (
        np.ones(powers.shape[1:]) if law.spectrum is None else law.spectrum / law.spectrum.mean()
    )
    dark, bright = np.quantile(means, [0.01, 0.995])
    bins = np.digitize(means, np.linspace(dark, bright, _BINS)[1:])
    points = []
    for in_bin in (np.flatnonzero(bins == i) for i in range(0 if has_pattern else _BINS)):
        if len(in_bin) >= _MIN_BLOCKS:
            flat = in_bin[np.argsort(powers[in_bin][:, _COARSE].sum(axis=1))[: len(in_bin) // 2]]
            variance = powers[flat][:, _FINE].mean() / (spectrum[_FINE].mean() or np.inf)
            points.append((means[flat].mean(), variance))
    signals, variances = np.reshape(points, (-1, 2)).T
    return NoiseLevels(signals, variances, float(dark), float(bright))


def levels_in(sample: Sample, noise: NoiseModel) -> list[NoiseLevels]:
    """Measure each channel's noise variance against its brightness.

    The model gives only the shape of the spectrum, and the pixel values that mark missing data.
    An image that is a mosaic, or has repeated pixels, gets empty `signals` and `variances`.
    """
    has_pattern = noise.pattern is not None
    parts, sample = parts_of(noise), sample.with_data()
    laws = parts.laws if len(parts.laws) == sample.channels else parts.laws[:1] * sample.channels
    with np.errstate(all="ignore"):
        return [
            _levels(sample.channel(c, law.marks), law, has_pattern=has_pattern)
            for c, law in enumerate(laws)
        ]
