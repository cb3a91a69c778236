"""Blurred planes and stacks with a known truth, and the PSFs that a user might give for them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from _chance import Image, between, one_of, stretched
from _scenes import Scenes
from numpy.random import Generator
from scipy import ndimage, signal

from napari_bm3d import model_psf

Sides = tuple[int, ...]
#: Gives a PSF whose widths along z, y and x are multiplied by the last of three factors.
Lens = Callable[[Image], Image]
_EXACT = np.ones(3)
_FINE = 3  # samples in a sigma, for the PSFs of microscopes


class Recording(NamedTuple):
    image: Image
    truth: Image
    psf: Image
    #: About how many times too wide the PSF is.
    excess: float


def _field(rng: Generator, shape: Sides, width: float) -> Image:
    widths = width * np.array([rng.uniform(0.3, 0.7), 1, 1])[-len(shape) :]
    field = ndimage.gaussian_filter(rng.normal(size=shape), widths, mode="wrap", truncate=2.5)
    return np.asarray((field - field.mean()) / field.std())


def _bodies(rng: Generator, shape: Sides) -> Image:
    """Nuclei or cells: filled and grainy, or only their membranes."""
    field = _field(rng, shape, between(rng, 3, 12)) - rng.uniform(-0.3, 1.5)
    inside = abs(field) < between(rng, 0.05, 0.2) if rng.random() < 0.2 else field > 0
    grain = rng.uniform(0, 0.35) * _field(rng, shape, between(rng, 0.8, 3))
    bodies = inside * np.exp(grain + rng.uniform(0, 0.3) * _field(rng, shape, 10))
    return np.asarray(ndimage.gaussian_filter(bodies, rng.uniform(0, 1.3)))


def _spots(rng: Generator, shape: Sides) -> Image:
    count = 3 + int(np.prod(shape[-2:]) * between(rng, 3e-4, 0.02))
    points = np.zeros(shape)
    points[tuple(rng.integers(side, size=count) for side in shape)] = rng.lognormal(
        0, rng.uniform(0.1, 0.8), count
    )
    return np.asarray(ndimage.gaussian_filter(points, rng.uniform(0.35, 1.5)))


def _filaments(rng: Generator, shape: Sides) -> Image:
    scene, times = np.zeros(shape), np.linspace(0, 1, 4 * max(shape))
    for _ in range(int(between(rng, 4, 60))):
        knots = rng.random((3, len(shape))) * np.subtract(shape, 1)
        path = np.array([(1 - times) ** 2, 2 * times * (1 - times), times**2]).T @ knots
        scene[tuple(path.round().astype(int).T)] += rng.uniform(0.3, 1)
    return np.asarray(ndimage.gaussian_filter(scene, rng.uniform(0.5, 1.3)))


def _scene(scenes: Scenes, rng: Generator, shape: Sides) -> Image:
    def picture(rng: Generator, shape: Sides) -> Image:
        plane = scenes.picture(rng, (shape[-2], shape[-1]))[..., 0]
        return plane if len(shape) == 2 else plane * (_field(rng, shape, 6) + 0.5).clip(0, 1)

    kinds = {picture: 6 if len(shape) == 2 else 1.5, _bodies: 4, _spots: 4, _filaments: 3}
    scene = stretched(one_of(rng, kinds)(rng, shape))
    if (choice := rng.random()) < 0.15:
        scene = scene + between(rng, 0.05, 1) * stretched(one_of(rng, kinds)(rng, shape))
    elif choice < 0.33:
        glow = _field(rng, shape, between(rng, 6, 20)) + rng.uniform(0, 2)
        scene = scene + between(rng, 0.01, 0.3) * glow.clip(0)
    return scene


@cache
def _fine_psf(axes: int, pinhole: float | None) -> Image:
    voxel = np.array([0.35, 0.1, 0.1])[-axes:] * (0.75 if pinhole else 1) / _FINE
    return model_psf(voxel.tolist(), na=1.25, wavelength=0.55, pinhole=pinhole)


def _lens(rng: Generator, halves: Sides, width: float, form: str = "") -> Lens:
    """`width` is about the sigma along y and x, in pixels."""
    axes = len(halves)
    sigmas = width * np.array([rng.uniform(0.7, 1.5), 1, 1])[-axes:]
    forms = {"widefield": 4, "confocal": 3, "gaussian": 2, "moffat": 1.2, "disc": 0.3}
    form, power = form or one_of(rng, forms), rng.uniform(1.2, 4) + axes - 2
    pinhole = rng.choice([0.7, 1, 1.6]) if form == "confocal" else None

    def lens(factors: Image) -> Image:
        places = (
            (np.indices([2 * half + 1 for half in halves]).T - halves) / sigmas / factors[-axes:]
        )
        if form in ("widefield", "confocal"):
            fine = _fine_psf(axes, pinhole)
            psf = ndimage.map_coordinates(
                fine, (_FINE * places + np.array(fine.shape) // 2).T, order=1
            )
        else:
            squares = np.square(places).sum(axis=-1).T
            psf = {
                "gaussian": np.exp(-squares / 2),
                "moffat": (1 + squares / (2 * power - 1.5)) ** -power,
                "disc": (width * (1.6 - squares**0.5) + 0.5).clip(0, 1),
            }[form]
        return np.asarray(psf / psf.sum())

    return lens


def _bead(rng: Generator, psf: Image) -> Image:
    return np.asarray(
        rng.normal(rng.poisson(between(rng, 200, 30_000) * psf / psf.max() + 1), 2) + 100
    )


def _mistaken(rng: Generator, lens: Lens, halves: Sides, width: float) -> tuple[Image, float]:
    """Return the PSF that the user gives, and about how many times too wide it is."""
    mistakes = {"none": 40, "bead": 7, "narrow": 5, "wide": 32, "far": 4, "axis": 5, "lens": 4}
    match one_of(rng, mistakes | {"haze": 3}):
        case "bead":
            return _bead(rng, lens(_EXACT)), 1
        case "narrow" | "wide" | "far" as mistake:
            limits = {"narrow": (0.7, 1), "wide": (1.04, 1.5), "far": (1.5, 3)}[mistake]
            return lens((excess := between(rng, *limits)) * _EXACT), excess
        case "axis":
            factors = _EXACT.copy()
            factors[-rng.integers(1, len(halves) + 1)] = excess = between(rng, 1.2, 2.5)
            return lens(factors), excess
        case "lens":
            return _lens(rng, halves, width)(_EXACT), 1.3
        case "haze":
            return lens(_EXACT) + between(rng, 0.3, 5) * lens(between(rng, 2, 5) * _EXACT), 2
    return lens(_EXACT), 1


def _treated(rng: Generator, image: Image, truth: Image) -> tuple[Image, Image]:
    """Do at times what detectors and users do to an image."""
    treatments = {"none": 82, "clipped": 4, "flattened": 4, "stripes": 4, "shifted": 4, "lamp": 2}
    match one_of(rng, treatments):
        case "clipped":
            level = np.quantile(image, rng.uniform(0.1, 0.9))
            return (image - level).clip(0), (truth - level).clip(0)
        case "flattened":
            ground = ndimage.gaussian_filter(image, between(rng, 6, 25), axes=(-2, -1))
            return image - ground, truth - ground
        case "stripes":
            sigma = between(rng, 0.3, 2) * np.ptp(image) ** 0.5
            return image + rng.normal(0, sigma, (*image.shape[:-1], 1)), truth
        case "shifted":
            shift = np.array([0, *rng.random(2)])[-image.ndim :]
            image, truth = (ndimage.shift(a, shift, order=1, mode="mirror") for a in (image, truth))
        case "lamp" if image.ndim == 3:
            flicker = rng.normal(1, between(rng, 0.005, 0.08), (len(image), 1, 1))
            return image.min() + (image - image.min()) * flicker, truth
    return image, truth


def _isolated(rng: Generator, shape: Sides, reach: Sides) -> Image:
    """Return a small, sharp sample, with the margins that a PSF of this shape needs."""
    sides = tuple(max(2, int(side * rng.uniform(0.15, 0.7))) for side in shape)
    sample = stretched(one_of(rng, {_filaments: 3, _spots: 1, _bodies: 1})(rng, sides))
    margins = [((n - side) // 2, (n - side + 1) // 2) for n, side in zip(shape, sides, strict=True)]
    scene = np.pad(sample ** rng.uniform(1, 4), margins)
    # Test images are often blurred as if they were periodic.
    return np.pad(
        scene, [(n // 2, n // 2) for n in reach], "wrap" if rng.random() < 0.5 else "edge"
    )


def recording(scenes: Scenes, rng: Generator, kind: str) -> Recording:
    """Make a "usual" one, a "clean" one with next to no noise, or a "hazy" widefield stack.

    A "coarse" one is a hazy stack of a few thin things, in voxels that undersample the PSF.
    """
    is_hazy = kind in ("hazy", "coarse")
    side = one_of(rng, {64: 2, 96: 5, 128: 2, 224: 0.4})
    shape: Sides = (side, side)
    halves: Sides = (int(rng.integers(10, 17)),) * 2
    width = between(rng, 0.7, 2.6)
    if rng.random() < 0.16:
        shape, halves = (int(rng.integers(10, 20)), 48, 48), (int(rng.integers(5, 9)), 12, 12)
        width = between(rng, 0.8, 1.8)
    if is_hazy:
        shape, halves = (int(rng.integers(12, 24)), 56, 56), (int(rng.integers(7, 13)), 19, 19)
        width = between(rng, *((0.75, 1.5) if kind == "hazy" else (0.4, 0.8)))
    lens = _lens(rng, halves, width, "widefield" if is_hazy else "")
    psf, excess = _mistaken(rng, lens, halves, width)
    if is_hazy and excess == 1 and rng.random() < 0.35:
        psf = _bead(rng, lens(_EXACT))
    true_psf = lens(_EXACT)
    if rng.random() < 0.025:  # the image is no recording through any such lens
        true_psf, excess = np.ones((1,) * len(shape)), 3
    sharp = _scene(scenes, rng, tuple(np.add(shape, true_psf.shape) - 1))
    if kind == "coarse":
        sharp = _isolated(rng, shape, true_psf.shape)
        if rng.random() < 0.6:  # the PSF was resampled too
            psf = ndimage.shift(psf, rng.uniform(-0.5, 0.5, 3), order=1, mode="nearest")
    blurred = signal.fftconvolve(sharp, true_psf, "valid").clip(0)
    inside = tuple(slice(p // 2, p // 2 + n) for n, p in zip(shape, true_psf.shape, strict=True))
    peak = between(rng, 8, 20_000) if rng.random() < 0.985 else 0.01  # or an empty field
    if kind == "clean":
        peak = between(rng, 2e4, 1e10)
    if kind == "coarse":
        peak = between(rng, 200, 1e5)
    scale, ground = peak / (blurred.max() + 1e-9), between(rng, 0.2, 2 + peak / 20)
    photons = scale * blurred + ground
    if rng.random() < 0.15:
        image = rng.normal(photons, photons.mean() ** 0.5)
    else:
        image = rng.normal(rng.poisson(photons), rng.uniform(0, 3))
    return Recording(*_treated(rng, image, scale * sharp[inside] + ground), psf, excess)
