"""Sharp, drawn scenes (0 to 1), which have no noise of their own and next to no plain block."""

from collections.abc import Callable

import numpy as np
import skimage
from _common import Image
from numpy.random import Generator
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from scipy import ndimage

SIDE = 256
_SHAPE = SIDE, SIDE


def beads(rng: Generator, count: int = 600, width: float = 0.7) -> Image:
    points = np.zeros(_SHAPE)
    points[tuple(rng.integers(SIDE, size=(2, count)))] = rng.uniform(0.5, 1, count)
    return np.asarray(ndimage.gaussian_filter(points, width) * 2 * np.pi * width**2)


def filaments(rng: Generator, count: int = 120) -> Image:
    image, t = np.zeros(_SHAPE), np.linspace(0, 1, 600)[:, None]
    for a, b, c in rng.uniform(0, SIDE, (count, 3, 2)):
        image[tuple(((1 - t) ** 2 * a + 2 * t * (1 - t) * b + t * t * c).astype(int).T)] += 1
    image = ndimage.gaussian_filter(image, 1)
    return np.asarray(image / image.max())


def labels(rng: Generator, count: int = 1500) -> Image:
    _, nearest = ndimage.distance_transform_edt(beads(rng, count, 0.01) == 0, return_indices=True)
    return np.asarray(rng.random(_SHAPE)[tuple(nearest)])


def text(rng: Generator, size: int = 11) -> Image:
    page = Picture.new("L", _SHAPE, 255)
    for top in range(0, SIDE, size + 1):
        line = "".join(rng.choice(list("etaoin shrdlu cmfwyp ABC123"), 70))
        ImageDraw.Draw(page).text((2, top), line, 0, ImageFont.load_default(size))
    return np.asarray(np.array(page) / 255)


def phantom() -> Image:
    return np.asarray(skimage.data.shepp_logan_phantom()[72:328, 72:328])


def cell_array(rng: Generator, pitch: float) -> Image:
    """Round cells on a square grid, as on a patterned slide."""
    down, across = np.indices(_SHAPE) / pitch
    brightness = rng.uniform(0.6, 1, _SHAPE)[down.astype(int), across.astype(int)]
    inside = np.hypot(down % 1 - 0.5, across % 1 - 0.5) < 0.35
    return np.asarray(ndimage.gaussian_filter(brightness * inside, 1.2))


SHARP_SCENES: dict[str, Callable[[Generator], Image]] = {
    "beads": lambda r: beads(r, int(r.integers(100, 1200)), r.uniform(0.6, 1.5)),
    "filaments": lambda r: filaments(r, int(r.integers(30, 200))),
    "labels": lambda r: labels(r, int(r.integers(100, 2000))),
    "text": lambda r: text(r, int(r.integers(9, 18))),
    "phantom": lambda _: phantom(),
    "mask": lambda r: 1.0 * skimage.data.binary_blobs(SIDE, r.uniform(0.04, 0.2), rng=r),
    "cell array": lambda r: cell_array(r, r.uniform(9, 24)),
}
