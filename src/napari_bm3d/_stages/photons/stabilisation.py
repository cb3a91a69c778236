"""Bring channels that are denoised together to unit noise and zero level, and back."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._section import as_floats
from ..._threads import ThreadPool
from ..local_means import restore_flux
from ..missing_data import fill_gaps
from .stabilisers import CurveStabiliser, Stabiliser

# This many sigmas from the level, float32 rounding is as large as the noise. Such pixels are
# left as they are, like NaN and infinity, which also keeps every kernel from overflowing.
_LARGEST = 1e7
_LARGEST_SHIFT = 1e4
_BAND_PIXELS = 1 << 17


def _bands(shape: tuple[int, ...]) -> list[slice]:
    """Cut rows into bands whose float64 copies stay in the cache."""
    rows = max(1, _BAND_PIXELS // shape[-1])
    return [slice(top, top + rows) for top in range(0, shape[-2], rows)]


@dataclass(frozen=True)
class UnitPlane:
    """A plane (channel, y, x) for a method, and what is needed to undo its preparation."""

    values: Floats
    levels: NDArray[np.float64]
    missing: NDArray[np.bool_]


def align_levels(planes: list[UnitPlane]) -> None:
    """Give a stack's planes one level, so that they can be compared, as far as float32 allows."""
    if len(planes) > 1:
        middle = np.median([unit.levels for unit in planes], axis=0)
        for unit in planes:
            shift = np.clip(middle - unit.levels, -_LARGEST_SHIFT, _LARGEST_SHIFT)
            unit.levels[:] += shift
            unit.values[:] -= shift.astype(np.float32)


@dataclass(frozen=True)
class Stabilisation:
    """The way to unit noise for channels that are handled together, each by its stabiliser."""

    stabilisers: list[Stabiliser | CurveStabiliser]

    def runs(self, count: int) -> list[tuple[slice, Stabiliser | CurveStabiliser]]:
        """List the channels that take one call. A single stabiliser serves a whole bundle."""
        if len(self.stabilisers) == 1:
            return [(slice(0, count), self.stabilisers[0])]
        return [(slice(c, c + 1), each) for c, each in enumerate(self.stabilisers)]

    def _scaled(self, piece: NDArray[Any]) -> NDArray[np.float64]:
        values = as_floats(piece)
        scaled = [each.forward(values[channels]) for channels, each in self.runs(len(piece))]
        return scaled[0] if len(scaled) == 1 else np.concatenate(scaled)

    def _levels(self, piece: NDArray[Any]) -> NDArray[np.float64]:
        """Return a middle value of each channel: float32 is most exact around it."""
        down, across = (max(1, side // 32) for side in piece.shape[1:])
        values = np.sort(self._scaled(piece[:, ::down, ::across]).reshape(len(piece), -1))
        is_new = np.isfinite(values)
        is_new[:, 1:] &= values[:, 1:] != values[:, :-1]  # padding counts only once
        ranks = is_new.cumsum(axis=1)
        middle = np.argmax(ranks > ranks[:, -1:] // 2, axis=1)
        return np.where(ranks[:, -1], values[np.arange(len(values)), middle], 0)[:, None, None]

    def forward(self, piece: NDArray[Any], pool: ThreadPool) -> UnitPlane:
        """Prepare a piece (channel, y, x) of any real dtype."""
        planes, missing = np.empty(piece.shape, np.float32), np.empty(piece.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            levels = self._levels(piece)

        def prepare(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                np.subtract(self._scaled(piece[:, rows]), levels, out=planes[:, rows])
            np.logical_not(np.abs(planes[:, rows]) < _LARGEST, out=missing[:, rows])

        list(pool.map(prepare, _bands(piece.shape)))
        for c in np.flatnonzero(missing.any(axis=(1, 2))):
            fill_gaps(planes[c], missing[c])
        return UnitPlane(planes, levels, missing)

    def backward(
        self,
        denoised: Floats,
        unit: UnitPlane,
        piece: NDArray[Any],
        dtype: Any,
        pool: ThreadPool,
        with_flux: Container[int],
    ) -> NDArray[Any]:
        """Return `denoised` in the units of `piece`, whose missing pixels stay as they are.

        Local means are restored in the runs that start at the channels `with_flux`.
        """
        result = np.empty(piece.shape, dtype)

        def restore(rows: slice) -> None:
            for channels, stabiliser in self.runs(len(piece)):
                result[channels, rows] = stabiliser.backward(
                    denoised[channels, rows] + unit.levels[channels]
                )
            np.copyto(result[:, rows], np.ma.getdata(piece)[:, rows], where=unit.missing[:, rows])

        def give_light_back(run: tuple[slice, Stabiliser | CurveStabiliser]) -> None:
            c, stabiliser = run
            deviations = stabiliser.deviations(np.where(unit.missing[c], 0, result[c]))
            restore_flux(np.ma.getdata(piece)[c], result[c], deviations, unit.missing[c])

        list(pool.map(restore, _bands(piece.shape)))
        skewed = [run for run in self.runs(len(piece)) if not run[1].is_linear]
        list(pool.map(give_light_back, [run for run in skewed if run[0].start in with_flux]))
        return result
