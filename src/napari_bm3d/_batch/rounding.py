"""Convert results to the output's dtype, and measure the clipping and rounding bias."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import blocks
from .._pipeline import converted

_SIDE = 16  # the side, in pixels, of the squares whose means are compared before and after rounding


def _square_sums(plane: NDArray[Any]) -> NDArray[Any]:
    whole = len(plane) // _SIDE * _SIDE
    bands = plane[:whole].reshape(-1, _SIDE, plane.shape[1]).sum(axis=1)
    bands = np.vstack([bands, plane[whole:].sum(axis=0)])
    return np.add.reduceat(bands, np.arange(0, plane.shape[1], _SIDE), axis=1)


class _RoundingShifts:
    """How rounding moves the sum of each square of a plane."""

    def __init__(self, exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]) -> None:
        rounded = np.rint(exact)
        self.sums = _square_sums(errors := rounded - exact)
        # A square is biased if its rounding errors sum to over 8 times what chance would give.
        self._is_biased = self.sums**2 > 8**2 * _square_sums(np.square(errors, out=errors))
        self._from_raw = self._variances = np.zeros_like(self.sums)
        if self._is_biased.any():  # rereading the raw data can double the run time
            noise = rounded - read_raw().astype(exact.dtype)
            self._from_raw, self._variances = _square_sums(noise), _square_sums(noise**2)

    def _are_significant(self, pool: Callable[[Any], Any]) -> Any:
        """Tell if rounding moves a sum away from the raw data's sum by over two standard errors.

        `pool` combines the squares' sums before the test.
        """
        shift, after, variance = map(pool, (self.sums, self._from_raw, self._variances))
        return abs(after) - abs(after - shift) > 2 * np.sqrt(variance)

    def significant_singly(self) -> Any:
        return self._is_biased & self._are_significant(lambda sums: sums)

    def significant_pooled(self) -> Any:
        """Also test the sum over biased squares: in dim light, no one square is significant."""
        significant = self.significant_singly()
        for same_sign in (self._is_biased & (self.sums < 0), self._is_biased & (self.sums > 0)):
            significant |= same_sign & self._are_significant(partial(np.sum, where=same_sign))
        around = np.lib.stride_tricks.sliding_window_view(np.pad(significant, 1), (3, 3))
        return around.any(axis=(2, 3))  # dilate, as a square at an object's edge is partly biased


def _dithered(exact: NDArray[Any], squares: NDArray[np.bool_]) -> NDArray[Any]:
    """Round the pixels of these squares by Bayer's ordered dither, which keeps the means."""
    ranks = np.zeros((1, 1))
    while len(ranks) < _SIDE:
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    rows, columns = np.arange(len(exact))[:, None], np.arange(exact.shape[1])
    dithered = np.floor(exact + (ranks[rows % _SIDE, columns % _SIDE] + 0.5) / _SIDE**2)
    return np.where(squares[rows // _SIDE, columns // _SIDE], dithered, exact)


class DtypeLosses:
    """Counts what an image loses to the dtype of its output."""

    def __init__(self, dtype: np.dtype[Any], *, has_input_dtype: bool, keeps_means: bool) -> None:
        """With `keeps_means`, dither wherever rounding would shift local means."""
        self.dtype, self.has_input_dtype, self._keeps_means = dtype, has_input_dtype, keeps_means
        self._stored = self._saturated = self._missing = self._shifted = 0
        self._worst_shift = 0.0
        #: Whether integers were too large for float32 to hold exactly.
        self.loses_precision = False

    def count_and_dither(
        self, exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]
    ) -> NDArray[Any]:
        """Count the losses in a piece of a plane. Return it for rounding, dithered if need be."""
        limits = np.iinfo(self.dtype)
        self._stored += exact.size
        if not self.has_input_dtype:
            beyond = (exact > limits.max + 0.5) | (exact < limits.min - 0.5)
            self._saturated += int(np.count_nonzero(beyond))
            self._missing += int(np.count_nonzero(np.isnan(exact)))
        with np.errstate(invalid="ignore", over="ignore"):  # a square with NaN is skipped
            shifts = _RoundingShifts(exact, read_raw)
            squares = (
                shifts.significant_pooled() if self._keeps_means else shifts.significant_singly()
            )
        self._shifted += int(squares.sum()) * _SIDE**2
        self._worst_shift = (abs(shifts.sums[squares]) / _SIDE**2).max(initial=self._worst_shift)
        return _dithered(exact, squares) if self._keeps_means and squares.any() else exact

    def notes(self, dtype_advice: str) -> list[str]:
        dtype, notes = self.dtype, []
        if self.loses_precision:
            return [f"{dtype} merges its values above 16,777,216. {dtype_advice.format('float64')}"]
        if self._saturated:
            share = 100 * self._saturated / self._stored
            notes.append(f"{share:.3g} % of its values do not fit {dtype}, and are saturated")
        if self._missing:
            notes.append(f"its {self._missing} NaN values are written as 0 in {dtype}")
        shifted = min(100, 100 * self._shifted / max(1, self._stored))
        if shifted and self._keeps_means:
            notes.append(
                f"{dtype} cannot hold its smooth values, so {shifted:.3g} % of it is dithered: "
                "pixels are rounded up and down in turn, and local means stay"
            )
        elif shifted:
            notes.append(
                f"rounding to {dtype} shifts local means by up to {self._worst_shift:.2g}, more "
                f"than their noise, in {shifted:.3g} % of it"
            )
        return [f"{note}. {dtype_advice.format('float32')}" for note in notes]


class RoundingOutput:
    """Wraps the array `out`, and converts the values that are assigned to the dtype of `out`.

    `source` is the raw image, and `plane` holds the numbers of the axes y and x. `largest` is the
    highest valid value, if the input file stores fewer bits than its dtype has.
    """

    def __init__(
        self, source: Any, out: Any, plane: list[int], largest: int | None, losses: DtypeLosses
    ) -> None:
        self.source, self._out, self._largest, self._losses = source, out, largest, losses
        self._plane = plane
        self.shape, self.chunks = out.shape, out.chunks
        self.dtype = np.promote_types(source.dtype, np.float32)

    def __getitem__(self, key: Any) -> Any:
        return self._out[key]

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        if self._out.dtype.kind != "f":
            values = self._count_by_plane(key, values)
        stored = converted(values, self._out.dtype)
        if self._largest is not None and self._losses.has_input_dtype:
            stored = np.minimum(stored, self._largest)
        is_narrower = stored.dtype.kind == "f" and stored.itemsize < values.itemsize
        if is_narrower and self.source.dtype.kind != "f":
            self._losses.loses_precision |= bool(np.nanmax(abs(values), initial=0) > 2**24)
        self._out[key] = stored

    def _count_by_plane(self, key: tuple[slice, ...], values: NDArray[Any]) -> NDArray[Any]:
        result = np.empty_like(values)
        others = [axis for axis in range(values.ndim) if axis not in self._plane]
        for index in np.ndindex(*(values.shape[axis] for axis in others)):
            in_values: list[Any] = [slice(None)] * values.ndim
            in_source: list[Any] = list(key)
            for axis, i in zip(others, index, strict=True):
                in_values[axis], in_source[axis] = i, range(self.shape[axis])[key[axis]][i]
            read_raw = partial(self.source.__getitem__, tuple(in_source))
            result[tuple(in_values)] = self._losses.count_and_dither(
                values[tuple(in_values)], read_raw
            )
        return result

    def copy(self) -> None:
        """Write the raw image to the output."""
        for block in blocks(self.shape, self.chunks):
            if self._losses.has_input_dtype:
                self._out[block] = self.source[block]
            else:
                self[block] = self.source[block].astype(self.dtype)
