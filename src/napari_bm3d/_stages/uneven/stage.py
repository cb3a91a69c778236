"""The stage that divides planes by their local noise level, so that the noise is even."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Matrix
from ..._section import Planes
from ..local_means import interpolate_cells, local_mean
from ..stage import BasisSection, RemainingStages
from .measuring import SectionNoise, measure_section

# The sampling error of a plane's log sigma. A plane that departs by less from the curve smoothed
# along z takes the smoothed value.
_LEVEL_ERROR = 0.08
_SMOOTHING_PLANES = 3.0  # the standard deviation of that smoothing, in planes
# A plane is denoised alone if its sigma is this many times the median of the five planes around it.
_OUTLIER_RATIO = 1.8


def smoothed_along_z(sigmas: list[Matrix], uneven: str) -> Sequence[Matrix]:
    """Smooth the sigmas of a stack's planes, as their sampling errors would make it flicker.

    Each plane's sigmas become one pattern over the field, common to all planes, times a level.
    """
    if len(sigmas) == 1:
        return sigmas
    from scipy.ndimage import gaussian_filter1d  # slow to import

    maps = np.array(np.broadcast_arrays(*sigmas))
    logarithms = np.log(np.maximum(maps, 0.1 * np.median(maps) + 1e-20))
    levels = logarithms.mean(axis=(1, 2), keepdims=True)
    field = np.median(logarithms - levels, axis=0)
    if uneven == "field":
        return [np.exp(field + np.median(levels))] * len(sigmas)
    smooth = gaussian_filter1d(levels, _SMOOTHING_PLANES, axis=0, mode="nearest")
    return list(np.exp(field + np.where(abs(levels - smooth) > _LEVEL_ERROR, levels, smooth)))


def outlier_planes(sigmas: Sequence[Matrix]) -> Flags:
    """Flag planes far noisier than their neighbours. Dividing by sigma would make them unalike."""
    levels = np.pad([np.mean(sigma) for sigma in sigmas], 2, "reflect")
    medians = np.median(np.lib.stride_tricks.sliding_window_view(levels, 5), axis=1)
    return np.asarray(levels[2:-2] > _OUTLIER_RATIO * medians)


class _EvenPlane(NamedTuple):
    """`planes` (channel, y, x) are `(originals - backgrounds) / scales`."""

    planes: Floats
    backgrounds: list[Floats]
    scales: list[Floats]

    @staticmethod
    def of(planes: Floats, sigmas: Sequence[Matrix]) -> "_EvenPlane":
        evened = _EvenPlane(np.empty_like(planes), [], [])
        for plane, sigma, out in zip(planes, sigmas, evened.planes, strict=True):
            # A plane without noise gets a sigma that float32 can still divide by.
            scale = np.maximum(sigma, 1e-6 * np.ptp(plane) + 1e-20).astype(np.float32)
            background = np.zeros_like(scale)
            if scale.size > 1:
                scale = interpolate_cells(scale[None], plane.shape)[0]
                # Subtract the local mean, or dividing would imprint the scale on the image.
                background = local_mean(plane[None])[0]
            np.divide(plane - background, scale, out=out)
            evened.backgrounds.append(background)
            evened.scales.append(scale)
        return evened

    def undo(self, denoised: Floats) -> Floats:
        channels = zip(denoised, self.scales, self.backgrounds, strict=True)
        return np.array([plane * scale + background for plane, scale, background in channels])


@dataclass(frozen=True)
class Evened:
    """The stage that measures the local noise level, and divides by it while denoising."""

    #: Where the level changes: over the "field", between "planes", or "both".
    uneven: str

    def __call__(self, section: BasisSection, remaining: RemainingStages[BasisSection]) -> Planes:
        basis, uneven = section.basis, self.uneven

        def measure(plane: Floats, filled: Flags) -> list[SectionNoise]:
            return [
                measure_section(channel * np.float32(basis.sigma_factor), filled, spectrum, uneven)
                for channel, spectrum in zip(plane, basis.spectra, strict=True)
            ]

        noises = remaining.map(measure, section.planes, section.filled)
        sigmas = [
            smoothed_along_z([noise.sigmas for noise in channel], uneven)
            for channel in zip(*noises, strict=True)
        ]
        evened = remaining.map(_EvenPlane.of, section.planes, list(zip(*sigmas, strict=True)))
        spectra = np.mean([[noise.spectrum for noise in plane] for plane in noises], axis=0)
        measured = replace(section, basis=basis.with_spectra(spectra))
        results, is_outlier = [even.planes for even in evened], outlier_planes(sigmas[0])
        # Denoise each outlier plane alone, and then all the other planes together.
        for indices in (*np.flatnonzero(is_outlier)[:, None], np.flatnonzero(~is_outlier)):
            subset = measured.with_planes(
                [results[z] for z in indices], len(indices) / len(results)
            )
            subset = replace(subset, filled=[section.filled[int(z)] for z in indices])
            for z, result in zip(indices, remaining(subset), strict=True):
                results[z] = result
        return remaining.map(_EvenPlane.undo, evened, results)
