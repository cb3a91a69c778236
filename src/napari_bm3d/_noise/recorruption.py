"""Simulate an image's noise, and use it to score a result without a ground truth.

Noise `n` like the image's own is drawn. `image + a * n` and `image - n / a` then hold independent
noise, so a result that is made from the first can be scored against the second (recorrupted to
recorrupted: Pang, Zheng, Quan and Ji 2021). The score is an unbiased estimate of the squared error,
up to a constant.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Matrix
from .parts import Law


def coloured(white: NDArray[Any], density: Matrix | None, along_z: Matrix | None = None) -> Matrix:
    """Turn white noise (..., y, x) into noise that is correlated within and between planes.

    `density` is the spectral density within a plane. `along_z` has the variance of each DCT
    coefficient along the third last axis. For either, None leaves the noise white.
    """
    from scipy.fft import idctn  # slow to import

    if density is None and along_z is None:
        return white.astype(float, copy=False)
    variances = np.ones((1, 1)) if along_z is None else along_z[:, None, None]
    if density is not None:
        indices = (np.arange(side) * len(density) // side for side in white.shape[-2:])
        variances = variances * density[np.ix_(*indices)]
    axes = range(-variances.ndim, 0)
    # The DCT of white noise is white noise, so the input can serve as the coefficients.
    return np.asarray(idctn(white * np.sqrt(variances), axes=tuple(axes), norm="ortho"))


def unit_noise(
    shape: tuple[int, ...],
    laws: Sequence[Law],
    rng: np.random.Generator,
    correlation: Matrix | None = None,
) -> Matrix:
    """Draw noise (z, channel, y, x) with the spectra of `laws`, and a variance of one.

    `correlation` is [channel, channel].
    """
    draws = rng.standard_normal(shape)
    if correlation is not None:
        values, vectors = np.linalg.eigh(correlation)
        draws = np.einsum("ab,zbyx->zayx", vectors * np.sqrt(values.clip(0)), draws)
    for channel, law in enumerate(laws):
        draws[:, channel] = coloured(draws[:, channel], law.density)
    return draws


class Recorruption(NamedTuple):
    #: The factor `a` above. A larger one steadies the score, but the input is less like the image.
    amount: float

    @property
    def noise_factor(self) -> float:
        """How many times as noisy the recorrupted input is as the image, in sigma."""
        return math.sqrt(1 + self.amount**2)

    def input(self, image: NDArray[Any], noise: Matrix) -> Matrix:
        return np.asarray(image + self.amount * noise)

    def target(self, image: NDArray[Any], noise: Matrix) -> Matrix:
        return np.asarray(image - noise / self.amount)


def significance(gains: NDArray[Any]) -> float:
    """Return the z-score of the sum of `gains`, which are reductions in squared error.

    The gains along the last axis are independent samples with a common mean. That mean may differ
    along the other axes.
    """
    scatter = math.sqrt(np.square(gains - gains.mean(axis=-1, keepdims=True)).sum())
    return float(gains.sum()) / (scatter or math.inf)
