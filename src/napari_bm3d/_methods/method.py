"""The protocols that a denoising method fits, and what it is told about the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from .._arrays import Floats, Matrix
from .._section import BUNDLE_PIXELS
from .tiles import TileMap


@dataclass(frozen=True)
class PaperScale:
    """The noise on the scale of 0 to 255 that the papers' parameter tables assume."""

    #: The noise's standard deviation, as the root mean square over the channels.
    sigma: float
    #: The noise's standard deviation in the luminance, on which blocks are matched.
    luminance_sigma: float
    #: The image's mean over its standard deviation.
    mean_over_deviation: float


@dataclass(frozen=True)
class PlaneNoise:
    """What a method may know about its planes' noise, beyond its variance of one."""

    #: Each channel's spectral density, as `power_density` gives it, or None for white noise.
    densities: tuple[Matrix | None, ...]
    #: Given only to a method whose `needs_paper_scale` is true.
    scale: PaperScale | None = None


class Method(Protocol):
    """Denoises finite float32 planes (channel, y, x). The first channel is the luminance."""

    @property
    def passes(self) -> int:
        """How often the method calls `tile_map`. The progress bar gives each call equal weight."""

    @property
    def needs_paper_scale(self) -> bool: ...

    @property
    def third_stage(self) -> str | None:
        """What the third stage's network knows this method as, or None if it is not to run."""

    def __call__(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats: ...


@runtime_checkable
class BundleMethod(Protocol):
    """A method that can also take a *bundle* of independent planes, as (channel, plane, y, x)."""

    def denoise_bundle(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats: ...


class SectionMethod(Protocol):
    """Denoises a section (a piece of a stack), given as its planes (channel, y, x) in order."""

    @property
    def passes(self) -> int: ...

    def __call__(
        self, planes: Sequence[Floats], noise: PlaneNoise, tile_map: TileMap
    ) -> Sequence[Floats]: ...


@dataclass(frozen=True)
class EachPlane:
    """Makes a `SectionMethod` of a `Method`, by denoising the planes independently."""

    method: Method

    @property
    def passes(self) -> int:
        return self.method.passes

    def __call__(
        self, planes: Sequence[Floats], noise: PlaneNoise, tile_map: TileMap
    ) -> Sequence[Floats]:
        # The Python around the kernels holds the GIL. A bundle runs it once for all its planes.
        is_bundle = len(planes) > 1 and len(planes) * planes[0][0].size <= BUNDLE_PIXELS
        if is_bundle and isinstance(self.method, BundleMethod):
            return list(
                self.method.denoise_bundle(np.stack(planes, 1), noise, tile_map).swapaxes(0, 1)
            )
        return [self.method(plane, noise, tile_map) for plane in planes]
