"""Cut a sample of one channel into the 16 x 16 patches that the noise network sees.

The sample is a stack of pieces (piece, y, x): equally large windows of the image.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Matrix
from .._noise import BLOCK_SIDE, FEW_BLOCKS, LARGEST_VALUE, neighbour_sum

PATCH = 16
_HALF = PATCH // 2
_PATCHES_PER_SIDE = 1.0  # the number of patches is this times the square root of the pixel count
_LEAST_PATCHES = 400  # the number to aim at even in a small sample, where the patches then overlap
#: A patch's surroundings are 8 x 8 cells, once for each of these widths of a cell in pixels.
CELL_WIDTHS = 4, 8
_DENSEST = 8  # if most patches are constant or hold NaN, up to this many times as many are cut


@dataclass(frozen=True)
class Patches:
    """Patches that were cut on a regular grid, without those that were dropped."""

    #: [piece, down, across]: which places of the grid have their patch in `pixels`.
    kept: Flags
    #: [down, y]: the rows of a piece that each patch covers.
    rows: NDArray[np.intp]
    #: [across, x]: the columns of a piece that each patch covers.
    columns: NDArray[np.intp]
    #: [patch, y, x].
    pixels: Matrix
    #: Each patch's maximum less its minimum.
    ranges: Matrix
    #: The fraction of the finite patches that was dropped for being constant.
    blank: float = 0.0

    def of(self, pieces: Matrix) -> Matrix:
        """Cut the same patches from other pieces. Patches beyond the last piece are NaN."""
        patches = np.full(self.pixels.shape, np.nan)
        available = _cut(pieces, self.rows, self.columns, self.kept[: len(pieces)])
        patches[: len(available)] = available
        return patches

    def surroundings(self, pieces: Matrix) -> Matrix:
        """Return [patch, width, y, x]: the means of the cells around each patch, or else NaN."""
        cells = np.full((len(self.pixels), len(CELL_WIDTHS), BLOCK_SIDE, BLOCK_SIDE), np.nan)
        piece, down, across = np.nonzero(self.kept)
        centres = self.rows.mean(axis=1)[down], self.columns.mean(axis=1)[across]
        pieces = _halved(pieces)
        for index, width in enumerate(CELL_WIDTHS):
            if min((pieces := _halved(pieces)).shape[1:]) < BLOCK_SIDE:
                break
            windows = np.lib.stride_tricks.sliding_window_view(pieces, cells.shape[2:], (1, 2))
            top, left = (
                np.clip(np.rint(centre / width - BLOCK_SIDE / 2), 0, room - 1).astype(int)
                for centre, room in zip(centres, windows.shape[1:3], strict=True)
            )
            cells[:, index] = windows[piece, top, left]
        return cells

    def with_pixels(self, pixels: Matrix) -> "Patches":
        return replace(self, pixels=pixels, ranges=np.ptp(pixels, axis=(1, 2)))

    def only(self, chosen: Flags) -> "Patches":
        if chosen.all():
            return self
        kept = self.kept.copy()
        kept[self.kept] = chosen
        return replace(self, kept=kept, pixels=self.pixels[chosen], ranges=self.ranges[chosen])

    def on_grid(self, values: NDArray[Any]) -> Matrix:
        """Arrange a value per patch as (piece, down, across), with 0 for the dropped patches."""
        grid = np.zeros(self.kept.shape)
        grid[self.kept] = values
        return grid

    @property
    def is_mirrored(self) -> bool:
        """Whether the patches were cut at half size, and mirrored to the full size."""
        return bool(self.rows[0, 0] == self.rows[0, -1])

    @cached_property
    def area(self) -> float:
        """About how many distinct pixels the patches cover."""
        covered = len(np.unique(self.rows)) * len(np.unique(self.columns)) * len(self.kept)
        return covered * float(self.kept.mean())

    @cached_property
    def brightness(self) -> Matrix:
        """The median of the means of each patch's quarters, which one hot pixel does not move."""
        quarters = np.einsum(
            "pdax->pda", self.pixels.reshape(-1, 2, _HALF, PATCH).sum(2).reshape(-1, 2, 2, _HALF)
        )
        return np.asarray(np.sort(quarters.reshape(-1, 4))[:, 1:3].mean(axis=1) / _HALF**2)


def _halved(pieces: Matrix) -> Matrix:
    with np.errstate(over="ignore", invalid="ignore"):
        rows = pieces[:, :-1:2] + pieces[:, 1::2]
        return np.asarray((rows[..., :-1:2] + rows[..., 1::2]) / 4)


def _cut(pieces: Matrix, rows: NDArray[np.intp], columns: NDArray[np.intp], kept: Flags) -> Matrix:
    offsets = rows[0] - rows[0, 0]
    side = offsets.max() + 1
    piece, down, across = np.nonzero(kept)
    windows = np.lib.stride_tricks.sliding_window_view(pieces, (side, side), (1, 2))
    patches = windows[piece, rows[down, 0], columns[across, 0]]
    return np.asarray(patches if side == PATCH else patches[:, offsets][:, :, offsets])


def _finite_patches(pieces: Matrix, side: int, most: float) -> Patches:
    """Cut up to `most` patches, but at least one from each piece, and keep the finite ones.

    If `side` is under `PATCH`, they are mirrored to the full size. The step between them is odd,
    which puts them at every offset from JPEG's grid.
    """
    room = [length - side for length in pieces.shape[1:]]
    most = max(most, len(pieces))
    step = next(s for s in count(1, 2) if len(pieces) * math.prod(r // s + 1 for r in room) <= most)
    offsets = np.r_[:side, side - 1 : -1 : -1][:PATCH]
    rows, columns = (np.arange(r % step // 2, r + 1, step)[:, None] + offsets for r in room)
    kept = np.ones((len(pieces), len(rows), len(columns)), bool)
    pixels = _cut(pieces, rows, columns, kept)
    lows, highs = pixels.min(axis=(1, 2)), pixels.max(axis=(1, 2))
    is_finite = (lows > -LARGEST_VALUE) & (highs < LARGEST_VALUE)
    return Patches(kept, rows, columns, pixels, highs * is_finite - lows * is_finite).only(
        is_finite
    )


def _without_padding(patches: Patches) -> Patches:
    """Drop constant patches, and their neighbours too unless that costs half of the rest."""
    is_constant = patches.ranges == 0
    if not is_constant.any():
        return patches
    is_clear = ~is_constant & (neighbour_sum(patches.on_grid(is_constant))[patches.kept] == 0)
    chosen = is_clear if 2 * is_clear.sum() > np.sum(~is_constant) else ~is_constant
    return replace(patches.only(chosen), blank=float(is_constant.mean()))


def cut_patches(pieces: Matrix, most: float | None = None) -> Patches:
    """Cut patches from pieces that are at least half a patch wide. The result may be empty.

    Patches of half the size are tried if too few whole ones are finite.
    """
    most = most or max(_PATCHES_PER_SIDE * math.sqrt(pieces.size), _LEAST_PATCHES)
    for side in (_HALF,) if min(pieces.shape[1:]) < PATCH else (PATCH, _HALF):
        finite = _finite_patches(pieces, side, most)
        patches = _without_padding(finite)
        if (share := patches.kept.mean()) < 0.5:
            finite = _finite_patches(pieces, side, most / max(share, 1 / _DENSEST))
            patches = _without_padding(finite)
        if len(finite.pixels) >= FEW_BLOCKS:
            break
    return patches
