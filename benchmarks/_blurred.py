"""Blurred, noisy images whose sharp original is known, each with the PSNR that it must reach."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
from _common import Image
from _corpus import long_average
from _degradations import Case
from numpy.random import Generator
from scipy import fft, ndimage, signal

GAIN, OFFSET, READ_NOISE, HAZE = 2, 100, 1.5, 1  # counts per photon, counts, photons, photons
#: The least gain over the input in each of the six classic scenarios.
CLASSICS = {
    "Cameraman256": (7.9, 6.1, 9.4, 3.1, 3.6, 4.1),
    "house": (9.6, 8.2, 12.3, 5.5, 5.3, 6.3),
    "Lena512": (7.8, 6.3, 8.8, 4.7, 4.5, 6.0),
    "barbara": (7.8, 4.7, 6.2, 1.8, 1.0, 5.2),
}


class Blurred(NamedTuple):
    noisy: Image
    truth: Image
    psf: Image
    #: What `deconvolve` is told besides the PSF.
    options: dict[str, Any] = {}  # noqa: RUF012

    def score(self, result: Image) -> float:
        return Case(self.noisy, self.truth).score(result)


def lens(planes: int, side: int, pixel: float, step: float, *, confocal: bool = False) -> Image:
    """A scalar PSF of NA 1.2 in water at 520 nm, from its pupil and not from `model_psf`."""
    k = np.hypot(*np.meshgrid(*[fft.fftfreq(96, pixel)] * 2))
    axial = np.sqrt(np.maximum((1.33 / 0.52) ** 2 - k * k, 0))
    depths = (np.arange(planes) - planes // 2)[:, None, None] * step
    pupil = (k < 1.2 / 0.52) * np.exp(2j * np.pi * axial * depths)
    psf = abs(fft.fftshift(fft.ifft2(pupil), (1, 2))) ** 2
    psf = psf[:, 48 - side // 2 :, 48 - side // 2 :][:, :side, :side]
    if confocal:
        psf = psf * ndimage.gaussian_filter(psf, (0, 1.5, 1.5))
    return np.asarray((psf[0] if planes == 1 else psf) / psf.sum())


PLANE, WIDEFIELD = lens(1, 25, 0.06, 1), lens(15, 31, 0.08, 0.25)
CONFOCAL = lens(9, 15, 0.08, 0.25, confocal=True)


def imaged(sharp: Image, psf: Image, peak: float, rng: Generator) -> Blurred:
    """The sample goes on beyond the image. The truth is in the camera's counts."""
    blurred = np.maximum(signal.fftconvolve(sharp, psf, "valid"), 0)
    sides = zip(blurred.shape, psf.shape, strict=True)
    inside, scale = sharp[tuple(slice(p // 2, p // 2 + n) for n, p in sides)], peak / blurred.max()
    photons = rng.poisson(scale * blurred + HAZE) + rng.normal(0, READ_NOISE, blurred.shape)
    noisy = np.round(GAIN * photons + OFFSET).astype(np.uint16)
    return Blurred(noisy, GAIN * (scale * inside + HAZE) + OFFSET, psf)


def beads(rng: Generator, shape: tuple[int, int] = (280, 280)) -> Image:
    points = (rng.random(shape) < 0.002) * rng.uniform(0.3, 1, shape)
    return np.asarray(ndimage.gaussian_filter(points, 1))


def fibres(rng: Generator, shape: tuple[int, ...] = (38, 110, 110), count: int = 25) -> Image:
    volume = np.zeros(shape)
    for _ in range(count):
        place, heading = rng.random(3) * shape, rng.normal(size=3) * [0.15, 1, 1]
        brightness = rng.uniform(0.4, 1)
        for _ in range(400):
            heading = heading / np.linalg.norm(heading) + rng.normal(0, 0.04, 3) * [0.3, 1, 1]
            place = place + 0.4 * heading
            volume[tuple(place.astype(int) % shape)] += brightness
    return np.asarray(ndimage.gaussian_filter(volume, 0.8))


def _pollen(data: Path) -> Image:
    stack = 1.0 * iio.imread(data / "stacks/clean/pollen.tif")[:32, 9:119, 9:119]
    stack = ndimage.gaussian_filter(np.pad(stack, [(3, 3), (0, 0), (0, 0)], "reflect"), 0.6)
    return np.asarray(np.maximum(stack - np.percentile(stack, 10), 0))


def microscopes(data: Path) -> list[tuple[str, float, Blurred]]:
    def cells(colour: str, dark: float = 5) -> Callable[[Generator], Image]:
        average = long_average(data / f"fmd/gt/Confocal_BPAE_{colour}.tif", dark)
        return lambda _: average[116:396, 116:396]

    def build(scene: Callable[[Generator], Image], psf: Image, peak: float) -> Blurred:
        rng = np.random.default_rng(0)
        return imaged(scene(rng), psf, peak, rng)

    planes = {
        "actin": (cells("G"), 29.7, 36.3),
        "mitochondria": (cells("R"), 30.1, 37.8),
        "nuclei": (cells("B", 60), 38.3, 45.8),
        "beads": (beads, 36.6, 49.0),
    }
    pollen = _pollen(data)
    volumes = {"fibres": (fibres, 36.6, 33.5), "pollen": (lambda _: pollen, 29.0, 30.6)}
    found = []
    for name, (scene, dim, bright) in planes.items():
        for peak, floor in ((20, dim), (500, bright)):
            found.append((f"{name}, {peak} photons", floor, build(scene, PLANE, peak)))
    for name, (scene, wide, sharp) in volumes.items():
        found.append((f"{name}, widefield stack, 200 photons", wide, build(scene, WIDEFIELD, 200)))
        found.append((f"{name}, confocal stack, 20 photons", sharp, build(scene, CONFOCAL, 20)))
    return found


def classic(image: Image, scenario: int) -> Blurred:
    """The scenarios 0 to 5 of Dabov et al. 2008 and Danielyan et al. 2012. They wrap around."""
    near, far = (np.add.outer(*[np.arange(-r, r + 1.0) ** 2] * 2) for r in (7, 12))
    gaussians = [np.exp(-far / (2 * width**2)) for width in (1.6, 0.4)]
    binomial = np.outer([1, 4, 6, 4, 1.0], [1, 4, 6, 4, 1.0])
    psf = [1 / (1 + near), 1 / (1 + near), np.ones((9, 9)), binomial, *gaussians][scenario]
    blurred = ndimage.convolve(1.0 * image, psf / psf.sum(), mode="wrap")
    sigma = np.sqrt([2, 8, blurred.var() / 1e4, 49, 4, 64][scenario])
    noisy = np.random.default_rng(0).normal(blurred, sigma)
    return Blurred(noisy, 1.0 * image, psf / psf.sum(), {"sigma": sigma, "edges": "wrap"})
