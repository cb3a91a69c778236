"""The variance of each coefficient of a group under correlated noise.

Blocks that lie close together share noise (Mäkinen, Azzari and Foi 2020). Each Haar butterfly
joins two halves of a set of blocks. Their sum has the variance `left + right + 2 * shared`, and
their difference `left + right - 2 * shared`, where `shared` adds up the covariances of all pairs
with a block in each half. Each variance is stored divided by the number of blocks in its sum.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from itertools import product

from ..._simd import REGISTER_LANES, Buffer, Index, Variable, loop, routine

#: Blocks at least this many pixels apart along an axis count as independent.
LAGS = 16
# Variances are exact for halves of up to this many blocks. In larger halves, a block's covariance
# with the block at the same place in the other half stands in for that with every block there. Few
# coefficients come from such halves, and summing all pairs would take as long as the filter.
_MAX_EXACT_HALF = 2
# The lowest variance, as a fraction of one block's. Truncated covariances can give zero or less.
_VARIANCE_FLOOR = 0.05


def _join_halves(
    length: int,
    filled: int,
    positions: Buffer,
    first: Index,
    half: int,
    covariances: Buffer,
    variances: Buffer,
) -> None:
    """Update the rows `first` and `first + half` of `variances`, as their butterfly does."""
    lanes, partners = REGISTER_LANES, half if half <= _MAX_EXACT_HALF else 1
    shared = {at: Variable(variances.zeros(lanes)) for at in range(0, filled, lanes)}
    for member in loop(positions, first, first + half, partners):
        for a, b in product(range(partners), range(half, half + partners)):
            dy, dx = (
                abs(positions.index(2 * (member + b) + i) - positions.index(2 * (member + a) + i))
                for i in (0, 1)
            )
            row = (dy.at_most(LAGS) * (LAGS + 1) + dx.at_most(LAGS)) * length
            for at, total in shared.items():
                total.value += covariances.load(row + at, lanes)
    for at, total in shared.items():
        left, right = first * length + at, (first + half) * length + at
        mean = block_variance = covariances.load(at, lanes)
        if half > 1:
            mean = (variances.load(left, lanes) + variances.load(right, lanes)) * 0.5
        cross, floor = total.value * (1 / partners), block_variance * _VARIANCE_FLOOR
        variances.store(left, (mean + cross).at_least(floor))
        variances.store(right, (mean - cross).at_least(floor))


@routine
def exact_variances(
    length: int,
    filled: int,
    max_size: int,
    positions: Buffer,
    size: Index,
    covariances: Buffer,
    variances: Buffer,
) -> None:
    """Fill a row of `variances` per member, in the order of the in-place Haar transform.

    covariances[dy, dx] has each coefficient's covariance between two blocks that far apart, and is
    zero at a lag of `LAGS`. A spectrum takes `length` floats, of which the first `filled` are used.
    """
    for at in range(0, filled, REGISTER_LANES):  # for a group of one
        variances.store(at, covariances.load(at, REGISTER_LANES))
    for half in (1 << level for level in range(max_size.bit_length() - 1)):
        for first in loop(variances, 0, size - half, 2 * half):
            _join_halves(length, filled, positions, first, half, covariances, variances)
