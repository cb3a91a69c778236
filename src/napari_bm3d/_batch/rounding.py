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


class _Shifts:
    """How rounding moves the sum of each square of a plane."""

    def __init__(self, exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]) -> None:
        rounded = np.rint(exact)
        self.sums = _square_sums(errors := rounded - exact)
        self._go_one_way = self.sums**2 > 8**2 * _square_sums(np.square(errors, out=errors))
        self._from_raw = self._variances = np.zeros_like(self.sums)
        if self._go_one_way.any():  # to read the raw data again can take as long as all the rest
            noise = rounded - read_raw().astype(exact.dtype)
            self._from_raw, self._variances = _square_sums(noise), _square_sums(noise**2)

    def _are_significant(self, pool: Callable[[Any], Any]) -> Any:
        """Tell if the sum moves away from the raw data's by more than twice its standard error."""
        shift, after, variance = map(pool, (self.sums, self._from_raw, self._variances))
        return abs(after) - abs(after - shift) > 2 * np.sqrt(variance)

    def matter_alone(self) -> Any:
        return self._go_one_way & self._are_significant(lambda sums: sums)

    def matter(self) -> Any:
        """In very dim light, only many squares together show their loss."""
        found = self.matter_alone()
        for alike in (self._go_one_way & (self.sums < 0), self._go_one_way & (self.sums > 0)):
            found |= alike & self._are_significant(partial(np.sum, where=alike))
        around = np.lib.stride_tricks.sliding_window_view(np.pad(found, 1), (3, 3))
        return around.any(axis=(2, 3))  # at an object's edge, only part of a square goes one way


def _dithered(exact: NDArray[Any], squares: NDArray[np.bool_]) -> NDArray[Any]:
    """Round these squares up and down in Bayer's ordered pattern, which keeps their means."""
    ranks = np.zeros((1, 1))
    while len(ranks) < _SIDE:
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    rows, columns = np.arange(len(exact))[:, None], np.arange(exact.shape[1])
    dithered = np.floor(exact + (ranks[rows % _SIDE, columns % _SIDE] + 0.5) / _SIDE**2)
    return np.where(squares[rows // _SIDE, columns // _SIDE], dithered, exact)


class Losses:
    """What a picture loses to the type of its output."""

    def __init__(self, dtype: np.dtype[Any], *, is_own: bool, keeps_means: bool) -> None:
        """With `keeps_means`, it is dithered wherever rounding would shift them."""
        self.dtype, self.is_own, self._keeps_means = dtype, is_own, keeps_means
        self._stored = self._saturated = self._missing = self._shifted = 0
        self._worst_shift = 0.0
        #: Whether whole numbers were too large for float32.
        self.is_coarse = False

    def count_in(self, exact: NDArray[Any], read_raw: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """Take a piece of a denoised plane, and return what is to be rounded."""
        limits = np.iinfo(self.dtype)
        self._stored += exact.size
        if not self.is_own:
            beyond = (exact > limits.max + 0.5) | (exact < limits.min - 0.5)
            self._saturated += int(np.count_nonzero(beyond))
            self._missing += int(np.count_nonzero(np.isnan(exact)))
        with np.errstate(invalid="ignore", over="ignore"):  # a square with NaN is passed over
            shifts = _Shifts(exact, read_raw)
            squares = shifts.matter() if self._keeps_means else shifts.matter_alone()
        self._shifted += int(squares.sum()) * _SIDE**2
        self._worst_shift = (abs(shifts.sums[squares]) / _SIDE**2).max(initial=self._worst_shift)
        return _dithered(exact, squares) if self._keeps_means and squares.any() else exact

    def notes(self, to_keep: str) -> list[str]:
        dtype, notes = self.dtype, []
        if self.is_coarse:
            return [f"{dtype} merges its values above 16,777,216. {to_keep.format('float64')}"]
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
        if self._out.dtype.kind != "f":
            values = self._counted_in(key, values)
        stored = converted(values, self._out.dtype)
        if self._largest is not None and self._losses.is_own:
            stored = np.minimum(stored, self._largest)
        is_narrower = stored.dtype.kind == "f" and stored.itemsize < values.itemsize
        if is_narrower and self.source.dtype.kind != "f":
            self._losses.is_coarse |= bool(np.nanmax(abs(values), initial=0) > 2**24)
        self._out[key] = stored

    def _counted_in(self, key: tuple[slice, ...], values: NDArray[Any]) -> NDArray[Any]:
        result = np.empty_like(values)
        others = [axis for axis in range(values.ndim) if axis not in self._plane]
        for index in np.ndindex(*(values.shape[axis] for axis in others)):
            own: list[Any] = [slice(None)] * values.ndim
            whole: list[Any] = list(key)
            for axis, i in zip(others, index, strict=True):
                own[axis], whole[axis] = i, range(self.shape[axis])[key[axis]][i]
            read_raw = partial(self.source.__getitem__, tuple(whole))
            result[tuple(own)] = self._losses.count_in(values[tuple(own)], read_raw)
        return result

    def copy(self) -> None:
        for block in blocks(self.shape, self.chunks):
            if self._losses.is_own:
                self._out[block] = self.source[block]
            else:
                self[block] = self.source[block].astype(self.dtype)
