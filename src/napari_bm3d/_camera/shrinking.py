"""Draw each pixel's figure towards the usual ones, as far as it may be chance (empirical Bayes).

How the true figures are spread is fitted to all pixels, so the few wild ones stay wild.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from .._arrays import Matrix

_FITTED, _ROUNDS, _AT_ONCE = 1 << 15, 100, 1 << 14
#: A variance that few frames leave open is stated by its means within these quantiles.
_QUANTILES = np.array([0, 0.8, 0.95, 0.99, 1])
CHANCES = np.diff(_QUANTILES)


def _likelihoods(logs: Matrix) -> Matrix:
    """`logs` are [pixel, ...]."""
    return np.asarray(np.exp(logs - logs.max(axis=tuple(range(1, logs.ndim)), keepdims=True)))


def _some(count: int) -> slice:
    return slice(None, None, count // _FITTED | 1)


def _shares(likelihoods: Matrix, count: int) -> Matrix:
    """Return how common each kind is among `count` pixels, from [some pixels, kind]."""
    shares = np.ones(likelihoods.shape[1]) / likelihoods.shape[1]
    for _ in range(_ROUNDS):
        totals = np.einsum("nk,k->n", likelihoods, shares)
        shares *= np.einsum("nk,n->k", likelihoods, 1 / totals) / len(totals)
    return np.asarray(shares + 1 / count / len(shares))  # the fit may have met no pixel of a kind


def likely_variances(variances: Matrix, frames: int) -> Matrix:
    """Return [chance, y, x], for `CHANCES`. The variances are finite, and some are above 0."""
    flat, half = variances.ravel(), (frames - 1) / 2
    usual = np.median(flat[flat > 0])
    grid = np.geomspace(usual / 4, max(flat.max(), 4 * usual), 48)
    # Where the frames tell more than the grid can hold, a pixel keeps its own figure.
    finer = half * np.log(grid[1] / grid[0]) ** 2
    own, half = finer / (1 + finer), half / (1 + finer)

    def likelihoods(values: Matrix) -> Matrix:
        return _likelihoods(-half * (values[:, None] / grid + np.log(grid)))

    seen = np.r_[0, np.geomspace(usual / 100, grid[-1], 1000)]
    weights = likelihoods(seen) * _shares(likelihoods(flat[_some(len(flat))]), len(flat))
    below = np.pad(weights.cumsum(axis=1), [(0, 0), (1, 0)]) / weights.sum(axis=1, keepdims=True)
    figures = grid + own * (seen[:, None] - grid)
    tables = (
        np.sum(np.diff(below.clip(low, high)) * figures, axis=1) / (high - low)
        for low, high in pairwise(_QUANTILES)
    )
    return np.array([np.interp(variances, seen, table) for table in tables])


def _shared_part(values: Matrix, errors: Matrix) -> Matrix:
    """Return what rows, columns and wide regions have in common, if it is more than chance."""
    from scipy.ndimage import gaussian_filter  # slow to import

    level = np.median(values)
    limit = 6 * max(np.median(abs(values - level)), np.median(errors) ** 0.5)
    rest, shared = (values - level).clip(-limit, limit), np.full(values.shape, level)
    for mean, count in (
        (partial(np.mean, axis=0, keepdims=True), values.shape[0]),
        (partial(np.mean, axis=1, keepdims=True), values.shape[1]),
        (partial(gaussian_filter, sigma=8), 800),
    ):
        part = mean(rest)
        part *= max(0, 1 - rest.var() / count / (part.var() or np.inf))
        shared, rest = shared + part, rest - part
    return shared


def shrunk_means(means: Matrix, errors: Matrix, chances: Matrix) -> Matrix:
    """`errors` are [chance, y, x]: the variances that each mean may have. All are finite."""
    shared = _shared_part(means, errors[0])
    own, flat = (means - shared).ravel(), errors.reshape(len(errors), -1).T
    least = np.median(flat[:, 0]) / 30
    grid = np.geomspace(least, max(np.max(own**2), 100 * least), 16)

    def likelihoods(part: slice) -> tuple[Matrix, Matrix]:
        """Return [pixel, chance, kind], and the share of its own figure that it then keeps."""
        totals = grid + flat[part, :, None]
        found = _likelihoods(own[part, None, None] ** 2 / (-2 * totals)) / np.sqrt(totals)
        return found * chances[:, None], grid / totals

    shares = _shares(likelihoods(_some(len(own)))[0].sum(axis=1), len(own))
    for start in range(0, len(own), _AT_ONCE):
        weights, kept = likelihoods(part := slice(start, start + _AT_ONCE))
        weights *= shares
        own[part] *= np.einsum("nck,nck->n", weights, kept) / weights.sum(axis=(1, 2))
    return np.asarray(shared + own.reshape(means.shape))
