"""Choose the methods for a stack by their errors on a few crops.

There is no ground truth, so the crops are recorrupted: simulated noise is added to give an input,
and subtracted to give a target whose noise is independent of the input's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import TileMap
from .._noise import (
    BLOCK_SIDE,
    DCT,
    WHITE,
    Recorruption,
    coefficient_covariances,
    coloured,
    significance,
)
from .method import METHODS as STACK_METHODS
from .method import StackMethod
from .motion import Motion
from .sampling import StackSample
from .shared_noise import (
    SharedNoise,
    are_noisy,
    block_powers,
    frequency_variances,
    has_moving_pattern,
    measure_shared_noise,
)

# The most 8 x 8 blocks along a crop's side. On smaller crops, plane-by-plane denoising would find
# too few matches.
_CROP_BLOCKS = 7
_CROP_SHARE = 0.25  # the crops hold this share of the sample, within the next two limits
_VOXEL_LIMITS = 1 << 17, 1 << 20  # the fewest and the most voxels in all crops together
_COUNT_LIMITS = 2, 64  # the fewest and the most crops to draw
_BARE = 0.03  # an empty crop is drawn as if it had this much structure


class Crops(NamedTuple):
    #: (crop, z, y, x)
    values: Floats
    #: The variance of each crop's noise.
    variances: Matrix
    #: Each crop's weight in the score, in proportion to how much of the sample it stands for.
    shares: Matrix


def _crop_means(values: Matrix, down: int, across: int) -> Matrix:
    """Average a value per block over crops of `down` x `across` blocks."""
    rows, columns = len(values) // down, values.shape[1] // across
    inside = values[: rows * down, : columns * across]
    return np.asarray(inside.reshape(rows, down, columns, across).mean(axis=(1, 3)))


def draw_crops(
    volumes: Sequence[Floats], powers: Sequence[Matrix], shared: SharedNoise, *, are_roots: bool
) -> Crops | None:
    """Draw crops, favouring those where the scene changes along z, as the methods differ there.

    Crops with structure are favoured too, as most of the error lies there. So are bright ones if
    `are_roots`: the volumes are then square roots of photon counts. `powers` are each volume's
    `block_powers`. Return None if no crop has noise.
    """
    sides = (min(power.shape[axis] for power in powers) for axis in (1, 2))
    down, across = (side // -(-side // _CROP_BLOCKS) for side in sides)
    expected = frequency_variances(np.array(shared.z_correlation), len(volumes[0]))[1:].sum()
    crops, measures = [], []
    for volume, power in zip(volumes, powers, strict=True):
        # Of what varies along z, the high band shows noise, and the low band the scene's change.
        low, _, high = np.moveaxis(power[1:].sum(axis=0) / expected, -1, 0)
        level, change = (_crop_means(band, down, across) for band in (high, np.log1p(low)))
        structure = _crop_means(np.log1p(power[..., 0].mean(axis=0)), down, across)
        measures.append([level.ravel(), change.ravel(), structure.ravel()])
        height, width = down * BLOCK_SIDE, across * BLOCK_SIDE
        crops += [
            volume[:, y * height : (y + 1) * height, x * width : (x + 1) * width]
            for y, x in np.ndindex(level.shape)
        ]
    levels, changes, structures = np.hstack(measures)
    order = np.flatnonzero(are_noisy(levels))
    if not len(order):
        return None
    order = order[np.argsort(changes[order], kind="stable")]
    excess = np.array([changes, structures])[:, order] - np.log1p(levels[order].clip(max=1))
    probabilities = (excess.clip(0) + _BARE).sum(axis=0)
    if are_roots:
        probabilities *= [np.square(crops[i][::4], dtype=float).mean() + 1e-3 for i in order]
    probabilities /= probabilities.sum()
    voxels = np.clip(_CROP_SHARE * len(crops) * crops[0].size, *_VOXEL_LIMITS)
    wanted = int(np.clip(voxels / crops[0].size, *_COUNT_LIMITS))
    # Systematic sampling, at evenly spaced quantiles, needs no random numbers.
    chances = (wanted * probabilities).clip(max=1) if wanted < len(order) else np.ones(len(order))
    drawn = np.unique(np.searchsorted(np.cumsum(chances), np.arange(0.5, chances.sum())))
    values = np.array([crops[i] for i in order[drawn]])
    return Crops(values, np.minimum(levels[order[drawn]], 1), 1 / chances[drawn])


_RECORRUPTION = Recorruption(0.4)
_EDGE = 2  # pixels along each edge of a crop that are not scored
_SIGNIFICANT = 2.0  # a mix must beat plane-by-plane denoising by this many standard errors
_AGAINST_STILL = 3.5  # or the window, in a still scene, where a wrong choice costs far more
_SHOWING = 3.0  # a block shows the sample if a band has this many times the power of noise
_STILL = 0.25  # in a still scene, the change along z is under this share of the structure
# Two weights of the window. From the second on, the other methods are hardly worth their time.
_MOSTLY, _NEARLY_ALL = 0.5, 0.77
_LEAST_WEIGHT = 0.15  # a method with less weight would improve the mix by about 0.05 dB or less


def _best_weights(products: Matrix) -> dict[str, float]:
    """Return the mix with the least error, from the mean products of the methods' errors."""
    names, mixes = list(STACK_METHODS), []
    for size in range(1, len(names) + 1):
        for members in combinations(range(len(names)), size):
            gram = products[np.ix_(members, members)]
            weights = np.linalg.lstsq(gram, np.ones(size))[0]
            weights /= weights.sum()
            if weights.min() >= _LEAST_WEIGHT:
                mixes.append((weights @ gram @ weights, members, weights))
    _, members, weights = min(mixes, key=lambda mix: mix[0])
    return {names[i]: float(weight) for i, weight in zip(members, weights, strict=True)}


def _safe_weights(errors: Matrix, *, is_still: bool) -> dict[str, float]:
    """Return the best mix, or the method that is presumed best if the gain is not significant.

    `errors` are [method, crop, z, y, x]. A few crops may miss the sample, or be too noisy to tell.
    So for a scene that `is_still`, the burden of proof lies on any mix with little window.
    """
    flat = errors.reshape(len(errors), -1)
    products = np.einsum("an,bn->ab", flat, flat)
    weights = _best_weights(products / products.max())
    if is_still and _MOSTLY <= weights.get("window", 0) < _NEARLY_ALL:
        return weights
    presumed, proof = ("window", _AGAINST_STILL) if is_still else ("planes", _SIGNIFICANT)
    named = dict(zip(STACK_METHODS, errors, strict=True))
    mixed = sum(weight * named[name] for name, weight in weights.items())
    gains = (np.square(named[presumed]) - np.square(mixed)).sum(axis=(2, 3))
    return weights if significance(gains) > proof else {presumed: 1.0}


def _errors_by_trial(
    crops: Crops, sample: StackSample, z_correlation: tuple[float, ...], tile_map: TileMap
) -> Matrix:
    """Run each method on the recorrupted crops, and return errors [method, crop, z, y, x]."""
    white = np.random.default_rng(0).standard_normal(crops.values.shape, np.float32)
    density, along_z = sample.noise.densities[0], None
    if density is not None or len(z_correlation) > 1:
        along_z = frequency_variances(np.array(z_correlation), white.shape[1])
    draws = coloured(white, density, along_z)
    draws *= np.sqrt(crops.variances)[:, None, None, None] / sample.sigma_factor
    means = crops.values.mean(axis=(1, 2, 3), keepdims=True)
    values, sigma = crops.values - means, np.float64(_RECORRUPTION.noise_factor)
    # The crops go side by side into one volume, as many small volumes would take longer.
    volume = np.concatenate(_RECORRUPTION.input(values, draws) / sigma, axis=2).astype(np.float32)

    def denoised(name: str) -> Matrix:
        shared = SharedNoise(z_correlation=z_correlation)
        method = StackMethod({name: 1.0}, shared, restores_events=False, follows=None)
        result = np.concatenate(method(list(volume[:, None]), sample.noise, tile_map))
        return np.array(np.split(result * sigma, len(values), axis=2))

    results = np.array(list(tile_map(denoised, list(STACK_METHODS))))
    errors = (results - _RECORRUPTION.target(values, draws)) * np.sqrt(crops.shares)[
        :, None, None, None
    ]
    if sample.are_roots:  # the inverse transform scales an error by the root of the counts
        errors *= abs(results.mean(axis=0) + means) + 1e-3
    return np.asarray(errors[..., _EDGE:-_EDGE, _EDGE:-_EDGE])


def _is_still(powers: Sequence[Matrix], shared: SharedNoise) -> bool:
    """Tell from the whole sample whether the scene changes little, beside its structure."""
    blocks = np.hstack([power.reshape(len(power), -1, 3) for power in powers])
    variances = frequency_variances(np.array(shared.z_correlation), len(blocks))
    blocks = blocks / variances[:, None, None]
    levels = blocks[1:, :, 2].mean(axis=0)
    low = blocks[:, are_noisy(levels), 0] / levels[are_noisy(levels)].clip(max=1)
    if not low[2:].size:
        return False
    # Frequency 1 holds bleaching, which a long window follows as well. Only blocks that show
    # something count, so that a small sample is not lost in the noise of an empty field.
    whole, changing = low.mean(axis=0), low[2:].mean(axis=0)
    shows = (low[0] > _SHOWING) | (changing > 1 + _SHOWING / len(low) ** 0.5)
    structure, change = (np.log(part[shows] + 1e-9).sum() for part in (whole, changing))
    return bool(change < _STILL * structure)


class StackChoice(NamedTuple):
    method: StackMethod
    #: How far the sample's frames move where they are followed, and how far their parts, in pixels.
    distances: tuple[float, float] = 0, 0


def choose_method(
    sample: StackSample,
    weights: dict[str, float] | None,
    tile_map: TileMap,
    *,
    follows_motion: bool,
) -> StackChoice:
    """Measure the shared noise and the motion, and try the methods unless `weights` are given."""
    by_planes, noise = {"planes": 1.0}, sample.noise
    volumes = [volume for volume in sample.volumes if min(volume.shape[1:]) >= BLOCK_SIDE]
    if not volumes:
        return StackChoice(StackMethod(weights or by_planes))
    density = noise.densities[0]
    spectrum = WHITE if density is None else coefficient_covariances(density, DCT, 1).ravel()

    def powers_of(volume: Floats) -> Matrix:
        return block_powers(volume, spectrum, tile_map) * sample.sigma_factor**2

    # A trial cannot see such noise, which every method along the stack would take for the sample.
    if weights is None and has_moving_pattern(volumes[0]):
        return StackChoice(StackMethod(by_planes))
    powers = list(map(powers_of, volumes))
    blocks = np.hstack([power.reshape(len(power), -1, 3) for power in powers])
    shared = measure_shared_noise(blocks, is_white=density is None)
    for volume in volumes:
        shared.remove_pattern(volume[None], noise, tile_map)

    def method_of(weights: dict[str, float]) -> StackMethod:
        is_windowed = weights.get("window", 0) >= _MOSTLY
        method = StackMethod(weights, shared, follows="drift" if is_windowed else "jumps")
        return method if follows_motion else replace(method, follows=None)

    def tried(motions: list[Motion | None]) -> StackMethod:
        """Return the best method for the volumes, once these motions are taken out."""
        lined_up, lined_up_powers = volumes.copy(), powers.copy()
        for i, motion in enumerate(motions):
            if motion is not None:
                moved = motion.lined_up(volumes[i][None], noise, tile_map)
                lined_up[i] = moved.frames[0][motion.inside]
            if motion is not None or shared.changing != 1:
                lined_up[i] = lined_up[i] / shared.changing_sigmas(lined_up[i][None])[0]
                lined_up_powers[i] = powers_of(lined_up[i])
        crops = draw_crops(lined_up, lined_up_powers, shared, are_roots=sample.are_roots)
        if crops is None:
            return StackMethod(by_planes)
        errors = _errors_by_trial(crops, sample, shared.z_correlation, tile_map)
        return method_of(_safe_weights(errors, is_still=_is_still(lined_up_powers, shared)))

    def motions_for(method: StackMethod) -> list[Motion | None]:
        return list(tile_map(partial(method.motion_of, noise=noise, tile_map=tile_map), volumes))

    method = method_of(weights or {"window": 1.0})
    motions = motions_for(method)
    if weights is None and (method := tried(motions)).follows == "jumps" and any(motions):
        # Less is followed without the window, and the weights must suit that.
        motions = motions_for(StackMethod({"cubes": 1.0}, follows="jumps"))
        method = replace(tried(motions), follows="jumps")
    if sample.is_whole and not any(motions):  # to look again would find the same
        method = replace(method, follows=None)
    distances = [(m.distance, m.local_distance) for m in motions if m and method.uses_neighbours]
    whole, parts = sample.pitch * np.max([(0, 0), *distances], axis=0)
    return StackChoice(method, (whole, parts))
