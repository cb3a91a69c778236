"""Random choices and fields that scenes and noises share."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

Image = NDArray[Any]
Shape = tuple[int, int]
Item = TypeVar("Item")


def between(rng: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng: Generator, weights: Mapping[Item, float]) -> Item:
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def smooth_field(rng: Generator, shape: Shape, width: float) -> Image:
    """Return Gaussian values of unit variance that change over about `width` pixels."""
    step = max(1, int(width / 2.5))
    coarse = rng.normal(size=[side // step + 6 for side in shape])
    field = ndimage.gaussian_filter(coarse, width / step, mode="wrap")
    if step > 1:
        down, across = (
            np.exp(-0.5 * (np.arange(side)[:, None] / step + 3 - np.arange(cells)) ** 2)
            for side, cells in zip(shape, field.shape, strict=True)
        )
        field = (down / down.sum(1)[:, None]) @ field @ (across.T / across.sum(1))
    field = field[: shape[0], : shape[1]]
    return np.asarray((field - field.mean()) / field.std())


def stretched(image: Image) -> Image:
    """Bring an image to the range 0 to 1."""
    return np.asarray((image - image.min()) / (np.ptp(image) + 1e-12))
