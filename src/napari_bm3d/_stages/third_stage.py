"""BM3D's third stage: give back faint things that were removed, and remove faint artefacts.

BM3D has the same thresholds in every image. But a bump of four sigmas is most likely a spot where
many faint spots stand, and noise in an empty field. A small fitted network tells these apart.

The stage needs the recording itself, with unit noise. In dim light the method is given a mix of the
recording and a pilot, so there `photons/stage.py` calls `refine`, once it has undone the mix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._gate_network import Situation, correction
from .._methods import PlaneNoise
from .._section import Planes, bundles
from .._threads import ThreadPool
from .stage import BasisSection, RemainingStages


class Denoised(NamedTuple):
    """Planes (channel, y, x) with unit noise, and their results, which are refined in place."""

    noisy: Planes
    results: Planes
    #: The skewness of the noise at each pixel. None stands for zeros, as of Gaussian noise.
    skews: Planes | None
    noise: PlaneNoise
    #: Whether the channels are a luminance and two chrominances.
    is_colour: bool
    #: Whether the planes are separate small images, and not a stack.
    is_bundle: bool


@dataclass(frozen=True)
class ThirdStage:
    #: The method that the stage follows, as one of the network's `METHODS`.
    method: str
    #: For a stack: takes a number of planes to the sigma of their mean.
    sigma_of_mean: Callable[[int], float] | None = None

    def __call__(self, section: BasisSection, remaining: RemainingStages[BasisSection]) -> Planes:
        results, basis = remaining(section), section.basis
        if not section.is_mix:
            # A stand-in only repeats its neighbours, and must not make their evidence count twice.
            noisy = [
                np.where(filled, result, plane) if filled.any() else plane
                for plane, result, filled in zip(
                    section.planes, results, section.filled, strict=True
                )
            ]
            is_colour = basis.matrix is not None
            planes = Denoised(noisy, results, None, basis.noise, is_colour, section.is_bundle)
            self.refine(planes, remaining.pool)
        return results

    def refine(self, planes: Denoised, pool: ThreadPool) -> None:
        count = len(planes.results)
        # The methods for stacks denoise a single plane as "normal" does.
        method = "normal" if self.method == "stack" and count == 1 else self.method

        def refine_planes(indices: range) -> None:
            noisy, results = _joined(planes.noisy, indices), _joined(planes.results, indices)
            skews = None if planes.skews is None else _joined(planes.skews, indices)
            situations = _situations(planes, method) * len(indices)
            changes = correction(noisy, results, skews, situations, pool)
            for index, change in zip(indices, np.split(changes, len(indices)), strict=True):
                planes.results[index][:] += change

        tasks = [slice(count)] if planes.is_bundle else bundles(count, planes.results[0][0].size)
        list(pool.map(refine_planes, [range(count)[task] for task in tasks]))
        if method == "stack" and self.sigma_of_mean is not None:
            _refine_mean(planes, self.sigma_of_mean(count), pool)


def _joined(planes: Planes, indices: range) -> Floats:
    return planes[indices[0]] if len(indices) == 1 else np.concatenate([planes[i] for i in indices])


def _situations(planes: Denoised, method: str) -> list[Situation]:
    densities = planes.noise.densities
    components = ["luminance", "chrominance", "chrominance"] if planes.is_colour else None
    return [
        Situation(method, components[c] if components else "grey", density)
        for c, density in enumerate(densities)
    ]


def _mean(planes: Planes, divisor: float = 1.0) -> Floats:
    total = np.zeros(planes[0].shape)
    for plane in planes:
        total += plane
    return np.asarray(total / (len(planes) * divisor), np.float32)


def _refine_mean(planes: Denoised, sigma: float, pool: ThreadPool) -> None:
    """Give back what stands in all planes of a stack, but is too faint to show in any one."""
    noisy, result = _mean(planes.noisy, sigma), _mean(planes.results, sigma)
    skews = None if planes.skews is None else _mean(planes.skews)
    change = correction(noisy, result, skews, _situations(planes, "mean"), pool)
    change *= np.float32(sigma)
    for plane in planes.results:
        plane[:] += change
