"""Each kind of microscope, as the product of how it lights a point and how it sees it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix
from .._checks import check_choice, check_range
from .objective import Objective

WIDEFIELD, CONFOCAL, SPINNING_DISK = "widefield", "confocal", "spinning disk"
TWO_PHOTON, LIGHT_SHEET = "two-photon", "light sheet"


class Figures(NamedTuple):
    """The keywords of `model_psf` that belong to a kind of microscope."""

    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def taken(self) -> tuple[str, ...]:
        return self.needed + self.optional


FIGURES = {
    WIDEFIELD: Figures(("wavelength",)),
    CONFOCAL: Figures(("wavelength", "pinhole"), ("excitation",)),
    SPINNING_DISK: Figures(("wavelength", "pinhole"), ("excitation", "pinhole_spacing")),
    TWO_PHOTON: Figures(("excitation",), ("wavelength", "pinhole")),
    LIGHT_SHEET: Figures(("wavelength", "sheet")),
}
_LIMITS = {
    "wavelength": (0.1, 3, "Give it in micrometres: 0.52 for 520 nm."),
    "excitation": (0.1, 3, "Give the laser's wavelength in micrometres: 0.488 for 488 nm."),
    "pinhole": (0.01, 30, "Give it in Airy units, such as 1."),
    "pinhole_spacing": (2, 30, "Give the pinholes' distance over their diameter, such as 5."),
    "sheet": (0.1, 200, "Give the sheet's thickness at half height in micrometres, such as 3."),
}
#: Pinhole diameters from one pinhole to the next, if that is not given. It is the widest of the
#: common disks: to assume too little haze leaves some, and too much takes light from the sample.
USUAL_SPACING = 10
_SHORTEST_PULSED = 0.6  # micrometres
AIRY_SAMPLES = 20  # radial samples per Airy radius
_FARTHEST = 140 * AIRY_SAMPLES  # samples; pinholes further away count as an even grey
_SHEET_REACH = 1.6  # thicknesses from its middle, a sheet has a thousandth of its light left


def through_pinhole(emitted: Matrix, radii: Matrix, radius: float, count: int) -> Matrix:
    """Return the light [focus, offset] that passes a pinhole of this `radius`.

    `emitted` is [focus, radius]. The source's offsets from the axis are the first `count` radii.
    Each ring of light counts by the length of its arc that lies inside the pinhole.
    """
    offsets, rings = radii[:count, None], radii
    with np.errstate(divide="ignore", invalid="ignore"):
        cosines = np.nan_to_num((offsets**2 + rings**2 - radius**2) / (2 * offsets * rings))
    return np.asarray(emitted @ (np.arccos(cosines.clip(-1, 1)) * rings).T)


@dataclass(frozen=True)
class Microscope:
    """Its figures are those of `model_psf`."""

    kind: str
    objective: Objective
    wavelength: float
    excitation: float
    pinhole: float | None = None
    pinhole_spacing: float = USUAL_SPACING
    sheet: float = math.inf

    @property
    def _sharpening(self) -> float:
        """The wavelength that sets the PSF's size."""
        return self.excitation if self.kind == TWO_PHOTON else self.wavelength

    @property
    def resolution(self) -> float:
        return self.objective.resolution(self._sharpening)

    @property
    def focal_depth(self) -> float:
        return self.objective.focal_depth(self._sharpening)

    @property
    def lit_depth(self) -> float:
        """How far from the focus the sample is lit."""
        return _SHEET_REACH * self.sheet

    def illumination(self, depths: Matrix) -> Matrix:
        """Return a Gaussian light sheet at these distances from the focus, or ones."""
        return np.asarray(0.5 ** (2 * depths / self.sheet) ** 2)

    def _passed(self, wavelength: float, count: int, foci: Matrix) -> Matrix:
        """Return the light [focus, offset] of a point that the pinhole or the disk lets through.

        A disk's pinholes lie in hexagons, and turn. So the nearest six act as a grey ring, and all
        the others as an even grey beyond it.
        """
        step, spacing = self.resolution / AIRY_SAMPLES, self.pinhole_spacing
        radius = (self.pinhole or 0) * AIRY_SAMPLES * self.wavelength / self._sharpening
        radius = max(radius, 4)  # a smaller pinhole acts as a point
        discs, grey = [(radius, 1.0)], 0.0  # the radius in steps, and the transmission
        if self.kind == SPINNING_DISK:
            grey, ring = np.pi / (2 * 3**0.5 * spacing**2), 0.75 / spacing
            edges = {2 * spacing - 1: -ring, 2 * spacing + 1: ring, (7 / grey) ** 0.5: -grey}
            discs += [(min(edge * radius, _FARTHEST), share) for edge, share in edges.items()]
        rings: Matrix = np.arange(count + math.ceil(max(discs)[0]) + 1.0) * step
        light = self.objective.intensity(wavelength, rings, foci)
        passed = sum(share * through_pinhole(light, rings, r * step, count) for r, share in discs)
        # Every plane holds the same light, but only near the focus does all lie within the rings.
        return np.asarray(passed + grey * np.pi * (light @ rings).max())

    def profile(self, radii: Matrix, foci: Matrix) -> Matrix:
        """Return the PSF [focus, radius], without a sheet. The radii are evenly spaced from 0."""
        # A scanner's pixel is where the laser is. A camera's is where the emitted light lands.
        focused, masked = self.wavelength, self.excitation
        if self.kind in (CONFOCAL, TWO_PHOTON):
            focused, masked = masked, focused
        light = self.objective.intensity(focused, radii, foci)
        if self.kind == TWO_PHOTON:
            light = light**2
        return light if self.pinhole is None else light * self._passed(masked, len(radii), foci)


def checked_microscope(kind: Any, objective: Objective, **figures: Any) -> Microscope:
    given = {name: value for name, value in figures.items() if value is not None}
    for name, value in given.items():
        check_range(name, value, *_LIMITS[name])
    if kind is None:
        kind = CONFOCAL if "pinhole" in given else WIDEFIELD
    check_choice("microscope", kind, tuple(FIGURES))
    for name in (*FIGURES[kind].needed, *["wavelength"] * ("pinhole" in given)):
        if name not in given:
            raise ValueError(f"A {kind} microscope's PSF needs {name}. {_LIMITS[name][2]}")
    for name in sorted(given.keys() - set(FIGURES[kind].taken)):
        kinds = " or ".join(repr(k) for k, figures in FIGURES.items() if name in figures.taken)
        raise ValueError(
            f"{name} does nothing in a {kind} microscope. Leave it out, or give microscope={kinds}."
        )
    emission = given.setdefault("wavelength", given.get("excitation", 0) / 2)
    laser = given.setdefault("excitation", emission)
    if kind == TWO_PHOTON and laser < _SHORTEST_PULSED:
        raise ValueError(
            f"excitation is {laser:g}, but a two-photon microscope's laser is red or infrared. "
            "Give its own wavelength, such as 0.92."
        )
    if (laser > emission) != (kind == TWO_PHOTON):
        raise ValueError(
            f"excitation is {laser:g} and wavelength {emission:g}, but the laser's wavelength is "
            "longer than the emitted one in a two-photon microscope, and only there. Correct "
            "them, or microscope."
        )
    return Microscope(kind, objective, **given)
