"""The maps of a sensor from dark and lit frames, and what can be wrong with those."""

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

# Draw each pixel's figure towards the usual ones, as far as it may be chance (empirical Bayes).
# How the true figures are spread is fitted to all pixels, so the few wild ones stay wild.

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


_BLOCK = 8, 8
_STUCK_SIGMAS = 10  # from the others, from which a pixel that never changes is dead
_COARSE = 0.6  # counts of noise, under which rounding makes it lopsided
_SKEW, _GLOW = 0.12, 1.3  # half a photon per pixel gives more of either
_SMOOTH = 12  # pixels; what is wider is the lamp's pattern, and not the sensor's
_UNEVEN, _UNLIT = 1.5, 10  # the brightest part over the dimmest
_SATURATED_SHARE, _SATURATED_GAIN = 0.005, 0.8
_SPECK = 5  # sigmas
_SAMPLE = 0.02  # of the light: structure that neighbouring pixels share


def _filled(values: Matrix, is_sound: Any) -> Matrix:
    return np.where(is_sound, values, np.median(values[is_sound]))


def _block_medians(values: Matrix) -> Matrix:
    rows, columns = np.floor_divide(values.shape, _BLOCK)
    blocks = values[: rows * _BLOCK[0], : columns * _BLOCK[1]].reshape(rows, _BLOCK[0], columns, -1)
    return np.asarray(np.median(blocks, axis=(1, 3))).ravel()


def _sign_of_light(dark: Moments, is_sound: Any) -> str | None:
    mean, variance = (_filled(each, is_sound) for each in (dark.mean, dark.variance))
    is_quiet = is_sound & (variance < 4 * np.median(variance))
    sigma = np.sqrt(variance[is_quiet].mean())
    if dark.drift > 2 * sigma:
        return f"some frames are {dark.drift:.3g} counts brighter than others"
    levels, noises = _block_medians(mean), _block_medians(variance)
    dim, bright = levels <= np.quantile(levels, 0.3), levels >= np.quantile(levels, 0.98)
    rise = levels[bright].mean() - levels[dim].mean()
    if rise > sigma / 2 and noises[bright].mean() > _GLOW * noises[dim].mean():
        return f"a part of them is {rise:.3g} counts brighter than the rest, and noisier"
    if dark.is_rounded and sigma < _COARSE:
        return None
    skews = dark.third[is_quiet] / sigma**3
    if skews.mean() - 3 * skews.std() / len(skews) ** 0.5 > _SKEW:
        return "their noise is lopsided, as that of photons is, or they are clipped at 0"
    return None


def _dark_maps(frames: Any) -> tuple[Matrix, Matrix, Any]:
    """Return the offset and the variance, and mark the pixels that are alive."""
    dark = moments_of(frames, "The dark frames")
    is_sound = np.isfinite(dark.variance)
    # Only the frames' own level changes a pixel that is stuck.
    is_still = is_sound & (dark.variance <= dark.drift**2)
    if np.mean(is_sound & (dark.variance > 0)) < 0.3:
        raise ValueError(
            "Most pixels of the dark frames never change. Give raw frames, which are neither "
            "averaged, copied nor clipped at 0, in a readout mode whose counts show the noise."
        )
    usual = np.median(dark.variance[is_sound & (dark.variance > 0)])
    is_far = abs(dark.mean - np.median(dark.mean[is_sound])) > _STUCK_SIGMAS * usual**0.5
    is_sound &= ~(is_still & is_far)
    if sign := _sign_of_light(dark, is_sound):
        warn(Finding(Kind.DARK_SAW_LIGHT, {"sign": sign}))
    variances = likely_variances(_filled(dark.variance, is_sound), dark.frames)
    offset = shrunk_means(_filled(dark.mean, is_sound), variances / dark.frames, CHANCES)
    return offset, np.average(variances, 0, CHANCES), is_sound


def _specks(rest: Matrix) -> Any:
    """Mark where neighbours stray together, as under dust or a bead, and not along a line."""
    from scipy.ndimage import gaussian_filter, label  # slow to import

    for axis in (0, 1):
        rest = rest - np.median(rest, axis, keepdims=True)
    shared = abs(gaussian_filter(rest, 2))
    sigmas = shared / (np.median(shared) / 0.675 or np.inf)
    regions = label(sigmas > 1.5)[0]
    return np.isin(regions, np.unique(regions[sigmas > _SPECK]))


def _lamp(light: Matrix, name: str) -> Matrix:
    """Return the light as a median pixel would see it."""
    from scipy.ndimage import gaussian_filter, median_filter  # slow to import

    typical = median_filter(light, 3)
    low, high = np.quantile(_block_medians(typical), [0.005, 0.995])
    if not low * _UNLIT > high:
        raise ValueError(
            f"{name} are uneven: part of them has next to no light. Light the whole field evenly, "
            "or use the dark frames alone."
        )
    calm = light.clip(typical / 1.3, typical * 1.3)
    # Odd mirroring carries a slope on beyond the edges.
    edge = [(min(3 * _SMOOTH, side - 1),) * 2 for side in light.shape]
    near = gaussian_filter(calm, 2)
    smooth = gaussian_filter(np.pad(near, edge, "reflect", reflect_type="odd"), _SMOOTH, truncate=3)
    smooth = smooth[tuple(slice(each, -each) for each, _ in edge)]
    rest = calm / smooth - 1
    if np.mean(rest[1:, 1:] * rest[:-1, :-1]) > _SAMPLE**2 + 4 * rest.var() / rest.size**0.5:
        raise ValueError(
            f"{name} are uneven: they show a sample or dust, which would be divided out of every "
            "image. Record them far out of focus, or use the dark frames alone."
        )
    if high > _UNEVEN * low:
        warn(Finding(Kind.UNEVEN_LIGHT, {"name": name, "times": high / low}))
    # Under a speck the lamp is not known, so those pixels count as usual, unless they are dead.
    return np.where(_specks(rest) & (light > smooth / _UNLIT), light, smooth)


def _saturated(name: str) -> ValueError:
    return ValueError(
        f"{name} are saturated: their noise does not grow with their light. Record them under "
        "half of the camera's range, or leave them out."
    )


def _gain(lit: Moments, light: Matrix, shot: Matrix, name: str) -> float:
    """Return the photons' variance over their mean."""
    lights, shots = (binned(each[None], _BLOCK).ravel() for each in (light, shot))
    is_bright = lights >= np.quantile(lights, 0.9)
    is_dim = (lights <= np.quantile(lights, 0.5)) & (lights > lights[is_bright].mean() / _UNLIT)
    bright, dim = (shots[k].sum() / (lights[k].sum() or np.inf) for k in (is_bright, is_dim))
    slack = 1 - 4 * np.sqrt(2 / (lit.frames - 1) / is_bright.sum() / np.prod(_BLOCK))
    is_piled = lit.is_top.sum() > max(_SATURATED_SHARE * light.size, 8)
    if is_piled or bright <= 0 or bright < _SATURATED_GAIN * slack * dim:
        raise _saturated(name)
    return float(shots.sum() / lights.sum())


def _gain_map(stacks: list[Any], offset: Matrix, variance: Matrix, is_sound: Any) -> Matrix:
    sums, gains, floor = np.zeros((2, *offset.shape)), [], np.median(variance) ** 0.5
    for number, frames in enumerate(stacks, 1):
        name = "The lit frames" + (f" of set {number}" if len(stacks) > 1 else "")
        lit = moments_of(frames, name, offset)
        is_known = is_sound & np.isfinite(lit.variance)
        light = _filled(lit.mean - offset, is_known)
        if np.quantile(light, 0.9) < 3 * floor:
            raise ValueError(
                f"{name} are hardly brighter than the dark ones. Record them with more light, and "
                "check that the two are not swapped."
            )
        shot = _filled(lit.variance - variance, is_known)
        gain = _gain(lit, light, shot, name)
        lamp = _lamp(light, name)
        weights = lit.frames * lamp / (gain * lamp + variance)
        sums += weights * light, weights * lamp
        gains.append((float(np.median(lamp)), gain, float(np.median(weights * lamp)), name))
    dimmer = 0.0
    for _, gain, _, name in sorted(gains):
        if gain < _SATURATED_GAIN * dimmer:
            raise _saturated(name)
        dimmer = gain
    usual = np.average([each[1] for each in gains], weights=[each[2] for each in gains])
    response = shrunk_means(sums[0] / sums[1], 1 / sums[1:], np.ones(1))
    return np.asarray(usual * response / np.median(response))


def maps_from_frames(dark: Any, lit: Iterable[Any]) -> tuple[Matrix, Matrix, Matrix | None]:
    """Return the offset, the variance, which is 0 for a dead pixel, and the gain."""
    is_one_set = has_labels(lit) or len(getattr(lit, "shape", ())) in (2, 3)
    stacks = [lit] if is_one_set else [] if lit is None else [*lit]
    if stacks and all(len(getattr(each, "shape", ())) == 2 for each in stacks):
        stacks = [stacks]  # the frames of one set
    offset, variance, is_sound = _dark_maps(dark)
    gain = _gain_map(stacks, offset, variance, is_sound) if stacks else None
    return offset, variance * is_sound, gain
