"""Draw each pixel's figure towards the usual ones, as far as it may be chance (empirical Bayes).

How the true figures are spread is fitted to all pixels, so the few wild ones stay wild.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._simd import Matrix

_FITTED, _ROUNDS, _AT_ONCE = 1 << 15, 100, 1 << 16
#: For some pixels and each kind of pixel: the log-likelihood, and the figure if it is of that kind.
_Kinds = Callable[[slice], tuple[Matrix, Matrix]]


def _likelihoods(logs: Matrix) -> Matrix:
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


def _posterior_means(kinds: _Kinds, count: int) -> Matrix:
    fitted = _likelihoods(kinds(slice(None, None, count // _FITTED | 1))[0])
    shares = np.ones(fitted.shape[1]) / fitted.shape[1]
    for _ in range(_ROUNDS):
        shares *= np.einsum("nk,n->k", fitted, 1 / np.einsum("nk,k->n", fitted, shares))
        shares /= len(fitted)
    shares += 1 / count / len(shares)  # the fit may have met no pixel of a kind
    means = np.empty(count)
    for start in range(0, count, _AT_ONCE):
        logs, figures = kinds(part := slice(start, start + _AT_ONCE))
        weights = _likelihoods(logs) * shares
        means[part] = (weights * figures).sum(axis=1) / weights.sum(axis=1)
    return means


def shrunk_variances(variances: Matrix, frames: int) -> Matrix:
    """The variances are finite, and their mean is above 0."""
    flat, half = variances.ravel(), (frames - 1) / 2
    usual = np.median(flat[flat > 0])
    grid = np.geomspace(usual / 4, max(flat.max(), 4 * usual), 48)
    gap = np.log(grid[1] / grid[0])
    # Where the frames tell more than the grid can hold, a pixel keeps its own figure.
    own = half * gap**2 / (1 + half * gap**2)
    half = half * (1 - own)

    def kinds(part: slice) -> tuple[Matrix, Matrix]:
        values = flat[part, None]
        return -half * (values / grid + np.log(grid)), grid + own * (values - grid)

    return _posterior_means(kinds, len(flat)).reshape(variances.shape)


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


def shrunk_means(means: Matrix, errors: Matrix) -> Matrix:
    """`errors` are the variances of the means. All are finite, and the errors above 0."""
    shared = _shared_part(means, errors)
    own, flat = (means - shared).ravel(), errors.ravel()
    least = np.median(flat) / 30
    grid = np.geomspace(least, max(np.max(own**2), 100 * least), 20)

    def kinds(part: slice) -> tuple[Matrix, Matrix]:
        values, totals = own[part, None], grid + flat[part, None]
        return -(values**2 / totals + np.log(totals)) / 2, values * grid / totals

    return shared + _posterior_means(kinds, len(own)).reshape(means.shape)
