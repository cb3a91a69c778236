"""Choose the methods for a stack by their errors on a few crops.

There is no ground truth, so the crops are recorrupted: simulated noise is added to give an input,
and subtracted to give a target whose noise is independent of the input's.
"""

from collections.abc import Sequence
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
from .sampling import StackSample
from .shared_noise import (
    SharedNoise,
    are_noisy,
    block_powers,
    frequency_variances,
    measure_shared_noise,
)

# The most 8 x 8 blocks along a crop's side. On smaller crops, plane-by-plane denoising would find
# too few matches.
_CROP_BLOCKS = 7
_CROP_SHARE = 0.25  # the crops hold this share of the sample, within the next two limits
_VOXEL_LIMITS = 1 << 17, 1 << 20  # the fewest and the most voxels in all crops together
_COUNT_LIMITS = 2, 64  # the fewest and the most crops to draw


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

    If `are_roots`, the volumes are square roots of photon counts, and bright crops are favoured
    too. `powers` are each volume's `block_powers`. Return None if no crop has noise.
    """
    sides = (min(power.shape[axis] for power in powers) for axis in (1, 2))
    down, across = (side // -(-side // _CROP_BLOCKS) for side in sides)
    expected = frequency_variances(np.array(shared.z_correlation), len(volumes[0]))[1:].sum()
    crops, measures = [], []
    for volume, power in zip(volumes, powers, strict=True):
        # Of what varies along z, the high band shows noise, and the low band the scene's change.
        low, _, high = np.moveaxis(power[1:].sum(axis=0) / (shared.changing * expected), -1, 0)
        level, change = (_crop_means(band, down, across) for band in (high, np.log1p(low)))
        measures.append([level.ravel(), change.ravel()])
        height, width = down * BLOCK_SIDE, across * BLOCK_SIDE
        crops += [
            volume[:, y * height : (y + 1) * height, x * width : (x + 1) * width]
            for y, x in np.ndindex(level.shape)
        ]
    levels, changes = np.hstack(measures)
    order = np.flatnonzero(are_noisy(levels))
    if not len(order):
        return None
    order = order[np.argsort(changes[order], kind="stable")]
    activity = np.maximum(changes[order] - np.log1p(levels[order].clip(max=1)), 0) + 1e-3
    probabilities = 1 + activity / activity.mean()
    if are_roots:
        probabilities *= [np.square(crops[i][::4], dtype=float).mean() + 1e-3 for i in order]
    probabilities /= probabilities.sum()
    voxels = np.clip(_CROP_SHARE * len(crops) * crops[0].size, *_VOXEL_LIMITS)
    wanted = int(np.clip(voxels / crops[0].size, *_COUNT_LIMITS))
    # Systematic sampling, at evenly spaced quantiles, needs no random numbers.
    drawn = np.searchsorted(np.cumsum(probabilities), (np.arange(wanted) + 0.5) / wanted)
    drawn, repeats = np.unique(drawn, return_counts=True)
    values = np.array([crops[i] for i in order[drawn]])
    return Crops(values, np.minimum(levels[order[drawn]], 1), repeats / probabilities[drawn])


_RECORRUPTION = Recorruption(0.4)
_EDGE = 2  # pixels along each edge of a crop that are not scored
_SIGNIFICANT = 2.0  # a mix must beat plane-by-plane denoising by this many standard errors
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


def _safe_weights(errors: Matrix) -> dict[str, float]:
    """Return the best mix, or plane by plane if the gain is not significant.

    `errors` are [method, crop, z, y, x].
    """
    flat = errors.reshape(len(errors), -1)
    products = np.einsum("an,bn->ab", flat, flat)
    weights = _best_weights(products / products.max())
    named = dict(zip(STACK_METHODS, errors, strict=True))
    mixed = sum(weight * named[name] for name, weight in weights.items())
    gains = (np.square(named["planes"]) - np.square(mixed)).sum(axis=(2, 3))
    return weights if significance(gains) > _SIGNIFICANT else {"planes": 1.0}


def _weights_by_trial(
    crops: Crops, sample: StackSample, z_correlation: tuple[float, ...], tile_map: TileMap
) -> dict[str, float]:
    """Run each method on the recorrupted crops, and return the weights of the best mix."""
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
        method = StackMethod(
            {name: 1.0}, SharedNoise(z_correlation=z_correlation), restores_events=False
        )
        result = np.concatenate(method(list(volume[:, None]), sample.noise, tile_map))
        return np.array(np.split(result * sigma, len(values), axis=2))

    results = np.array(list(tile_map(denoised, list(STACK_METHODS))))
    errors = (results - _RECORRUPTION.target(values, draws)) * np.sqrt(crops.shares)[
        :, None, None, None
    ]
    if sample.are_roots:  # the inverse transform scales an error by the root of the counts
        errors *= abs(results.mean(axis=0) + means) + 1e-3
    return _safe_weights(errors[..., _EDGE:-_EDGE, _EDGE:-_EDGE])


def choose_method(
    sample: StackSample, weights: dict[str, float] | None, tile_map: TileMap
) -> StackMethod:
    """Measure the noise that planes share, and try the methods unless `weights` are given."""
    by_planes, noise = {"planes": 1.0}, sample.noise
    volumes = [volume for volume in sample.volumes if min(volume.shape[1:]) >= BLOCK_SIDE]
    if not volumes:
        return StackMethod(weights or by_planes)
    density = noise.densities[0]
    spectrum = WHITE if density is None else coefficient_covariances(density, DCT, 1).ravel()
    powers = [
        block_powers(volume, spectrum, tile_map) * sample.sigma_factor**2 for volume in volumes
    ]
    blocks = np.hstack([power.reshape(len(power), -1, 3) for power in powers])
    shared = measure_shared_noise(blocks, is_white=density is None)
    if weights is not None:
        return StackMethod(weights, shared)
    for volume in volumes:
        shared.remove_pattern(volume[None], noise, tile_map)
    crops = draw_crops(volumes, powers, shared, are_roots=sample.are_roots)
    if crops is None:
        return StackMethod(by_planes)
    return StackMethod(_weights_by_trial(crops, sample, shared.z_correlation, tile_map), shared)
