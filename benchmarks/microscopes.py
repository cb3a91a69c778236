"""The PSFs of spinning disks, two-photon microscopes and light sheets, and those from beads."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from _blur_faults import SCENES
from _blurred import GAIN, OFFSET, READ_NOISE, imaged
from _common import Image, parser
from _tables import Table
from scipy import ndimage, signal

from napari_bm3d import deconvolve, measure_psf, model_psf
from napari_bm3d._psf import exact_widths, resampled

_OIL: dict[str, Any] = {"na": 1.4, "wavelength": 0.52, "index": 1.515}
_WATER: dict[str, Any] = {"na": 1.0, "wavelength": 0.52, "index": 1.333}
_CONFOCAL = _OIL | {"pinhole": 1.1, "excitation": 0.488}
_DISK = _CONFOCAL | {"microscope": "spinning disk", "pinhole_spacing": 5}
#: For each stack, its voxel, its true optics, and those of another model with that one's name.
_STACKS: dict[str, tuple[Any, ...]] = {
    "Spinning disk": ((0.2, 0.08, 0.08), _DISK, _CONFOCAL, "a confocal"),
    "The same disk": ((0.2, 0.08, 0.08), _DISK, _DISK | {"pinhole_spacing": 10}, "a spacing of 10"),
    "Two-photon": (
        (0.5, 0.14, 0.14),
        _WATER | {"microscope": "two-photon", "excitation": 0.92},
        _WATER | {"pinhole": 1.0},
        "a confocal",
    ),
    "Light sheet": (
        (0.4, 0.11, 0.11),
        _WATER | {"microscope": "light sheet", "sheet": 2},
        _WATER,
        "widefield",
    ),
}


def _error(found: Any, expected: Any) -> float:
    return float(100 * abs(np.divide(found, expected) - 1).max())


def widths(table: Table) -> None:
    def error(along: float, across: float, **optics: Any) -> float:
        return _error(exact_widths(model_psf((along / 6, across / 6, across / 6), **optics)), 6)

    def focus(wavelength: float, na: float) -> float:
        return float(wavelength / (1.333 - np.sqrt(1.333**2 - na**2)))

    errors = []
    for na in (0.5, 0.8, 1.05):
        across = 0.92 * (0.32 / na if na <= 0.7 else 0.325 / na**0.91)
        half = np.sqrt(2 * np.log(2))
        optics = {"na": na, "index": 1.333, "excitation": 0.92, "microscope": "two-photon"}
        errors.append(error(half * 0.532 * focus(0.92, na), half * across, **optics))
    table.row("Two-photon, against Zipfel et al. 2003", max(errors), "%", floor="<= 10")
    errors = [
        error(
            ((0.886 * focus(0.52, na)) ** -2 + sheet**-2) ** -0.5,
            0.514 * 0.52 / na,
            **_WATER | {"na": na, "microscope": "light sheet", "sheet": sheet},
        )
        for na, sheet in product((0.3, 0.8), (1.5, 5))
    ]
    table.row("Light sheet, against the focus times the sheet", max(errors), "%", floor="<= 10")
    errors = [
        error(
            along * focus(0.52, 0.6),
            across * 0.52 / 0.6,
            **_WATER | {"na": 0.6, "microscope": "spinning disk"},
            pinhole=pinhole,
            pinhole_spacing=spacing,
        )
        for pinhole, spacing, along, across in ((0.2, 30, 0.64, 0.37), (5, 5, 0.886, 0.514))
    ]
    name = "Spinning disk, against a closed and an open confocal"
    table.row(name, max(errors), "%", floor="<= 10")


def gains(table: Table) -> None:
    table.start("Its own PSF", "The other", first="Gain over the input")
    for name, (voxel, optics, other, other_name) in _STACKS.items():
        psfs, found = [model_psf(voxel, **each) for each in (optics, other)], []
        for seed, (scene, photons) in enumerate(
            [("cells", 300), ("vesicles", 1000), ("fibres", 100)]
        ):
            # The sample ends a little beyond the stack of 24 x 80 x 80.
            rng, beyond = np.random.default_rng(seed), np.array([4, 16, 16])
            sample = SCENES[scene](rng, (32, 112, 112))
            sharp = np.pad(sample, (np.array(psfs[0].shape) // 2 - beyond)[:, None])
            case = imaged(sharp, psfs[0], photons, rng)
            scores = [case.score(deconvolve(case.noisy, psf)) for psf in psfs]
            found.append(np.subtract(scores, case.score(case.noisy)))
        own, nearest = np.mean(found, axis=0)
        table.row(f"{name}, beside {other_name}", own, "dB", floor=">= 1", beside=nearest)


def _beads(fine: Image, size: float, rng: np.random.Generator) -> Image:
    """Record nine beads. The voxels of `fine` are 0.04 x 0.02 x 0.02 micrometres."""
    z, y, x = np.ogrid[-0.2:0.2:51j, -0.2:0.2:101j, -0.2:0.2:101j]
    ball = np.pad(z**2 + y**2 + x**2 < size**2 / 4, 2).reshape(11, 5, 21, 5, 21, 5).sum((1, 3, 5))
    points = np.zeros((121, 480, 480))
    for place in product((80, 240, 400), repeat=2):
        points[tuple(np.add((60, *place), rng.integers(-8, 9, 3)))] = 1
    light = signal.fftconvolve(points, signal.fftconvolve(fine, ball, "same"), "same")[::4]
    light = ndimage.uniform_filter(light, (1, 3, 3))[:, 1::3, 1::3].clip(0)
    return np.asarray(
        GAIN * rng.normal(rng.poisson(1000 * light / light.max() + 3), READ_NOISE) + OFFSET
    )


def beads(table: Table) -> None:
    table.start("With `bead_size`", "Without", first="Largest error of the PSF's widths")
    rng = np.random.default_rng(0)
    for kind, optics in (("widefield", _OIL), ("confocal", _CONFOCAL)):
        fine = model_psf((0.04, 0.02, 0.02), **optics)
        limits = zip(fine.shape, (60, 70, 70), strict=True)
        fine = fine[tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n, half in limits)]
        true = exact_widths(resampled(fine, (4, 3, 3)))
        for size in (0.1, 0.175, 0.25):
            image = _beads(fine, size, rng)
            psfs = (
                measure_psf(image, bead_size=d, voxel_size=(0.16, 0.06, 0.06)) for d in (size, None)
            )
            own, plain = (_error(exact_widths(psf), true) for psf in psfs)
            table.row(f"Beads of {size} µm, {kind}", own, "%", floor="<= 7", beside=plain)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--data", help="not used")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    table = Table(first="Largest error of a model's widths")
    widths(table)
    if not options.floors:
        gains(table)
    beads(table)
    table.finish(options)
