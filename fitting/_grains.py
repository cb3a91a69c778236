"""Turn white noise (..., y, x) into the grain that detectors and their software leave."""

import numpy as np
from _chance import Image, between
from numpy.random import Generator
from scipy import fft, ndimage


def _smoothed(values: Image, widths: Image | float) -> Image:
    return np.asarray(ndimage.gaussian_filter(values, widths, mode="wrap", axes=(-2, -1)))


def spread(noise: Image, widths: Image | float) -> Image:
    """Blur noise, and give it a variance of one."""
    blurred = _smoothed(noise, widths)
    return np.asarray(blurred / blurred.std())


def spread_widely(white: Image, rng: Generator) -> Image:
    """Spread noise over neighbouring pixels, and at times a part of it much further."""
    widths = rng.uniform(0.3, 1.1, 2) if rng.random() < 0.35 else rng.uniform(0.35, 1.1)
    noise = spread(white, widths * (1 if rng.random() < 0.88 else rng.uniform(1, 2.2)))
    noise += rng.choice([0, rng.uniform(0, 0.8)]) * white
    if rng.random() < 0.4:
        noise += rng.uniform(0, 0.45) * spread(white, rng.uniform(1.2, 2.5))
        noise += rng.uniform(0, 0.15) * spread(white, rng.uniform(3, 7))
    return noise


def filtered_in_camera(white: Image, rng: Generator) -> Image:
    """Return the same where short filters cut the brightness off, and the colour far sooner.

    Beyond its cut, such a filter lets a little through again, which looks like a white floor.
    """
    down, across = fft.fftfreq(white.shape[-2])[:, None], fft.rfftfreq(white.shape[-1])
    frequencies = np.hypot(down * between(rng, 0.9, 1.1), across)

    def passed(cut: float, order: float) -> Image:
        return np.asarray(1 / (1 + (frequencies / cut) ** order))

    leak = rng.choice([0, 1, 1]) * rng.uniform(0, 0.3)
    brightness = (1 + leak) * passed(rng.uniform(0.22, 0.48), rng.uniform(3, 10))
    brightness -= leak * passed(rng.uniform(0.5, 0.9), 6)
    brightness *= 1 + rng.choice([0, rng.uniform(0, 1)]) * (1 - passed(0.15, 2))  # sharpened
    colour = (
        rng.choice([0, 1, 1])
        * between(rng, 0.4, 2.5)
        * passed(between(rng, 0.05, 0.2), rng.uniform(1.5, 4))
    )
    colour += rng.uniform(0, 1) * passed(between(rng, 0.01, 0.04), 2)
    response = np.hypot(brightness, colour)
    return np.asarray(fft.irfft2(fft.rfft2(white) * response, white.shape[-2:]))


def demosaiced(white: Image, rng: Generator) -> Image:
    """Return the noise in one channel of a colour camera, which smooths the colour differences."""
    rows, columns = np.indices(white.shape[-2:]) % 2
    width, colour_width = rng.uniform(0.45, 0.8), between(rng, 0.8, 3)

    def interpolated(values: Image, sites: Image, width: float) -> Image:
        return np.asarray(_smoothed(values * sites, width) / _smoothed(1.0 * sites, width))

    noise = interpolated(white, rows != columns, width)
    softer = _smoothed(noise, rng.uniform(0.8, 1.5))
    noise = noise - rng.choice([0, rng.uniform(0, 0.5)]) * softer  # sharpened
    if rng.random() < 0.55:  # red or blue
        difference = interpolated(
            rng.uniform(1, 2) * white - noise, rows + columns == 2, colour_width
        )
        noise += rng.uniform(0.7, 1.3) * difference
    if rng.random() < 0.5:  # it smooths the colours at more than one scale
        noise += (
            between(rng, 0.03, 0.25) * noise.std() * spread(white[..., ::-1], rng.uniform(2, 6))
        )
    return np.asarray(noise)
