"""How much noise survives: add a little, and see how much of that comes through.

This is the denoiser's divergence (Ramani, Blu and Unser 2008). For a filter that does as well as it
can, it is the share of the noise's variance that stays in the result.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Matrix
from .._noise import NoiseModel, coloured
from .trials import Trial

_ADDED = 0.1  # of sigma
_SEED = 0xB3D_0001  # no simulation is likely to have drawn its own noise with it


def _like_the_noise(trial: Trial, noise: NoiseModel, rng: np.random.Generator) -> Matrix:
    draws = rng.standard_normal(trial.raw.shape)
    if noise.correlation is not None:
        values, vectors = np.linalg.eigh(np.mean(noise.correlation, axis=(2, 3)))
        draws = np.einsum("ab,zbyx->zayx", vectors * np.sqrt(values.clip(0)), draws)
    for channel, law in enumerate(trial.laws):
        draws[:, channel] = coloured(draws[:, channel], law.spectrum)
    return np.asarray(draws * trial.sigmas)


def noise_left(trials: Sequence[Trial], noise: NoiseModel) -> tuple[float, ...]:
    """Return each channel's share of the standard deviation."""
    rng, sums = np.random.default_rng(_SEED), np.zeros((2, len(trials[0].laws)))
    for trial in trials:
        added, change = trial.answer_to(_ADDED * _like_the_noise(trial, noise, rng))
        sums += [np.einsum("zcyx,zcyx->c", added, each) for each in (change, added)]
    shares = np.divide(sums[0], sums[1], out=np.ones(sums.shape[1]), where=sums[1] > 0)
    return tuple(np.sqrt(shares.clip(0, 1)).tolist())
