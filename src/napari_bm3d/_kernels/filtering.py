"""Gather, filter and scatter the groups of one tile (Dabov, steps 1a and 2a)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import Floats, Integers
from .compiling import kernel
from .shrinkage import shrink_group
from .transforms import add_inverted_columns, spectrum_length, transform_columns


@cache
def group_filter(
    block: int, transform: str, group_transform: str, rule: str, max_size: int
) -> Callable[..., None]:
    """Build the filter of one stage."""
    length = spectrum_length(block)
    has_pilot = rule == "wiener"

    @kernel
    def filter_groups(
        members: Integers,
        sizes: Integers,
        noisy: Floats,
        pilot: Floats,
        variances: Floats,
        mean_mask: Floats,
        kaiser: Floats,
        scratch: Floats,
        sums: Floats,
        weights: Floats,
    ) -> None:
        """Add each group's weighted estimates to `sums`, and its weight to `weights`[y, x].

        `noisy`, `pilot` and `sums` are tables of row spectra.
        """
        _, height, lanes = noisy.shape
        group, pilots, window = scratch[0], scratch[1], scratch[2]
        for index in range(len(sizes)):
            size, positions = sizes[index], members[index]
            for member in range(size):
                at = (positions[member, 1] * height + positions[member, 0]) * lanes
                transform_columns(block, transform, noisy, at, group, member * length)
                if has_pilot:
                    transform_columns(block, transform, pilot, at, pilots, member * length)
            noise = variances[size - 1 : 2 * size - 1]
            weight = np.float32(1) / shrink_group(
                block, group_transform, rule, max_size, size, group, pilots, noise, mean_mask
            )
            for y in range(block):
                window[y] = weight * kaiser[y]
            for member in range(size):
                y, x = np.uint32(positions[member, 0]), np.uint32(positions[member, 1])
                at = (x * height + y) * lanes
                add_inverted_columns(block, transform, group, member * length, window, sums, at)
                weights[y, x] += weight

    return filter_groups
