"""The kernels that take a band of rows down the network, and up again to a correction.

`network.py` describes the network. Rows are counted on the grid that a name gives.
In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from typing import NamedTuple

from .._arrays import Floats
from .._simd import LANES, Buffer, Index, Vector, add_up, kernel, loop, routine, subkernel
from .bands import BAND_OF, FINE_VALUES, Pyramid, cell_values, largest_pixel, pixel_rows
from .layers import LEAK, convolve_row, line_start, repeat_row

#: The values of a cell: those of what was removed, and then those of what was kept.
VALUES = 2 * len(BAND_OF)
#: The values after compression, the skew, and seven measures of texture.
FEATURES = VALUES + 8
#: The network sees `value / (a + b * abs(value))`, with `value` in sigmas. These are (a, b) for
#: what was removed, where a few sigmas matter, and for what was kept, where a tenth of one does.
COMPRESSION = (1.5, 0.2), (0.5, 0.33)
#: Of a kept value, `value / (1 + (value / FAINT) ** 2)` can be taken away: at most one sigma.
FAINT = 2.0
# Where less than this many sigmas were removed, as in padding, the correction fades out.
_LEAST_REMOVED = 0.01

#: The first row on the quarter grid, which is a multiple of three, and the row after the last.
Rows = tuple[int, int]


class Layers(NamedTuple):
    """The weights of each layer, as `convolve_row` takes them."""

    encode: Floats
    to_quarter: Floats
    quarter: Floats
    to_coarse: Floats
    coarse: Floats
    context: Floats
    from_coarse: Floats
    merge: Floats
    from_quarter: Floats
    skip: Floats
    decode: Floats
    gates: Floats


class Rings(NamedTuple):
    """One thread's latest rows of each layer. All but the `quarter` ones are on the half grid."""

    values: Floats
    features: Floats
    first: Floats
    second: Floats
    gates: Floats
    quarter: Floats
    narrow_quarter: Floats


class Inputs(NamedTuple):
    removed: Pyramid
    kept: Pyramid
    #: (plane, y, x) on the half grid. Its width is a multiple of `LANES`.
    skews: Floats
    #: [plane, band]: the noise's sigma.
    noise: Floats


def _textures(removed: list[Vector], kept: list[Vector]) -> list[Vector]:
    """Return products that a first, linear layer could not form: energies and correlations."""
    textures = []
    for band in (slice(0, 4), slice(4, 8)):
        pairs = list(zip(removed[band], kept[band], strict=True))
        textures += [
            add_up(r * r for r, _ in pairs) * 0.5,
            add_up(abs(k) for _, k in pairs) * 0.25,
            add_up(r * k for r, k in pairs) * 0.5,
        ]
    return [*textures, removed[FINE_VALUES] * kept[FINE_VALUES]]


@routine
def _describe_row(
    removed_pixels: Buffer,
    removed_levels: Buffer,
    kept_pixels: Buffer,
    kept_levels: Buffer,
    skews: Buffer,
    noise: Buffer,
    values: Buffer,
    features: Buffer,
    plane: Index,
    y: Index,
    width: Index,
) -> None:
    """Fill a row of `features`, and of `values`, which the gates multiply."""
    scales = [1 / noise.load(plane * noise.shape[1] + band, 1) for band in BAND_OF]
    pyramids = (removed_pixels, removed_levels), (kept_pixels, kept_levels)
    for x in loop(values, 0, width, LANES):
        seen: list[Vector] = []
        presence = (largest_pixel(removed_pixels, plane, y, x) * (1 / _LEAST_REMOVED)).at_most(1.0)
        for is_kept, (pyramid, (a, b)) in enumerate(zip(pyramids, COMPRESSION, strict=True)):
            for value, scale in zip(cell_values(*pyramid, plane, y, x), scales, strict=True):
                sigmas = value * scale
                candidate = value / (sigmas * sigmas * -(FAINT**-2) - 1) if is_kept else value
                values.store(line_start(values, y, len(seen)) + x, candidate * presence)
                seen.append(sigmas / (abs(sigmas) * b + a))
        skew = skews.load((plane * skews.shape[1] + y) * skews.shape[2] + x)
        textures = _textures(seen[: len(BAND_OF)], seen[len(BAND_OF) :])
        for channel, feature in enumerate([*seen, skew, *textures]):
            features.store(line_start(features, y, channel) + x, feature)


@routine
def _apply_row(
    values: Buffer, gates: Buffer, fine: Buffer, coarse: Buffer, y: Index, width: Index
) -> None:
    """Weight the values. Write the fine bands' sum to pixels, and the others' to the half grid."""
    for x in loop(values, 0, width, LANES):
        weighted = [
            values.load(line_start(values, y, i) + x)
            * gates.load(line_start(gates, y, i) + x).at_least(0.0).at_most(1.0)
            for i in range(VALUES)
        ]
        both = [a + b for a, b in zip(weighted, weighted[len(BAND_OF) :], strict=False)]
        for line, pixels in enumerate(pixel_rows([both[i] + both[i + 4] for i in range(4)])):
            fine.store((2 * y + line) * fine.shape[1] + 2 * x, pixels)
        coarse.store((y + 1) * coarse.shape[1] + x + 1, add_up(both[FINE_VALUES:]))


@subkernel
def describe(inputs: Inputs, rings: Rings, plane: int, y: int, width: int) -> None:
    removed, kept = inputs.removed, inputs.kept
    _describe_row(
        removed.pixels, removed.levels, kept.pixels, kept.levels, inputs.skews, inputs.noise,
        rings.values, rings.features, plane, y, width,
    )  # fmt: skip


@subkernel
def _pointwise(
    source: Floats, weights: Floats, out: Floats, y: int, width: int, leak: float
) -> None:
    convolve_row(source, y + 1, weights, out, y, width, 1, 1, leak, 0)


@subkernel
def _spatial(source: Floats, height: int, weights: Floats, out: Floats, y: int, width: int) -> None:
    convolve_row(source, height, weights, out, y, width, 3, 1, LEAK, 0)


@kernel
def descend(
    inputs: Inputs, net: Layers, rings: Rings, rows: Rows, quarter: Floats, coarse: Floats
) -> None:
    """Fill `rows` of `quarter`, and the same part of `coarse`. Both are (plane, y, channel, x)."""
    (start, stop), height, width = rows, quarter.shape[1], inputs.kept.levels.shape[3] // 2 - 1
    encoded, halved = rings.first, rings.quarter
    for plane in range(len(quarter)):
        for y in range(max(start - 1, 0), stop + 1):
            if y < height:
                for half_y in range(2 * y, 2 * y + 2):
                    describe(inputs, rings, plane, half_y, 2 * width)
                    _pointwise(rings.features, net.encode, encoded, half_y, 2 * width, LEAK)
                convolve_row(encoded, 2 * height, net.to_quarter, halved, y, width, 2, 2, LEAK, 0)
            if y > start:
                _spatial(halved, height, net.quarter, quarter[plane], y - 1, width)
        source, out, across = quarter[plane], coarse[plane], max(width // 3, 1)
        for y in range(start // 3, max(stop // 3, 1)):
            convolve_row(source, height, net.to_coarse, out, y, across, 3, 3, LEAK, 0)


@kernel
def convolve(source: Floats, weights: Floats, out: Floats, width: int, leak: float) -> None:
    """Run a layer of 3 x 3, or else of 1 x 1, on whole planes (plane, y, channel, x)."""
    for plane in range(len(out)):
        for y in range(out.shape[1]):
            if len(weights) > source.shape[2] + 1:
                _spatial(source[plane], out.shape[1], weights, out[plane], y, width)
            else:
                _pointwise(source[plane], weights, out[plane], y, width, leak)


@kernel
def ascend(
    inputs: Inputs,
    net: Layers,
    rings: Rings,
    rows: Rows,
    quarter: Floats,
    out: tuple[Floats, Floats],
) -> None:
    """Write the correction for `rows` of `quarter` to `out`, as `_apply_row` does."""
    (start, stop), height, width = rows, 2 * quarter.shape[1], inputs.kept.levels.shape[3] - 2
    merged, narrowed, first = rings.quarter, rings.narrow_quarter, max(2 * start - 1, 0)
    for plane in range(len(quarter)):
        for y in range(first, 2 * stop + 1):
            if y < height:
                if y == first or y % 2 == 0:
                    _spatial(quarter[plane], height // 2, net.merge, merged, y // 2, width // 2)
                    _pointwise(merged, net.from_quarter, narrowed, y // 2, width // 2, 1.0)
                describe(inputs, rings, plane, y, width)
                repeat_row(narrowed, rings.first, y, width)
                convolve_row(rings.features, height, net.skip, rings.first, y, width, 1, 1, LEAK, 1)
            if y > 2 * start:
                _spatial(rings.first, height, net.decode, rings.second, y - 1, width)
                _pointwise(rings.second, net.gates, rings.gates, y - 1, width, 1.0)
                _apply_row(rings.values, rings.gates, out[0][plane], out[1][plane], y - 1, width)
