"""Noise on colour scenes (y, x, colour). The results have the colours as their planes."""

import numpy as np
from _chance import Image, between, one_of, smooth_field
from _noises import (
    Exposure,
    as_jpeg,
    clipped,
    expose,
    exposure_of,
    gaussian,
    grain,
    photons,
    processed,
)
from _scenes import blurred, view
from numpy.random import Generator
from scipy import ndimage

from napari_bm3d._stages.colour import OPPONENT

_BAYER = np.array([[0, 1], [1, 2]])
_X_TRANS = np.array(
    [list(map(int, row)) for row in ["112110", "110112", "021201", "110112", "112110", "201021"]]
)


def _sites(filters: Image, shape: tuple[int, ...]) -> Image:
    return np.asarray(filters[tuple(np.indices(shape[:2]) % len(filters))])


def _light(rgb: Image, rng: Generator) -> tuple[Image, Image]:
    """Return linear light, and how much of each colour the filters pass."""
    return rgb**2.2, np.array([rng.uniform(0.35, 0.9), 1, rng.uniform(0.4, 0.9)])


def mosaic(rgb: Image, rng: Generator, period: int) -> Exposure:
    """A raw frame behind colour filters."""
    light, passed = _light(rgb, rng)
    usual = {2: _BAYER, 4: _BAYER.repeat(2, 0).repeat(2, 1), 6: _X_TRANS}.get(period)
    if usual is None or (period > 2 and rng.random() < 0.3):
        usual = rng.integers(3, size=(period, period))
        if rng.random() < 0.3:  # slanted stripes
            usual = np.array([np.roll(np.arange(period) % 3, row) for row in range(period)])
    frame = np.take_along_axis(light * passed, _sites(usual, rgb.shape)[..., None], 2).T
    exposure = (
        photons(frame, rng, between(rng, 15, 10000))
        if rng.random() < 0.85
        else gaussian(frame, rng)
    )
    return clipped(exposure, rng) if rng.random() < 0.1 else exposure


def _cleaned_in_camera(noisy: Image, truth: Image, rng: Generator) -> tuple[Image, Image]:
    """Cameras smooth the colour, and the brightness where the picture is plain."""
    noisy, truth = noisy @ OPPONENT.T, truth @ OPPONENT.T
    shape = truth.shape[0], truth.shape[1]
    colour_blur, colour_kept = between(rng, 0.8, 4), rng.choice([0, between(rng, 0.05, 0.5)])
    blur, kept, sharpening = between(rng, 0.5, 1.5), rng.random() ** 2, rng.uniform(0, 1.2)
    edges = ndimage.gaussian_gradient_magnitude(truth[..., 0], 1) / (noisy - truth)[..., 0].std()
    edges = np.tanh(between(rng, 0.5, 4) * blurred(edges, between(rng, 0.5, 3)))
    spared = rng.choice([0, 1, 1]) * edges
    for planes in (noisy, truth):
        smooth = blurred(planes[..., 1:], colour_blur)
        planes[..., 1:] = smooth + colour_kept * (planes[..., 1:] - smooth)
        planes[..., 0] -= (
            (1 - kept) * (1 - spared) * (planes[..., 0] - blurred(planes[..., 0], blur))
        )
        planes[..., 0] += sharpening * (planes[..., 0] - blurred(planes[..., 0], 1.2))
    noise = noisy - truth
    for index, most in enumerate((0.45, 0.3, 0.3)):  # that leaves blotches
        blotches = smooth_field(rng, shape, between(rng, 1, 6))
        noise[..., index] += rng.uniform(0, most) * noise[..., 0].std() * blotches
    # It also lets clumps of noise through, which it takes for detail.
    clumps = np.exp(rng.uniform(0, 0.4) * smooth_field(rng, shape, between(rng, 1, 4)))
    noise *= (clumps * (1 + rng.uniform(0, 0.7) * spared))[..., None]
    return (truth + noise) @ OPPONENT, truth @ OPPONENT


def developed(rgb: Image, rng: Generator) -> Exposure:
    """A colour camera and its software. Many have more pixels than their lens can use."""
    if rng.random() < 0.6:
        rgb = view(rng, rgb, (rgb.shape[0], rgb.shape[1]), between(rng, 1.3, 4))
    light, passed = _light(blurred(rgb, between(rng, 0.3, 1.5)), rng)
    peak, seen = between(rng, 30, 5000), _sites(_BAYER, rgb.shape)[..., None] == np.arange(3)
    rate = peak * (light * passed * seen).sum(axis=2)
    counts = rng.poisson(rate) + rng.normal(0, between(rng, 0.5, 5), rate.shape)
    width, follows_green = rng.uniform(0.55, 0.8), rng.random() < 0.6
    weights = blurred(1.0 * seen, width)
    saturation, toe = rng.uniform(1, 1.7), between(rng, 0.003, 0.04)
    is_plain = rng.random() < 0.35
    power = 1 if is_plain and rng.random() < 0.3 else 1 / 2.2

    def demosaiced(frame: Image) -> Image:
        samples = frame[..., None] * seen / passed
        planes = blurred(samples, width) / weights
        if follows_green:
            green = np.where(seen[..., 1], samples[..., 1], planes[..., 1])[..., None]
            planes = green + blurred((samples - green) * seen, width) / weights
        if not is_plain:
            planes += (saturation - 1) * (planes - planes.mean(axis=2, keepdims=True))
        return np.asarray(255 * ((planes / peak).clip(-toe / 2) + toe) ** power)

    noisy, truth = demosaiced(counts), demosaiced(rate)
    if not is_plain:
        noisy, truth = _cleaned_in_camera(noisy, truth, rng)
        dimmed = min(1, rng.uniform(150, 300) / truth.max())
        noisy, truth = (dimmed * noisy).clip(0, 255).round(), (dimmed * truth).clip(0, 255)
    for _ in range(rng.choice([0, 1, 1, 2])):
        noisy, truth = as_jpeg(noisy, rng, 72 if rng.random() < 0.4 else 92), truth.clip(0, 255)
    return exposure_of(noisy.T, truth.T, "curve", is_white=False)


def shared(rgb: Image, rng: Generator) -> Exposure:
    """The colours share part of their noise."""
    source, share = expose(rgb.T.mean(axis=0, keepdims=True), rng), rng.uniform(0.2, 0.95)
    noise = np.nan_to_num(source.noise[0])
    own = [np.roll(noise[::-1], shift, 1) for shift in (0, 31, 67)]
    truth = rgb.T * np.ptp(source.truth)
    noisy = truth + share**0.5 * noise + (1 - share) ** 0.5 * np.array(own)
    return exposure_of(noisy, truth, "constant", is_white=source.is_white)


def compressed(rgb: Image, rng: Generator) -> Exposure:
    truth = 20 + 215 * rgb
    noisy = as_jpeg(truth + rng.normal(0, between(rng, 3, 30), rgb.shape), rng)
    return exposure_of(noisy.T, truth.T, "constant", is_white=False)


def separate(rgb: Image, rng: Generator) -> Exposure:
    return one_of(rng, {gaussian: 3, photons: 2, processed: 0.5, grain: 0.5})(rgb.T, rng)


COLOUR_NOISES = {developed: 10, separate: 6, shared: 1, compressed: 0.6}
