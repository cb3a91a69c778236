"""Drawn objects near the edge of visibility, which the third stage must learn to keep.

An object's significance is its z-score under the filter that matches it. Each function returns an
image in which the objects have about the given significance under white noise with a sigma of one.
"""

import numpy as np
from _chance import Image, Shape, between, smooth_field
from numpy.random import Generator
from scipy import ndimage


def _spread(rng: Generator, count: int) -> Image:
    """Return factors by which objects differ: not at all, a little or a lot."""
    return np.asarray(np.exp(rng.choice([0, 0.15, 0.3, 0.5, 0.9]) * rng.normal(size=count)))


def places(rng: Generator, shape: Shape, width: float) -> Image:
    """Return (y, x) of objects this wide: scattered, in clusters, or keeping their distance."""
    most = shape[0] * shape[1] / (10 * width**2 + 4)
    count = int(min(between(rng, 1, 12) if rng.random() < 0.15 else between(rng, 8, 600), most)) + 1
    if (choice := rng.random()) < 0.2:
        pitch = (shape[0] * shape[1] / count) ** 0.5
        grid = np.indices([int(side / pitch) + 2 for side in shape]).reshape(2, -1).T - rng.random(
            2
        )
        return np.asarray(pitch * (grid + rng.uniform(0, 0.3) * rng.uniform(-1, 1, grid.shape)))
    scattered = rng.random((count, 2)) * shape
    if choice < 0.3:
        centres = scattered[rng.integers(count // 8 + 1, size=count)]
        return np.asarray(centres + between(rng, 3, 8) * width * rng.normal(size=(count, 2)))
    return np.asarray(scattered)


def gaussians(shape: Shape, centres: Image, widths: Image, significances: Image) -> Image:
    """Draw Gaussian spots. `widths` are (spot, 2), along y and x."""
    down, across = (
        np.exp(-0.5 * np.minimum(((np.arange(side) - centre[:, None]) / w[:, None]) ** 2, 100))
        for side, centre, w in zip(shape, centres.T, widths.T, strict=True)
    )
    heights = significances / np.sqrt(np.pi * widths.prod(axis=1))
    return np.asarray((down.T * heights) @ across)


def spot_width(rng: Generator) -> float:
    return between(rng, 0.9, 2.2) if rng.random() < 0.6 else between(rng, 0.55, 5)


def spots(rng: Generator, shape: Shape, significance: float) -> Image:
    width = spot_width(rng)
    centres = places(rng, shape, width)
    scatter = rng.choice([0, 0, 0.1, 0.3]) * rng.normal(size=(len(centres), 1))
    widths = width * np.exp(scatter + rng.choice([0, 0, 0.15]) * rng.normal(size=centres.shape))
    return gaussians(shape, centres, widths, significance * _spread(rng, len(centres)))


def filaments(rng: Generator, shape: Shape, significance: float) -> Image:
    """Curves and rods. The significance is that of a stretch of about 16 pixels."""
    count, width, length = int(between(rng, 2, 90)), between(rng, 0.7, 2.5), between(rng, 10, 250)
    image, t = np.zeros(shape), np.linspace(0, 1, int(3 * length))[:, None]
    angles = rng.uniform(0, np.pi) + rng.choice([0.1, 3]) * rng.normal(size=count)
    for angle, level in zip(angles, _spread(rng, count), strict=True):
        along = np.array([np.sin(angle), np.cos(angle)]) * length
        bend = rng.uniform(0, 0.3) * length * rng.normal(size=2)
        curve = rng.random(2) * shape + (t - 0.5) * along + 2 * t * (1 - t) * bend
        inside = curve[((curve >= 0) & (curve < shape)).all(axis=1)].astype(int)
        np.add.at(image, tuple(inside.T), level / 3)
    scale = significance * (2 * np.pi**0.5 * width / 16) ** 0.5
    return np.asarray(ndimage.gaussian_filter(image, width) * scale)


def cells(rng: Generator, shape: Shape, significance: float) -> Image:
    """Round or ragged discs, which are filled evenly, mottled or hollow."""
    radius = between(rng, 2.5, 36)
    seeds = rng.random(shape) < between(rng, 0.01, 0.2) / radius**2
    seeds[tuple(rng.integers(shape))] = True
    distance, nearest = ndimage.distance_transform_edt(~seeds, return_indices=True)
    levels = np.zeros(shape)
    levels[seeds] = _spread(rng, int(seeds.sum()))
    edge = radius * (1 + rng.choice([0, 0.1, 0.25]) * smooth_field(rng, shape, radius))
    image = levels[tuple(nearest)] * np.clip(edge - distance, 0, 1)
    if (choice := rng.random()) < 0.12:
        image *= radius**0.5 * np.clip(distance - edge + 2.5, 0, 1)
    elif choice < 0.35:
        image *= np.exp(rng.uniform(0.1, 0.5) * smooth_field(rng, shape, between(rng, 1, 4)))
    blurred = ndimage.gaussian_filter(image, between(rng, 0.6, 2.5))
    # Large objects are told by their edges, which takes more than their sum does.
    return np.asarray(blurred * significance * 0.6 / radius**0.7)


FAINT_THINGS = {spots: 11, filaments: 3, cells: 4}
