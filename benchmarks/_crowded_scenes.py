"""Recordings whose structure fills the field, or whose noise is hard to see."""

from collections.abc import Callable

import numpy as np
from _common import Image, between
from _degradations import Case, recorded
from numpy.random import Generator
from scipy import ndimage, special

from napari_bm3d import NoiseModel, denoise_bm3d

_SHAPE = 256, 256
_Y, _X = np.indices(_SHAPE)


def _field(rng: Generator, width: float, shape: tuple[int, ...] = _SHAPE) -> Image:
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return np.asarray(field / field.std())


def _cells(rng: Generator) -> Image:
    inside = ndimage.gaussian_filter(1.0 * (_field(rng, 12) > 0.3), 1.5)
    return np.asarray(inside * (0.6 + 0.15 * _field(rng, 2.5)).clip(0.05))


def _spots(rng: Generator, count: float, width: float, spread: float, side: int = 256) -> Image:
    """Gaussian spots of about one photon, summed over each pixel."""
    down, across = (
        np.diff(special.ndtr((np.arange(side + 1) - centres[:, None]) / width))
        for centres in rng.uniform(0, side, (2, int(count)))
    )
    return np.asarray((down.T * rng.lognormal(0, spread, int(count))) @ across)


def _counted(rate: Image, rng: Generator) -> Case:
    noisy = rng.poisson(rate)
    return Case(noisy, rate, recipe=lambda: denoise_bm3d(noisy, NoiseModel(gain=1)))


def crowded_spots(rng: Generator) -> Case:
    spots = _spots(rng, between(rng, 1500, 15000), between(rng, 0.4, 1.2), 0.3)
    return recorded(10 + between(rng, 100, 5000) * spots, rng)


def stars(rng: Generator) -> Case:
    spots = _spots(rng, between(rng, 2000, 12000), between(rng, 0.45, 1), rng.uniform(0.8, 1.5))
    return recorded((20 + between(rng, 50, 500) * spots).clip(0, 30000), rng)


def fine_texture(rng: Generator) -> Case:
    texture = 1 + between(rng, 0.1, 0.35) * _field(rng, between(rng, 0.65, 1.6))
    return recorded(between(rng, 50, 2000) * texture.clip(0.01), rng)


def coherent_speckle(rng: Generator) -> Case:
    width = between(rng, 0.7, 2)
    speckle = (_field(rng, width) ** 2 + _field(rng, width) ** 2) / 2
    beam = (np.hypot(_Y - 128, _X - 128) / between(rng, 40, 400) + 1) ** -3
    return _counted(between(rng, 50, 5000) * speckle * beam, rng)


def brightfield(rng: Generator) -> Case:
    granules = between(rng, 0.05, 0.2) * _field(rng, between(rng, 1, 2))
    contrast = ndimage.laplace(ndimage.gaussian_filter(_cells(rng) + granules, 0.8))
    return recorded(between(rng, 3000, 20000) * (1 - contrast).clip(0.01), rng)


def line_scan(rng: Generator) -> Case:
    flicker = (1 + between(rng, 0.1, 0.4) * rng.normal(size=(256, 1))).clip(0.1)
    line = abs(_field(rng, between(rng, 0.8, 3), (256,)))
    return _counted(between(rng, 30, 1000) * line * flicker + 1, rng)


def structured_light(rng: Generator) -> Case:
    angle, period = rng.uniform(0, np.pi), between(rng, 2.3, 5)
    wave = np.cos(2 * np.pi * (np.cos(angle) * _X + np.sin(angle) * _Y) / period)
    return recorded(between(rng, 50, 3000) * (1 + rng.uniform(0.3, 0.9) * wave), rng)


def spots_on_nothing(rng: Generator) -> Case:
    spots = _spots(rng, between(rng, 20, 200), between(rng, 1, 2), 0.3)
    return _counted(between(rng, 200, 5000) * spots, rng)


def analog_pulses(rng: Generator) -> Case:
    rate, tail = between(rng, 0.08, 2) * (_cells(rng) + 0.03), rng.uniform(0.1, 0.4)
    heights = 200 * rng.gamma(2.0 * rng.poisson(rate), 0.5)
    noisy, truth = ((1 - tail) * a + tail * np.roll(a, 1, 1) for a in (heights, 200 * rate))
    noisy = np.rint(noisy + rng.normal(0, read_noise := between(rng, 8, 25), _SHAPE))
    model = NoiseModel.from_camera(300 * ((1 - tail) ** 2 + tail**2), 0, read_noise)
    return Case(noisy, truth, recipe=lambda: denoise_bm3d(noisy, model))


def still_beads(rng: Generator) -> Case:
    spots = _spots(rng, between(rng, 100, 1500), between(rng, 0.5, 1), 0.3, side=96)
    return recorded(np.array([10 + between(rng, 300, 5000) * spots] * 8), rng)


def flagged_counts(rng: Generator) -> Case:
    """A counting detector flags its gaps, or its bad pixels, with negative values."""
    rate = between(rng, 1, 200) * (_cells(rng) + 0.15)
    gaps = (_Y % 100 > 90) | (_X % 120 > 112)
    where = gaps if rng.random() < 0.5 else rng.random(_SHAPE) < 0.005
    noisy = np.where(where, -rng.integers(1, 3), rng.poisson(rate))
    masked = np.where(where, np.nan, noisy)
    return Case(
        noisy, np.where(where, np.nan, rate), None, lambda: denoise_bm3d(masked, NoiseModel(gain=1))
    )


CROWDED_KINDS: dict[str, Callable[[Generator], Case]] = {
    build.__name__.replace("_", " "): build
    for build in (
        crowded_spots,
        stars,
        fine_texture,
        coherent_speckle,
        brightfield,
        line_scan,
        structured_light,
        spots_on_nothing,
        analog_pulses,
        still_beads,
        flagged_counts,
    )
}
