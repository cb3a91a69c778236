"""The 3-D transform of cubes, from tables that hold a part of it for every position of a plane.

A table of large blocks holds row spectra, as BM3D's does. The whole spectrum of a small block
fills just one vector, so its table holds that.
"""

import numpy as np

from ..._noise import dct_matrix
from ..._simd import LANES, Buffer, Index, Matrix, Vector, add_up, loop, routine
from ..bm3d import (
    analysis_matrix,
    load_rows,
    multiply,
    row_lanes,
    spectrum_length,
    synthesis_matrix,
)

SMALL = 4


def table_lanes(block: int) -> int:
    """Return the floats that a table holds for each position."""
    return LANES if block == SMALL else row_lanes(block)


def plane_length(block: int) -> int:
    """Return the floats that each plane of a cube's spectrum takes."""
    return LANES if block == SMALL else spectrum_length(block)


def _product(basis: Matrix, source: Buffer, places: list[Index]) -> Vector:
    """Transform the block whose numbers are at `places`, along both axes."""
    columns = (source.zeros().like(column.tolist()) for column in np.kron(basis, basis).T)
    terms = [column * source.load(at, 1) for column, at in zip(columns, places, strict=True)]
    return add_up(add_up(terms[i : i + SMALL]) for i in range(0, LANES, SMALL))


@routine
def transform_small_blocks(
    transform: str,
    plane: Buffer,
    at: Index,
    stride: Index,
    height: Index,
    width: Index,
    table: Buffer,
) -> None:
    """Fill a table [x, y] with spectra, from the pixel at `at` on."""
    basis = analysis_matrix(transform, SMALL)
    for x in loop(table, 0, width):
        for y in loop(table, 0, height - SMALL + 1):
            pixels = [at + (y + v) * stride + x + u for v, u in np.ndindex(SMALL, SMALL)]
            table.store((x * height + y) * LANES, _product(basis, plane, pixels))


@routine
def add_inverted_small_blocks(
    transform: str,
    window: Buffer,
    table: Buffer,
    height: Index,
    width: Index,
    pixels: Buffer,
    stride: Index,
) -> None:
    """Add a table of spectra to `pixels`, each block weighted by `window` along both axes."""
    basis, taps = synthesis_matrix(transform, SMALL), window.load(0, SMALL)
    down, across = (taps.pick(each.ravel().tolist()) for each in np.indices((SMALL, SMALL)))
    for x in loop(table, 0, width):
        for y in loop(table, 0, height - SMALL + 1):
            places = [(x * height + y) * LANES + i for i in range(LANES)]
            block = _product(basis, table, places) * (down * across)
            for v in range(SMALL):
                pixels.add((y + v) * stride + x, block.pick(range(v * SMALL, (v + 1) * SMALL)))


@routine
def transform_cube(
    block: int,
    depth: int,
    transform: str,
    ring: Buffer,
    starts: Buffer,
    z: Index,
    at: Index,
    spectra: Buffer,
    to: Index,
) -> None:
    """Finish the spectrum of a cube. `starts` tells where each plane's table is in the ring."""
    places = [starts.index(z + k) + at for k in range(depth)]
    planes = [
        [ring.load(place)]
        if block == SMALL
        else multiply(analysis_matrix(transform, block), load_rows(block, ring, place))
        for place in places
    ]
    for y, rows in enumerate(zip(*planes, strict=True)):
        for k, row in enumerate(multiply(dct_matrix(depth), list(rows))):
            spectra.store(to + k * plane_length(block) + y * row.lanes, row)


@routine
def add_inverted_cube(
    block: int,
    depth: int,
    transform: str,
    spectra: Buffer,
    at: Index,
    window: Buffer,
    ring: Buffer,
    starts: Buffer,
    z: Index,
    to: Index,
) -> None:
    """Add a spectrum to the ring's tables, weighted by `window[z, y]`; for small blocks, y is 0."""
    places = [at + k * plane_length(block) for k in range(depth)]
    frequencies = [
        [spectra.load(place)] if block == SMALL else load_rows(block, spectra, place)
        for place in places
    ]
    columns = [multiply(dct_matrix(depth).T, list(rows)) for rows in zip(*frequencies, strict=True)]
    for k in range(depth):
        start, rows = starts.index(z + k) + to, [column[k] for column in columns]
        if block != SMALL:
            rows = multiply(synthesis_matrix(transform, block), rows)
        for y, row in enumerate(rows):
            ring.add(start + y * row.lanes, row * window.broadcast(k * block + y, row.lanes))
