"""Collaborative filtering of a tile (Dabov, steps 1a and 2a): its kernel and its tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers, Matrix
from ..._noise import coefficient_covariances, low_frequency_excess
from ..._simd import kernel
from ..aggregation import spread
from .group_variances import LAGS, exact_variances
from .shrinkage import shrink_group
from .stage import FilterStage
from .transforms import (
    add_inverted_columns,
    add_inverted_rows,
    analysis_matrix,
    row_lanes,
    spectrum_length,
    synthesis_matrix,
    transform_columns,
    transform_rows,
)


class FilterTables(NamedTuple):
    """The tables of one stage and channel."""

    #: The 1-D transform of a block's row.
    forward: Floats
    #: The inverse of `forward`, multiplied by `kaiser`.
    inverse: Floats
    #: The 1-D aggregation window.
    kaiser: Floats
    #: The factor on the weight of each member of a group, from the best match to the worst.
    rank_weights: Floats
    #: How the mean of the members is filtered; see `shrink_group`.
    mean_rule: Floats
    #: See `FilterStage.leak`.
    leak: float
    #: Each coefficient's variance under white noise, times the filter's strength; a row per member.
    variances: Floats
    #: The covariances of correlated noise, scaled likewise, for `exact_variances`. Empty if white.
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
        tables: FilterTables,
        row_spectra: Floats,
        sum_rows: Floats,
        scratch: Floats,
        sums: Floats,
        weights: Floats,
    ) -> None:
        """Add the weighted estimates of all groups to `sums`, and their weights to `weights`.

        The tile starts at the flat index `corner` of each input plane, and at row `block` of `sums`
        and `weights`. `row_spectra` is scratch memory for the tables of `transform_rows`.

        `sum_rows` collects the estimates in such a table. It must be zeros, and is left so: it is
        too large for the cache, so clearing it would cost a pass through memory.
        """
        forward, inverse, kaiser, rank_weights, mean_rule, leak, variances, covariances = tables
        _, width, height, lanes = row_spectra.shape
        noisy_rows, pilot_rows = row_spectra[0], row_spectra[-1]
        group, pilots = scratch[0], scratch[1]
        count, rows, stride = noisy.shape
        groups = len(sizes) // count
        for plane in range(count):
            origin, corner_weights = corner + plane * rows * stride, weights[plane]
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
                    member_weight, start = weight * rank_weights[member], member * length
                    add_inverted_columns(
                        block, transform, group, start, member_weight, kaiser, sum_rows, at
                    )
                    corner_weights[row + block, column] += member_weight
            add_inverted_rows(
                block, inverse, sum_rows, height, width, sums[plane, block:], sums.shape[2]
            )
            spread(
                corner_weights, len(corner_weights), corner_weights.shape[1], block, kaiser, block
            )

    return filter_tile


# Matching aligns blotches of correlated noise as if they were signal, so such noise is filtered a
# little harder: its covariances are scaled by `low_frequency_excess` to this power. That excess is
# the noise's power at low frequencies, relative to white noise.
CLUMPING_POWER = 0.2


def _as_spectra(squares: Matrix, padding: float = 0.0) -> Floats:
    """Pad and flatten the last two axes, the frequencies along y and x, as the kernels need."""
    *leading, block, _ = squares.shape
    lanes = row_lanes(block)
    spectra = np.full((*leading, spectrum_length(block) // lanes, lanes), padding, np.float32)
    spectra[..., :block, :block] = squares
    return spectra.reshape(*leading, -1)


def _strengths(stage: FilterStage) -> Matrix:
    """Return the factor on each frequency's noise variance."""
    v, u = np.indices((stage.block, stage.block))
    centred = np.hypot(v, u) / stage.block - 0.5
    slope = np.exp(stage.tilt * centred + stage.bend * centred**2)
    return np.asarray(stage.strength * slope * np.where(v * u, stage.oblique_strength, 1))


@lru_cache(maxsize=32)
def _white_tables(stage: FilterStage) -> FilterTables:
    block, length = stage.block, spectrum_length(stage.block)
    kaiser = np.kaiser(block, stage.kaiser_beta)
    forward, inverse = np.zeros((2, block, row_lanes(block)), np.float32)
    forward[:, :block] = analysis_matrix(stage.transform, block).T
    inverse[:, :block] = synthesis_matrix(stage.transform, block).T * kaiser
    is_dc = np.arange(length) == 0
    # The DC coefficient is never shrunk, so its variance only adds to the weight's denominator.
    mean_rule = np.array([is_dc, stage.mean_strength + stage.weight_floor * is_dc], np.float32)
    variances = np.tile(_as_spectra(_strengths(stage), 1), (stage.group_size, 1))
    no_covariances = np.empty((0, 0, length), np.float32)
    rank_weights = np.linspace(1, stage.last_share, stage.group_size, dtype=np.float32)
    return FilterTables(
        forward,
        inverse,
        kaiser.astype(np.float32),
        rank_weights,
        mean_rule,
        stage.leak,
        variances,
        no_covariances,
    )


def filter_tables(stage: FilterStage, density: Matrix | None, channel: int = 0) -> FilterTables:
    if channel:
        stage = replace(stage, strength=stage.strength * stage.chroma_strength)
    if density is None:
        return _white_tables(stage)
    table = coefficient_covariances(
        density, analysis_matrix(stage.transform, stage.block), LAGS + 1
    )
    table[LAGS] = table[:, LAGS] = 0  # blocks this far apart count as independent
    table = table * (_strengths(stage) * low_frequency_excess(density) ** CLUMPING_POWER)
    covariances = _as_spectra(table)
    covariances[0, 0] = _as_spectra(table[0, 0], 1)  # the padding needs a variance to divide by
    return _white_tables(stage)._replace(covariances=covariances)
