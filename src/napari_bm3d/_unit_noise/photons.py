"""The stage that makes the noise the same at every signal, however few the photons."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section, as_floats
from .._simd import Floats, Matrix
from .._threads import ThreadPool
from .anscombe import Stabiliser
from .binning import binned
from .sparse_counts import Counts, is_dim
from .stabilisation import Stabilisation, UnitPlane, align_levels
from .stage import FilledSection, Rest, Stage


class _DimPlane:
    """A plane with dim channels. Call `halved`, `forward` and `backward`, in that order."""

    def __init__(
        self,
        piece: NDArray[Any],
        dim: dict[int, Stabiliser],
        stabilisation: Stabilisation,
        pool: ThreadPool,
    ) -> None:
        self._piece, self._stabilisation, self._pool = piece, stabilisation, pool
        self._counts = {c: Counts.of(as_floats(piece[c]), each) for c, each in dim.items()}
        self._shares: dict[int, Floats] = {}

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.array(
                [
                    self._counts[c].halved()
                    if c in self._counts
                    else binned(as_floats(self._piece[c : c + 1]), (2, 2))[0]
                    for c in range(len(self._piece))
                ]
            )

    def forward(self, pilots: Matrix) -> UnitPlane:
        """Mix the dim channels with what `halved` returned, denoised, and stabilise."""
        values = as_floats(self._piece)
        for c, counts in self._counts.items():
            values[c], self._shares[c] = counts.mixed(pilots[c])
        unit = self._stabilisation.forward(values, self._pool)
        for c, counts in self._counts.items():
            unit.values[c] += counts.lift(self._shares[c])
        return unit

    def backward(
        self, denoised: Floats, unit: UnitPlane, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        values, kept = as_floats(self._piece), np.ma.getmaskarray(self._piece).copy()
        for c, counts in self._counts.items():
            denoised[c] -= counts.lift(self._shares[c])
            values[c, counts.missing] = np.nan
        with_flux = [c for c in range(len(values)) if is_final and c not in self._counts]
        values = self._stabilisation.backward(denoised, unit, values, float, self._pool, with_flux)
        for c, counts in self._counts.items():
            values[c] = counts.unmixed(values[c], self._shares[c], is_final=is_final)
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
        dim = {
            c: stabiliser
            for c, stabiliser in enumerate(stabilisation.stabilisers)
            if self.for_halves
            and isinstance(stabiliser, Stabiliser)
            and any(is_dim(plane[c], stabiliser) for plane in planes)
        }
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


def _filled(section: Section, units: list[UnitPlane], fraction: float) -> FilledSection:
    align_levels(units)
    planes, filled = [each.values for each in units], [each.missing for each in units]
    middle = section.planes[len(planes) // 2]
    return FilledSection(planes, section.origin, section.work * fraction, filled=filled, raw=middle)
