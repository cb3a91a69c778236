"""Gather, filter and scatter the groups of cubes of one tile (Maggioni et al. 2013).

The tables of the planes in reach form a ring: a plane enters when the first layer needs it, and
leaves after the last.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._simd import Floats, Integers, kernel
from ..aggregation import clear, spread_weights
from ..bm3d import Constants, add_inverted_rows, exact_variances, shrink_group, transform_rows
from .cube_stage import PLANE
from .cube_transforms import (
    SMALL,
    add_inverted_cube,
    add_inverted_small_blocks,
    plane_length,
    transform_cube,
    transform_small_blocks,
)


class LayerFilter(NamedTuple):
    enter: Callable[..., None]
    filter_layer: Callable[..., None]
    leave: Callable[..., None]


@cache
def layer_filter(block: int, depth: int, transform: str, rule: str, max_size: int) -> LayerFilter:
    """Build the kernels of one stage. `rings` are [noisy, sums or pilot; plane; x; y; lane]."""
    length = depth * plane_length(block)
    has_pilot, is_small = rule == "wiener", block == SMALL

    @kernel
    def enter(
        noisy: Floats, pilot: Floats, corner: int, forward: Floats, rings: Floats, slot: int
    ) -> None:
        """Take in a plane, in which the tile starts at the flat index `corner`."""
        width, height, stride = rings.shape[2], rings.shape[3], noisy.shape[1]
        for ring in range(0, len(rings), 2):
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
        constants: Constants,
        taper: Floats,
        rings: Floats,
        starts: Integers,
        scratch: Floats,
        weights: Floats,
    ) -> None:
        """Add the weighted estimates to the ring of sums, and their weights to `weights`."""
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
            if len(covariances):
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
        """Turn a plane's table of sums into pixels, and spread its weights."""
        width, height, _ = table.shape
        if is_small:
            add_inverted_small_blocks(transform, kaiser, table, height, width, sums, sums.shape[1])
        else:
            add_inverted_rows(block, inverse, table, height, width, sums, sums.shape[1])
        spread_weights(weights, block, kaiser)

    return LayerFilter(enter, filter_layer, leave)
