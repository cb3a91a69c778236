"""Weigh the methods for stacks by their errors on a few crops, without knowing the truth.

Noise `n` like the crops' own is drawn. `crops + a * n` and `crops - n / a` then hold independent
noise, so the first is denoised and the second scores it (Pang, Zheng, Quan and Ji 2021). This is
Stein's unbiased estimate of the risk, from one run of each method instead of two.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._methods import (
    STACK_METHODS,
    PlaneNoise,
    SharedNoise,
    StackMethod,
    TileMap,
    frequency_variances,
)
from .._noise import coefficient_covariances
from .._simd import Floats, Matrix
from .block_bands import DCT, SIDE, WHITE
from .shared_noise import block_powers, measure_shared_noise
from .stack_crops import Crops, draw_crops

_ADDED = 0.4  # `a`: more makes the score steadier, and the crops less like the stack
_EDGE = 2  # pixels of a crop that are not scored
_SIGNIFICANT = 2.0  # standard errors
_LEAST_WEIGHT = 0.15  # under it, a method would add about 0.05 dB or less


class StackSample(NamedTuple):
    """Parts of a stack, as a method gets them."""

    #: (z, y, x), all equally long. The probe may change them.
    volumes: list[Floats]
    noise: PlaneNoise
    #: By the model, their noise is one over this.
    spread: float
    #: Whether they are in proportion to the roots of photon counts.
    are_roots: bool


def _like_the_noise(shape: tuple[int, ...], density: Matrix | None, along: Matrix) -> Matrix:
    """Draw (crop, z, y, x), always the same."""
    from scipy.fft import idctn  # slow to import

    draws = np.random.default_rng(0).standard_normal(shape, np.float32)
    if density is None and len(along) == 1:
        return draws.astype(float)
    variances = frequency_variances(along, shape[1])[:, None, None]
    if density is not None:
        down, across = (np.arange(side) * len(density) // side for side in shape[2:])
        variances = variances * density[np.ix_(down, across)]
    return np.asarray(idctn(draws * np.sqrt(variances), axes=(1, 2, 3), norm="ortho"))


def _best_weights(products: Matrix) -> dict[str, float]:
    """Return the mix with the least error, from the mean products of the methods' errors."""
    names, mixes = list(STACK_METHODS), []
    for size in range(1, len(names) + 1):
        for members in combinations(range(len(names)), size):
            own = products[np.ix_(members, members)]
            weights = np.linalg.lstsq(own, np.ones(size))[0]
            weights /= weights.sum()
            if weights.min() >= _LEAST_WEIGHT:
                mixes.append((weights @ own @ weights, members, weights))
    _, members, weights = min(mixes, key=lambda mix: mix[0])
    return {names[i]: float(weight) for i, weight in zip(members, weights, strict=True)}


def _safe_weights(errors: Matrix) -> dict[str, float]:
    """Return the best mix for [method, crop, z, y, x], if it clearly beats plane by plane."""
    flat = errors.reshape(len(errors), -1)
    products = np.einsum("an,bn->ab", flat, flat)
    weights, named = (
        _best_weights(products / products.max()),
        dict(zip(STACK_METHODS, errors, strict=True)),
    )
    mixed = sum(weight * named[name] for name, weight in weights.items())
    gains = (np.square(named["planes"]) - np.square(mixed)).sum(axis=(2, 3))
    scatter = np.sqrt(np.square(gains - gains.mean(axis=1, keepdims=True)).sum())
    return weights if gains.sum() > _SIGNIFICANT * scatter else {"planes": 1.0}


def _weigh(
    crops: Crops, sample: StackSample, along: tuple[float, ...], tile_map: TileMap
) -> dict[str, float]:
    draws = _like_the_noise(crops.values.shape, sample.noise.densities[0], np.array(along))
    draws *= np.sqrt(crops.variances)[:, None, None, None] / sample.spread
    means = crops.values.mean(axis=(1, 2, 3), keepdims=True)
    values, sigma = crops.values - means, np.sqrt(1 + _ADDED**2)
    # Side by side in one volume: many small ones would take longer.
    volume = np.concatenate((values + _ADDED * draws) / sigma, axis=2).astype(np.float32)

    def denoised(name: str) -> Matrix:
        method = StackMethod({name: 1.0}, SharedNoise(along=along), restores_events=False)
        result = np.concatenate(method(list(volume[:, None]), sample.noise, tile_map))
        return np.array(np.split(result * sigma, len(values), axis=2))

    results = np.array(list(tile_map(denoised, list(STACK_METHODS))))
    errors = (results - (values - draws / _ADDED)) * np.sqrt(crops.shares)[:, None, None, None]
    if sample.are_roots:  # an error in the root of the counts grows with it on the way back
        errors *= abs(results.mean(axis=0) + means) + 1e-3
    return _safe_weights(errors[..., _EDGE:-_EDGE, _EDGE:-_EDGE])


def choose_method(
    sample: StackSample, weights: dict[str, float] | None, tile_map: TileMap
) -> StackMethod:
    """Measure the noise that planes share, and probe the methods unless `weights` are given."""
    by_planes, noise = {"planes": 1.0}, sample.noise
    volumes = [volume for volume in sample.volumes if min(volume.shape[1:]) >= SIDE]
    if not volumes:
        return StackMethod(weights or by_planes)
    density = noise.densities[0]
    spectrum = WHITE if density is None else coefficient_covariances(density, DCT, 1).ravel()
    powers = [block_powers(each, spectrum, tile_map) * sample.spread**2 for each in volumes]
    blocks = np.hstack([each.reshape(len(each), -1, 3) for each in powers])
    shared = measure_shared_noise(blocks, is_white=density is None)
    if weights is not None:
        return StackMethod(weights, shared)
    for volume in volumes:
        shared.remove_pattern(volume[None], noise, tile_map)
    crops = draw_crops(volumes, powers, shared, are_roots=sample.are_roots)
    if crops is None:
        return StackMethod(by_planes)
    return StackMethod(_weigh(crops, sample, shared.along, tile_map), shared)
