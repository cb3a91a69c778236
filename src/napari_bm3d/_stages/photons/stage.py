"""The stage that stabilises the noise's variance.

A dim channel is first mixed with a pilot: a denoised copy of it, binned by two (see
`sparse_counts.py`). A batch is an array (plane, channel, y, x). A bundle is a section whose planes
are separate small images, and not a stack.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._methods import PlaneNoise
from ..._section import Planes, Section, as_floats, bundles
from ..._simd import binned
from ..._threads import ThreadPool
from ..colour import ColourTransform, mixed_channels
from ..local_means import local_mean
from ..stage import FilledSection, RemainingStages
from ..third_stage import Denoised, ThirdStage
from .sparse_counts import AtUnitNoise, DimChannel, which_are_dim
from .stabilisation import Stabilisation, UnitBatch, align_levels
from .stabilisers import Stabiliser


class _DimBatch:
    """A batch with dim channels. Call `halved`, `forward` and `backward`, in that order.

    With a third stage, call `at_unit_noise` before `backward`.
    """

    def __init__(
        self,
        batch: NDArray[Any],
        dim: dict[int, Stabiliser],
        stabilisation: Stabilisation,
        pool: ThreadPool,
    ) -> None:
        self._batch, self._stabilisation, self._pool = batch, stabilisation, pool
        self._dim = {c: DimChannel(batch[:, c], stabiliser, pool) for c, stabiliser in dim.items()}
        self._bright = [c for c in range(batch.shape[1]) if c not in dim]
        self._is_linearised = False

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        with np.errstate(invalid="ignore", over="ignore"):
            channels = [
                self._dim[c].halved()
                if c in self._dim
                else binned(as_floats(self._batch[:, c]), (2, 2))
                for c in range(self._batch.shape[1])
            ]
        return np.stack(channels, axis=1)

    def forward(self, pilots: Matrix) -> UnitBatch:
        """Mix the dim channels with `pilots`, which is `halved` denoised, and stabilise."""
        shape = self._batch.shape
        if self._bright:
            unit = self._stabilisation.forward(self._batch, self._pool)
        else:
            unit = UnitBatch(
                np.empty(shape, "f4"), np.empty((*shape[:2], 1, 1)), np.empty(shape, bool)
            )
        for c, channel in self._dim.items():
            channel.mix(pilots[:, c], unit.values[:, c])
            unit.levels[:, c], unit.missing[:, c] = 0, channel.missing
        return unit

    def at_unit_noise(self, denoised: Floats, unit: UnitBatch) -> AtUnitNoise:
        """Undo the mix, and return the recording and its result. Both inputs are overwritten."""
        pair, self._is_linearised = (
            AtUnitNoise(unit.values, denoised, np.zeros(denoised.shape, "f4")),
            True,
        )
        for c, channel in self._dim.items():
            channel.linearise(AtUnitNoise(*(values[:, c] for values in pair)))
        return pair

    def backward(
        self, denoised: Floats, unit: UnitBatch, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        """Return to the image's units. Masked and missing pixels keep their values."""
        values = np.empty(denoised.shape, dtype)
        if self._bright:
            with_flux = self._bright if is_final else []
            values = self._stabilisation.backward(
                denoised, unit, self._batch, dtype, self._pool, with_flux
            )
        for c, channel in self._dim.items():
            if self._is_linearised:
                channel.refine(denoised[:, c], values[:, c])
            else:
                channel.unmix(denoised[:, c], values[:, c], is_final=is_final)
            np.copyto(values[:, c], np.ma.getdata(self._batch)[:, c], where=channel.missing)
        return values


def _batches(planes: Planes, section: Section) -> list[NDArray[Any]]:
    """Return batches (plane, channel, y, x) of planes that correspond to those of `section`.

    A bundle is one batch. A stack's planes go to several threads, and large ones are not copied.
    """
    count, pixels = len(planes), section.planes[0][0].size
    runs = [slice(count)] if section.is_bundle else bundles(count, pixels)
    stack = np.ma.stack if any(map(np.ma.isMaskedArray, planes)) else np.array
    return [stack(run) if len(run) > 1 else run[0][None] for run in (planes[z] for z in runs)]


def _planes(batches: list[NDArray[Any]]) -> Planes:
    return [plane for batch in batches for plane in batch]


@dataclass(frozen=True)
class AfterMixing:
    """Runs the third stage in dim light, where the later stages saw a mix and not the recording."""

    third_stage: ThirdStage
    colour: ColourTransform
    #: Whether the noise can be stronger in places than the model says.
    is_uneven: bool

    def __call__(self, planes: list[AtUnitNoise], is_bundle: bool, pool: ThreadPool) -> None:
        """Refine the results in place, in the colour basis that the method had."""
        matrix = self.colour.matrix
        noisy, results, skews = (_planes(list(batches)) for batches in zip(*planes, strict=True))
        noise = PlaneNoise(tuple(basis.noise.densities[0] for basis in self.colour.bases))
        if matrix is None and not self.is_uneven:
            self.third_stage.refine(Denoised(noisy, results, skews, noise, False, is_bundle), pool)
            return
        before = results
        if matrix is not None and self.colour.colour is not None:
            noisy, before = ([mixed_channels(matrix, p) for p in both] for both in (noisy, results))
            skews = [np.repeat(plane.mean(axis=0, keepdims=True), 3, axis=0) for plane in skews]
            noise = self.colour.colour.noise
        scales = [
            _excess(*pair) if self.is_uneven else 1 for pair in zip(noisy, before, strict=True)
        ]
        noisy = [b + (n - b) / scale for n, b, scale in zip(noisy, before, scales, strict=True)]
        after = [plane.copy() for plane in before]
        self.third_stage.refine(
            Denoised(noisy, after, skews, noise, matrix is not None, is_bundle), pool
        )
        for result, old, new, scale in zip(results, before, after, scales, strict=True):
            change = (new - old) * scale
            result += change if matrix is None else mixed_channels(np.linalg.inv(matrix), change)


def _excess(noisy: Floats, result: Floats) -> Floats:
    """Return the local size of the residual in sigmas, and at least one."""
    return np.asarray(np.sqrt(np.maximum(local_mean(np.square(noisy - result)), 1)))


@dataclass(frozen=True)
class Stabilised:
    """The stage that gives the noise a variance of one, and fills in missing pixels."""

    stabilisation: Stabilisation
    #: Denoises the means of 2 x 2 pixels, if a channel can be too dim without them.
    coarser: RemainingStages[Section] | None
    dtype: np.dtype[Any]
    #: Whether this stage gives the final result, and not a pilot for the next finer scale.
    is_final: bool
    #: The third stage for dim light, if the method has one.
    after_mixing: AfterMixing | None = None

    def __call__(self, section: Section, remaining: RemainingStages[FilledSection]) -> Planes:
        batches, stabilisation = _batches(section.planes, section), self.stabilisation
        dim = {}
        for c, stabiliser in enumerate(stabilisation.stabilisers) if self.coarser else ():
            if isinstance(stabiliser, Stabiliser):
                are_dim = np.hstack([which_are_dim(batch[:, c], stabiliser) for batch in batches])
                # A stack's planes must be treated alike, so there one dim plane decides.
                if are_dim.all() if section.is_bundle else are_dim.any():
                    dim[c] = stabiliser
                elif are_dim.any():
                    return self._in_two_bundles(section, remaining, are_dim)

        if not dim or self.coarser is None:
            with_flux = range(len(stabilisation.stabilisers) if self.is_final else 0)
            units = remaining.map(
                lambda batch: stabilisation.forward(batch, remaining.pool), batches
            )
            back = partial(
                stabilisation.backward, dtype=self.dtype, pool=remaining.pool, with_flux=with_flux
            )
            denoised = _batches(remaining(_filled(section, units, is_mix=False)), section)
            return _planes(remaining.map(back, denoised, units, batches))
        # The binned pass counts for 1 / 4 of the section's progress, and the full pass for 3 / 4.
        dim_batches = remaining.map(
            lambda batch: _DimBatch(batch, dim, stabilisation, remaining.pool), batches
        )
        pilots = self.coarser(
            section.with_planes(_planes(remaining.map(_DimBatch.halved, dim_batches)), 1 / 4)
        )
        units = remaining.map(_DimBatch.forward, dim_batches, _batches(pilots, section))
        denoised = _batches(remaining(_filled(section, units, is_mix=True)), section)
        if self.after_mixing is not None:
            pairs = remaining.map(_DimBatch.at_unit_noise, dim_batches, denoised, units)
            self.after_mixing(pairs, section.is_bundle, remaining.pool)
        unmixed = partial(_DimBatch.backward, dtype=self.dtype, is_final=self.is_final)
        return _planes(remaining.map(unmixed, dim_batches, denoised, units))

    def _in_two_bundles(
        self, section: Section, remaining: RemainingStages[FilledSection], are_dim: Flags
    ) -> Planes:
        """Denoise a bundle's dim planes apart from its bright ones."""
        results = list(section.planes)
        for indices in (np.flatnonzero(are_dim).tolist(), np.flatnonzero(~are_dim).tolist()):
            planes = [section.planes[i] for i in indices]
            bundle = section.with_planes(planes, len(indices) / len(results))
            for i, result in zip(indices, self(bundle, remaining), strict=True):
                results[i] = result
        return results


def _filled(section: Section, units: list[UnitBatch], *, is_mix: bool) -> FilledSection:
    """Return the section for the next stage."""
    if not section.is_bundle:
        align_levels(units)
    planes, filled = _planes([u.values for u in units]), _planes([u.missing for u in units])
    middle, work = section.planes[len(planes) // 2], section.work * (3 / 4 if is_mix else 1)
    return FilledSection(
        planes,
        section.origin,
        work,
        is_bundle=section.is_bundle,
        filled=filled,
        raw=middle,
        is_mix=is_mix,
    )
