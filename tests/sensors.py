"""A simulated scientific CMOS sensor."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_bm3d import Camera


class Sensor(NamedTuple):
    offset: np.ndarray
    variance: np.ndarray
    gain: np.ndarray

    @property
    def camera(self):
        return Camera(*self)

    def record(self, photons, frames=None, seed=1):
        random, shape = np.random.default_rng(seed), self.offset.shape
        photons = np.broadcast_to(photons, shape if frames is None else (frames, *shape))
        dark = random.normal(self.offset, np.sqrt(self.variance), photons.shape)
        return np.round(self.gain * random.poisson(photons) + dark).clip(0).astype(np.uint16)

    def ideal(self, photons):
        return np.median(self.offset) + np.median(self.gain) * photons


def sensor(shape=(128, 160), seed=0):
    random = np.random.default_rng(seed)
    offset = 100 + random.normal(0, 1, shape) + random.normal(0, 0.5, shape[1])
    variance = 5 * np.exp(random.normal(0, 0.15, shape))
    variance += (random.random(shape) < 0.1) * np.exp(random.normal(3.5, 1, shape))
    return Sensor(offset, variance, 2 * random.normal(1, 0.03, shape))


def scene(shape=(128, 160), peak=5):
    values = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), 4).clip(0)
    return 0.5 + peak * values / values.max()
