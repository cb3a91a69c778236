"""Small blurred images whose sharp original is known."""

import numpy as np
from samples import photon_noise
from scipy import ndimage, signal

OFFSET, GAIN = 100, 2


def gaussian(*widths, sides=None):
    sides = sides or [2 * round(3.5 * width) + 1 for width in widths]
    offsets = np.indices(sides).T - np.array(sides) // 2
    psf = np.exp(-np.sum((offsets / widths) ** 2, axis=-1) / 2).T
    return psf / psf.sum()


def spots(shape, share=0.004, seed=0):
    random = np.random.default_rng(seed)
    points = (random.random(shape) < share) * random.uniform(0.4, 1, shape)
    return ndimage.gaussian_filter(points, 1)


def recorded(shape, psf, peak=300, scene=spots, seed=0):
    """Return (truth, image) in a camera's counts. The scene goes on beyond the edges."""
    sharp = scene(tuple(np.add(shape, psf.shape) - 1))
    blurred = signal.fftconvolve(sharp, psf, "valid").clip(0)
    scale = peak / blurred.max()
    inside = tuple(slice((p - 1) // 2, (p - 1) // 2 + n) for p, n in zip(psf.shape, shape))  # noqa: B905
    image = photon_noise(scale * blurred + 2, GAIN, OFFSET, 1.5, seed)
    return OFFSET + GAIN * (scale * sharp[inside] + 2), image.round().astype(np.uint16)


def width(psf, axis, step=1):
    """At half height, through the brightest voxel."""
    line = list(np.unravel_index(psf.argmax(), psf.shape))
    line[axis] = slice(None)
    profile = ndimage.zoom(psf[tuple(line)], 50, mode="grid-constant", grid_mode=True)
    return np.count_nonzero(profile > profile.max() / 2) * step / 50


def bead_stack(psf, places, shape, photons=60_000):
    points = np.zeros(shape)
    for place in places:
        point = np.zeros(shape)
        point[tuple(np.round(place).astype(int))] = photons
        shift = np.subtract(place, np.round(place))
        points += np.fft.ifftn(ndimage.fourier_shift(np.fft.fftn(point), shift)).real
    rates = signal.fftconvolve(points, psf, "same").clip(0)
    return photon_noise(rates + 2, GAIN, OFFSET, 1.5).round().astype(np.uint16)
