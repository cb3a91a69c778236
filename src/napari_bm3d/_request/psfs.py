"""A channel's PSF (none, modelled or measured): quick to describe, and computed on demand."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._arrays import Matrix
from .._findings import collected_findings
from .._psf import checked_psfs, measure_psf, model_psf, resampled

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


@dataclass(frozen=True, eq=False)
class PsfImage:
    """One channel of a file or a layer that shows a PSF, or beads to measure a PSF on."""

    name: str
    #: Returns the pixels, as (y, x) or (z, y, x) according to `ndim`.
    read: Callable[[], Any]
    ndim: int
    voxel: Voxel
    is_beads: bool
    #: A Python expression for what `read` returns, if there is one.
    python: str | None = None

    @cached_property
    def values(self) -> Any:
        return measure_psf(self.read()) if self.is_beads else np.asanyarray(self.read())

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
        return model_psf(psf.voxel_size, **dict(psf.optics))


@dataclass(frozen=True)
class ModelledPsf:
    voxel_size: tuple[float, ...]
    #: The keywords of `model_psf`, as pairs.
    optics: tuple[tuple[str, float], ...]
    #: Whether z is reversed, as the stack's planes go towards the coverslip.
    is_flipped: bool
    imports = ("model_psf",)

    @property
    def ndim(self) -> int:
        return len(self.voxel_size)

    def values(self) -> Matrix:
        return _model_values(self)[::-1] if self.is_flipped else _model_values(self)

    def python(self) -> str:
        call = call_in_python("model_psf", repr(self.voxel_size), **dict(self.optics))
        return f"{call}[::-1]" if self.is_flipped else call

    def record(self) -> dict[str, Any]:
        flipped = {"towards_coverslip": True} if self.is_flipped else {}
        return {"kind": "model", "voxel_size": [*self.voxel_size], **dict(self.optics), **flipped}

    def __str__(self) -> str:
        optics = dict(self.optics)
        phrases = [
            "confocal PSF" if "pinhole" in optics else "widefield PSF",
            f"NA {optics['na']:.4g}",
            f"immersion {optics['index']:.4g}",
            f"emission {1000 * optics['wavelength']:.4g} nm",
        ]
        if "pinhole" in optics:
            laser = f"{1000 * optics['excitation']:.4g} nm" if "excitation" in optics else None
            phrases += [f"excitation {laser or 'taken as the emission'}"]
            phrases += [f"pinhole {optics['pinhole']:.3g} Airy units"]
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

    @property
    def imports(self) -> tuple[str, ...]:
        return ("measure_psf",) if self.image.is_beads else ()

    @property
    def _is_resampled(self) -> bool:
        return any(step not in (None, 1) for step in self.steps)

    def values(self) -> Any:
        values = self.image.values
        if values.ndim > self.ndim:
            values = values[len(values) // 2]
        if not self._is_resampled:
            return values
        return _resampled(values, [step or 1 for step in self.steps])

    def python(self) -> str | None:
        if (code := self.image.python) is None or self._is_resampled:
            return None
        code = call_in_python("measure_psf", code) if self.image.is_beads else code
        return f"(p := {code})[len(p) // 2]" if self.image.ndim > self.ndim else code

    def record(self) -> dict[str, Any]:
        values = np.ascontiguousarray(self.image.values)
        return {
            "kind": "beads" if self.image.is_beads else "image",
            "name": self.image.name,
            "shape": [*values.shape],
            "crc32": zlib.crc32(values.tobytes()),
            "used": str(self),
        }

    def __str__(self) -> str:
        image, psf_voxel = self.image, self.image.voxel[-self.ndim :]
        phrases = [f"PSF {'measured on the beads in' if image.is_beads else 'from'} {image.name}"]
        if self.ndim == 2:
            phrases.append(
                "plane by plane with its middle plane" if image.ndim == 3 else "plane by plane"
            )
        if self._is_resampled:
            phrases.append(f"resampled from voxels of {steps_in_words(psf_voxel)} to the image's")
        letters = zip("zyx"[-self.ndim :], self.steps, strict=True)
        if unknown := ", ".join(letter for letter, step in letters if step is None):
            phrases.append(
                f"taken to have the image's steps along {unknown}, as not both are known"
            )
        return ", ".join(phrases)


Psf = IdentityPsf | ModelledPsf | MeasuredPsf


def values_of(psf: Psf, coarseness: tuple[float, ...]) -> Any:
    """Return the PSF for voxels that are `coarseness` times as large along z, y and x."""
    if set(coarseness) == {1}:
        return psf.values()
    return _resampled(psf.values(), coarseness[-psf.ndim :])
