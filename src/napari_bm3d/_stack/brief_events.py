"""Give back what happens in one plane only, which filtering along the stack takes for noise.

BM3D looks for shapes in what was removed from a plane. It is also blurred by ever wider binomial
filters, each matched to spots of about its own size. What chance cannot explain goes back.
"""

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, serial_map
from .._noise import low_frequency_excess, pixel_covariances

# Spots start to come back at this many sigmas, and are whole at one more. Less keeps fainter ones,
# and more noise. Cubes keep a part of a spot themselves, so that less of it is left to be seen.
_AFTER_CUBES, _AFTER_OTHERS = 3.6, 3.9
_SPACINGS = 1, 2, 4  # of the taps; the filters then have standard deviations of 1, 2.2 and 4.6
_SPREAD = 12  # the gain on a blurred mark, so that its whole spot is covered
_LAGS = 32
_FINDER = BM3D(Profile.named("fast"))
# Shapes are sought under this much more noise than there is, and come back from this local energy
# on, in variances. Pure noise then gives next to nothing back.
_DOUBT, _LEAST_ENERGY = np.float32(1.1), 0.1
_REACH = 3  # as `_SPREAD`


def _blurred(plane: Floats, spacing: int, order: int = 4) -> Floats:
    """Filter with `order + 1` binomial taps, `spacing` apart. Beyond the edges are zeros."""
    plane = np.pad(plane, spacing * order // 2)
    for _ in range(order):
        plane = plane[spacing:] + plane[:-spacing]
        plane = plane[:, spacing:] + plane[:, :-spacing]
    plane *= np.float32(0.25**order)
    return plane


def filtered_sigmas(density: Matrix | None) -> list[float]:
    """Return the noise that is left after each of the filters."""
    covariances = np.ones((1, 1)) if density is None else pixel_covariances(density, _LAGS)
    taps, sigmas = np.ones(1), []
    for spacing in _SPACINGS:
        taps = np.convolve(
            taps, np.kron(np.array([1, 4, 6, 4, 1]) / 16, np.eye(spacing)[0])
        ).astype(float)
        overlaps = np.pad(np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, _LAGS))
        overlaps[1:] *= 2
        own = overlaps[: len(covariances)]
        sigmas.append(max(float(own @ covariances @ own), 1e-4) ** 0.5)
    return sigmas


def lost_shapes(removed: Floats, noise: PlaneNoise) -> Floats:
    """Return the lines, fronts and patterns in what was removed from (channel, y, x)."""
    found = _FINDER(removed / _DOUBT, noise, serial_map) * _DOUBT
    for shapes, density in zip(found, noise.densities, strict=True):
        least = _LEAST_ENERGY * (1 if density is None else low_frequency_excess(density))
        energy = _blurred(_blurred(shapes * shapes, 1), 2)
        marks = np.clip(energy * np.float32(1 / least) - 1, 0, 1).astype(np.float32, copy=False)
        shapes *= np.minimum(_REACH * _blurred(marks, 2), 1) if marks.any() else 0
    return found


def lost_spots(removed: Floats, sigmas: list[float], cubes: float) -> Floats:
    """Return the spots in what was removed from a plane. `cubes` is that method's weight."""
    least = _AFTER_OTHERS + cubes * (_AFTER_CUBES - _AFTER_OTHERS)
    finer, spots = removed, np.zeros_like(removed)
    for spacing, sigma in zip(_SPACINGS, sigmas, strict=True):
        blurred = _blurred(finer, spacing)
        scores = abs(blurred)
        if scores.max() > least * sigma:
            marks = np.clip(scores * np.float32(1 / sigma) - least, 0, 1).astype(np.float32)
            cover = np.minimum(_SPREAD * _blurred(marks, spacing, 8), 1)
            given = cover * (_blurred(finer, 1, 2) if spacing == 1 else finer)
            spots += given
            blurred -= _blurred(given, spacing)
        finer = blurred
    return spots
