"""Measure each pixel's offset, variance and gain from dark and lit frames, and check the frames.

With few frames, each pixel's estimate is noisy, so it is shrunk towards the typical value by
empirical Bayes. The prior is fitted to the pixels themselves, so real outliers stay outliers.
"""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, warn
from .._pipeline import has_labels
from .._simd import binned
from .moments import Moments, moments_of

_PRIOR_PIXELS = 1 << 15  # the prior is fitted to about this many pixels
_EM_ITERATIONS = 100  # of expectation-maximisation, in that fit
_BATCH_PIXELS = 1 << 14  # pixels whose posteriors are computed at a time, to bound the memory
#: A variance's posterior is summarised by its mean in each band between these quantiles.
_QUANTILES = np.array([0, 0.8, 0.95, 0.99, 1])
_BAND_WEIGHTS = np.diff(_QUANTILES)


def _likelihoods(logs: Matrix) -> Matrix:
    """Exponentiate log likelihoods [pixel, ...], scaled so that each pixel's largest is one."""
    return np.asarray(np.exp(logs - logs.max(axis=tuple(range(1, logs.ndim)), keepdims=True)))


def _subset(count: int) -> slice:
    """Select about `_PRIOR_PIXELS` pixels. An odd stride does not keep to the even columns."""
    return slice(None, None, count // _PRIOR_PIXELS | 1)


def _fit_prior(likelihoods: Matrix, count: int) -> Matrix:
    """Fit mixture weights by EM, to the likelihoods [pixel, component] of a subset of pixels.

    `count` is the number of all pixels.
    """
    prior = np.ones(likelihoods.shape[1]) / likelihoods.shape[1]
    for _ in range(_EM_ITERATIONS):
        totals = np.einsum("nk,k->n", likelihoods, prior)
        prior *= np.einsum("nk,n->k", likelihoods, 1 / totals) / len(totals)
    return np.asarray(prior + 1 / count / len(prior))  # the subset may lack a rare component


def _posterior_variances(variances: Matrix, frames: int) -> Matrix:
    """Return the posterior means [band, y, x] of each pixel's variance.

    The measured `variances` are finite, and some are above 0.
    """
    flat, half_dof = variances.ravel(), (frames - 1) / 2
    median = np.median(flat[flat > 0])
    grid = np.geomspace(median / 4, max(flat.max(), 4 * median), 48)
    # Where the frames are more precise than the grid's step, a pixel keeps its measured variance.
    precision = half_dof * np.log(grid[1] / grid[0]) ** 2
    raw_weight, half_dof = precision / (1 + precision), half_dof / (1 + precision)

    def likelihoods(values: Matrix) -> Matrix:
        return _likelihoods(-half_dof * (values[:, None] / grid + np.log(grid)))

    # Tabulate the posterior for a range of measured variances, then interpolate for each pixel.
    observed = np.r_[0, np.geomspace(median / 100, grid[-1], 1000)]
    weights = likelihoods(observed) * _fit_prior(likelihoods(flat[_subset(len(flat))]), len(flat))
    cdf = np.pad(weights.cumsum(axis=1), [(0, 0), (1, 0)]) / weights.sum(axis=1, keepdims=True)
    estimates = grid + raw_weight * (observed[:, None] - grid)
    tables = (
        np.sum(np.diff(cdf.clip(low, high)) * estimates, axis=1) / (high - low)
        for low, high in pairwise(_QUANTILES)
    )
    return np.array([np.interp(variances, observed, table) for table in tables])


def _shared_pattern(values: Matrix, errors: Matrix) -> Matrix:
    """Return the median, plus the patterns of rows, columns and wide regions beyond chance.

    `errors` are the variances of `values`.
    """
    from scipy.ndimage import gaussian_filter  # slow to import

    level = np.median(values)
    limit = 6 * max(np.median(abs(values - level)), np.median(errors) ** 0.5)
    residual, shared = (values - level).clip(-limit, limit), np.full(values.shape, level)
    for mean, count in (
        (partial(np.mean, axis=0, keepdims=True), values.shape[0]),
        (partial(np.mean, axis=1, keepdims=True), values.shape[1]),
        (partial(gaussian_filter, sigma=8), 800),  # it averages about 4 pi sigma^2 pixels
    ):
        pattern = mean(residual)
        pattern *= max(0, 1 - residual.var() / count / (pattern.var() or np.inf))
        shared, residual = shared + pattern, residual - pattern
    return shared


def _shrunk_means(means: Matrix, errors: Matrix, probabilities: Matrix) -> Matrix:
    """Shrink `means` towards their shared pattern, and return the posterior means.

    `errors` [band, y, x] are the possible variances of the means, and `probabilities` [band] say
    how likely each is. All values are finite.
    """
    shared = _shared_pattern(means, errors[0])
    deviations, flat = (means - shared).ravel(), errors.reshape(len(errors), -1).T
    smallest = np.median(flat[:, 0]) / 30
    grid = np.geomspace(smallest, max(np.max(deviations**2), 100 * smallest), 16)

    def likelihoods(batch: slice) -> tuple[Matrix, Matrix]:
        """Return likelihoods and shrinkage factors, both [pixel, band, component]."""
        totals = grid + flat[batch, :, None]
        pdf = _likelihoods(deviations[batch, None, None] ** 2 / (-2 * totals)) / np.sqrt(totals)
        return pdf * probabilities[:, None], grid / totals

    prior = _fit_prior(likelihoods(_subset(len(deviations)))[0].sum(axis=1), len(deviations))
    for start in range(0, len(deviations), _BATCH_PIXELS):
        weights, shrinkage = likelihoods(batch := slice(start, start + _BATCH_PIXELS))
        weights *= prior
        deviations[batch] *= np.einsum("nck,nck->n", weights, shrinkage) / weights.sum(axis=(1, 2))
    return np.asarray(shared + deviations.reshape(means.shape))


_BLOCK = 8, 8  # the shape of the blocks in which regions of a frame are compared
_STUCK_SIGMAS = 10  # a pixel that never changes is dead if it is this far from the median
_MIN_SIGMA_FOR_SKEW = 0.6  # counts; rounding alone skews weaker noise
# Signs of light in dark frames. Half a photon per pixel exceeds either limit.
_MAX_SKEW = 0.12  # the pixels' mean skewness
_MAX_GLOW = 1.3  # the variance of the brightest blocks over that of the dim ones
_LAMP_SIGMA = 12  # pixels; a wider pattern is the lamp's, and not the sensor's
_UNEVEN = 1.5  # warn if the brightest region of lit frames has this many times the dimmest's light
_UNLIT = 10  # refuse them at this ratio
# Lit frames are saturated if either of these holds.
_SATURATED_SHARE = 0.005  # more than this share of the pixels reach the top value
_SATURATED_GAIN = 0.8  # the gain in bright light is under this share of that in dim light
_SPECK_SIGMAS = 5  # by which a patch must stand out to count as dust or a bead
_MAX_STRUCTURE = 0.02  # of the light; more contrast that neighbours share is a sample or dust


def _median_filled(values: Matrix, is_alive: Any) -> Matrix:
    return np.where(is_alive, values, np.median(values[is_alive]))


def _block_medians(values: Matrix) -> Matrix:
    rows, columns = np.floor_divide(values.shape, _BLOCK)
    blocks = values[: rows * _BLOCK[0], : columns * _BLOCK[1]].reshape(rows, _BLOCK[0], columns, -1)
    return np.asarray(np.median(blocks, axis=(1, 3))).ravel()


def _sign_of_light(dark: Moments, is_alive: Any) -> str | None:
    """Return why the dark frames seem to have seen light, in words for a warning, or None."""
    mean, variance = (_median_filled(values, is_alive) for values in (dark.mean, dark.variance))
    is_quiet = is_alive & (variance < 4 * np.median(variance))
    sigma = np.sqrt(variance[is_quiet].mean())
    if dark.drift > 2 * sigma:
        return f"some frames are {dark.drift:.3g} counts brighter than others"
    levels, noises = _block_medians(mean), _block_medians(variance)
    dim, bright = levels <= np.quantile(levels, 0.3), levels >= np.quantile(levels, 0.98)
    rise = levels[bright].mean() - levels[dim].mean()
    if rise > sigma / 2 and noises[bright].mean() > _MAX_GLOW * noises[dim].mean():
        return f"a part of them is {rise:.3g} counts brighter than the rest, and noisier"
    if dark.is_integer and sigma < _MIN_SIGMA_FOR_SKEW:
        return None
    skews = dark.third[is_quiet] / sigma**3
    if skews.mean() - 3 * skews.std() / len(skews) ** 0.5 > _MAX_SKEW:
        return "their noise is lopsided, as that of photons is, or they are clipped at 0"
    return None


def _dark_maps(frames: Any) -> tuple[Matrix, Matrix, Any]:
    """Return the offset, the variance, and a mask of the pixels that are not dead."""
    dark = moments_of(frames, "The dark frames")
    is_alive = np.isfinite(dark.variance)
    # Each frame's level was subtracted, so a stuck pixel seems to vary by up to the drift.
    is_constant = is_alive & (dark.variance <= dark.drift**2)
    if np.mean(is_alive & (dark.variance > 0)) < 0.3:
        raise ValueError(
            "Most pixels of the dark frames never change. Give raw frames, which are neither "
            "averaged, copied nor clipped at 0, in a readout mode whose counts show the noise."
        )
    median_variance = np.median(dark.variance[is_alive & (dark.variance > 0)])
    is_far = abs(dark.mean - np.median(dark.mean[is_alive])) > _STUCK_SIGMAS * median_variance**0.5
    is_alive &= ~(is_constant & is_far)
    if sign := _sign_of_light(dark, is_alive):
        warn(Finding(Kind.DARK_SAW_LIGHT, {"sign": sign}))
    variances = _posterior_variances(_median_filled(dark.variance, is_alive), dark.frames)
    offset = _shrunk_means(
        _median_filled(dark.mean, is_alive), variances / dark.frames, _BAND_WEIGHTS
    )
    return offset, np.average(variances, 0, _BAND_WEIGHTS), is_alive


def _specks(residual: Matrix) -> Any:
    """Mark patches that deviate together, as under dust or a bead. Lines do not count."""
    from scipy.ndimage import gaussian_filter, label  # slow to import

    for axis in (0, 1):
        residual = residual - np.median(residual, axis, keepdims=True)
    shared = abs(gaussian_filter(residual, 2))
    sigmas = shared / (np.median(shared) / 0.675 or np.inf)  # a normal MAD is 0.675 sigmas
    regions = label(sigmas > 1.5)[0]
    return np.isin(regions, np.unique(regions[sigmas > _SPECK_SIGMAS]))


def _lamp(light: Matrix, name: str) -> Matrix:
    """Return the illumination: the signal that a median pixel would give at each position."""
    from scipy.ndimage import gaussian_filter, median_filter  # slow to import

    despeckled = median_filter(light, 3)
    low, high = np.quantile(_block_medians(despeckled), [0.005, 0.995])
    if not low * _UNLIT > high:
        raise ValueError(
            f"{name} are uneven: part of them has next to no light. Light the whole field evenly, "
            "or use the dark frames alone."
        )
    clipped = light.clip(despeckled / 1.3, despeckled * 1.3)
    # Odd reflection continues a gradient beyond the edges.
    padding = [(min(3 * _LAMP_SIGMA, side - 1),) * 2 for side in light.shape]
    denoised = gaussian_filter(clipped, 2)
    smooth = gaussian_filter(
        np.pad(denoised, padding, "reflect", reflect_type="odd"), _LAMP_SIGMA, truncate=3
    )
    smooth = smooth[tuple(slice(width, -width) for width, _ in padding)]
    residual = clipped / smooth - 1
    # A sample or dust correlates diagonal neighbours, which a pattern of rows or columns does not.
    if (
        np.mean(residual[1:, 1:] * residual[:-1, :-1])
        > _MAX_STRUCTURE**2 + 4 * residual.var() / residual.size**0.5
    ):
        raise ValueError(
            f"{name} are uneven: they show a sample or dust, which would be divided out of every "
            "image. Record them far out of focus, or use the dark frames alone."
        )
    if high > _UNEVEN * low:
        warn(Finding(Kind.UNEVEN_LIGHT, {"name": name, "times": high / low}))
    # Under a speck the lamp is not known, so its pixels get the median gain, unless they are dead.
    return np.where(_specks(residual) & (light > smooth / _UNLIT), light, smooth)


def _saturated_error(name: str) -> ValueError:
    return ValueError(
        f"{name} are saturated: their noise does not grow with their light. Record them under "
        "half of the camera's range, or leave them out."
    )


def _gain(lit: Moments, light: Matrix, shot: Matrix, name: str) -> float:
    """Return the shot noise's variance over the mean signal, or refuse saturated frames."""
    lights, shots = (binned(values[None], _BLOCK).ravel() for values in (light, shot))
    is_bright = lights >= np.quantile(lights, 0.9)
    is_dim = (lights <= np.quantile(lights, 0.5)) & (lights > lights[is_bright].mean() / _UNLIT)
    bright, dim = (shots[k].sum() / (lights[k].sum() or np.inf) for k in (is_bright, is_dim))
    # Allow four standard errors of the bright blocks' variance.
    slack = 1 - 4 * np.sqrt(2 / (lit.frames - 1) / is_bright.sum() / np.prod(_BLOCK))
    is_piled = lit.is_highest.sum() > max(_SATURATED_SHARE * light.size, 8)
    if is_piled or bright <= 0 or bright < _SATURATED_GAIN * slack * dim:
        raise _saturated_error(name)
    return float(shots.sum() / lights.sum())


def _gain_map(stacks: list[Any], offset: Matrix, variance: Matrix, is_alive: Any) -> Matrix:
    """Fit each pixel's signal to the illumination over all sets, and scale by the mean gain."""
    sums, gains, read_noise = np.zeros((2, *offset.shape)), [], np.median(variance) ** 0.5
    for number, frames in enumerate(stacks, 1):
        name = "The lit frames" + (f" of set {number}" if len(stacks) > 1 else "")
        lit = moments_of(frames, name, offset)
        is_usable = is_alive & np.isfinite(lit.variance)
        light = _median_filled(lit.mean - offset, is_usable)
        if np.quantile(light, 0.9) < 3 * read_noise:
            raise ValueError(
                f"{name} are hardly brighter than the dark ones. Record them with more light, and "
                "check that the two are not swapped."
            )
        shot = _median_filled(lit.variance - variance, is_usable)
        gain = _gain(lit, light, shot, name)
        lamp = _lamp(light, name)
        weights = lit.frames * lamp / (gain * lamp + variance)
        sums += weights * light, weights * lamp
        # For each set: its brightness, its gain, its weight in the mean gain, and its name.
        gains.append((float(np.median(lamp)), gain, float(np.median(weights * lamp)), name))
    dimmer_gain = 0.0
    for _, gain, _, name in sorted(gains):
        if gain < _SATURATED_GAIN * dimmer_gain:
            raise _saturated_error(name)
        dimmer_gain = gain
    mean_gain = np.average([entry[1] for entry in gains], weights=[entry[2] for entry in gains])
    response = _shrunk_means(sums[0] / sums[1], 1 / sums[1:], np.ones(1))
    return np.asarray(mean_gain * response / np.median(response))


def maps_from_frames(dark: Any, lit: Iterable[Any]) -> tuple[Matrix, Matrix, Matrix | None]:
    """Return the offset, the variance (0 for a dead pixel), and the gain (None without `lit`)."""
    is_one_set = has_labels(lit) or len(getattr(lit, "shape", ())) in (2, 3)
    stacks = [lit] if is_one_set else [] if lit is None else [*lit]
    if stacks and all(len(getattr(item, "shape", ())) == 2 for item in stacks):
        stacks = [stacks]  # the frames of one set
    offset, variance, is_alive = _dark_maps(dark)
    gain = _gain_map(stacks, offset, variance, is_alive) if stacks else None
    return offset, variance * is_alive, gain
