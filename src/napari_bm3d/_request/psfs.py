"""A channel's PSF as the front ends hold it: quick to make and to describe, and computed later."""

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
#: Along z, y and x, in micrometres.
Voxel = tuple[float | None, float | None, float | None]


def steps_in_words(steps: tuple[float | None, ...]) -> str:
    return " x ".join("?" if each is None else f"{each:.4g}" for each in steps) + f" {MICRON}"


def call_in_python(function: str, *given: str, **keywords: Any) -> str:
    return f"{function}({', '.join([*given, *(f'{k}={v!r}' for k, v in keywords.items())])})"


def _resampled(psf: Any, steps: Sequence[float]) -> Matrix:
    with collected_findings():  # they come again when it is used
        return resampled(checked_psfs(psf)[0], steps)


@dataclass(frozen=True, eq=False)
class PsfImage:
    """One channel of a file or a layer that shows a PSF, or the beads to make one of."""

    name: str
    #: Returns (y, x) or (z, y, x), as `ndim` says.
    read: Callable[[], Any]
    ndim: int
    voxel: Voxel
    is_beads: bool
    #: An expression for what `read` returns, if there is one.
    python: str | None = None

    @cached_property
    def values(self) -> Any:
        return measure_psf(self.read()) if self.is_beads else np.asanyarray(self.read())

    @cached_property
    def crc32(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.read(), float).tobytes())


@dataclass(frozen=True)
class Unsharpened:
    ndim: int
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
def _modelled(psf: "Modelled") -> Matrix:
    with collected_findings():  # they come again when it is used
        return model_psf(psf.voxel_size, **dict(psf.optics))


@dataclass(frozen=True)
class Modelled:
    voxel_size: tuple[float, ...]
    #: The keywords of `model_psf`, as pairs.
    optics: tuple[tuple[str, float], ...]
    is_flipped: bool
    imports = ("model_psf",)

    @property
    def ndim(self) -> int:
        return len(self.voxel_size)

    def values(self) -> Matrix:
        return _modelled(self)[::-1] if self.is_flipped else _modelled(self)

    def python(self) -> str:
        call = call_in_python("model_psf", repr(self.voxel_size), **dict(self.optics))
        return call + "[::-1]" * self.is_flipped

    def record(self) -> dict[str, Any]:
        flipped = {"towards_coverslip": True} if self.is_flipped else {}
        return {"kind": "model", "voxel_size": [*self.voxel_size], **dict(self.optics), **flipped}

    def __str__(self) -> str:
        own = dict(self.optics)
        said = [
            "confocal PSF" if "pinhole" in own else "widefield PSF",
            f"NA {own['na']:.4g}",
            f"immersion {own['index']:.4g}",
            f"emission {1000 * own['wavelength']:.4g} nm",
        ]
        if "pinhole" in own:
            laser = f"{1000 * own['excitation']:.4g} nm" if "excitation" in own else None
            said += [f"excitation {laser or 'taken as the emission'}"]
            said += [f"pinhole {own['pinhole']:.3g} Airy units"]
        if "depth" in own:
            said += [f"{own['depth']:g} {MICRON} deep in a sample of {own['sample_index']:.4g}"]
            way = "towards" if self.is_flipped else "away from"
            said += [f"planes going {way} the coverslip"] * (self.ndim == 3)
        cells = "voxels" if self.ndim == 3 else "plane by plane, pixels"
        return ", ".join([*said, f"{cells} of {steps_in_words(self.voxel_size)}"])


@dataclass(frozen=True)
class MeasuredPsf:
    image: PsfImage
    ndim: int
    #: Those of the image that is deconvolved, in the PSF's. None where either is not known.
    steps: tuple[float | None, ...]

    @property
    def imports(self) -> tuple[str, ...]:
        return ("measure_psf",) * self.image.is_beads

    @property
    def _is_resampled(self) -> bool:
        return any(each not in (None, 1) for each in self.steps)

    def values(self) -> Any:
        values = self.image.values
        if values.ndim > self.ndim:
            values = values[len(values) // 2]
        if not self._is_resampled:
            return values
        return _resampled(values, [each or 1 for each in self.steps])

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
        image, own = self.image, self.image.voxel[-self.ndim :]
        said = [f"PSF {'measured on the beads in' if image.is_beads else 'from'} {image.name}"]
        if self.ndim == 2:
            said.append("plane by plane" + " with its middle plane" * (image.ndim == 3))
        if self._is_resampled:
            said.append(f"resampled from voxels of {steps_in_words(own)} to the image's")
        letters = zip("zyx"[-self.ndim :], self.steps, strict=True)
        if unknown := ", ".join(letter for letter, step in letters if step is None):
            said.append(f"taken to have the image's steps along {unknown}, as not both are known")
        return ", ".join(said)


Psf = Unsharpened | Modelled | MeasuredPsf


def values_of(psf: Psf, coarseness: tuple[float, ...]) -> Any:
    """Return it for voxels that are so many times as large along z, y and x."""
    if set(coarseness) == {1}:
        return psf.values()
    return _resampled(psf.values(), coarseness[-psf.ndim :])
