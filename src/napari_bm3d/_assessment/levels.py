"""Noise variance against brightness, measured on flat blocks and not by the noise network."""

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._noise import Law, NoiseModel, dct_matrix, parts_of
from .._pipeline import Sample

_SIDE, _BINS, _MIN_BLOCKS = 8, 12, 8  # a block's side; bins of brightness; blocks that a bin needs
_FREQUENCIES = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
#: A block's coarse DCT coefficients show its structure. The fine ones are taken to be pure noise.
_COARSE, _FINE = (_FREQUENCIES > 0) & (_FREQUENCIES < 6), _FREQUENCIES >= 8


class NoiseLevels(NamedTuple):
    """The measured variance at several signal levels, for one channel."""

    signals: Matrix
    variances: Matrix
    #: The background, and the level of the bright things on it.
    dark: float
    bright: float


def _levels(pieces: Matrix, law: Law, *, is_plain: bool) -> NoiseLevels:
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
    for in_bin in (np.flatnonzero(bins == i) for i in range(_BINS if is_plain else 0)):
        if len(in_bin) >= _MIN_BLOCKS:
            flat = in_bin[np.argsort(powers[in_bin][:, _COARSE].sum(axis=1))[: len(in_bin) // 2]]
            variance = powers[flat][:, _FINE].mean() / (spectrum[_FINE].mean() or np.inf)
            points.append((means[flat].mean(), variance))
    signals, variances = np.reshape(points, (-1, 2)).T
    return NoiseLevels(signals, variances, float(dark), float(bright))


def levels_in(sample: Sample, noise: NoiseModel) -> list[NoiseLevels]:
    """Use only the model's marks and the shape of its spectrum. A mosaic gets no points."""
    parts, sample = parts_of(noise), sample.with_data()
    laws = parts.laws if len(parts.laws) == sample.channels else parts.laws[:1] * sample.channels
    with np.errstate(all="ignore"):
        return [
            _levels(sample.channel(c, law.marks), law, is_plain=parts.arrangement.pattern is None)
            for c, law in enumerate(laws)
        ]
