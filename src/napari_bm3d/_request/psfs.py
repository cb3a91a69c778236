"""A channel's PSF (none, modelled or measured): quick to describe, and computed on demand."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix
from .._files import CONFOCAL, SPINNING_DISK, WIDEFIELD
from .._findings import PYTHON, collected_findings
from .._psf import USUAL_SPACING, average_of_beads, checked_psfs, model_psf, resampled

MICRON = "\N{MICRO SIGN}m"
#: A voxel's size along z, y and x, in micrometres. None where it is not known.
Voxel = tuple[float | None, float | None, float | None]


def steps_in_words(steps: tuple[float | None, ...]) -> str:
    """Format a voxel size, given as the step along each axis in micrometres."""
    return " x ".join("?" if step is None else f"{step:.4g}" for step in steps) + f" {MICRON}"


def call_in_python(function: str, *given: str, **keywords: Any) -> str:
    """Return the code of a call. `given` are the positional arguments, already as code."""
    return f"{function}({', '.join([*given, *(f'{k}={v!r}' for k, v in keywords.items())])})"


def _resampled(psf: Any, ratios: Sequence[float]) -> Matrix:
    with collected_findings():  # silenced, as the call that uses the PSF repeats them
        return resampled(checked_psfs(psf)[0], ratios)


class BeadSize(NamedTuple):
    """The keywords of `measure_psf`."""

    bead_size: float
    voxel_size: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class PsfImage:
    """One channel of a file or a layer that shows a PSF, or beads to measure a PSF on."""

    name: str
    #: Returns the pixels, as (y, x) or (z, y, x) according to `ndim`.
    read: Callable[[], Any]
    ndim: int
    voxel: Voxel
    is_beads: bool
    #: For a layer, a Python expression for what `read` returns.
    python: str = ""
    _psfs: dict[BeadSize | None, tuple[Any, str]] = field(default_factory=dict, init=False)

    def psf(self, size: BeadSize | None) -> tuple[Any, str]:
        """Return the PSF, and a sentence on the beads that it is the mean of, if any."""
        if not self.is_beads:
            return self._pixels, ""
        if size not in self._psfs:
            values, notice = average_of_beads(self.read(), *size or (None, None))
            self._psfs[size] = values, notice.worded(PYTHON)
        return self._psfs[size]

    @cached_property
    def _pixels(self) -> Any:
        return np.asanyarray(self.read())

    @cached_property
    def crc32(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.read(), float).tobytes())


@dataclass(frozen=True)
class IdentityPsf:
    """A single point, for a channel that is to be denoised but not sharpened."""

    ndim: int
    #: The names that the code from `python` needs to import.
    imports = ()

    def values(self) -> Matrix:
        return np.ones((1,) * self.ndim)

    def python(self) -> str:
        return repr(self.values().tolist())

    def record(self) -> dict[str, Any]:
        return {"kind": "none"}

    def __str__(self) -> str:
        return "no PSF, so it is only denoised"


@lru_cache(8)
def _model_values(psf: "ModelledPsf") -> Matrix:
    with collected_findings():  # silenced, as the call that uses the PSF repeats them
        return model_psf(psf.voxel_size, **psf.keywords)


@dataclass(frozen=True)
class ModelledPsf:
    microscope: str
    voxel_size: tuple[float, ...]
    #: The other keywords of `model_psf`, as pairs.
    optics: tuple[tuple[str, float], ...]
    #: Whether z is reversed, as the stack's planes go towards the coverslip.
    is_flipped: bool
    imports = ("model_psf",)

    @property
    def ndim(self) -> int:
        return len(self.voxel_size)

    @property
    def keywords(self) -> dict[str, Any]:
        is_implied = self.microscope in (WIDEFIELD, CONFOCAL)
        return dict(self.optics) | ({} if is_implied else {"microscope": self.microscope})

    def values(self) -> Matrix:
        return _model_values(self)[::-1] if self.is_flipped else _model_values(self)

    def python(self) -> str:
        call = call_in_python("model_psf", repr(self.voxel_size), **self.keywords)
        return f"{call}[::-1]" if self.is_flipped else call

    def record(self) -> dict[str, Any]:
        flipped = {"towards_coverslip": True} if self.is_flipped else {}
        return {"kind": "model", "voxel_size": [*self.voxel_size], **self.keywords, **flipped}

    def __str__(self) -> str:
        optics = dict(self.optics)
        phrases = [
            f"{self.microscope} PSF",
            f"NA {optics['na']:.4g}",
            f"immersion {optics['index']:.4g}",
        ]
        for name, word in (("wavelength", "emission"), ("excitation", "excitation")):
            if name in optics:
                phrases += [f"{word} {1000 * optics[name]:.4g} nm"]
        if "pinhole" in optics:
            phrases += [] if "excitation" in optics else ["excitation taken as the emission"]
            phrases += [f"pinhole {optics['pinhole']:.3g} Airy units"]
        if self.microscope == SPINNING_DISK:
            spacing = optics.get("pinhole_spacing", f"taken as {USUAL_SPACING}")
            phrases += [f"spacing {str(spacing).removesuffix('.0')} pinholes"]
        if "sheet" in optics:
            phrases += [f"sheet {optics['sheet']:.3g} {MICRON} thick"]
        if "depth" in optics:
            phrases += [
                f"{optics['depth']:g} {MICRON} deep in a sample of {optics['sample_index']:.4g}"
            ]
            direction = "towards" if self.is_flipped else "away from"
            if self.ndim == 3:
                phrases += [f"planes going {direction} the coverslip"]
        cells = "voxels" if self.ndim == 3 else "plane by plane, pixels"
        return ", ".join([*phrases, f"{cells} of {steps_in_words(self.voxel_size)}"])


@dataclass(frozen=True)
class MeasuredPsf:
    image: PsfImage
    #: The number of axes to deconvolve along. If `image` has one more, its middle plane is used.
    ndim: int
    #: Along each axis, the voxel size of the data to deconvolve over that of `image`. None where
    #: either is not known.
    steps: tuple[float | None, ...]
    size: BeadSize | None = None

    @property
    def imports(self) -> tuple[str, ...]:
        return ("measure_psf",) if self.image.is_beads else ()

    @property
    def zoom(self) -> tuple[float, ...] | None:
        """The `psf_zoom` that brings the PSF to the image's voxels, or None if it has them."""
        zoom = tuple(round(1 / (step or 1), 6) for step in self.steps)
        return None if set(zoom) == {1} else zoom

    def values(self) -> Any:
        values = self.image.psf(self.size)[0]
        if values.ndim > self.ndim:
            values = values[len(values) // 2]
        return _resampled(values, [1 / factor for factor in self.zoom]) if self.zoom else values

    def python(self) -> str:
        code = self.image.python
        if self.image.is_beads:
            code = call_in_python("measure_psf", code, **self.size._asdict() if self.size else {})
        return f"(p := {code})[len(p) // 2]" if self.image.ndim > self.ndim else code

    def record(self) -> dict[str, Any]:
        psf, beads = self.image.psf(self.size)
        values = np.ascontiguousarray(psf)
        return {
            "kind": "beads" if self.image.is_beads else "image",
            "name": self.image.name,
            "shape": [*values.shape],
            "crc32": zlib.crc32(values.tobytes()),
            "used": str(self),
            **({"beads": beads} if beads else {}),
        }

    def __str__(self) -> str:
        image, psf_voxel = self.image, self.image.voxel[-self.ndim :]
        phrases = [f"PSF {'measured on the beads in' if image.is_beads else 'from'} {image.name}"]
        if self.size:
            phrases.append(f"less their size of {self.size.bead_size:g} {MICRON}")
        if self.ndim == 2:
            phrases.append(
                "plane by plane with its middle plane" if image.ndim == 3 else "plane by plane"
            )
        if self.zoom:
            phrases.append(f"resampled from voxels of {steps_in_words(psf_voxel)} to the image's")
        letters = zip("zyx"[-self.ndim :], self.steps, strict=True)
        if unknown := ", ".join(letter for letter, step in letters if step is None):
            phrases.append(
                f"taken to have the image's steps along {unknown}, as not both are known"
            )
        return ", ".join(phrases)


Psf = IdentityPsf | ModelledPsf | MeasuredPsf


def beads_of(psf: Psf) -> str:
    """Say how many beads were used and why others were not, or return "" if there are none."""
    return psf.image.psf(psf.size)[1] if isinstance(psf, MeasuredPsf) else ""


def cleaned_values(psf: Psf) -> Matrix:
    """Return the PSF as `deconvolve` takes it."""
    with collected_findings():  # silenced, as the call that uses the PSF repeats them
        return checked_psfs(psf.values())[0]


def values_of(psf: Psf, coarseness: tuple[float, ...]) -> Any:
    """Return the PSF for voxels that are `coarseness` times as large along z, y and x."""
    if set(coarseness) == {1}:
        return psf.values()
    return _resampled(psf.values(), coarseness[-psf.ndim :])
