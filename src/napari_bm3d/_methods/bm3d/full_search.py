"""Block matching that searches the whole window of every reference (Dabov eq. 3, 5, 7).

`groups.py` explains strips, cells, keys, tags and bins. A *band* is some strips, one below another.
The search takes one offset at a time down a whole band, so that the partial sums of the blocks stay
in registers. It reads aligned copies of the band's pixels, which all offsets of one dx share.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from collections.abc import Callable
from functools import cache
from itertools import chain, product

import numpy as np

from ..._arrays import Floats, Integers, Keys, Matrix
from ..._noise import low_frequency_excess, pixel_covariances
from ..._simd import (
    LANES,
    TAG_BITS,
    Buffer,
    Index,
    Variable,
    Vector,
    Workspace,
    add_up,
    in_vectors,
    keep_smallest,
    kernel,
    key_limit,
    loop,
    reset_keys,
    routine,
)
from ..tiles import Tile
from .groups import (
    Groups,
    ReferenceGrid,
    SearchWindow,
    list_group,
    split_phases,
    strip_width,
    whole_cells,
    window_offsets,
)
from .stage import FilterStage

# In the copies, a strip's even cells come before its odd ones. A move by one cell then shuffles
# only half a vector, which is one register of AVX2.
_EVEN_FIRST = [*range(0, LANES, 2), *range(1, LANES, 2)]
# For each lane, the lane that holds the next cell to the right.
_NEXT_CELL = [_EVEN_FIRST.index((cell + 1) % LANES) for cell in _EVEN_FIRST]


@routine
def _soften_rows(planes: Buffer, amount: Vector, out: Buffer) -> None:
    count, height, width = planes.shape
    for row in loop(out, 0, count * height):
        y, start = row % height, row * width
        # At the plane's edge, the step to the missing neighbour is zero.
        up, down = y.at_most(1) * width, (height - y - 1).at_most(1) * width
        inside = ((start + x, lanes, 1, 1) for x, lanes in in_vectors(out, 1, width - 1))
        for at, lanes, left, right in chain(
            [(start, 1, 0, 1), (start + width - 1, 1, 1, 0)], inside
        ):
            centre = planes.load(at, lanes)
            neighbours = at - up, at + down, at - left, at + right
            laplacian = add_up(planes.load(neighbour, lanes) - centre for neighbour in neighbours)
            out.store(at, laplacian.multiply_add(amount, centre))


@kernel
def soften(planes: Floats, amount: float, out: Floats) -> None:
    """Blur (plane, y, x) slightly, by adding `amount` times its four-neighbour Laplacian."""
    _soften_rows(planes, amount, out)


@routine
def _copy_band(
    step: int, spacing: int, phases: Buffer, top: Index, left: Index, height: Index, copy: Buffer
) -> None:
    """Fill copy[y, compared column of a cell, cell] from the pixel (top, left) of `phases` on."""
    width, compared = phases.shape[2], step // spacing
    for column in loop(copy, 0, compared):
        x = left + column * spacing
        at = (top * step + x % step) * width + x // step
        for y in loop(copy, 0, height):
            cells = phases.load(at + y * step * width)
            copy.store((column + y * compared) * LANES, cells.pick(_EVEN_FIRST))


@routine
def _match_offset(
    block: int,
    step: int,
    spacing: int,
    references: Buffer,
    shifted: Buffer,
    down: Index,
    first: Index,
    stop: Index,
    penalty: Vector,
    tag: Index,
    keys: Buffer,
    at: Index,
) -> None:
    """Compare blocks at one offset, and keep each key that is lower than the one in `keys`.

    It covers the rows of cells from `first` to `stop`. The keys of the blocks that end in a row are
    vector number `at + row` of `keys`. `references` and `shifted` are copies of the band, and
    `shifted` is read from its pixel row `down` on.

    A block takes only the first `remainder` rows and columns of its last cells, so the left and
    right parts of cells are summed separately.
    """
    cells, compared = whole_cells(block, step), range(0, step, spacing)
    remainder, width = block - cells * step, len(compared) * LANES
    left, right = [x for x in compared if x < remainder], [x for x in compared if x >= remainder]
    sides = [left, right] if right else [left]
    # A block holds the top left part of each of its cells, so those parts share out the penalty.
    starts = references.zeros().like(penalty * (1 / (cells + 1) ** 2)), None
    # These start at infinity, so that a block that begins above row `first` cannot match.
    partial_sums = [[Variable(references.zeros() + np.inf) for _ in range(cells)] for _ in sides]
    for row in loop(references, first, stop):
        block_sums = []
        for side, total, above in zip(sides, starts, partial_sums, strict=False):
            for y, x in product(compared, side):
                index = (row * step + y) * width + x // spacing * LANES
                delta = references.load(index) - shifted.load(down * width + index)
                total = delta * delta if total is None else delta.multiply_add(delta, total)
                if y < remainder:
                    top = total
            block_sums.append(top + above[-1].value if cells else top)
            for count in reversed(range(cells)):
                assert total is not None
                above[count].value = total + above[count - 1].value if count else total
        distance, whole = block_sums[0], add_up(block_sums)
        for _ in range(cells):
            distance = whole + distance.pick(_NEXT_CELL)
        slot = (at + row) * LANES
        keys.store(slot, distance.tagged(tag, TAG_BITS).ordered(keys.load(slot))[0])


@cache
def tile_matcher(block: int, step: int, spacing: int, size: int) -> Callable[..., None]:
    """Build the matcher for blocks `step` apart, which compares pixels `spacing` apart."""
    cells, strip = whole_cells(block, step), strip_width(block, step)

    @kernel
    def match_tile(
        guides: Floats,
        grid: ReferenceGrid,
        search: SearchWindow,
        columns: Integers,
        phases: Floats,
        copies: Floats,
        keys: Keys,
        best: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        """Group the references of each plane, strip by strip.

        `columns` has the index in `search.offsets` at which each dx starts. `phases`, `copies`,
        `keys` and `best` are scratch memory, and `keys` is indexed [bin, row of cells, lane].
        """
        offsets, bins, penalties, margin, _ = search
        references, shifted, pitch = copies[0], copies[1], keys.shape[1]
        group, strips, (count, height, width) = 0, -(-grid.across // strip), guides.shape
        for done in range(count * strips):
            first = done % strips * strip
            if not first:
                split_phases(step, guides, done // strips, grid.y - margin, grid.x - margin, phases)
            left, across = grid.x + first * step, min(strip, grid.across - first)
            for top in range(0, grid.down, pitch - cells):
                rows = min(pitch, grid.down - top + cells)
                y, x = margin + top * step, margin + first * step
                _copy_band(step, spacing, phases, y, x, rows * step, references)
                reset_keys(keys, len(keys) * pitch)
                for column in range(len(columns) - 1):
                    low, high = columns[column], columns[column + 1]
                    dy, dx = offsets[low]
                    if not -(across - 1) * step <= left + dx <= width - block:
                        continue  # at this dx, the whole strip is off the plane
                    _copy_band(
                        step, spacing, phases, y + dy, x + dx, rows * step + high - low - 1, shifted
                    )
                    for i in range(np.uint64(low), np.uint64(high)):
                        start, stop = 0, rows
                        above = grid.y + top * step + offsets[i, 0]
                        if not 0 <= above <= height - rows * step:  # skip rows off the plane
                            start = max(0, -(above // step))
                            stop = min(rows, -((above - height) // step))
                        _match_offset(
                            block, step, spacing, references, shifted, i - np.uint64(low), start,
                            stop, penalties[i], i, keys, bins[i] * pitch,
                        )  # fmt: skip
                for row in range(cells, rows):
                    reset_keys(best, size)
                    keep_smallest(size, keys, row, pitch, len(keys), best)
                    y = grid.y + (top + row - cells) * step - grid.top
                    for cell in range(across):  # `lane` is the cell's place in `_EVEN_FIRST`
                        x, lane = left + cell * step - grid.left, (cell + cell % 2 * LANES) // 2
                        sizes[group] = list_group(best, lane, search, y, x, members[group])
                        group += 1

    return match_tile


_TIE_BREAK = 1e-6  # among equal blocks, the nearest come first, and the reference before all
# The floats in a band's two copies, which should fit the first-level cache.
_BAND_FLOATS = 6144
# The fewest and the most rows in a band. Short bands are wasteful, as each repeats some cells.
_BAND_ROWS = 4, 24


def _penalties(offsets: Integers, stage: FilterStage, density: Matrix | None) -> Floats:
    """Return what is added to the summed squared difference at each offset."""
    area, lags, radius = stage.compared, abs(offsets), np.hypot(*offsets.T)
    overlap = np.prod(np.maximum(0, 1 - lags / stage.block), axis=1)
    penalties = stage.overlap_penalty * area * overlap
    echo_floor = stage.echo_floor
    if density is not None:
        echo_floor *= low_frequency_excess(density)
        if stage.rule == "hard":  # blocks that share noise look more alike than they are
            covariances = pixel_covariances(density, lags.max() + 1)[lags[:, 0], lags[:, 1]]
            penalties = penalties + 2 * area * np.maximum(covariances, 0)
    # A match that `FilterStage.echo_floor` rejects gets a negative distance, which sorts last.
    penalties = penalties * (radius > 0) + (_TIE_BREAK - echo_floor * area) * radius
    return np.asarray(penalties, np.float32)


class StripMatcher:
    """Searches the whole window of every reference."""

    def __init__(self, stage: FilterStage, density: Matrix | None) -> None:
        self._stage = stage
        self.strip = strip_width(stage.block, stage.step)
        offsets, size = window_offsets(stage.reach, stage.round_window), stage.group_size
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        # Deal the offsets into the bins in order of radius, so that the nearest do not compete.
        bins = np.empty(len(offsets), np.int32)
        bins[np.argsort(np.hypot(*offsets.T), kind="stable")] = (
            np.arange(len(bins)) % self._bin_count
        )
        in_reach = abs(offsets[:, 0]) <= stage.reach
        offsets, bins = offsets[in_reach], bins[in_reach]
        dx_values = np.arange(-stage.reach, stage.reach + 2)
        self._columns = np.searchsorted(offsets[:, 1], dx_values).astype(np.int32)
        row_floats = 2 * stage.step**2 // stage.spacing * LANES
        self._band_rows = int(np.clip(_BAND_FLOATS // row_floats, *_BAND_ROWS))
        limit = stage.limit
        if density is not None:
            limit = min(limit, stage.correlated_limit) * low_frequency_excess(density)
        penalties = _penalties(offsets, stage, density)
        self._search = SearchWindow(
            offsets, bins, penalties, stage.reach, key_limit(limit * stage.compared)
        )

    def find_groups(self, guides: Floats, tile: Tile, workspace: Workspace) -> Groups:
        """Group every reference of `tile` with its nearest blocks in each of the `guides`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace, len(guides))
        cells, margins = whole_cells(block, step), 2 * search.margin
        width = (grid.across - 1) // self.strip * self.strip + LANES + -(-margins // step)
        phases = workspace.empty("phases", (grid.down + cells) * step + margins, step, width)
        bands = -(-grid.down // self._band_rows)
        rows = -(-grid.down // bands) + cells
        copies = workspace.empty("copies", 2, rows * step + margins, step // stage.spacing, LANES)
        keys = workspace.empty("keys", self._bin_count, rows, LANES, dtype=np.uint32)
        best = workspace.empty("best", size, LANES, dtype=np.uint32)
        match_tile = tile_matcher(block, step, stage.spacing, size)
        match_tile(guides, grid, search, self._columns, phases, copies, keys, best, *groups)
        return groups
