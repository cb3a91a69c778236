"""The stage that stabilises the noise's variance.

A dim channel is first mixed with a pilot: a denoised copy of it, binned by two (see
`sparse_counts.py`). A batch is an array (plane, channel, y, x). A bundle is a section whose planes
are separate small images, and not a stack.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import Planes, Section, as_floats
from ..._simd import binned
from ..._threads import ThreadPool
from ..stage import FilledSection, RemainingStages
from .sparse_counts import Counts, which_are_dim
from .stabilisation import Stabilisation, UnitBatch, align_levels
from .stabilisers import Stabiliser


class _DimBatch:
    """A batch with dim channels. Call `halved`, `forward` and `backward`, in that order."""

    def __init__(
        self,
        batch: NDArray[Any],
        dim: dict[int, Stabiliser],
        stabilisation: Stabilisation,
        pool: ThreadPool,
    ) -> None:
        self._batch, self._stabilisation, self._pool = batch, stabilisation, pool
        self._counts = {
            c: Counts.of(as_floats(batch[:, c]), stabiliser) for c, stabiliser in dim.items()
        }
        #: By dim channel: the weights of the raw counts in the mix, and the contrast correction.
        self._mixing: dict[int, tuple[Floats, Floats]] = {}

    def _joined(self, dim: dict[int, Matrix], other: Callable[[Matrix], Matrix]) -> Matrix:
        """Stack all channels: the dim ones from `dim`, and the rest after applying `other`."""
        channels = [
            dim[c] if c in dim else other(as_floats(self._batch[:, c]))
            for c in range(self._batch.shape[1])
        ]
        return channels[0][:, None] if len(channels) == 1 else np.stack(channels, axis=1)

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        with np.errstate(invalid="ignore", over="ignore"):
            dim = {c: counts.halved() for c, counts in self._counts.items()}
            return self._joined(dim, lambda planes: binned(planes, (2, 2)))

    def forward(self, pilots: Matrix) -> UnitBatch:
        """Mix the dim channels with `pilots`, which is `halved` denoised, and stabilise."""
        mixes = {c: counts.mixed(pilots[:, c]) for c, counts in self._counts.items()}
        values = self._joined({c: mix for c, (mix, _) in mixes.items()}, lambda planes: planes)
        unit = self._stabilisation.forward(values, self._pool)
        for c, (_, shares) in mixes.items():
            correction = self._counts[c].contrast_correction(shares)
            self._mixing[c] = shares, correction
            unit.values[:, c] += correction
        return unit

    def backward(
        self, denoised: Floats, unit: UnitBatch, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        """Undo `forward` on the denoised batch. Masked and missing pixels keep their values."""
        values, kept = as_floats(self._batch), np.ma.getmaskarray(self._batch).copy()
        for c, (_, correction) in self._mixing.items():
            denoised[:, c] -= correction
            values[:, c][self._counts[c].missing] = np.nan
        bright = [c for c in range(values.shape[1]) if c not in self._counts]
        # `unmixed` restores the flux of the dim channels, so only the others need that here.
        with_flux = bright if is_final else []
        values = self._stabilisation.backward(denoised, unit, values, float, self._pool, with_flux)
        for c, (shares, _) in self._mixing.items():
            values[:, c] = self._counts[c].unmixed(values[:, c], shares, is_final=is_final)
            kept[:, c] |= self._counts[c].missing
        np.copyto(values, np.ma.getdata(self._batch), where=kept)
        return values.astype(dtype, copy=False)


def _batches(planes: Planes, section: Section) -> list[NDArray[Any]]:
    """Return batches (plane, channel, y, x): one for a bundle, or one for each plane of a stack.

    A stack's planes are large, so they go to separate threads, and are not copied into one array.
    """
    if section.is_bundle:
        stack = np.ma.stack if np.ma.isMaskedArray(planes[0]) else np.array
        return [stack(planes)]
    return [plane[None] for plane in planes]


def _planes(batches: list[NDArray[Any]]) -> Planes:
    return [plane for batch in batches for plane in batch]


@dataclass(frozen=True)
class Stabilised:
    """The stage that gives the noise a variance of one, and fills in missing pixels."""

    stabilisation: Stabilisation
    #: Denoises the means of 2 x 2 pixels, if a channel can be too dim without them.
    coarser: RemainingStages[Section] | None
    dtype: np.dtype[Any]
    #: Whether this stage gives the final result, and not a pilot for the next finer scale.
    is_final: bool

    def __call__(self, section: Section, remaining: RemainingStages[FilledSection]) -> Planes:
        batches, stabilisation = _batches(section.planes, section), self.stabilisation
        dim = {}
        for c, stabiliser in enumerate(stabilisation.stabilisers) if self.coarser else ():
            if isinstance(stabiliser, Stabiliser):
                are_dim = np.any([which_are_dim(batch[:, c], stabiliser) for batch in batches], 0)
                if are_dim.all():
                    dim[c] = stabiliser
                elif are_dim.any():
                    return self._in_two_bundles(section, remaining, are_dim)

        def denoised(units: list[UnitBatch], fraction: float) -> list[NDArray[Any]]:
            return _batches(remaining(_filled(section, units, fraction)), section)

        if not dim or self.coarser is None:
            with_flux = range(len(stabilisation.stabilisers) if self.is_final else 0)
            units = remaining.map(
                lambda batch: stabilisation.forward(batch, remaining.pool), batches
            )
            back = partial(
                stabilisation.backward, dtype=self.dtype, pool=remaining.pool, with_flux=with_flux
            )
            return _planes(remaining.map(back, denoised(units, 1), units, batches))
        # The binned pass counts for 1 / 4 of the section's progress, and the full pass for 3 / 4.
        dim_batches = remaining.map(
            lambda batch: _DimBatch(batch, dim, stabilisation, remaining.pool), batches
        )
        pilots = self.coarser(
            section.with_planes(_planes(remaining.map(_DimBatch.halved, dim_batches)), 1 / 4)
        )
        units = remaining.map(_DimBatch.forward, dim_batches, _batches(pilots, section))
        back = partial(_DimBatch.backward, dtype=self.dtype, is_final=self.is_final)
        return _planes(remaining.map(back, dim_batches, denoised(units, 3 / 4), units))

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


def _filled(section: Section, units: list[UnitBatch], fraction: float) -> FilledSection:
    """Return the section for the next stage, with `fraction` of this section's progress."""
    align_levels(units)
    planes, filled = _planes([u.values for u in units]), _planes([u.missing for u in units])
    middle, work = section.planes[len(planes) // 2], section.work * fraction
    return FilledSection(
        planes, section.origin, work, is_bundle=section.is_bundle, filled=filled, raw=middle
    )
