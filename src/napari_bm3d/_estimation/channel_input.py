"""Prepare a channel for the noise network: undo any pixel pattern, and choose companion patches.

The pixel patterns are filter mosaics and repeated pixels. A companion is a second patch from the
same place with less signal in it, such as the difference to the next plane.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Marks, Matrix
from .._noise import NoiseHints
from .._noise_network import Patches, Role
from .._stages import (
    mosaic_period,
    original_pixels,
    sub_planes,
    without_pattern,
    without_scattered_gaps,
    without_stripes,
)


class NoiseSample(Protocol):
    """Equally large windows of an image, called pieces. `_pipeline.Sample` is such a sample."""

    @property
    def layout(self) -> Any:
        """An object with the image's `shape`, `plane_shape` and `stack_shape`."""

    @property
    def channels(self) -> int: ...

    @property
    def has_whole_planes(self) -> bool: ...

    @property
    def is_stack(self) -> bool: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def channel(self, index: int, marks: Marks = ()) -> Matrix:
        """Return (piece, y, x), with NaN for missing pixels and for the no-data values `marks`."""

    def plane_differences(self, index: int, marks: Marks = ()) -> Matrix | None:
        """Return a neighbouring plane minus each of the first few pieces, or None if no stack."""


@dataclass(frozen=True)
class NetworkInput:
    """Pieces (piece, y, x) of a channel, and how to cut companions for their patches."""

    pieces: Matrix
    role: Role = Role.ALONE
    companions: Callable[[Patches], Matrix] | None = None
    #: As in `NoiseModel`.
    pattern: str | None = None
    #: Subtracts the pattern of a wide mosaic.
    remove_pattern: Callable[[Patches], Patches] = lambda patches: patches


def are_equal(first: Matrix, second: Matrix) -> bool:
    """Compare two channels. A few rows nearly always settle it."""
    return all(np.array_equal(first[:, ::n], second[:, ::n], equal_nan=True) for n in (64, 1))


def without_other_colours(colour: Matrix, others: Sequence[Matrix]) -> Matrix:
    """Subtract from one colour's patches what the other two predict, which is mostly signal.

    The result is scaled so that equal, independent noise in the three keeps its variance.
    """
    colour, *others = (p - p.mean(axis=(1, 2), keepdims=True) for p in (colour, *others))
    predicted = sum(other / (np.mean(np.nan_to_num(abs(other))) or 1) for other in others)
    return np.asarray((colour - predicted * np.mean(abs(colour)) / 2) / 1.5**0.5)


def network_input(
    sample: NoiseSample, index: int, pieces: Matrix, marks: Marks, hints: NoiseHints
) -> NetworkInput:
    def destriped(planes: Matrix) -> Matrix:
        return planes if hints.stripes is None else without_stripes(planes, hints.stripes)

    def cut(planes: Matrix, patches: Patches) -> Matrix:
        planes, finite = destriped(planes), np.isfinite(planes)
        return patches.of(planes if finite.all() else without_scattered_gaps(planes, finite))

    if (originals := original_pixels(pieces)) is not None:
        return NetworkInput(destriped(originals), pattern="repeated")
    if (period := mosaic_period(pieces) if sample.channels == 1 else None) == 2:
        return NetworkInput(destriped(sub_planes(pieces)), Role.SUB_PLANES, pattern="bayer")
    if period is not None:
        return NetworkInput(
            pieces, Role.MOSAIC, None, "mosaic", partial(without_pattern, period=period)
        )
    # The difference of two planes has twice the noise variance, hence the square root of 2.
    if hints.assume == "auto" and (changes := sample.plane_differences(index, marks)) is not None:
        return NetworkInput(destriped(pieces), Role.STACK, lambda p: cut(changes, p) / 2**0.5)
    others = [sample.channel(i, marks) for i in range(3) if i != index and sample.channels == 3]
    if not others or are_equal(*others):  # equal channels are grey that was saved as RGB
        return NetworkInput(destriped(pieces))
    return NetworkInput(
        destriped(pieces),
        Role.CHANNEL,
        lambda p: without_other_colours(p.pixels, [cut(other, p) for other in others]),
    )
