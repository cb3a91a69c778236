"""Give the channels of a group a noise variance of one and values around zero, and undo that."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import as_floats
from ..._threads import ThreadPool
from ..local_means import restore_flux
from ..missing_data import fill_gaps
from ..row_bands import bands_of
from .stabilisers import CurveStabiliser, Stabiliser

# This many sigmas from a plane's level (its middle value), float32 rounding is as large as the
# noise. Such pixels are left as they are, like NaN and infinity, which also keeps every kernel from
# overflowing.
_LARGEST_SIGMAS = 1e7
# `align_levels` shifts a plane by at most this many sigmas. More would cost float32 precision.
_LARGEST_SHIFT = 1e4


@dataclass(frozen=True)
class UnitBatch:
    """Planes (plane, channel, y, x) for a method, and what is needed to undo their preparation."""

    values: Floats
    #: The level that was subtracted from each channel of each plane, after stabilising.
    levels: Matrix
    #: The pixels that were filled in, as they were masked, not finite or too large.
    missing: Flags


def align_levels(batches: list[UnitBatch]) -> None:
    """Shift a stack's planes in place to one level, so that their blocks can be compared."""
    if len(levels := np.concatenate([unit.levels for unit in batches])) > 1:
        middle = np.median(levels, axis=0)
        for unit in batches:
            shift = np.clip(middle - unit.levels, -_LARGEST_SHIFT, _LARGEST_SHIFT)
            unit.levels[:] += shift
            unit.values[:] -= shift.astype(np.float32)


@dataclass(frozen=True)
class Stabilisation:
    """Takes batches (plane, channel, y, x) of any real dtype to unit noise, and back."""

    #: One for each channel.
    stabilisers: list[Stabiliser | CurveStabiliser]

    def _scaled(self, batch: NDArray[Any]) -> Matrix:
        values = as_floats(batch)
        scaled = [stabiliser.forward(values[:, c]) for c, stabiliser in enumerate(self.stabilisers)]
        return scaled[0][:, None] if len(scaled) == 1 else np.stack(scaled, axis=1)

    def _levels(self, batch: NDArray[Any]) -> Matrix:
        """Return the median distinct value of each channel of each plane, after stabilising.

        Subtracting it keeps the values near zero, where float32 is most exact.
        """
        down, across = (max(1, side // 32) for side in batch.shape[2:])
        values = self._scaled(batch[..., ::down, ::across])
        values = np.sort(values.reshape(len(batch) * batch.shape[1], -1))
        is_new = np.isfinite(values)
        is_new[:, 1:] &= values[:, 1:] != values[:, :-1]  # padding counts only once
        ranks = is_new.cumsum(axis=1)
        middle = np.argmax(ranks > ranks[:, -1:] // 2, axis=1)
        levels = np.where(ranks[:, -1], values[np.arange(len(values)), middle], 0)
        return levels.reshape(*batch.shape[:2], 1, 1)

    def forward(self, batch: NDArray[Any], pool: ThreadPool) -> UnitBatch:
        """Stabilise `batch`, subtract its levels, and fill in its missing pixels."""
        values, missing = np.empty(batch.shape, np.float32), np.empty(batch.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            levels = self._levels(batch)

        def prepare(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                np.subtract(self._scaled(batch[:, :, rows]), levels, out=values[:, :, rows])
            np.logical_not(np.abs(values[:, :, rows]) < _LARGEST_SIGMAS, out=missing[:, :, rows])

        list(pool.map(prepare, bands_of(batch.shape)))
        for plane, c in np.argwhere(missing.any(axis=(2, 3))):
            fill_gaps(values[plane, c], missing[plane, c])
        return UnitBatch(values, levels, missing)

    def backward(
        self,
        denoised: Floats,
        unit: UnitBatch,
        batch: NDArray[Any],
        dtype: Any,
        pool: ThreadPool,
        with_flux: Iterable[int],
    ) -> NDArray[Any]:
        """Return `denoised` in the units of `batch`, whose missing pixels stay as they are.

        `unit` is what `forward` returned. `with_flux` lists the channels whose local means are to
        be restored. Those with Gaussian noise need no such correction, and are skipped.
        """
        result, raw = np.empty(batch.shape, dtype), np.ma.getdata(batch)
        corrected = [c for c in with_flux if not self.stabilisers[c].is_linear]
        deviations = {c: np.empty(result[:, c].shape, np.float32) for c in corrected}

        def restore(rows: slice) -> None:
            for c, stabiliser in enumerate(self.stabilisers):
                result[:, c, rows] = stabiliser.backward(denoised[:, c, rows] + unit.levels[:, c])
            for c, sigmas in deviations.items():
                signal = np.where(unit.missing[:, c, rows], 0, result[:, c, rows])
                sigmas[:, rows] = self.stabilisers[c].deviations(signal)
            np.copyto(result[:, :, rows], raw[:, :, rows], where=unit.missing[:, :, rows])

        list(pool.map(restore, bands_of(batch.shape)))
        for c, sigmas in deviations.items():
            restore_flux(raw[:, c], result[:, c], sigmas, unit.missing[:, c], pool)
        return result
