"""Noise as it reaches users, simulated on a scene (0 to 1) whose truth is known."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import PIL.Image
from _common import Image
from numpy.random import Generator
from scipy import ndimage
from skimage import transform

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

SITES = {(0, 0): 0, (0, 1): 1, (1, 0): 1, (1, 1): 2}
X_TRANS = [list(map(int, row)) for row in "112110 110112 021201 110112 112110 201021".split()]  # noqa: SIM905


class Case(NamedTuple):
    noisy: Image
    truth: Image
    channel_axis: int | None = None
    #: What someone who knew how the noise was made could do, besides trying sigmas.
    recipe: Callable[[], Image] | None = None
    #: Arguments of `estimate_noise`, for a fault that is mended only on request.
    faults: dict[str, Any] | None = None

    def blind(self) -> float:
        """Score the call that a user would make."""
        noise = estimate_noise(self.noisy, self.channel_axis, **self.faults or {})
        return self.score(denoise_bm3d(self.noisy, noise, self.channel_axis))

    def score(self, result: Image) -> float:
        """Return the PSNR, with the truth's range as the peak. Its NaN is not scored."""
        peak = np.nanmax(self.truth) - np.nanmin(self.truth)
        return float(10 * np.log10(peak**2 / np.nanmean((result - self.truth) ** 2)))


def white(x: Image, rng: Generator, sigma: float) -> Case:
    """`sigma` is on a scale of 0 to 255."""
    noisy = 255 * x + rng.normal(0, sigma, x.shape)
    return Case(noisy, 255 * x, -1 if x.ndim == 3 else None)


def counts(x: Image, rng: Generator, peak: float) -> Case:
    rate = peak * x + 0.01
    noisy = rng.poisson(rate).astype(np.uint16)
    return Case(noisy, rate, recipe=lambda: denoise_bm3d(noisy, NoiseModel(gain=1)))


def recorded(photons: Image, rng: Generator) -> Case:
    """A camera with a gain of 2, an offset of 100 and a read noise of 3."""
    noisy = np.round(2 * rng.poisson(photons) + rng.normal(100, 3, photons.shape)).astype(np.uint16)
    camera = NoiseModel.from_camera(2, 100, 3)
    return Case(noisy, 2.0 * photons + 100, recipe=lambda: denoise_bm3d(noisy, camera))


def clipped(x: Image, rng: Generator, sigma: float) -> Case:
    case = white(x, rng, sigma)
    return case._replace(noisy=case.noisy.clip(0, 255).round().astype(np.uint8))


def marked(case: Case, where: Image, value: int) -> Case:
    """Some pixels hold a mark in place of a measurement. The recipe takes them as missing."""
    noisy, gaps = case.noisy.copy(), np.where(where, np.nan, case.noisy)
    noisy[where] = value
    return Case(noisy, np.where(where, np.nan, case.truth), recipe=lambda: denoise_bm3d(gaps))


def mosaic(rgb: Image, rng: Generator, filters: Any, photons: float) -> Case:
    colours = np.array(filters)[tuple(np.indices(rgb.shape[:2]) % len(filters))]
    light = np.take_along_axis(rgb**2.2 * [0.5, 1, 0.6], colours[..., None], 2)[..., 0]
    return recorded(photons * light, rng)


def emccd(x: Image, rng: Generator, peak: float) -> Case:
    """Each photon gives 60 counts on average, under a read noise of 10."""
    rate = peak * x + 0.05
    noisy = rng.gamma(rng.poisson(rate), 60) + rng.normal(500, 10, x.shape)
    return Case(noisy.round().astype(np.uint16), 60 * rate + 500)


def striped(x: Image, rng: Generator, size: float, lines: str = "rows") -> Case:
    """The noise has a sigma of 20. The recipe is the result without the fault."""
    sound = 255 * x + rng.normal(0, 20, x.shape)
    offsets = rng.normal(0, size, (len(x), 1) if lines == "rows" else x.shape[1])
    return Case(sound + offsets, 255 * x, None, lambda: denoise_bm3d(sound), {"stripes": lines})


def hot(x: Image, rng: Generator, share: float) -> Case:
    rate = 40 * x + 2
    sound = rng.poisson(rate) + rng.normal(100, 2, x.shape)
    spikes = (rng.random(x.shape) < share) * rng.uniform(40, 400, x.shape)
    return Case(sound + spikes, rate + 100, None, lambda: denoise_bm3d(sound), {"hot_pixels": True})


def processed(x: Image, rng: Generator, process: Callable[[Image], Image], photons: float) -> Case:
    """A camera frame after some processing."""
    rate = photons * x + 2
    frame = 2 * rng.poisson(rate) + rng.normal(100, 3, x.shape)
    return Case(process(frame), process(2 * rate + 100))


def smoothed(x: Image, rng: Generator, blur: float, photons: float) -> Case:
    return processed(x, rng, lambda a: ndimage.gaussian_filter(a, blur), photons)


def enlarged(x: Image, rng: Generator, factors: Any, order: Any, photons: float = 30) -> Case:
    steps = 1 / np.array(factors, float)
    offset = np.array(x.shape) / 2 * (1 - steps) + 0.1
    return processed(
        x, rng, lambda a: ndimage.affine_transform(a, np.diag(steps), offset, order=order), photons
    )


def ct_slice(x: Image, rng: Generator, window: str, photons: float = 3000) -> Case:
    angles = np.linspace(0, 180, 400, endpoint=False)
    paths = transform.radon(x, angles)
    paths *= 4 / paths.max()
    measured = -np.log(np.maximum(rng.poisson(photons * np.exp(-paths)), 1) / photons)
    noisy, truth = (transform.iradon(p, angles, filter_name=window) for p in (measured, paths))
    return Case(noisy, truth)


def compressed(noisy: Image, truth: Image, quality: int, crop: int = 0) -> Case:
    file = io.BytesIO()
    PIL.Image.fromarray(noisy.clip(0, 255).round().astype("u1")).save(file, "JPEG", quality=quality)
    decoded = np.asarray(PIL.Image.open(file))[crop:, crop:]
    return Case(decoded, truth[crop:, crop:], -1 if truth.ndim == 3 else None)


def inverted(x: Image, rng: Generator, photons: float = 60) -> Case:
    rate = photons * x + 1
    photons_seen = rng.poisson(rate)
    return Case(
        4095 - 20 * photons_seen,
        4095 - 20 * rate,
        recipe=lambda: 4095 - 20 * denoise_bm3d(photons_seen, NoiseModel(gain=1)),
    )


def tone_mapped(x: Image, rng: Generator, photons: float, power: float) -> Case:
    rate = photons * (x + 0.05) ** (1 / power) + 5
    linear = (rng.poisson(rate) + rng.normal(0, 1, x.shape)).clip(0)
    return Case(linear**power, rate**power)


def speckle(x: Image, rng: Generator, looks: float) -> Case:
    truth = (x + 0.1) ** 2
    grain = rng.gamma(looks, 1 / looks, x.shape)
    noisy = truth * grain

    def through_logarithm() -> Image:
        result: Image = np.exp(denoise_bm3d(np.log(noisy), np.log(grain).std()))
        return np.asarray(result * noisy.mean() / result.mean())

    return Case(noisy, truth, recipe=through_logarithm)


def saturated(x: Image, rng: Generator, percent: float = 15) -> Case:
    rate = 40 * x + 1
    top = np.floor(np.percentile(rate, 100 - percent))
    return Case(np.minimum(rng.poisson(rate), top), np.minimum(rate, top))


def uneven(x: Image, rng: Generator, ratio: float = 3, centre: Any = (0, 0)) -> Case:
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) for n in x.shape), indexing="ij")
    bump = np.exp(-((down - centre[0]) ** 2 + (across - centre[1]) ** 2) / 0.25)
    return Case(x + 0.03 * (1 + (ratio - 1) * bump) * rng.normal(size=x.shape), x)


def bleach_corrected(x: Image, rng: Generator, fade: float, planes: int = 8) -> Case:
    light = np.geomspace(1, 1 / fade, planes)[:, None, None]
    truth = np.stack([80 * x + 8] * planes)
    frames = rng.poisson(truth * light) + rng.normal(0, 1, truth.shape)
    camera = NoiseModel.from_camera(1, 0, 1)
    return Case(frames / light, truth, recipe=lambda: denoise_bm3d(frames, camera) / light)


def registered(x: Image, rng: Generator, planes: int = 8) -> Case:
    rate = 12 * x + 1
    shifts = [*rng.uniform(0, 1, (planes - 1, 2)), np.zeros(2)]
    noisy = [ndimage.shift(1.0 * rng.poisson(rate), s, order=1, mode="reflect") for s in shifts]
    truth = [ndimage.shift(rate, s, order=1, mode="reflect") for s in shifts]
    return Case(np.array(noisy), np.array(truth))


def fluorophores(three: list[Image], rng: Generator, peaks: Any) -> Case:
    """In units of each channel's peak, so that the dim one counts."""
    peaks = np.array(peaks, float)
    rate = np.dstack(three) * peaks + 1
    noisy = (rng.poisson(rate) + rng.normal(0, 1.5, rate.shape)) / peaks
    camera = NoiseModel.from_camera((1 / peaks).tolist(), 0, (1.5 / peaks).tolist())
    return Case(
        noisy, rate / peaks, -1, lambda: denoise_bm3d(noisy, camera, -1, color_space="independent")
    )


def bayer(rgb: Image, rng: Generator, photons: float = 150) -> Case:
    linear = photons * rgb**2.2 * [0.5, 1, 0.6]
    truth = np.empty(rgb.shape[:2])
    for (y, x), colour in SITES.items():
        truth[y::2, x::2] = linear[y::2, x::2, colour]
    noisy = rng.poisson(truth) + rng.normal(0, 2, truth.shape)

    def four_planes() -> Image:
        result = np.empty_like(noisy)
        for y, x in SITES:
            result[y::2, x::2] = denoise_bm3d(noisy[y::2, x::2], NoiseModel.from_camera(1, 0, 2))
        return result

    return Case(noisy, truth, recipe=four_planes)


def developed(rgb: Image, rng: Generator, photons: float) -> Case:
    """A colour camera: a mosaic, interpolated, white-balanced and given a tone curve."""

    def develop(mosaic: Image) -> Image:
        planes, seen = np.zeros((2, *rgb.shape))
        for (y, x), colour in SITES.items():
            planes[y::2, x::2, colour], seen[y::2, x::2, colour] = mosaic[y::2, x::2], 1
        sums, weights = (ndimage.gaussian_filter(each, (0.7, 0.7, 0)) for each in (planes, seen))
        linear = sums / weights / photons / [0.5, 1, 0.6]
        return np.asarray(255 * (linear + 0.02).clip(0) ** (1 / 2.2))

    raw = bayer(rgb, rng, photons)
    return Case(develop(raw.noisy), develop(raw.truth), -1)
