"""Split a plane into six bands of detail, and join weighted bands into a correction.

All bands are laid out on the half grid, whose cells are squares of 2 x 2 pixels. The two finest
bands have four values in each cell, one for each pixel. The other four are the levels of a starlet
transform (Starck and Murtagh 2006) of the halved plane, and have one. That makes twelve values.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Matrix
from .._simd import LANES, Buffer, Index, Vector, add_up, kernel, loop, routine, smoothed

#: For each of a cell's twelve values, its band. Band 0 is the finest.
BAND_OF = 0, 0, 0, 0, 1, 1, 1, 1, 2, 3, 4, 5
#: How many of those values belong to single pixels.
FINE_VALUES = 8
#: The mirrored margin in pixels around a plane, from which its halved copy gets a margin of one.
MARGIN = 4
_HALVING = tuple(tap / 32 for tap in (1, 5, 10, 10, 5, 1))
_STARLET = np.array([1.0, 4, 6, 4, 1])
_SPACINGS = 1, 2, 4, 8  # of the starlet's taps at each level, in cells
_EVEN, _ODD = range(0, 2 * LANES, 2), range(1, 2 * LANES, 2)
_INTERLEAVED = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]


class Pyramid(NamedTuple):
    """Planes, and ever smoother copies of them, from which `cell_values` takes the bands."""

    #: (plane, y, x), with `MARGIN` on all sides. A spare plane at the end keeps loads in bounds.
    pixels: Floats
    #: (level, plane, y, x) on the half grid, with a margin of one cell, and a spare level.
    levels: Floats


def _columns(pixels: Buffer, at: Index, count: int) -> list[Vector]:
    """Load `count` vectors, of which the nth has every second pixel from `at + n` on."""
    pairs = [pixels.load(at + start, 2 * LANES) for start in range(0, count, 2)]
    return [pair.pick(lanes) for pair in pairs for lanes in (_EVEN, _ODD)]


def _weighted(vectors: Sequence[Vector], taps: Sequence[float]) -> Vector:
    return add_up(vector * tap for vector, tap in zip(vectors, taps, strict=True))


@routine
def _halve_rows(pixels: Buffer, levels: Buffer) -> None:
    (_, rows, pitch), (_, planes, height, width) = pixels.shape, levels.shape
    for row in loop(levels, 0, planes * height):
        top = (row // height * rows + row % height * 2) * pitch
        # The last vector of a row runs over into the next row, which is written after it.
        for x in loop(levels, 0, width, LANES):
            lines = [_columns(pixels, top + y * pitch + 2 * x, 6) for y in range(6)]
            halved = _weighted([_weighted(line, _HALVING) for line in lines], _HALVING)
            levels.store(row * width + x, halved)


@kernel
def _halve(pixels: Floats, levels: Floats) -> None:
    """Fill the first level. Its margin of one cell takes up two of the pixels' margin."""
    _halve_rows(pixels, levels)


def pyramid(planes: Floats, shape: tuple[int, int]) -> Pyramid:
    """Mirror `planes` (plane, y, x) out to `shape`, whose sides are even, and smooth them."""
    (count, height, width), (rows, columns) = planes.shape, (n + 2 * MARGIN for n in shape)
    pixels = np.empty((count + 1, rows, columns), np.float32)
    pixels[-1].reshape(-1)[: 4 * LANES] = 0
    inner, (down, across) = pixels[:-1, MARGIN:][:, :height], map(_mirrored, (height, width), shape)
    inner[..., MARGIN : MARGIN + width] = planes
    for margin in (np.s_[:MARGIN], np.s_[MARGIN + width :]):
        inner[..., margin] = planes[..., across[margin]]
    for margin in (np.s_[:MARGIN], np.s_[MARGIN + height :]):
        pixels[:-1, margin] = inner[:, down[margin]]
    levels = np.empty((len(_SPACINGS) + 2, count, rows // 2 - 2, columns // 2 - 2), np.float32)
    levels[-1].reshape(-1)[: 2 * LANES] = 0
    _halve(pixels, levels)
    for level, spacing in enumerate(_SPACINGS):
        smoothed(levels[level], _STARLET, spacing, out=levels[level + 1])
    return Pyramid(pixels, levels)


@cache
def _mirrored(side: int, padded_side: int) -> Integers:
    padded = np.pad(np.arange(side, dtype=np.int32), (0, padded_side - side), "symmetric")
    return np.pad(padded, MARGIN, "symmetric")


def _enlarged(cells: Buffer, at: Index, pitch: Index) -> list[Vector]:
    """Interpolate linearly from the cells around `at` to the four pixels of each cell."""

    def between(before: Vector, middle: Vector, after: Vector) -> list[Vector]:
        return [other.multiply_add(0.25, middle * 0.75) for other in (before, after)]

    lines = [between(*(cells.load(at + y * pitch + x) for x in (-1, 0, 1))) for y in (-1, 0, 1)]
    left, right = (between(*column) for column in zip(*lines, strict=True))
    return [left[0], right[0], left[1], right[1]]


def cell_values(pixels: Buffer, levels: Buffer, plane: Index, y: Index, x: Index) -> list[Vector]:
    """Return the twelve values of a vector of cells, from a `Pyramid`. Call it in a routine."""
    (_, rows, pitch), (_, planes, height, width) = pixels.shape, levels.shape
    corner = (plane * rows + 2 * y + MARGIN - 1) * pitch + 2 * x + MARGIN - 1
    around = [_columns(pixels, corner + line * pitch, 4) for line in range(4)]
    across = [
        [line[i + 1].multiply_add(2, line[i] + line[i + 2]) for i in (0, 1)] for line in around
    ]
    places = [(0, 0), (0, 1), (1, 0), (1, 1)]
    blurred = [
        across[j + 1][i].multiply_add(2, across[j][i] + across[j + 2][i]) * (1 / 16)
        for j, i in places
    ]
    at = (plane * height + y + 1) * width + x + 1
    smooth = [levels.load(at + n * planes * height * width) for n in range(len(_SPACINGS) + 1)]
    return [
        *(around[j + 1][i + 1] - blur for (j, i), blur in zip(places, blurred, strict=True)),
        *(blur - wide for blur, wide in zip(blurred, _enlarged(levels, at, width), strict=True)),
        *(smooth[n] - smooth[n + 1] for n in range(len(_SPACINGS))),
    ]


def largest_pixel(pixels: Buffer, plane: Index, y: Index, x: Index) -> Vector:
    """Return the largest absolute value in each of a vector of cells. Call it in a routine."""
    _, rows, pitch = pixels.shape
    corner = (plane * rows + 2 * y + MARGIN) * pitch + 2 * x + MARGIN
    upper, lower = (abs(pixels.load(corner + line * pitch, 2 * LANES)) for line in (0, 1))
    larger = upper.at_least(lower)
    return larger.pick(_EVEN).at_least(larger.pick(_ODD))


def pixel_rows(corners: Sequence[Vector]) -> list[Vector]:
    """Turn the four pixels of a vector of cells into two rows of pixels."""
    return [corners[i].joined(corners[i + 1]).pick(_INTERLEAVED) for i in (0, 2)]


@routine
def _add_enlarged_rows(coarse: Buffer, out: Buffer) -> None:
    (_, rows, pitch), (planes, height, width) = coarse.shape, out.shape
    for row in loop(out, 0, planes * height // 2):
        first = (row // (height // 2) * rows + row % (height // 2) + 1) * pitch + 1
        for x in loop(out, 0, width // 2, LANES):
            for line, pixels in enumerate(pixel_rows(_enlarged(coarse, first + x, pitch))):
                out.add((2 * row + line) * width + 2 * x, pixels)


@kernel
def add_enlarged(coarse: Floats, out: Floats) -> None:
    """Add `coarse`, which is on the half grid with a margin of one, to pixels (plane, y, x).

    The half grid's width, without its margin, must be a multiple of `LANES`.
    """
    _add_enlarged_rows(coarse, out)


@cache
def _band_powers(count: int) -> Matrix:
    """Return [band, v, u]: the power that a band takes from each of `count` x `count` frequencies.

    Aliasing is left out, as the network needs only a rough scale.
    """
    fine = 8  # the coarsest bands are narrower than one frequency of a density
    cosine = np.cos((np.arange(fine * count) + 0.5) * np.pi / (2 * fine * count))
    responses, angle = [np.ones_like(cosine), cosine**2, cosine**5], np.arccos(cosine)
    for spacing in _SPACINGS:
        responses.append(responses[-1] * np.cos(2 * spacing * angle) ** 4)
    responses.insert(2, cosine**8)  # halved, and enlarged again
    lowpass = np.array([np.outer(response, response) for response in responses])
    powers = np.delete(np.diff(lowpass, axis=0), 2, axis=0) ** 2
    return np.asarray(powers.reshape(-1, count, fine, count, fine).mean(axis=(2, 4)))


@cache
def _white_noise() -> Matrix:
    return band_noise(np.ones((32, 32)))


def band_noise(density: Matrix | None) -> Matrix:
    """Return the sigma in each band, of unit noise with this spectral density. None is white."""
    if density is None:
        return _white_noise()
    return np.asarray(np.sqrt((_band_powers(len(density)) * density).mean(axis=(1, 2))))
