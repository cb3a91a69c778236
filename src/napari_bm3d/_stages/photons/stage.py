"""The stage that makes the noise the same at every signal, however few the photons."""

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
        self._counts = {c: Counts.of(as_floats(batch[:, c]), each) for c, each in dim.items()}
        #: By dim channel, the shares of the counts in its mix, and its lift.
        self._mixing: dict[int, tuple[Floats, Floats]] = {}

    def _joined(self, dim: dict[int, Matrix], other: Callable[[Matrix], Matrix]) -> Matrix:
        """Join what has come of the dim channels with what `other` makes of each of the rest."""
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
        """Mix the dim channels with what `halved` returned, denoised, and stabilise."""
        mixes = {c: counts.mixed(pilots[:, c]) for c, counts in self._counts.items()}
        values = self._joined({c: mix for c, (mix, _) in mixes.items()}, lambda planes: planes)
        unit = self._stabilisation.forward(values, self._pool)
        for c, (_, shares) in mixes.items():
            lift = self._counts[c].lift(shares)
            self._mixing[c] = shares, lift
            unit.values[:, c] += lift
        return unit

    def backward(
        self, denoised: Floats, unit: UnitBatch, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        values, kept = as_floats(self._batch), np.ma.getmaskarray(self._batch).copy()
        for c, (_, lift) in self._mixing.items():
            denoised[:, c] -= lift
            values[:, c][self._counts[c].missing] = np.nan
        bright = [c for c in range(values.shape[1]) if c not in self._counts]
        with_flux = bright if is_final else []
        values = self._stabilisation.backward(denoised, unit, values, float, self._pool, with_flux)
        for c, (shares, _) in self._mixing.items():
            values[:, c] = self._counts[c].unmixed(values[:, c], shares, is_final=is_final)
            kept[:, c] |= self._counts[c].missing
        np.copyto(values, np.ma.getdata(self._batch), where=kept)
        return values.astype(dtype, copy=False)


def _batches(planes: Planes, section: Section) -> list[NDArray[Any]]:
    """Return (plane, channel, y, x): a bundle's planes in one batch, and a stack's each in its own.

    The planes of a stack are large, so threads share them out, and no copy of all is made.
    """
    if section.is_bundle:
        stack = np.ma.stack if np.ma.isMaskedArray(planes[0]) else np.array
        return [stack(planes)]
    return [plane[None] for plane in planes]


def _planes(batches: list[NDArray[Any]]) -> Planes:
    return [plane for batch in batches for plane in batch]


@dataclass(frozen=True)
class Stabilised:
    stabilisation: Stabilisation
    #: Denoises the means of 2 x 2 pixels, if a channel can be too dim without them.
    coarser: RemainingStages[Section] | None
    dtype: np.dtype[Any]
    #: Whether its result is the call's, and not the pilot of a finer scale.
    is_final: bool

    def __call__(self, section: Section, rest: RemainingStages[FilledSection]) -> Planes:
        batches, stabilisation = _batches(section.planes, section), self.stabilisation
        dim = {}
        for c, stabiliser in enumerate(stabilisation.stabilisers) if self.coarser else ():
            if isinstance(stabiliser, Stabiliser):
                are_dim = np.any([which_are_dim(each[:, c], stabiliser) for each in batches], 0)
                if are_dim.all():
                    dim[c] = stabiliser
                elif are_dim.any():
                    return self._in_two_bundles(section, rest, are_dim)

        def denoised(units: list[UnitBatch], fraction: float) -> list[NDArray[Any]]:
            return _batches(rest(_filled(section, units, fraction)), section)

        if not dim or self.coarser is None:
            with_flux = range(len(stabilisation.stabilisers) if self.is_final else 0)
            units = rest.map(lambda batch: stabilisation.forward(batch, rest.pool), batches)
            back = partial(
                stabilisation.backward, dtype=self.dtype, pool=rest.pool, with_flux=with_flux
            )
            return _planes(rest.map(back, denoised(units, 1), units, batches))
        counts = rest.map(lambda batch: _DimBatch(batch, dim, stabilisation, rest.pool), batches)
        pilots = self.coarser(
            section.with_planes(_planes(rest.map(_DimBatch.halved, counts)), 1 / 4)
        )
        units = rest.map(_DimBatch.forward, counts, _batches(pilots, section))
        back = partial(_DimBatch.backward, dtype=self.dtype, is_final=self.is_final)
        return _planes(rest.map(back, counts, denoised(units, 3 / 4), units))

    def _in_two_bundles(
        self, section: Section, rest: RemainingStages[FilledSection], are_dim: Flags
    ) -> Planes:
        """Take the dim planes of a bundle one way, and the others theirs."""
        results = list(section.planes)
        for indices in (np.flatnonzero(are_dim).tolist(), np.flatnonzero(~are_dim).tolist()):
            planes = [section.planes[i] for i in indices]
            bundle = section.with_planes(planes, len(indices) / len(results))
            for i, result in zip(indices, self(bundle, rest), strict=True):
                results[i] = result
        return results


def _filled(section: Section, units: list[UnitBatch], fraction: float) -> FilledSection:
    align_levels(units)
    planes, filled = _planes([u.values for u in units]), _planes([u.missing for u in units])
    middle, work = section.planes[len(planes) // 2], section.work * fraction
    return FilledSection(
        planes, section.origin, work, is_bundle=section.is_bundle, filled=filled, raw=middle
    )
