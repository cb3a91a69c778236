"""Store floats in an array of the output's type, and measure what that does to them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import blocks
from .._pipeline import converted

_SIDE = 16  # of the squares whose means are compared


def _square_sums(plane: NDArray[Any]) -> NDArray[Any]:
    whole = len(plane) // _SIDE * _SIDE
    bands = plane[:whole].reshape(-1, _SIDE, plane.shape[1]).sum(axis=1)
    bands = np.vstack([bands, plane[whole:].sum(axis=0)])
    return np.add.reduceat(bands, np.arange(0, plane.shape[1], _SIDE), axis=1)


def _shifts(exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """Return how far rounding moves the mean of each square of a plane, where that matters.

    It does where the pixels go one way, and that takes the mean away from the raw data's by more
    than twice the standard error of that.
    """
    rounded = np.rint(exact)
    shift = _square_sums(errors := rounded - exact)
    matters = shift**2 > 8**2 * _square_sums(np.square(errors, out=errors))
    if matters.any():  # to read the raw data again can take as long as all the rest
        after = _square_sums(noise := rounded - read_raw().astype(exact.dtype))
        matters &= abs(after) - abs(after - shift) > 2 * np.sqrt(_square_sums(noise**2))
    return np.asarray(abs(shift[matters]) / _SIDE**2)


class Losses:
    """What a picture loses to the type of its output."""

    def __init__(self, dtype: np.dtype[Any], *, is_own: bool) -> None:
        self.dtype, self.is_own = dtype, is_own
        self._stored = self._saturated = self._missing = self._shifted = 0
        self._worst_shift = 0.0
        #: Whether whole numbers were too large for float32.
        self.is_coarse = False

    def measure(self, exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]) -> None:
        """Count in a piece of a denoised plane."""
        limits = np.iinfo(self.dtype)
        self._stored += exact.size
        if not self.is_own:
            beyond = (exact > limits.max + 0.5) | (exact < limits.min - 0.5)
            self._saturated += int(np.count_nonzero(beyond))
            self._missing += int(np.count_nonzero(np.isnan(exact)))
        with np.errstate(invalid="ignore", over="ignore"):  # a square with NaN is passed over
            shifts = _shifts(exact, read_raw)
        self._shifted += len(shifts) * _SIDE**2
        self._worst_shift = shifts.max(initial=self._worst_shift)

    def notes(self, to_keep: str) -> list[str]:
        dtype, notes = self.dtype, []
        if self.is_coarse:
            return [f"{dtype} merges its values above 16,777,216. {to_keep.format('float64')}"]
        if self._saturated:
            share = 100 * self._saturated / self._stored
            notes.append(f"{share:.3g} % of its values do not fit {dtype}, and are saturated")
        if self._missing:
            notes.append(f"its {self._missing} NaN values are written as 0 in {dtype}")
        if self._shifted:
            notes.append(
                f"rounding to {dtype} shifts local means by up to {self._worst_shift:.2g}, more "
                f"than their noise, in {min(100, 100 * self._shifted / self._stored):.3g} % of it"
            )
        return [f"{note}. {to_keep.format('float32')}" for note in notes]


class Rounding:
    """Stands in for `out`, while `source` is denoised or copied. `plane` are the axes y and x."""

    def __init__(
        self, source: Any, out: Any, plane: list[int], largest: int | None, losses: Losses
    ) -> None:
        self.source, self._out, self._largest, self._losses = source, out, largest, losses
        self._plane = plane
        self.shape, self.chunks = out.shape, out.chunks
        self.dtype = np.promote_types(source.dtype, np.float32)

    def __getitem__(self, key: Any) -> Any:
        return self._out[key]

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        stored = converted(values, self._out.dtype)
        if self._largest is not None and self._losses.is_own:
            stored = np.minimum(stored, self._largest)
        if stored.dtype.kind != "f":
            self._measure(key, values)
        elif stored.itemsize < values.itemsize and self.source.dtype.kind != "f":
            self._losses.is_coarse |= bool(np.nanmax(abs(values), initial=0) > 2**24)
        self._out[key] = stored

    def _measure(self, key: tuple[slice, ...], values: NDArray[Any]) -> None:
        others = [axis for axis in range(values.ndim) if axis not in self._plane]
        for index in np.ndindex(*(values.shape[axis] for axis in others)):
            own: list[Any] = [slice(None)] * values.ndim
            whole: list[Any] = list(key)
            for axis, i in zip(others, index, strict=True):
                own[axis], whole[axis] = i, range(self.shape[axis])[key[axis]][i]
            self._losses.measure(values[tuple(own)], partial(self.source.__getitem__, tuple(whole)))

    def copy(self) -> None:
        for block in blocks(self.shape, self.chunks):
            if self._losses.is_own:
                self._out[block] = self.source[block]
            else:
                self[block] = self.source[block].astype(self.dtype)
