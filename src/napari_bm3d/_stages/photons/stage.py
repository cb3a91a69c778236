"""The stage that makes the noise the same at every signal, however few the photons."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import Planes, Section, as_floats
from ..._simd import binned
from ..._threads import ThreadPool
from ..stage import FilledSection, Rest, Stage
from .sparse_counts import Counts, which_are_dim
from .stabilisation import Stabilisation, UnitPlane, align_levels
from .stabilisers import Stabiliser


class _DimPlane:
    """A plane with dim channels. Call `halved`, `forward` and `backward`, in that order."""

    def __init__(
        self,
        piece: NDArray[Any],
        dim: list[tuple[slice, Stabiliser]],
        stabilisation: Stabilisation,
        pool: ThreadPool,
    ) -> None:
        self._piece, self._stabilisation, self._pool = piece, stabilisation, pool
        self._dim = [(c, Counts.of(as_floats(piece[c]), each)) for c, each in dim]
        self._is_all = sum(c.stop - c.start for c, _ in dim) == len(piece)
        #: For each run of dim channels, its shares and its lift.
        self._mixing: list[tuple[Floats, Floats]] = []

    def _with_others(self, parts: list[Matrix], others: Callable[[], Matrix]) -> Matrix:
        """Join what has come of the dim channels with what `others` returns for the rest."""
        if self._is_all:
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        values = others()
        for (c, _), part in zip(self._dim, parts, strict=True):
            values[c] = part
        return values

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        with np.errstate(invalid="ignore", over="ignore"):
            parts = [counts.halved() for _, counts in self._dim]
            return self._with_others(parts, lambda: binned(as_floats(self._piece), (2, 2)))

    def forward(self, pilots: Matrix) -> UnitPlane:
        """Mix the dim channels with what `halved` returned, denoised, and stabilise."""
        mixes = [counts.mixed(pilots[c]) for c, counts in self._dim]
        values = self._with_others([mix for mix, _ in mixes], lambda: as_floats(self._piece))
        unit = self._stabilisation.forward(values, self._pool)
        for (c, counts), (_, shares) in zip(self._dim, mixes, strict=True):
            self._mixing.append((shares, lift := counts.lift(shares)))
            unit.values[c] += lift
        return unit

    def backward(
        self, denoised: Floats, unit: UnitPlane, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        values, kept = as_floats(self._piece), np.ma.getmaskarray(self._piece).copy()
        with_flux = set(range(len(values) if is_final else 0))
        for (c, counts), (_, lift) in zip(self._dim, self._mixing, strict=True):
            denoised[c] -= lift
            values[c][counts.missing] = np.nan
            with_flux.discard(c.start)
        values = self._stabilisation.backward(denoised, unit, values, float, self._pool, with_flux)
        for (c, counts), (shares, _) in zip(self._dim, self._mixing, strict=True):
            values[c] = counts.unmixed(values[c], shares, is_final=is_final)
            kept[c] |= counts.missing
        np.copyto(values, np.ma.getdata(self._piece), where=kept)
        return values.astype(dtype, copy=False)


@dataclass(frozen=True)
class Stabilised:
    stabilisation: Stabilisation
    #: Lists the stages for the means of 2 x 2 pixels, if a channel can be too dim without them.
    for_halves: Callable[[], list[Stage]] | None
    dtype: np.dtype[Any]
    #: Whether its result is the call's, and not the pilot of a finer scale.
    is_final: bool

    def __call__(self, section: Section, rest: Rest) -> Planes:
        planes, stabilisation, pool = section.planes, self.stabilisation, rest.pool
        dim = []
        for c, stabiliser in stabilisation.runs(len(planes[0])) if self.for_halves else ():
            if isinstance(stabiliser, Stabiliser):
                are_dim = np.any([which_are_dim(plane[c], stabiliser) for plane in planes], axis=0)
                if are_dim.any() and not are_dim.all():
                    return self._apart(section, rest, are_dim)
                dim += [(c, stabiliser)] if are_dim.any() else []
        if not dim or self.for_halves is None:
            with_flux = range(len(stabilisation.stabilisers) if self.is_final else 0)
            units = rest.each(lambda plane: stabilisation.forward(plane, pool), planes)
            back = partial(stabilisation.backward, dtype=self.dtype, pool=pool, with_flux=with_flux)
            return rest.each(back, rest(_filled(section, units, 1)), units, planes)
        counts = rest.each(lambda plane: _DimPlane(plane, dim, stabilisation, pool), planes)
        coarser = replace(rest, stages=self.for_halves())
        pilots = coarser(section.with_planes(rest.each(_DimPlane.halved, counts), 1 / 4))
        units = rest.each(_DimPlane.forward, counts, pilots)
        back = partial(_DimPlane.backward, dtype=self.dtype, is_final=self.is_final)
        return rest.each(back, counts, rest(_filled(section, units, 3 / 4)), units)

    def _apart(self, section: Section, rest: Rest, are_dim: Flags) -> Planes:
        """Take the dim planes of a bundle and the others each their own way."""
        (bundle,) = section.planes
        result = np.empty(bundle.shape, self.dtype)
        for own in (are_dim, ~are_dim):
            result[own] = self(section.with_planes([bundle[own]], own.mean()), rest)[0]
        return [result]


def _filled(section: Section, units: list[UnitPlane], fraction: float) -> FilledSection:
    align_levels(units)
    planes, filled = [each.values for each in units], [each.missing for each in units]
    middle = section.planes[len(planes) // 2]
    return FilledSection(planes, section.origin, section.work * fraction, filled=filled, raw=middle)
