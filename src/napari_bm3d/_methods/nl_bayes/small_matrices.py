"""Operations on small dense matrices. Calling BLAS would take longer, and would start its threads.

Every matrix is padded: its width to whole vectors, and its height to a multiple of `ROWS`.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

import numpy as np

from ..._arrays import Floats
from ..._simd import LANES, Buffer, Index, Variable, Vector, kernel, loop, routine

#: This many rows of a product are summed at once, in registers.
ROWS = 8


@routine
def _product(
    left: Buffer,
    row_step: Index,
    column_step: Index,
    right: Buffer,
    stride: Index,
    rows: Index,
    inner: Index,
    columns: Index,
    scale: Vector,
    out: Buffer,
) -> None:
    """Set out = scale * left @ right. Swapping `row_step` and `column_step` transposes `left`."""
    for row in loop(out, 0, rows, ROWS):
        for column in loop(out, 0, columns, LANES):
            sums = [Variable(out.zeros()) for _ in range(ROWS)]
            for k in loop(out, 0, inner):
                factor = right.load(k * stride + column)
                for i, total in enumerate(sums):
                    total.value += factor * left.broadcast((row + i) * row_step + k * column_step)
            for i, total in enumerate(sums):
                out.store((row + i) * stride + column, total.value * scale)


@kernel
def multiply(
    left: Floats, right: Floats, rows: int, inner: int, columns: int, scale: float, out: Floats
) -> None:
    """Set out = scale * left @ right. All three have rows of one length."""
    _product(left, out.shape[1], 1, right, out.shape[1], rows, inner, columns, scale, out)


@kernel
def gram(matrix: Floats, rows: int, columns: int, scale: float, out: Floats) -> None:
    """Set out = scale * matrix.T @ matrix."""
    _product(matrix, 1, out.shape[1], matrix, out.shape[1], columns, rows, columns, scale, out)


@routine
def _sweep(matrix: Buffer, stride: Index, size: Index, k: Index, saved: Buffer) -> None:
    """Eliminate with pivot `k`, keeping the matrix symmetric (Goodnight's sweep operator)."""
    for column in loop(matrix, 0, size, LANES):
        saved.store(column, matrix.load(k * stride + column))
    inverse = 1.0 / saved.broadcast(k)
    for column in loop(matrix, 0, size, LANES):
        others = inverse.all_but_lane(k - column)
        scaled = (saved.load(column) * others + (others - 1.0)) * inverse
        for row in loop(matrix, 0, size):
            at = row * stride + column
            matrix.store(at, matrix.load(at) * others - scaled * saved.broadcast(row))
        matrix.store(k * stride + column, scaled)


@kernel
def negated_inverse(matrix: Floats, size: int, least_pivot: float, saved: Floats) -> bool:
    """Replace a positive definite matrix by minus its inverse, with `saved` as a scratch row.

    Return False if a pivot is too small, or NaN.
    """
    for k in range(size):
        if not matrix[k, k] > least_pivot:
            return False
        _sweep(matrix, matrix.shape[1], size, k, saved)
    return True


@kernel
def add_to_diagonal(matrix: Floats, size: int, value: float) -> None:
    for i in range(size):
        matrix[i, i] += np.float32(value)


@routine
def _combine(
    first: Buffer,
    a: Vector,
    second: Buffer,
    b: Vector,
    stride: Index,
    rows: Index,
    columns: Index,
    out: Buffer,
) -> None:
    for row in loop(out, 0, rows):
        for at in loop(out, row * stride, row * stride + columns, LANES):
            out.store(at, first.load(at) * a + second.load(at) * b)


@kernel
def combine(
    first: Floats, a: float, second: Floats, b: float, rows: int, columns: int, out: Floats
) -> None:
    """Set out = a * first + b * second."""
    _combine(first, a, second, b, out.shape[1], rows, columns, out)


@routine
def _sum_of_squares(matrix: Buffer, stride: Index, rows: Index, columns: Index) -> Vector:
    total = Variable(matrix.zeros())
    for row in loop(matrix, 0, rows):
        for at in loop(matrix, row * stride, row * stride + columns, LANES):
            total.value += matrix.load(at) * matrix.load(at)
    return total.value.total()


@kernel
def mean_square(matrix: Floats, rows: int, columns: int) -> float:
    """Average the squares of a matrix whose rows end in zeros."""
    return float(_sum_of_squares(matrix, matrix.shape[1], rows, columns)) / (rows * columns)


@routine
def _column_means(
    matrix: Buffer, stride: Index, rows: Index, columns: Index, scale: Vector, means: Buffer
) -> None:
    for column in loop(matrix, 0, columns, LANES):
        total = Variable(matrix.zeros())
        for row in loop(matrix, 0, rows):
            total.value += matrix.load(row * stride + column)
        means.store(column, total.value * scale)


@kernel
def column_means(matrix: Floats, rows: int, columns: int, means: Floats) -> None:
    _column_means(matrix, matrix.shape[1], rows, columns, 1 / rows, means)


@routine
def _subtract_row(
    matrix: Buffer, stride: Index, rows: Index, columns: Index, values: Buffer, out: Buffer
) -> None:
    for row in loop(out, 0, rows):
        for column in loop(out, 0, columns, LANES):
            out.store(
                row * stride + column, matrix.load(row * stride + column) - values.load(column)
            )


@kernel
def subtract_row(matrix: Floats, rows: int, columns: int, values: Floats, out: Floats) -> None:
    """Set each row of `out` to that of `matrix` less `values`."""
    _subtract_row(matrix, matrix.shape[1], rows, columns, values, out)
