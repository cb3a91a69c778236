"""Scenes that are texture from edge to edge, where it is hardest to tell from noise."""

import numpy as np
from _common import Image
from numpy.random import Generator
from scipy import ndimage
from skimage import draw


def _dead_leaves(shape: tuple[int, int], rng: Generator) -> Image:
    """Discs of all sizes that hide each other have the statistics of photographs."""
    image = np.zeros(shape)
    for radius in np.minimum(rng.uniform(3, 6) / np.sqrt(rng.random(15_000)), 40):
        image[draw.disk(rng.random(2) * shape, radius, shape=shape)] = rng.random()
    return image


def _membranes(shape: tuple[int, int], rng: Generator) -> Image:
    distances = ndimage.distance_transform_edt(rng.random(shape) > rng.uniform(0.001, 0.003))
    return np.asarray(np.maximum(-ndimage.gaussian_laplace(distances, 1.5), 0) + distances / 100)


def _fibres(shape: tuple[int, int], rng: Generator) -> Image:
    image = np.zeros(shape)
    for _ in range(rng.integers(1000, 3000)):
        start = rng.integers(shape)
        stop = (start + rng.integers(-90, 90, 2)).clip(0, np.subtract(shape, 1))
        image[draw.line(*start, *stop)] += rng.exponential()
    return image


def _spots(shape: tuple[int, int], rng: Generator) -> Image:
    spots = (rng.random(shape) < rng.uniform(0.002, 0.01)) * rng.exponential(size=shape)
    return np.asarray(ndimage.gaussian_filter(spots, 2))


def _streaks(shape: tuple[int, int], rng: Generator) -> Image:
    """Muscle or collagen: as Gaussian as noise, but all at one slant."""
    streaks = ndimage.gaussian_filter(rng.normal(size=shape), (0.5, rng.uniform(5, 10)))
    return np.asarray(ndimage.rotate(streaks, rng.uniform(20, 70), reshape=False, mode="wrap"))


def textures(side: int, seed: int) -> dict[str, Image]:
    """Draw each at twice the size, and image it through a lens."""
    rng, scenes = np.random.default_rng(seed), {}
    for make in (_dead_leaves, _membranes, _fibres, _spots, _streaks):
        image = ndimage.gaussian_filter(make((2 * side,) * 2, rng), rng.uniform(1, 2.5))[::2, ::2]
        scenes[f"{make.__name__[1:]} {seed}"] = (image - image.min()) / np.ptp(image)
    return scenes
