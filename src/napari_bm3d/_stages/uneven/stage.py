"""Bring a plane whose noise is uneven to one level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Matrix
from ..._section import Planes
from ..local_means import interpolate_cells, local_mean
from ..stage import BasisSection, RemainingStages
from .measuring import SectionNoise, measure_section

_SCATTER = 0.08  # of the logarithm of a plane's sigma: a smaller step between planes is chance
_STEADY_PLANES, _ODD = 3.0, 1.8


def steadied(sigmas: list[Matrix], uneven: str) -> Sequence[Matrix]:
    """Take the scatter out of the sigmas of a stack's planes: it would make the planes flicker."""
    if len(sigmas) == 1:
        return sigmas
    from scipy.ndimage import gaussian_filter1d  # slow to import

    maps = np.array(np.broadcast_arrays(*sigmas))
    logarithms = np.log(np.maximum(maps, 0.1 * np.median(maps) + 1e-20))
    levels = logarithms.mean(axis=(1, 2), keepdims=True)
    field = np.median(logarithms - levels, axis=0)
    if uneven == "field":
        return [np.exp(field + np.median(levels))] * len(sigmas)
    smooth = gaussian_filter1d(levels, _STEADY_PLANES, axis=0, mode="nearest")
    return list(np.exp(field + np.where(abs(levels - smooth) > _SCATTER, levels, smooth)))


def odd_planes(sigmas: Sequence[Matrix]) -> Flags:
    """Mark planes far noisier than those around them: evened, they no longer look like those."""
    levels = np.pad([np.mean(each) for each in sigmas], 2, "reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(levels, 5), axis=1)
    return np.asarray(levels[2:-2] > _ODD * usual)


class _EvenPlane(NamedTuple):
    """`planes` (channel, y, x) are the originals less `bases`, over `scales`."""

    planes: Floats
    bases: list[Floats]
    scales: list[Floats]

    @staticmethod
    def of(planes: Floats, sigmas: Sequence[Matrix]) -> "_EvenPlane":
        evened = _EvenPlane(np.empty_like(planes), [], [])
        for plane, own, out in zip(planes, sigmas, evened.planes, strict=True):
            # A plane without noise gets a sigma that float32 can still divide by.
            scale = np.maximum(own, 1e-6 * np.ptp(plane) + 1e-20).astype(np.float32)
            base = np.zeros_like(scale)
            if scale.size > 1:
                # Dividing the signal's level by the map would print the map on the image.
                scale = interpolate_cells(scale[None], plane.shape)[0]
                base = local_mean(plane[None])[0]
            np.divide(plane - base, scale, out=out)
            evened.bases.append(base)
            evened.scales.append(scale)
        return evened

    def undo(self, denoised: Floats) -> Floats:
        parts = zip(denoised, self.scales, self.bases, strict=True)
        return np.array([plane * scale + base for plane, scale, base in parts])


@dataclass(frozen=True)
class Evened:
    uneven: str

    def __call__(self, section: BasisSection, rest: RemainingStages[BasisSection]) -> Planes:
        basis, uneven = section.basis, self.uneven

        def measure(plane: Floats, filled: Flags) -> list[SectionNoise]:
            return [
                measure_section(channel * np.float32(basis.sigma_factor), filled, spectrum, uneven)
                for channel, spectrum in zip(plane, basis.spectra, strict=True)
            ]

        noises = rest.map(measure, section.planes, section.filled)
        sigmas = [steadied([n.sigmas for n in own], uneven) for own in zip(*noises, strict=True)]
        evened = rest.map(_EvenPlane.of, section.planes, list(zip(*sigmas, strict=True)))
        spectra = np.mean([[noise.spectrum for noise in own] for own in noises], axis=0)
        measured = replace(section, basis=basis.with_spectra(spectra))
        results, is_odd = [each.planes for each in evened], odd_planes(sigmas[0])
        for together in (*np.flatnonzero(is_odd)[:, None], np.flatnonzero(~is_odd)):
            own = measured.with_planes([results[z] for z in together], len(together) / len(results))
            own = replace(own, filled=[section.filled[int(z)] for z in together])
            for z, result in zip(together, rest(own), strict=True):
                results[z] = result
        return rest.map(_EvenPlane.undo, evened, results)
