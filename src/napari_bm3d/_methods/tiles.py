"""Cut a grid of reference blocks into tiles, and add up the tiles' estimates.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._arrays import Floats
from .._simd import Buffer, Index, in_vectors, kernel, loop, routine

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Tile:
    """A rectangle of reference blocks, and the larger rectangle of pixels that their groups cover.

    `rows` and `columns` are the y and x of the references' top left corners. The other fields give
    the rectangle of pixels. All are in the plane's coordinates.
    """

    rows: range
    columns: range
    top: int
    left: int
    height: int
    width: int

    @property
    def pixels(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)


class TileSums(NamedTuple):
    """A tile's weighted sums (channel, y, x), and its weights, per channel or shared by all.

    Both are contiguous and may have margins. The tile's first pixel is at (y, x) = `corner`.
    """

    sums: Floats
    weights: Floats
    corner: tuple[int, int]


class TileMap(Protocol):
    """Runs one pass over tiles or planes, perhaps in threads, and yields the results in order.

    A pass advances the progress bar, unless it `is_extra`: one that only some images need.
    """

    def __call__(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        /,
        *,
        is_extra: bool = False,
    ) -> Iterator[Result]: ...


def serial_map(
    function: Callable[[Item], Result], items: Sequence[Item], /, *, is_extra: bool = False
) -> Iterator[Result]:
    """A `TileMap` without threads, for work that already runs in parallel with other work."""
    return map(function, items)


def _split(references: range, max_pixels: int, unit: int) -> list[range]:
    """Cut into nearly equal ranges that span up to about `max_pixels` pixels.

    Each range but the last holds a multiple of `unit` references.
    """
    units = -(-len(references) // unit)
    count = -(-units // max(1, max_pixels // (unit * references.step)))
    edges = [index * units // count * unit for index in range(count + 1)]
    return [references[start:stop] for start, stop in pairwise(edges)]


@lru_cache(maxsize=32)
def plan_tiles(
    shape: tuple[int, ...],
    block: int,
    step: int,
    reach: int,
    sides: tuple[int, int],
    strip: int = 1,
) -> tuple[Tile, ...]:
    """Tile a plane. The number of threads plays no part, and so cannot change a result.

    `reach` is the radius of the search window, and `sides` about the most pixels that a tile's
    references span along y and x. Columns are cut only at multiples of `strip` references.
    """
    height, width = shape
    bands = _split(range(0, height - block + 1, step), sides[0], 1)
    strips = _split(range(0, width - block + 1, step), sides[1], strip)
    tiles = []
    for rows, columns in product(bands, strips):
        top, left = max(0, rows[0] - reach), max(0, columns[0] - reach)
        bottom = min(height, rows[-1] + reach + block)
        right = min(width, columns[-1] + reach + block)
        tiles.append(Tile(rows, columns, top, left, bottom - top, right - left))
    return tuple(tiles)


def extended(planes: Floats, block: int, step: int) -> Floats:
    """Mirror the bottom and right edges, so that the last blocks lie on the grid of references."""
    extra = [max(block - side, (block - side) % step) for side in planes.shape[-2:]]
    if not any(extra):
        return planes
    *leading, height, width = planes.shape
    if extra[0] > height or extra[1] > width:
        return np.pad(
            planes, [(0, 0)] * len(leading) + [(0, amount) for amount in extra], "symmetric"
        )
    # The same as `np.pad`, whose overhead matters on small planes.
    larger = np.empty((*leading, height + extra[0], width + extra[1]), planes.dtype)
    larger[..., :height, :width] = planes
    larger[..., :height, width:] = planes[..., ::-1][..., : extra[1]]
    larger[..., height:, :] = larger[..., height - 1 :: -1, :][..., : extra[0], :]
    return larger


def _as_planes(array: Floats) -> Floats:
    return array.reshape(-1, *array.shape[-2:])


@routine
def _add_rows(
    addend: Buffer, source: Index, total: Buffer, target: Index, height: Index, width: Index
) -> None:
    """Add to each plane of `total`. An `addend` with fewer planes is repeated."""
    (addend_planes, addend_rows, addend_columns), (planes, rows, columns) = (
        addend.shape,
        total.shape,
    )
    for plane in loop(total, 0, planes):
        for y in loop(total, 0, height):
            at = source + (plane % addend_planes * addend_rows + y) * addend_columns
            to = target + (plane * rows + y) * columns
            for x, lanes in in_vectors(total, 0, width):
                total.add(to + x, addend.load(at + x, lanes))


@kernel
def _add_rectangle(
    addend: Floats, source: int, total: Floats, target: int, height: int, width: int
) -> None:
    """Add the rectangle at flat index `source` of `addend` to that at `target` of `total`.

    NumPy would copy such short rows to a buffer and back.
    """
    _add_rows(addend, source, total, target, height, width)


def aggregate(
    shape: Sequence[int],
    estimate_tile: Callable[[Tile], TileSums],
    tiles: Sequence[Tile],
    tile_map: TileMap,
) -> Floats:
    """Return the weighted mean of all estimates (Dabov eq. 12), summed in a fixed order."""
    # `np.zeros` would be slower: a page of memory that is read before it is written faults twice.
    sums, weights = np.full(shape, 0, np.float32), np.full(shape, 0, np.float32)
    for estimate, tile in zip(tile_map(estimate_tile, tiles), tiles, strict=True):
        (y, x), rectangle = (
            estimate.corner,
            (tile.top * shape[-1] + tile.left, tile.height, tile.width),
        )
        for total, addend in ((sums, estimate.sums), (weights, estimate.weights)):
            _add_rectangle(
                _as_planes(addend), y * addend.shape[-1] + x, _as_planes(total), *rectangle
            )
    sums /= weights
    return sums


def cropped(planes: Floats, shape: Sequence[int]) -> Floats:
    """Undo `extended`."""
    return np.ascontiguousarray(planes[..., : shape[-2], : shape[-1]])
