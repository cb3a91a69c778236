"""The way to unit noise and back for one plane, some of whose channels have too few photons."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Floats, Matrix
from .._threads import ThreadPool
from .anscombe import Stabiliser
from .binning import binned
from .missing_pixels import as_floats
from .round_trip import Normalised, UnitNoise
from .sparse_counts import Counts


class DimPiece:
    """Call `halved`, `forward` and `backward`, in that order."""

    def __init__(
        self,
        piece: NDArray[Any],
        dim: dict[int, Stabiliser],
        unit_noise: UnitNoise,
        pool: ThreadPool,
    ) -> None:
        self._piece, self._unit_noise, self._pool = piece, unit_noise, pool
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

    def forward(self, pilots: Matrix) -> Normalised:
        """Mix the dim channels with what `halved` returned, denoised, and stabilise."""
        values = as_floats(self._piece)
        for c, counts in self._counts.items():
            values[c], self._shares[c] = counts.mixed(pilots[c])
        origin = self._unit_noise.forward(values, self._pool)
        for c, counts in self._counts.items():
            origin.planes[c] += counts.lift(self._shares[c])
        return origin

    def backward(
        self, denoised: Floats, origin: Normalised, dtype: np.dtype[Any], *, is_final: bool
    ) -> NDArray[Any]:
        values, kept = as_floats(self._piece), np.ma.getmaskarray(self._piece).copy()
        for c, counts in self._counts.items():
            denoised[c] -= counts.lift(self._shares[c])
            values[c, counts.missing] = np.nan
        with_flux = [c for c in range(len(values)) if is_final and c not in self._counts]
        values = self._unit_noise.backward(denoised, origin, values, float, self._pool, with_flux)
        for c, counts in self._counts.items():
            values[c] = counts.unmixed(values[c], self._shares[c], is_final=is_final)
            kept[c] |= counts.missing
        np.copyto(values, np.ma.getdata(self._piece), where=kept)
        return values.astype(dtype, copy=False)
