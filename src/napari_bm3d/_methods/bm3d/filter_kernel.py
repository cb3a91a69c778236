"""Gather, filter and scatter the groups of one tile (Dabov, steps 1a and 2a)."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._simd import kernel
from ..aggregation import spread
from .group_variances import exact_variances
from .shrinkage import shrink_group
from .transforms import (
    add_inverted_columns,
    add_inverted_rows,
    row_lanes,
    spectrum_length,
    transform_columns,
    transform_rows,
)


class Constants(NamedTuple):
    """The tables of one stage and channel."""

    forward: Floats
    inverse: Floats
    kaiser: Floats
    #: The factor on the weight of each member of a group.
    shares: Floats
    #: As `shrink_group` takes it.
    mean_rule: Floats
    leak: float
    #: The scaled variances of white noise, a row per member.
    variances: Floats
    #: The scaled covariances of correlated noise, as `group_variances` takes them. Empty if white.
    covariances: Floats


@cache
def tile_filter(
    block: int, transform: str, group_transform: str, rule: str, weighting: str, max_size: int
) -> Callable[..., None]:
    """Build the filter of one stage."""
    length, filled = spectrum_length(block), block * row_lanes(block)
    has_pilot = rule == "wiener"

    @kernel
    def filter_tile(
        noisy: Floats,
        pilot: Floats,
        corner: int,
        members: Integers,
        sizes: Integers,
        constants: Constants,
        tables: Floats,
        sum_rows: Floats,
        scratch: Floats,
        sums: Floats,
        weights: Floats,
    ) -> None:
        """Add the weighted estimates of all groups to `sums`, and their weights to `weights`.

        In each plane, the tile starts at the flat index `corner`, and at row `block` of those two.
        `sum_rows` must be zeros, and is left so: that saves a pass over more than the cache holds.
        """
        forward, inverse, kaiser, shares, mean_rule, leak, variances, covariances = constants
        _, width, height, lanes = tables.shape
        noisy_rows, pilot_rows = tables[0], tables[-1]
        group, pilots = scratch[0], scratch[1]
        count, rows, stride = noisy.shape
        groups = len(sizes) // count
        for plane in range(count):
            origin, corners = corner + plane * rows * stride, weights[plane]
            transform_rows(block, forward, noisy, origin, stride, height, width, noisy_rows)
            if has_pilot:
                transform_rows(block, forward, pilot, origin, stride, height, width, pilot_rows)
            for index in range(plane * groups, (plane + 1) * groups):
                size, positions = sizes[index], members[index]
                for member in range(size):
                    at = (positions[member, 1] * height + positions[member, 0]) * lanes
                    transform_columns(block, transform, noisy_rows, at, group, member * length)
                    if has_pilot:
                        transform_columns(block, transform, pilot_rows, at, pilots, member * length)
                noise = variances
                if len(covariances):
                    noise = scratch[2]
                    exact_variances(length, filled, max_size, positions, size, covariances, noise)
                weight = np.float32(1) / shrink_group(
                    block,
                    length,
                    filled,
                    group_transform,
                    rule,
                    weighting,
                    max_size,
                    size,
                    group,
                    pilots,
                    noise,
                    mean_rule,
                    leak,
                )
                for member in range(size):
                    row, column = np.uint32(positions[member, 0]), np.uint32(positions[member, 1])
                    at = (column * height + row) * lanes
                    own, start = weight * shares[member], member * length
                    add_inverted_columns(block, transform, group, start, own, kaiser, sum_rows, at)
                    corners[row + block, column] += own
            add_inverted_rows(
                block, inverse, sum_rows, height, width, sums[plane, block:], sums.shape[2]
            )
            spread(corners, len(corners), corners.shape[1], block, kaiser, block)

    return filter_tile
