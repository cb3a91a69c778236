"""Blurred recordings with the faults that people's PSFs and files have."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from _blurred import GAIN, OFFSET, READ_NOISE, Blurred, fibres, imaged
from _common import Image
from numpy.random import Generator
from scipy import ndimage

from napari_bm3d import model_psf

#: For each kind of recording, its shape and its voxel in micrometres.
KINDS = {
    "plane": ((128, 128), (0.065, 0.065)),
    "confocal": ((16, 64, 64), (0.15, 0.06, 0.06)),
    "widefield": ((20, 64, 64), (0.3, 0.1, 0.1)),
}


def _psf(kind: str, wider: float = 1.0) -> Image:
    optics: dict[str, Any] = {"pinhole": 1.0, "excitation": 0.488} if kind == "confocal" else {}
    psf = model_psf(np.divide(KINDS[kind][1], wider).tolist(), na=1.4, wavelength=0.52, **optics)
    limits = zip(psf.shape, (8, 20, 20)[-psf.ndim :], strict=True)
    psf = psf[tuple(slice(max(side // 2 - half, 0), side // 2 + half + 1) for side, half in limits)]
    return np.asarray(psf / psf.sum())


def _field(rng: Generator, shape: tuple[int, ...], width: float) -> Image:
    widths = np.multiply(width, (0.4, 1, 1)[-len(shape) :])
    field = ndimage.gaussian_filter(rng.normal(size=shape), widths)
    return np.asarray(field / field.std())


def _cells(rng: Generator, shape: tuple[int, ...]) -> Image:
    return np.asarray((_field(rng, shape, 8) > 0.4) * (0.7 + 0.2 * _field(rng, shape, 1.5)).clip(0))


def _beads(rng: Generator, shape: tuple[int, ...]) -> Image:
    points = (rng.random(shape) < 0.003 / 6 ** (len(shape) - 2)) * rng.uniform(0.3, 1, shape)
    return np.asarray(ndimage.gaussian_filter(points, 0.8))


def _vesicles(rng: Generator, shape: tuple[int, ...]) -> Image:
    beads = _beads(rng, shape)
    return np.asarray(beads + 0.05 * beads.max() * (_field(rng, shape, 14) + 1).clip(0))


def _fibres(rng: Generator, shape: tuple[int, ...]) -> Image:
    return fibres(rng, shape, 25) if len(shape) == 3 else fibres(rng, (1, *shape), 20)[0]


SCENES = {"cells": _cells, "beads": _beads, "vesicles": _vesicles, "fibres": _fibres}


def _raw_bead(psf: Image, rng: Generator, glow: float = 0) -> Image:
    bead = np.pad(psf / psf.max(), [(0, 0)] * (psf.ndim - 2) + [(8, 8)] * 2)
    bead = ndimage.shift(bead, rng.uniform(-1, 1, psf.ndim), mode="nearest").clip(0)
    radii = np.hypot(*(np.indices(bead.shape[-2:]) - bead.shape[-1] // 2))
    photons = rng.uniform(1000, 20000) * (bead + glow * np.exp(-0.5 * (radii / 16) ** 2))
    return np.asarray(GAIN * rng.normal(rng.poisson(photons + 2), READ_NOISE) + OFFSET).round()


def _noisy(psf: Image, rng: Generator) -> Image:
    return psf + rng.normal(0, psf.max() * rng.uniform(0.002, 0.015), psf.shape)


PSF_FAULTS: dict[str, Callable[[str, Generator], Image]] = {
    "exact PSF": lambda kind, _: _psf(kind),
    "noisy PSF": lambda kind, rng: _noisy(_psf(kind), rng),
    "noisy PSF, clipped": lambda kind, rng: _noisy(_psf(kind), rng).clip(0),
    "raw bead": lambda kind, rng: _raw_bead(_psf(kind), rng),
    "raw bead on a glow": lambda kind, rng: _raw_bead(_psf(kind), rng, 0.03),
    "PSF off its centre": lambda kind, rng: np.roll(_psf(kind), rng.integers(1, 4), -1),
    "PSF at the corner": lambda kind, _: np.fft.ifftshift(_psf(kind)),
    "PSF a fifth too narrow": lambda kind, _: _psf(kind, 0.8),
    "PSF a tenth too wide": lambda kind, _: _psf(kind, 1.1),
    "PSF a fifth too wide": lambda kind, _: _psf(kind, 1.2),
    "PSF two fifths too wide": lambda kind, _: _psf(kind, 1.4),
}


def _hot(case: Blurred, rng: Generator) -> Blurred:
    plane = case.noisy.shape[-2:]
    spikes = (rng.random(plane) < 0.001) * rng.uniform(0.5, 5, plane) * np.ptp(case.noisy)
    return case._replace(noisy=case.noisy + spikes.round())


def _striped(case: Blurred, rng: Generator) -> Blurred:
    offsets = rng.normal(0, np.ptp(case.noisy) ** 0.5, (*case.noisy.shape[:-1], 1))
    return case._replace(noisy=case.noisy + offsets)


def _padded(case: Blurred, rng: Generator) -> Blurred:
    """Interpolation fades one pixel into a wedge of zeros. Only the others are scored."""
    *planes, down, across = np.indices(case.noisy.shape)
    inside = (across - rng.uniform(0.1, 0.3) * down - 0.7 * sum(planes) - 2.3).clip(0, 1)
    truth = np.where(inside == 1, case.truth, np.nan)
    return case._replace(noisy=(inside * case.noisy).round(), truth=truth)


def _clipped(case: Blurred, rng: Generator) -> Blurred:
    level = case.noisy.min() + rng.uniform(0.08, 0.25) * np.ptp(case.noisy)
    return case._replace(noisy=(case.noisy - level).clip(0), truth=(case.truth - level).clip(0))


def _flattened(case: Blurred, rng: Generator) -> Blurred:
    ground = ndimage.gaussian_filter(1.0 * case.noisy, rng.uniform(8, 20), axes=(-2, -1))
    return case._replace(noisy=case.noisy - ground, truth=case.truth - ground)


IMAGE_FAULTS = {
    "hot pixels": _hot,
    "stripes": _striped,
    "faded padding": _padded,
    "subtracted and clipped": _clipped,
    "smooth background subtracted": _flattened,
}


class Run(NamedTuple):
    fault: str
    kind: str
    scene: str
    photons: int
    case: Blurred


def sweep(seed: int = 0) -> Iterator[Run]:
    """Cross every fault with every kind and scene. The levels of light take turns."""
    faults = [*PSF_FAULTS, *IMAGE_FAULTS]
    combinations = product(enumerate(faults), enumerate(KINDS), enumerate(SCENES))
    for (f, fault), (k, kind), (s, scene) in combinations:
        rng, psf = np.random.default_rng([seed, f, k, s]), _psf(kind)
        photons = (30, 200, 1000, 5000)[(seed + f + k + s) % 4]
        sharp = SCENES[scene](rng, tuple(np.add(KINDS[kind][0], psf.shape) - 1))
        case = imaged(sharp, psf, photons, rng)
        if fault in PSF_FAULTS:
            case = case._replace(psf=PSF_FAULTS[fault](kind, rng))
        else:
            case = IMAGE_FAULTS[fault](case, rng)
        yield Run(fault, kind, scene, photons, case)
