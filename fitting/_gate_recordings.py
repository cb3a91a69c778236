"""Noisy recordings of scenes, with the noise model that the pipeline is given for them."""

from typing import NamedTuple

import _gate_scenes as drawn
import numpy as np
from _chance import Image, between, one_of
from _colour_noises import COLOUR_NOISES, developed
from _gate_scenes import SHAPE, SIDE, Scene
from _grains import demosaiced, spread, spread_widely
from _noises import Exposure, expose
from _scenes import Scenes, film
from numpy.random import Generator
from scipy.fft import dctn

from napari_bm3d import NoiseModel, estimate_noise

_ESTIMATED = 0.5  # the share of plain recordings whose noise is estimated, and not given


class Recording(NamedTuple):
    """Arrays (plane, channel, y, x). `objects` are as in a `Scene`."""

    noisy: Image
    truth: Image
    objects: Image
    model: NoiseModel


def _spectrum(noise: Image) -> Image:
    """Measure the variances of the 8 x 8 DCT as the estimate does, which cannot see the mean's."""
    blocks = noise.reshape(-1, 8, SIDE // 8, 8)
    spectrum = np.square(dctn(blocks, axes=(1, 3), norm="ortho")).mean(axis=(0, 2))
    spectrum[0, 0] = min(spectrum[0, 0], 1.3 * max(spectrum[0, 1], spectrum[1, 0]))
    return np.asarray(np.maximum(spectrum / spectrum.mean(), 1e-3))


def _photon_noise(scene: Scene, rng: Generator) -> Image:
    truth, read_noise = scene.truth, scene.read_noise * rng.normal(size=scene.truth.shape)
    if (choice := rng.random()) < 0.2:  # an EMCCD or a photomultiplier amplifies each photon apart
        excess = rng.choice([1, between(rng, 0.05, 1)])
        photons = rng.gamma(rng.poisson(truth * (1 + excess)) / excess, excess) / (1 + excess)
        return np.asarray(photons - truth + read_noise)
    photons = 1.0 * rng.poisson(truth)
    if choice < 0.5 and scene.read_noise:  # each pixel of a CMOS sensor has its own amplifier
        is_noisy = rng.random(SHAPE) < between(rng, 0.03, 0.35)
        factors = np.exp(is_noisy * rng.exponential(rng.uniform(0.3, 0.7), SHAPE)).clip(0, 12)
        offsets = rng.uniform(0, 0.25) * rng.standard_t(4, SHAPE) + rng.normal(0, 0.05, SIDE)
        read_noise = (read_noise * factors + scene.read_noise * offsets) / np.mean(
            factors**2
        ) ** 0.5
        photons *= rng.normal(1, rng.uniform(0, 0.025), SHAPE)
    return np.asarray(photons - truth + read_noise)


def _estimated(noisy: Image, truth: Image, objects: Image) -> Recording:
    return Recording(noisy, truth, objects, estimate_noise(noisy, 1))


def _recorded(scene: Scene, rng: Generator) -> Recording:
    """Add noise, and estimate its model, or give one that is a little wrong."""
    truth, gain, spectrum = scene.truth, float(scene.are_photons), None
    sigma = np.sqrt(truth + scene.read_noise**2) if gain else np.ones(truth.shape)
    noise = _photon_noise(scene, rng) if gain else rng.normal(size=truth.shape)
    if rng.random() < (0.25 if truth.shape[1] == 1 else 0.45) and np.median(sigma) > 0.8:
        unit = one_of(rng, {spread_widely: 1, demosaiced: 1})(noise / sigma, rng)
        unit /= unit.std()
        noise, spectrum = unit * sigma, [_spectrum(unit)]
    elif rng.random() < 0.08:  # faint stripes or grain, which the model misses
        rows = rng.normal(size=(*truth.shape[:-1], 1) if rng.random() < 0.7 else SIDE)
        grain = spread(rng.normal(size=truth.shape), between(rng, 0.7, 3))
        noise += between(rng, 0.03, 0.15) * sigma * (rows if rng.random() < 0.5 else grain)
    if rng.random() < 0.04:  # saturated or padded, and so without noise
        noise *= truth < np.quantile(truth, rng.uniform(0.6, 0.99)) if np.ptp(truth) else 1
    if rng.random() < (_ESTIMATED if gain or spectrum else _ESTIMATED / 2):
        return _estimated(truth + noise, truth, scene.objects)
    caution = np.exp(0.01 + rng.choice([0.01, 0.03, 0.08]) * rng.normal())
    if spectrum and rng.random() < 0.45:  # the coarse noise is the hardest to estimate
        error = between(rng, 0.3, 1.6)
        spectrum[0][:2, :2] *= error
        caution /= min(error, 1) ** rng.uniform(0, 0.3)
    variance = scene.read_noise**2 if gain else 1.0
    model = NoiseModel(
        gain, variance, read_noise=scene.read_noise, spectrum=spectrum, caution=float(caution)
    )
    return Recording(truth + noise, truth, scene.objects, model)


def _from_exposure(exposure: Exposure, axis: int) -> Recording:
    """`axis` is the one that the exposure lacks."""
    noisy, truth = (np.expand_dims(values, axis) for values in exposure[:2])
    return _estimated(noisy, truth, np.zeros(truth.shape))


def plane(scenes: Scenes, rng: Generator) -> Recording:
    return _recorded(drawn.plane(scenes, rng), rng)


def stack(scenes: Scenes, rng: Generator) -> Recording:
    return _recorded(drawn.stack(scenes, rng), rng)


def colour(scenes: Scenes, rng: Generator) -> Recording:
    if rng.random() < 0.5:
        return _recorded(drawn.colour(scenes, rng), rng)
    return _from_exposure(one_of(rng, COLOUR_NOISES)(scenes.colour(rng, SHAPE), rng), 0)


def processed_plane(scenes: Scenes, rng: Generator) -> Recording:
    """A plane under any of the noises that the noise network was fitted on."""
    if (choice := rng.random()) < 0.08:
        exposure, one = developed(scenes.colour(rng, SHAPE), rng), np.s_[rng.integers(3), None]
        return _from_exposure(
            exposure._replace(noisy=exposure.noisy[one], truth=exposure.truth[one]), 1
        )
    if choice < 0.55:
        picture = drawn.micrograph(scenes, rng)
    else:
        picture = (
            drawn.photograph(scenes, rng).clip(0) if choice < 0.75 else scenes.grey(rng, SHAPE)
        )
    return _from_exposure(expose(picture[None], rng), 1)


def processed_stack(scenes: Scenes, rng: Generator) -> Recording:
    return _from_exposure(expose(film(scenes.grey, rng, SHAPE, int(between(rng, 5, 16))), rng), 1)
