"""Decide what the reader is shown of a channel: its pattern comes out first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Matrix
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
    """Pieces of an image, as (piece, y, x)."""

    @property
    def layout(self) -> Any:
        """The image's `shape`, and its `plane_shape` and `stack_shape`."""

    @property
    def channels(self) -> int: ...

    @property
    def has_whole_planes(self) -> bool: ...

    @property
    def is_stack(self) -> bool: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def channel(self, index: int, marks: Sequence[float] = ()) -> Matrix: ...

    def changes(self, index: int, marks: Sequence[float] = ()) -> Matrix | None:
        """Return what leads from the first few pieces to their next planes, if there are any."""


@dataclass(frozen=True)
class NetworkInput:
    """Pieces (piece, y, x) of a channel, and what the reader is shown beside their patches."""

    pieces: Matrix
    role: Role = Role.ALONE
    beside: Callable[[Patches], Matrix] | None = None
    pattern: str | None = None
    #: Takes a pattern out of the patches.
    cleared: Callable[[Patches], Patches] = lambda patches: patches


def are_equal(first: Matrix, second: Matrix) -> bool:
    """Compare two channels. A few rows nearly always settle it."""
    return all(np.array_equal(first[:, ::n], second[:, ::n], equal_nan=True) for n in (64, 1))


def without_the_others(own: Matrix, others: Sequence[Matrix]) -> Matrix:
    """Take from one colour's patches what the other two predict: mostly the picture."""
    own, *others = (each - each.mean(axis=(1, 2), keepdims=True) for each in (own, *others))
    predicted = sum(each / (np.mean(np.nan_to_num(abs(each))) or 1) for each in others)
    return np.asarray((own - predicted * np.mean(abs(own)) / 2) / 1.5**0.5)


def network_input(
    sample: NoiseSample, index: int, pieces: Matrix, marks: tuple[float, ...], known: NoiseHints
) -> NetworkInput:
    def plain(planes: Matrix) -> Matrix:
        return planes if known.stripes is None else without_stripes(planes, known.stripes)

    def cut(planes: Matrix, patches: Patches) -> Matrix:
        planes, finite = plain(planes), np.isfinite(planes)
        return patches.of(planes if finite.all() else without_scattered_gaps(planes, finite))

    if (originals := original_pixels(pieces)) is not None:
        return NetworkInput(plain(originals), pattern="repeated")
    if (period := mosaic_period(pieces) if sample.channels == 1 else None) == 2:
        return NetworkInput(plain(sub_planes(pieces)), Role.SUB_PLANES, pattern="bayer")
    if period is not None:
        return NetworkInput(
            pieces, Role.MOSAIC, None, "mosaic", partial(without_pattern, period=period)
        )
    if known.assume == "auto" and (changes := sample.changes(index, marks)) is not None:
        return NetworkInput(plain(pieces), Role.STACK, lambda p: cut(changes, p) / 2**0.5)
    others = [sample.channel(i, marks) for i in range(3) if i != index and sample.channels == 3]
    if not others or are_equal(*others):  # or grey, saved as RGB
        return NetworkInput(plain(pieces))
    return NetworkInput(
        plain(pieces),
        Role.CHANNEL,
        lambda p: without_the_others(p.pixels, [cut(each, p) for each in others]),
    )
