"""A stage changes a section, hands it to the remaining stages, and undoes its change.

A section is a block of an image's planes. The last stage calls the method, such as BM3D, which
expects unit noise: noise with a variance of one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._methods import PaperScale, PlaneNoise
from .._noise import binned_density, unit_density
from .._section import Planes, Section
from .._threads import Result, ThreadPool


@dataclass(frozen=True)
class Basis:
    """A colour basis or one channel: the components that a method filters, and their noise."""

    #: Takes three channels to components with unit noise. None leaves a single channel as it is.
    matrix: Matrix | None
    #: The noise's variance by [component, DCT coefficient], with a mean of one in each component.
    spectra: Matrix
    #: The noise's density by [component, coarse band], if the model gives it.
    coarse: Matrix | None
    #: The noise on the papers' scale of 0 to 255, if the method needs that.
    scale: PaperScale | None
    #: The sigma that the filter assumes, divided by the noise model's sigma.
    sigma_factor: float
    #: Binning factors along y and x, for a second pass over widely correlated noise.
    binning: tuple[int, int]

    def with_spectra(self, spectra: Matrix) -> "Basis":
        is_same = np.array_equal(spectra, self.spectra)
        return self if is_same else replace(self, spectra=spectra, coarse=None)

    @cached_property
    def noise(self) -> PlaneNoise:
        coarse = [None] * len(self.spectra) if self.coarse is None else self.coarse
        return PlaneNoise(tuple(map(unit_density, self.spectra, coarse)), self.scale)

    @cached_property
    def binned_noise(self) -> tuple[Floats, PlaneNoise]:
        """Each component's sigma after binning, and the binned noise scaled to unit variance."""
        densities = [binned_density(density, self.binning) for density in self.noise.densities]
        variances = np.mean(densities, axis=(1, 2), keepdims=True)
        noise = PlaneNoise(tuple(densities / variances), self.scale)
        return np.sqrt(variances).astype(np.float32), noise


@dataclass(frozen=True, kw_only=True)
class FilledSection(Section):
    """A section from the stabilising stage on: finite float32, whose noise has unit variance."""

    #: For each plane, a mask of the pixels that were missing, and have been filled in.
    filled: Planes
    #: The section's middle plane before stabilising, in the image's units.
    raw: NDArray[Any]
    #: Whether dim channels have been mixed with a pilot, and so are no longer the recording.
    is_mix: bool = False

    @property
    def missing(self) -> Planes:
        return self.filled


@dataclass(frozen=True, kw_only=True)
class BasisSection(FilledSection):
    """A section from the colour stage on. Its channels are the components of `basis`."""

    basis: Basis


#: Denoises planes with unit noise. It takes the planes, a description of their noise, and the
#: amount by which to advance the progress bar.
UnitDenoiser = Callable[[Planes, PlaneNoise, float], Planes]
Input = TypeVar("Input", bound=Section)
Earlier = TypeVar("Earlier", bound=Section)


@dataclass(frozen=True)
class RemainingStages(Generic[Input]):
    """The stages that are still to come, and at their end the method."""

    #: Returns a section's planes, denoised, in the same units as its input.
    run: Callable[[Input], Planes]
    pool: ThreadPool

    def __call__(self, section: Input) -> Planes:
        return self.run(section)

    def preceded_by(
        self, stage: "Callable[[Earlier, RemainingStages[Input]], Planes]"
    ) -> "RemainingStages[Earlier]":
        """Return a chain that starts with `stage`, which may change the type of the section."""
        return RemainingStages(lambda section: stage(section, self), self.pool)

    def map(self, step: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """Like the built-in `map`, but in threads. The items are usually planes."""

        def run(values: tuple[Any, ...]) -> Result:
            self.pool.advance(0)  # raises if the call was cancelled
            return step(*values)

        return list(self.pool.map(run, list(zip(*arguments, strict=True))))


#: A stage that runs before stabilising, and so works in the image's units.
Stage = Callable[[Section, RemainingStages[Section]], Planes]
