"""Transform, filter and aggregate the groups of cubes of one tile (Maggioni et al. 2013).

Each plane has a table that holds the first part of the 3-D transform at every position. For large
blocks that is the spectra of their rows, as in BM3D. A small block's whole 2-D spectrum fills one
SIMD vector, so the table holds all of that spectrum.

A layer is the reference cubes that start in one plane. The tables of the planes within its reach
form a ring buffer. A plane enters the ring when the first layer needs it, and leaves after the last
layer that does.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Matrix
from .._methods import clear, spread_weights
from .._methods.bm3d import (
    FilterTables,
    add_inverted_rows,
    analysis_matrix,
    exact_variances,
    load_rows,
    multiply,
    row_lanes,
    shrink_group,
    spectrum_length,
    synthesis_matrix,
    transform_rows,
)
from .._noise import dct_matrix
from .._simd import LANES, Buffer, Index, Vector, add_up, kernel, loop, routine
from .cube_matching import PLANE

SMALL = 4  # the side of a small block


def table_lanes(block: int) -> int:
    """Return the number of floats that a table holds for each position."""
    return LANES if block == SMALL else row_lanes(block)


def plane_length(block: int) -> int:
    """Return the number of floats in each plane of a cube's spectrum."""
    return LANES if block == SMALL else spectrum_length(block)


def _transform_2d(basis: Matrix, source: Buffer, places: list[Index]) -> Vector:
    """Transform a small block along both axes. `places` index its values in `source`."""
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
    """Fill `table` [x, y] with block spectra, starting at the flat index `at` of `plane`."""
    basis = analysis_matrix(transform, SMALL)
    for x in loop(table, 0, width):
        for y in loop(table, 0, height - SMALL + 1):
            pixels = [at + (y + v) * stride + x + u for v, u in np.ndindex(SMALL, SMALL)]
            table.store((x * height + y) * LANES, _transform_2d(basis, plane, pixels))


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
    """Invert a table of spectra, and add the blocks to `pixels`, tapered by the 1-D `window`."""
    basis, taps = synthesis_matrix(transform, SMALL), window.load(0, SMALL)
    down, across = (taps.pick(index.ravel().tolist()) for index in np.indices((SMALL, SMALL)))
    for x in loop(table, 0, width):
        for y in loop(table, 0, height - SMALL + 1):
            places = [(x * height + y) * LANES + i for i in range(LANES)]
            block = _transform_2d(basis, table, places) * (down * across)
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
    """Finish the transform of the cube that starts in plane `z`, and store it at `spectra[to]`.

    `starts` has the index in `ring` of each plane's table, and `at` is the cube's place in a table.
    """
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
    """Undo `transform_cube` on `spectra[at]`, and add the result to the tables at the place `to`.

    Each row is weighted by `window[z, y]`. A small block is one vector, so it uses only y = 0.
    """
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


class LayerFilter(NamedTuple):
    enter: Callable[..., None]
    filter_layer: Callable[..., None]
    leave: Callable[..., None]


@cache
def layer_filter(block: int, depth: int, transform: str, rule: str, max_size: int) -> LayerFilter:
    """Build the kernels of one stage.

    Their `rings` are [kind, slot, x, y, lane]. The three kinds of table hold the noisy planes, the
    sums of the estimates and, in the Wiener stage, the pilot.
    """
    length = depth * plane_length(block)
    has_pilot, is_small = rule == "wiener", block == SMALL

    @kernel
    def enter(
        noisy: Floats, pilot: Floats, corner: int, forward: Floats, rings: Floats, slot: int
    ) -> None:
        """Fill a plane's slot in the rings. The tile starts at the flat index `corner`."""
        width, height, stride = rings.shape[2], rings.shape[3], noisy.shape[1]
        for ring in range(0, len(rings), 2):  # the noisy planes, and the pilot if there is one
            plane, table = pilot if ring else noisy, rings[ring, slot]
            if is_small:
                transform_small_blocks(transform, plane, corner, stride, height, width, table)
            else:
                transform_rows(block, forward, plane, corner, stride, height, width, table)
        clear(rings[1, slot], rings[1, slot].size)

    @kernel
    def filter_layer(
        members: Integers,
        sizes: Integers,
        constants: FilterTables,
        taper: Floats,
        rings: Floats,
        starts: Integers,
        scratch: Floats,
        weights: Floats,
    ) -> None:
        """Filter a layer's groups, and accumulate the weighted estimates and their weights."""
        _, _, kaiser, _, mean_rule, leak, variances, covariances = constants
        height, lanes = rings.shape[3:]
        noisy, sums, pilot = rings[0], rings[1], rings[-1]
        group, pilots, window = scratch[0], scratch[1], scratch[2, 0]
        for index in range(len(sizes)):
            size, positions = sizes[index], members[index]
            for member in range(size):
                z, y = divmod(np.uint32(positions[member, 0]), np.uint32(PLANE))
                at, to = (positions[member, 1] * height + y) * lanes, member * length
                transform_cube(block, depth, transform, noisy, starts, z, at, group, to)
                if has_pilot:
                    transform_cube(block, depth, transform, pilot, starts, z, at, pilots, to)
            noise = variances
            if len(covariances):  # the noise is correlated
                noise = scratch[3]
                exact_variances(length, length, max_size, positions, size, covariances, noise)
            weight = np.float32(1) / shrink_group(
                block, length, length, "haar", rule, "variance", max_size, size, group, pilots,
                noise, mean_rule, leak,
            )  # fmt: skip
            for k in range(depth):
                for row in range(block):
                    window[k * block + row] = (
                        weight * taper[k] * (np.float32(1) if is_small else kaiser[row])
                    )
            for member in range(size):
                z, y = divmod(np.uint32(positions[member, 0]), np.uint32(PLANE))
                x = np.uint32(positions[member, 1])
                at, to = member * length, (x * height + y) * lanes
                add_inverted_cube(block, depth, transform, group, at, window, sums, starts, z, to)
                for k in range(depth):
                    weights[z + k, y + block, x] += weight * taper[k]

    @kernel
    def leave(
        table: Floats, inverse: Floats, kaiser: Floats, sums: Floats, weights: Floats
    ) -> None:
        """Add a plane's table of sums to the pixels `sums`; spread each weight over its block."""
        width, height, _ = table.shape
        if is_small:
            add_inverted_small_blocks(transform, kaiser, table, height, width, sums, sums.shape[1])
        else:
            add_inverted_rows(block, inverse, table, height, width, sums, sums.shape[1])
        spread_weights(weights, block, kaiser)

    return LayerFilter(enter, filter_layer, leave)
