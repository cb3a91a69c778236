"""Restore events that last one plane, which filtering along the stack takes for noise.

Each plane's residual is searched for shapes by BM3D, and for spots by ever wider binomial filters,
each matched to spots of about its own size. What noise cannot explain is added back.
"""

import math

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, serial_map
from .._noise import low_frequency_excess, pixel_covariances
from .._simd import smoothed

# Spots start to be restored at a threshold, in sigmas, and are whole at one sigma more. A lower
# threshold keeps fainter spots, and more noise.
_AFTER_OTHERS = 3.9  # the threshold after any method but cubes (BM4D)
_AFTER_CUBES = 3.6  # lower, as cubes keep part of a spot, which leaves less in their residual
# The spacing of the taps of each binomial filter. Applied in turn, the filters blur with standard
# deviations of 1, 2.2 and 4.6 pixels.
_SPACINGS = 1, 2, 4
_SPOT_DILATION = 12  # multiplies a blurred detection, so that it covers the whole spot
_LAGS = 32  # correlated noise is followed over this many pixels
_SHAPE_BM3D = BM3D(Profile.named("fast"))
# With the next two values, pure noise gives next to no shapes.
_SHAPE_SIGMA = np.float32(1.1)  # the residual is denoised with a sigma a little above the true 1
_LEAST_ENERGY = 0.1  # shapes are restored from this local energy on, in noise variances
_SHAPE_DILATION = 3  # multiplies a blurred detection, so that it covers the whole shape


def _blurred(planes: Floats, spacing: int, order: int = 4) -> Floats:
    """Filter with `order + 1` binomial taps, `spacing` apart. Beyond the edges are zeros."""
    reach, (count, height, width) = spacing * order // 2, planes.shape
    padded = np.zeros((count, height + 2 * reach, width + 2 * reach), np.float32)
    inside = np.s_[:, reach:-reach, reach:-reach]
    padded[inside] = planes
    taps = np.array([math.comb(order, k) for k in range(order + 1)], float)
    return smoothed(padded, taps, spacing)[inside]


def filtered_sigmas(density: Matrix | None) -> list[float]:
    """Return the noise's sigma after each of the binomial filters."""
    covariances = np.ones((1, 1)) if density is None else pixel_covariances(density, _LAGS)
    taps, sigmas = np.ones(1), []
    for spacing in _SPACINGS:
        taps = np.convolve(
            taps, np.kron(np.array([1, 4, 6, 4, 1]) / 16, np.eye(spacing)[0])
        ).astype(float)
        autocorrelation = np.pad(np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, _LAGS))
        autocorrelation[1:] *= 2
        weights = autocorrelation[: len(covariances)]
        sigmas.append(max(float(weights @ covariances @ weights), 1e-4) ** 0.5)
    return sigmas


def lost_shapes(residual: Floats, noise: PlaneNoise) -> Floats:
    """Return the lines, fronts and patterns in a residual (channel, z, y, x)."""
    denoised = _SHAPE_BM3D.denoise_bundle(residual / _SHAPE_SIGMA, noise, serial_map) * _SHAPE_SIGMA
    for shapes, density in zip(denoised, noise.densities, strict=True):
        least = _LEAST_ENERGY * (1 if density is None else low_frequency_excess(density))
        energy = _blurred(_blurred(shapes * shapes, 1), 2)
        detections = np.clip(energy * np.float32(1 / least) - 1, 0, 1).astype(
            np.float32, copy=False
        )
        shapes *= (
            np.minimum(_SHAPE_DILATION * _blurred(detections, 2), 1) if detections.any() else 0
        )
    return denoised


def lost_spots(residual: Floats, sigmas: list[float], cubes_weight: float) -> Floats:
    """Return the spots in a channel's residual (z, y, x).

    `sigmas` are from `filtered_sigmas`. `cubes_weight` is the weight of the cubes method in the mix
    that left this residual.
    """
    threshold = _AFTER_OTHERS + cubes_weight * (_AFTER_CUBES - _AFTER_OTHERS)
    finer, spots = residual, np.zeros_like(residual)
    for spacing, sigma in zip(_SPACINGS, sigmas, strict=True):
        blurred = _blurred(finer, spacing)
        scores = abs(blurred)
        if scores.max() > threshold * sigma:
            detections = np.clip(scores * np.float32(1 / sigma) - threshold, 0, 1).astype(
                np.float32
            )
            cover = np.minimum(_SPOT_DILATION * _blurred(detections, spacing, 8), 1)
            restored = cover * (_blurred(finer, 1, 2) if spacing == 1 else finer)
            spots += restored
            # Take the restored spots out, so that the next scale does not restore them again.
            blurred -= _blurred(restored, spacing)
        finer = blurred
    return spots
