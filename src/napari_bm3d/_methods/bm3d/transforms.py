"""The separable 2-D transforms of blocks: their 1-D bases, and routines for rows and columns.

Rows are transformed once per pixel position, into a table[x, y, frequency] where each block is one
contiguous stretch. Columns are transformed once per group member, which costs less than fetching
whole spectra: those would not fit in the cache. The inverse takes the same two steps in reverse.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

import numpy as np

from ..._arrays import Matrix
from ..._noise import dct_matrix
from ..._simd import LANES, REGISTER_LANES, Buffer, Index, Vector, add_up, loop, routine

_BIOR15_LOW_PASS = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128
_DIGITS = 9  # weights that agree to this many decimals differ only by rounding
# `transform_rows` reads this many rows together. More would collide in the cache where the image's
# width is a power of two.
_BAND = 4


def analysis_matrix(transform: str, size: int) -> Matrix:
    """Return the forward matrix. Its rows have unit length, so white noise keeps its variance."""
    if transform == "dct":
        return dct_matrix(size)
    matrix = _bior15(size)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def synthesis_matrix(transform: str, size: int) -> Matrix:
    """Return the true inverse: bior1.5 is not orthogonal, so it is not the transpose."""
    return np.linalg.inv(analysis_matrix(transform, size)).astype(np.float64)


def _bior15(size: int) -> Matrix:
    """Return the matrix of the periodic bior1.5 wavelet transform, with all its levels."""
    matrix = np.eye(size)
    length = size
    while length > 1:
        level = np.eye(size)
        level[:length] = 0
        for i in range(length // 2):
            np.add.at(level[i], (2 * i - 4 + np.arange(10)) % length, _BIOR15_LOW_PASS)
            level[length // 2 + i, 2 * i : 2 * i + 2] = 1, -1
        matrix = level @ matrix
        length //= 2
    return matrix


def row_lanes(block: int) -> int:
    """Return the length to which a block's rows are padded with zeros."""
    return LANES // 2 if block <= LANES // 2 else LANES


def spectrum_length(block: int) -> int:
    """Return the length of one block's spectrum, padded to whole vectors."""
    return -(-block * row_lanes(block) // LANES) * LANES


def _weighted_sum(weights: Matrix, vectors: list[Vector]) -> Vector:
    """Return `weights @ vectors`, with one multiplication for each magnitude of weight.

    Vectors whose weights are equal in magnitude are added first, so rows can share those sums.
    """
    sums: dict[float, tuple[float, Vector]] = {}
    for vector, weight in zip(vectors, weights.tolist(), strict=True):
        magnitude = round(abs(weight), _DIGITS)
        if magnitude in sums:
            first, total = sums[magnitude]
            sums[magnitude] = first, total + vector if first * weight > 0 else total - vector
        elif magnitude:
            sums[magnitude] = weight, vector
    return add_up(total * weight for weight, total in sums.values())


def _is_cosine_like(matrix: Matrix) -> bool:
    """Tell whether the rows are alternately even and odd, so that butterflies halve the work."""
    signs = (-1) ** np.arange(len(matrix))[:, None]
    return len(matrix) > 1 and np.allclose(matrix[:, ::-1], signs * matrix)


def multiply(matrix: Matrix, vectors: list[Vector]) -> list[Vector]:
    """Return `matrix @ vectors`, by butterflies where the matrix's symmetry allows."""
    half = len(vectors) // 2
    if _is_cosine_like(matrix):
        pairs, rows = list(zip(vectors[:half], vectors[::-1], strict=False)), list(vectors)
        sums = [a + b for a, b in pairs] + vectors[half:-half]
        rows[::2] = multiply(matrix[::2, :-half], sums)
        rows[1::2] = multiply(matrix[1::2, :half], [a - b for a, b in pairs])
        return rows
    if _is_cosine_like(matrix.T):
        even = multiply(matrix[:-half, ::2], vectors[::2])
        odd = multiply(matrix[:half, 1::2], vectors[1::2])
        mirrored = list(map(Vector.__sub__, even, odd))
        return [*map(Vector.__add__, even, odd), *even[half:], *mirrored[::-1]]
    return [_weighted_sum(row, vectors) for row in matrix]


def load_rows(block: int, source: Buffer, at: Index | int) -> list[Vector]:
    lanes = row_lanes(block)
    return [source.load(at + y * lanes, lanes) for y in range(block)]


@routine
def transform_columns(
    block: int, transform: str, table: Buffer, at: Index, spectra: Buffer, to: Index
) -> None:
    """Finish the spectrum of the block at `at` in a table of row spectra."""
    lanes = row_lanes(block)
    rows = multiply(analysis_matrix(transform, block), load_rows(block, table, at))
    # Rows of zeros fill up the last register.
    for y in range(-(-block * lanes // REGISTER_LANES) * REGISTER_LANES // lanes):
        spectra.store(to + y * lanes, rows[y] if y < block else spectra.zeros(lanes))


@routine
def add_inverted_columns(
    block: int,
    transform: str,
    spectra: Buffer,
    at: Index,
    weight: Vector,
    window: Buffer,
    table: Buffer,
    to: Index,
) -> None:
    """Undo `transform_columns`, and add the rows to `table`, weighted by `weight * window`."""
    rows = multiply(synthesis_matrix(transform, block), load_rows(block, spectra, at))
    # The window is symmetric, so mirrored rows share a product.
    factors = [window.broadcast(y, rows[0].lanes) * weight for y in range((block + 1) // 2)]
    for y, row in enumerate(rows):
        table.add(to + y * row.lanes, row * factors[min(y, block - 1 - y)])


def _row_products(basis: list[Vector], source: Buffer, at: Index) -> list[Vector]:
    return [vector * source.load(at + i, 1) for i, vector in enumerate(basis)]


@routine
def transform_rows(
    block: int,
    basis: Buffer,
    plane: Buffer,
    at: Index,
    stride: Index,
    height: Index,
    width: Index,
    table: Buffer,
) -> None:
    """Fill a table of row spectra, `height` by `width` positions, from the pixel at `at` on."""
    lanes, vectors = row_lanes(block), load_rows(block, basis, 0)
    for band in loop(table, 0, height, _BAND):
        top = band.at_most(height - _BAND)  # the last band overlaps the one before
        for x in loop(table, 0, width):
            for y in (top + i for i in range(_BAND)):
                spectrum = add_up(_row_products(vectors, plane, at + y * stride + x))
                table.store((x * height + y) * lanes, spectrum)


@routine
def add_inverted_rows(
    block: int,
    basis: Buffer,
    table: Buffer,
    height: Index,
    width: Index,
    pixels: Buffer,
    stride: Index,
) -> None:
    """Invert a table of row spectra, add it to `pixels`, and leave the table zero.

    The rows of `pixels` must have a vector's length to spare.
    """
    lanes, vectors = row_lanes(block), load_rows(block, basis, 0)
    for x in loop(table, 0, width):
        for y in loop(table, 0, height):
            at = (x * height + y) * lanes
            products = _row_products(vectors, table, at)
            table.store(at, table.zeros(lanes))
            pixels.store(y * stride + x, add_up([pixels.load(y * stride + x, lanes), *products]))
