"""Noise on scenes (plane, y, x), from the detector through whatever software comes after it.

Where the noise network fails on some kind of image, that kind is added here.
"""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import PIL.Image
from _chance import Image, between, one_of, smooth_field, stretched
from _grains import demosaiced, filtered_in_camera, spread_widely
from numpy.random import Generator
from scipy import fft, ndimage, signal

_PLANE = 1, 2
_ANGLES = 64  # of a tomogram: within a patch, more look the same


class Exposure(NamedTuple):
    noisy: Image
    truth: Image
    #: The noise to be described: before clipping, and without faults.
    noise: Image
    form: str = "constant"
    is_white: bool = True
    gain: float = 0.0
    #: Whether many pixels saw no photon, and that can be seen.
    is_dim: bool = False
    #: The factor on the variance in each place.
    field: Image | None = None


def exposure_of(noisy: Image, truth: Image, form: str, *, is_white: bool) -> Exposure:
    return Exposure(noisy, truth, noisy - truth, form, is_white)


def gaussian(x: Image, rng: Generator) -> Exposure:
    sigma = between(rng, 0.0007, 0.05) if rng.random() < 0.45 else between(rng, 0.01, 0.3)
    if (choice := rng.random()) < 0.06:  # tails that are heavier, or lighter
        noise = rng.standard_t(6, x.shape) if choice < 0.04 else rng.uniform(-2, 2, x.shape)
    else:
        noise = rng.normal(size=x.shape)
    noisy, step = x + sigma * noise, sigma * between(rng, 0.05, 1.2)
    noisy = np.round(noisy / step) * step if rng.random() < 0.25 else noisy
    return exposure_of(noisy, x, "constant", is_white=True)


def _read_noise(shape: tuple[int, ...], rng: Generator) -> Image:
    """Of unit variance. Each pixel of a CMOS sensor has its own amplifier, and some are noisy."""
    share = between(rng, 0.03, 0.35) if rng.random() < 0.2 else 0
    logs = (rng.random(shape[1:]) < share) * rng.exponential(rng.uniform(0.2, 0.6), shape[1:])
    factors = np.exp(logs).clip(0, 10)
    return np.asarray(rng.normal(size=shape) * factors / np.mean(factors**2) ** 0.5)


def _is_dim(rate: Image, read: float, gain: float) -> bool:
    """Tell whether empty pixels make a peak of their own, in parts that do see a few photons."""
    is_faint = (rate > 0.003) & (rate < 1.5)
    return bool(read < 0.5 * gain and is_faint.mean() > 0.15)


def photons(x: Image, rng: Generator, peak: float | None = None) -> Exposure:
    peak = peak or between(rng, *one_of(rng, {(0.03, 8): 1.2, (5, 300): 3, (200, 30000): 2.4}))
    backgrounds = rng.choice([0, 0.01]), between(rng, 0.001, 0.3) * peak, between(rng, 0.3, 30)
    rate = peak * x + rng.choice([*backgrounds, between(rng, 0.05, 2) * peak])
    read = rng.choice([0, between(rng, 0.1, 2), between(rng, 0.5, 6)])
    counts, excess = 1.0 * rng.poisson(rate), 1.0
    if rng.random() < 0.12:  # a multiplier's pulses differ in height
        excess = rng.choice([2, rng.uniform(1.1, 2)])
        counts, read = rng.gamma(counts / (excess - 1), excess - 1), between(rng, 0.03, 0.4)
    noisy = counts + read * _read_noise(x.shape, rng) if read else counts
    if rng.random() < 0.65 and (read or excess > 1):
        step = min(between(rng, 0.03, 2), 2 * read)
        noisy = np.round(noisy / step) * step
    elif np.quantile(rate, 0.1) > 20 and rng.random() < 0.4:  # a step is many photons, as in 8 bits
        step = np.quantile(rate, 0.1) ** 0.5 * between(rng, 0.1, 1.5)
        noisy = np.round(noisy / step) * step
    is_dim = _is_dim(rate, read, excess)
    form = "line" if excess * rate.max() > 0.1 * read**2 else "constant"
    return Exposure(noisy, rate, noisy - rate, form, True, excess, is_dim)


def pulses(x: Image, rng: Generator) -> Exposure:
    """A photomultiplier's pulses, which reach into the next pixels, under its amplifier's noise."""
    rate = between(rng, 0.03, 30) * (x + between(rng, 0.003, 0.3))
    spread, axis = between(rng, 0.05, 1), rng.choice([1, 2, 2, 2])
    taps = np.array([1, between(rng, 0.05, 1), rng.choice([0, rng.uniform(-0.1, 0.3)])])
    taps /= taps.sum()
    heights = rng.gamma(rng.poisson(rate) / spread, spread)
    noisy, truth = (ndimage.convolve1d(each, taps, axis) for each in (heights, rate))
    read, gain = between(rng, 0.01, 0.3), (1 + spread) * float(taps @ taps)
    electronics = ndimage.convolve1d(rng.normal(size=x.shape), taps ** rng.choice([1, 9]), axis)
    noisy += read * electronics / electronics.std()
    step = read * between(rng, 0.02, 1.5)
    noisy = np.round(noisy / step) * step
    is_dim = _is_dim(2 * rate, read, gain)
    return Exposure(noisy, truth, noisy - truth, "line", False, gain, is_dim)


def colour_channel(x: Image, rng: Generator) -> Exposure:
    """One channel of a colour camera on a microscope, or a camera that smooths in other ways."""
    x = ndimage.gaussian_filter(x, between(rng, 0.6, 2.5), axes=_PLANE)
    x = x / (x.std() + 0.01)
    x = x + between(rng, 0.2, 10)
    source = photons(x, rng, max(x.mean() / between(rng, 0.07, 2) ** 2, 5 / x.mean()))
    grains = {filtered_in_camera: 4, demosaiced: 2, spread_widely: 1}
    noise = one_of(rng, grains)(source.noise, rng)
    noisy, truth = source.truth + noise * source.noise.std() / noise.std(), source.truth
    form = source.form
    if rng.random() < 0.4:
        toe, power, form = truth.mean() * between(rng, 0.1, 1), rng.uniform(0.4, 0.9), "curve"
        noisy, truth = ((each + toe).clip(toe / 10) ** power for each in (noisy, truth))
    step = between(rng, 0.02, 0.6) * np.std(noisy - truth)
    noisy = np.round(noisy / step) * step
    if rng.random() < 0.4:  # the black level cuts the noise off
        noisy = noisy.clip(np.quantile(noisy, between(rng, 0.001, 0.1)))
    return Exposure(noisy, truth, noisy - truth, form, False, source.gain)


def _filtered(noise: Image, response: Callable[[Image, Image], Image]) -> Image:
    """`response` takes the frequencies along y and x, which go up to one."""
    down, across = 2 * fft.fftfreq(noise.shape[1])[:, None], 2 * fft.rfftfreq(noise.shape[2])
    result = fft.irfft2(fft.rfft2(noise) * response(abs(down), across), noise.shape[1:])
    return np.asarray(result * noise.std() / result.std())


def grain(x: Image, rng: Generator) -> Exposure:
    """Noise alone is filtered: by a film, a reconstruction or a detector's electronics."""
    width, stretch = between(rng, 0.3, 3), rng.choice([1, 1, between(rng, 0.2, 5)]) ** 0.5
    end, window, fall = rng.uniform(1, 1.5), rng.integers(3), rng.uniform(0, 0.8)

    def blur(v: Image, u: Image) -> Image:
        return np.asarray(
            np.exp(-0.5 * (np.pi * width) ** 2 * ((v * stretch) ** 2 + (u / stretch) ** 2))
        )

    def tomography(v: Image, u: Image) -> Image:
        f = np.hypot(v, u)
        taper = np.cos(np.minimum(f / end, 1) * np.pi / 2) ** window * np.sinc(f / 2) ** 2
        return np.asarray(np.sqrt(f + 0.01) * taper * np.where(f > 1, 0.4 + fall / 2, 1))

    def power_law(v: Image, u: Image) -> Image:
        f = np.hypot(v * stretch, u / stretch)
        return np.asarray((f + 0.03) ** -fall * np.exp(-((f * width / 1.5) ** 2)))

    source = gaussian(x, rng) if rng.random() < 0.7 else photons(x, rng, between(rng, 10, 3000))
    response = one_of(rng, {blur: 3, tomography: 2, power_law: 2})
    noise, truth = _filtered(source.noise, response), source.truth
    if response is blur and rng.random() < 0.5:  # sampled coarsely, a blur aliases
        noise = ndimage.gaussian_filter(
            source.noise, (width * stretch, width / stretch), axes=_PLANE
        )
        noise *= source.noise.std() / noise.std()
    if rng.random() < 0.2:
        noise = noise + between(rng, 0.02, 1) * source.noise * rng.choice([-1, 1], x.shape)
    if response is tomography:
        truth = ndimage.gaussian_filter(truth, rng.uniform(0.4, 1.1), axes=_PLANE)
    return Exposure(truth + noise, truth, noise, source.form, False, source.gain)


def tomogram(x: Image, rng: Generator) -> Exposure:
    """Back-project filtered noise. Rays that cross more of the object are noisier."""
    down, across = (each - each.mean() for each in np.indices(x.shape[1:], np.float32))
    radius = min(x.shape[1:]) / 2
    radii, rays = np.hypot(down, across) / radius, int(np.hypot(*x.shape[1:])) + 2
    truth = ndimage.gaussian_filter(
        x * (radii < rng.uniform(0.7, 0.97)), rng.uniform(0.4, 0.9), axes=_PLANE
    )
    f = 2 * fft.rfftfreq(rays)
    response = (f + 0.3 / rays) * np.cos(f * np.pi / 2) ** rng.integers(3)
    angles = np.linspace(0, np.pi, _ANGLES, endpoint=False, dtype=np.float32)
    places = [down * np.sin(each) + across * np.cos(each) + rays / 2 for each in angles]
    paths = np.array([np.bincount(p.astype(int).ravel(), truth[0].ravel(), rays) for p in places])
    paths = ndimage.gaussian_filter1d(paths, 2)
    sigmas = np.exp(rng.uniform(0.5, 5) / 2 * paths / (paths.max() + 1e-9))
    lines = fft.irfft(fft.rfft(sigmas * rng.normal(size=(len(x), *sigmas.shape))) * response, rays)
    noise, variance = np.zeros(x.shape), np.zeros(radii.shape)
    for place, own, sigma in zip(places, lines.swapaxes(0, 1), sigmas, strict=True):
        before = place.astype(int)
        noise += own[:, before] + (place - before) * np.diff(own)[:, before]
        variance += np.square(sigma)[before]
    noise *= between(rng, 0.01, 0.2) / noise.std()
    field, is_inside = variance[None] / np.exp(np.log(variance).mean()), radii < rng.choice([1, 2])
    noisy, noise = (truth + noise) * is_inside, np.where(is_inside, noise, np.nan)
    return Exposure(noisy, truth * is_inside, noise, "constant", False, field=field)


def scanned(x: Image, rng: Generator) -> Exposure:
    """A detector's pulses reach a little into the next pixels, or ring."""
    source = photons(x, rng, between(rng, 3, 300)) if rng.random() < 0.7 else gaussian(x, rng)
    noise = source.noise
    for axis in rng.permutation(_PLANE)[: rng.integers(1, 3)]:
        taps = np.array(
            [1, rng.choice([1, 1, 1, -0.4]) * between(rng, 0.04, 0.6), rng.normal(0.02, 0.04)]
        )
        noise = signal.lfilter(taps / np.linalg.norm(taps), [1], noise, axis)
    return source._replace(noisy=source.truth + noise, noise=noise, is_white=False, is_dim=False)


def speckle(x: Image, rng: Generator) -> Exposure:
    """Coherent light or sound, as an intensity or compressed; or the magnitude image of MRI."""
    truth, looks = (
        (x + between(rng, 0.02, 0.5)) ** rng.uniform(1, 3),
        rng.choice([1, 1, 2, 4, 8, 30]),
    )
    if (choice := rng.random()) < 0.45:
        return exposure_of(
            truth * rng.gamma(looks, 1 / looks, x.shape), truth, "curve", is_white=True
        )
    if choice < 0.55:
        sigma = between(rng, 0.01, 0.2)
        noisy = np.hypot(x + rng.normal(0, sigma, x.shape), rng.normal(0, sigma, x.shape))
        mean = np.hypot(x, sigma * (1 + 0.2533 * np.exp(-0.5 * (x / sigma) ** 2)))
        return exposure_of(noisy, mean, "curve", is_white=True)
    widths, waves = (
        rng.uniform(0.6, 1.4, 2) * between(rng, 0.3, 1),
        rng.normal(size=(2 * min(looks, 3), *x.shape)),
    )
    pattern = np.square(ndimage.gaussian_filter(waves, widths, axes=(2, 3))).mean(axis=0)
    power = rng.choice([1, 0.5, 0.25, 0.01])
    pattern = pattern**power / np.mean(pattern**power)
    form = "constant" if power < 0.1 else "curve"
    return exposure_of(truth**power * pattern, truth**power, form, is_white=False)


def _resampling(rng: Generator, shape: tuple[int, ...]) -> Callable[[Image], Image]:
    order: Any = int(rng.choice([1, 1, 3]))
    kind = rng.integers(4)
    factor, angle = between(rng, 1.2, 10), rng.uniform(0.02, 0.8)
    matrix = [
        np.eye(2) / factor,
        np.diag(rng.permutation([1, 1 / min(factor, 6)])),
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
        np.eye(2) / factor**0.7,
    ][kind]
    middle = np.array(shape[1:]) / 2
    offset = middle - matrix @ middle + rng.uniform(0, 0.5) * (matrix.diagonal() != 1)
    matrix = matrix if kind == 2 else matrix.diagonal()
    return lambda planes: np.array(
        [ndimage.affine_transform(p, matrix, offset, order=order, mode="mirror") for p in planes]
    )


def _linear_process(rng: Generator, shape: tuple[int, ...]) -> Callable[[Image], Image]:
    width, amount, side = between(rng, 0.4, 2.7), between(rng, 0.3, 2), int(rng.integers(2, 4))
    memory, axis = rng.uniform(0.15, 0.85), int(rng.choice([1, 2, 2]))
    processes: dict[Callable[[Image], Image], float] = {
        _resampling(rng, shape): 5,
        lambda a: ndimage.gaussian_filter(a, width, axes=_PLANE): 3,
        lambda a: a + amount * (a - ndimage.gaussian_filter(a, width + 0.3, axes=_PLANE)): 1.3,
        lambda a: signal.lfilter([1 - memory], [1, -memory], a - a.mean(), axis) + a.mean(): 1.2,
        lambda a: ndimage.uniform_filter(a, side, axes=_PLANE): 0.6,
    }
    return one_of(rng, processes)


def processed(x: Image, rng: Generator) -> Exposure:
    """Picture and noise go through the same filter."""
    source = gaussian(x, rng) if rng.random() < 0.25 else photons(x, rng, between(rng, 5, 3000))
    process = _linear_process(rng, x.shape)
    noise, truth = process(source.noise), process(source.truth)
    gain = source.gain * noise.var() / (source.noise.var() + 1e-30)
    if rng.random() < 0.4:
        step = between(rng, 0.03, 1) * noise.std()
        noise = np.round((truth + noise) / step) * step - truth
    return Exposure(truth + noise, truth, noise, source.form, False, gain)


def as_jpeg(pixels: Image, rng: Generator, least: int = 65) -> Image:
    """Compress a picture (y, x) or (y, x, colour) of 0 to 255."""
    file, picture = io.BytesIO(), PIL.Image.fromarray(pixels.clip(0, 255).round().astype("u1"))
    quality, subsampling = int(rng.integers(least, 100)), int(rng.integers(3))
    picture.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(PIL.Image.open(file), float)


def compressed(x: Image, rng: Generator) -> Exposure:
    truth, width = 25 + 205 * x, rng.choice([0, rng.uniform(0.4, 1)])
    noise = ndimage.gaussian_filter(rng.normal(size=x.shape), width, axes=_PLANE)
    noisy, seed = truth + noise * between(rng, 2.5, 25) / noise.std(), rng.integers(1 << 30)
    noisy = np.array([as_jpeg(plane, np.random.default_rng(seed)) for plane in noisy])
    return exposure_of(noisy, truth, "constant", is_white=False)


def toned(x: Image, rng: Generator) -> Exposure:
    """Counts that were inverted, or given a tone curve."""
    power = rng.choice([1, rng.uniform(0.05, 0.8), rng.uniform(0.2, 1.6)])
    light = (x + 0.05) ** (1 / max(power, 0.25)) if rng.random() < 0.6 else x
    source = photons(light, rng, between(rng, 15, 2000))
    floor, sign = between(rng, 1, 10), -1 if power == 1 or rng.random() < 0.1 else 1
    noisy, truth = (sign * (each + floor).clip(0.1) ** power for each in source[:2])
    return exposure_of(noisy, truth, "curve", is_white=True)


def flattened(x: Image, rng: Generator) -> Exposure:
    """Counts from which a smooth background was subtracted. Its noise stays."""
    source = photons(x + between(rng, 0.005, 0.5), rng, between(rng, 20, 5000))
    width = between(rng, 4, 30)
    ground = source.truth[:, ::2, ::2]
    if rng.random() < 0.5:  # a rolling ball
        ground = ndimage.grey_opening(ground, (1, side := int(width) | 1, side))
    ground = ndimage.gaussian_filter(ground, width / 2, axes=_PLANE)
    ground = ndimage.uniform_filter(ground.repeat(2, 1).repeat(2, 2), 2, axes=_PLANE)
    ground = ground[:, : x.shape[1], : x.shape[2]]
    read = max(source.noise.var() - source.gain * source.truth.mean(), 0.1)
    field = source.gain * ground + read
    field /= np.exp(np.log(field).mean())
    return Exposure(
        source.noisy - ground, source.truth - ground, source.noise, "curve", field=field
    )


def clipped(exposure: Exposure, rng: Generator) -> Exposure:
    shares = rng.integers(2, size=2) * [between(rng, 0.003, 0.3), between(rng, 0.003, 0.35)]
    limits = np.quantile(exposure.truth, [shares[0], 1 - shares[1]])
    low, high = np.where((shares > 0) | (rng.random() < 0.5), limits, [-np.inf, np.inf])
    if exposure.is_dim:  # at the camera's offset
        return exposure._replace(noisy=exposure.noisy.clip(0))
    if high - low < 4 * np.nanstd(exposure.noise):
        return exposure
    return exposure._replace(
        noisy=exposure.noisy.clip(low, high), truth=exposure.truth.clip(low, high)
    )


def with_field(exposure: Exposure, field: Image) -> Exposure:
    field = field / np.exp(np.log(field).mean())
    noise = exposure.noise * np.sqrt(field)
    field = field if exposure.field is None else field * exposure.field
    return exposure._replace(
        noisy=exposure.truth + np.nan_to_num(noise), noise=noise, field=field, is_dim=False
    )


def uneven(exposure: Exposure, rng: Generator) -> Exposure:
    """As after flat-fielding, or with several coils."""
    shape = exposure.noisy.shape[1:]
    down, across = (np.linspace(-1, 1, side) - rng.uniform(-0.7, 0.7) for side in shape)
    squares = down[:, None] ** 2 + across**2
    course = [squares, np.exp(-squares / between(rng, 0.15, 1)), smooth_field(rng, shape, 50)]
    return with_field(exposure, between(rng, 2, 40) ** stretched(course[rng.integers(3)])[None])


def with_faults(exposure: Exposure, rng: Generator) -> Exposure:
    """Hot pixels and stripes stay unless they are named, so they count as the picture."""
    shape, sigma = exposure.noisy.shape, np.nanstd(exposure.noise)
    if rng.random() < 0.7:
        faults = (rng.random(shape[1:]) < between(rng, 1e-4, 0.015)) * rng.uniform(
            0.2, 1, shape[1:]
        )
        faults *= sigma * between(rng, 10, 1000)
    else:
        lines = (shape[0], shape[1], 1) if rng.random() < 0.5 else (1, 1, shape[2])
        faults = rng.normal(0, sigma * between(rng, 0.1, 1), lines)
    return exposure._replace(noisy=exposure.noisy + faults, truth=exposure.truth + faults)


def padded(exposure: Exposure, rng: Generator) -> Exposure:
    down, across = (each / each.max() for each in np.indices(exposure.noisy.shape[1:]))
    if rng.random() < 0.5:
        depth = rng.uniform(0.35, 0.6) - np.hypot(down - 0.5, across - 0.5)
    else:
        depth = across + rng.choice([0, rng.normal()]) * (down - 0.5) - rng.uniform(0.03, 0.5)
    # Interpolation fades the border into the padding.
    inside = (depth * len(across[0])).clip(0, 1) if rng.random() < 0.5 else 1.0 * (depth > 0)
    outside = inside < 1
    low, high = exposure.noisy.min(), exposure.noisy.max()
    value = rng.choice([low, high, exposure.truth.min(), 2 * low - high, exposure.truth.mean()])
    noisy, truth = (inside * each + (1 - inside) * value for each in exposure[:2])
    return exposure._replace(
        noisy=noisy, truth=truth, noise=np.where(outside, np.nan, exposure.noise)
    )


def between_planes(exposure: Exposure, rng: Generator) -> Exposure:
    """Bleach correction, registration, interpolation along the stack, or a fixed pattern."""
    count, noise = len(exposure.noisy), exposure.noise
    if (choice := rng.random()) < 0.35:
        return with_field(exposure, np.geomspace(1, between(rng, 1.5, 20), count)[:, None, None])
    if choice < 0.65:
        shifts = rng.uniform(0, 1, (count, 2)) * (rng.random((count, 1)) < 0.8)
        noise, truth = (
            np.array(
                [
                    ndimage.shift(*pair, order=1, mode="mirror")
                    for pair in zip(each, shifts, strict=True)
                ]
            )
            for each in (noise, exposure.truth)
        )
        field = np.square(np.diff(noise, axis=1)).mean(axis=_PLANE, keepdims=True)
        field /= np.exp(np.log(field).mean())
        gain = exposure.gain * noise.var() / exposure.noise.var()
        return Exposure(truth + noise, truth, noise, exposure.form, False, gain, False, field)
    shared = between(rng, 0.05, 0.8)
    noise = shared**0.5 * noise[0] + (1 - shared) ** 0.5 * noise
    noise[0] *= noise[1].std() / noise[0].std()
    return exposure._replace(noisy=exposure.truth + noise, noise=noise, is_dim=False)


_SOURCES = {
    gaussian: 22,
    photons: 31,
    pulses: 5,
    colour_channel: 12,
    grain: 11,
    scanned: 6,
    speckle: 6,
    processed: 19,
    compressed: 4,
    tomogram: 4,
    toned: 6,
    flattened: 7,
}


def expose(x: Image, rng: Generator) -> Exposure:
    exposure = one_of(rng, _SOURCES)(x, rng)
    if len(x) > 1 and exposure.field is None and rng.random() < 0.45:
        exposure = between_planes(exposure, rng)
    for change, chance in ((uneven, 0.07), (with_faults, 0.05), (clipped, 0.14), (padded, 0.05)):
        if rng.random() < chance:
            exposure = change(exposure, rng)
    return exposure


def expose_raw(x: Image, rng: Generator) -> Exposure:
    """A detector's own frames, in which the scene's contrast is mostly well above the noise."""
    contrast = x.std() + 1e-9
    if (choice := rng.random()) < 0.18:
        noise = contrast * between(rng, 0.005, 1) * rng.normal(size=x.shape)
        exposure = exposure_of(x + noise, x, "constant", is_white=True)
    elif choice < 0.36:  # a counting detector
        rate = between(rng, 2, 5000) * (x / contrast + rng.choice([0, between(rng, 0.003, 1)]))
        noisy = 1.0 * rng.poisson(rate)
        exposure = Exposure(noisy, rate, noisy - rate, "line", True, 1.0, _is_dim(rate, 0, 1))
    elif choice < 0.95:
        ground = rng.choice([0, 0, contrast * between(rng, 1, 30)])
        exposure = photons(x + ground, rng, between(rng, 2, 5000) / contrast)
    else:
        exposure = one_of(rng, {toned: 1, scanned: 1})(x, rng)
    for change, chance in ((with_faults, 0.02), (clipped, 0.07), (padded, 0.03)):
        if rng.random() < chance:
            exposure = change(exposure, rng)
    return exposure


def dark_frame(shape: tuple[int, ...], rng: Generator) -> Exposure:
    x = np.zeros(shape)
    kinds = {grain: 1, processed: 1, scanned: 2, gaussian: 2, photons: 3, pulses: 1}
    exposure = one_of(rng, kinds)(x, rng)
    return with_faults(exposure, rng) if rng.random() < 0.25 else exposure


def without_noise(x: Image, rng: Generator) -> Exposure:
    """A drawing as it is, or rounded."""
    image = np.round(x * between(rng, 10, 60000)) if rng.random() < 0.4 else x
    return exposure_of(image, image, "none", is_white=True)
