"""The exact variance of each coefficient of a group under correlated noise.

Blocks that lie close together share noise (Mäkinen, Azzari and Foi 2020). Each Haar butterfly
joins two halves, whose sum has the variance `left + right + 2 * shared` and whose difference has
`left + right - 2 * shared`. `shared` adds up the covariances of all pairs of blocks across them.
"""

from itertools import product

from ..._simd import REGISTER_LANES, Buffer, Index, Variable, loop, routine

#: Blocks this far apart along an axis count as independent.
LAGS = 16
# In larger halves than this, each block's pair with its counterpart stands for all of its pairs.
# Few coefficients come from those halves, and all their pairs would take as long as the filter.
_ALL_PAIRS = 2
# Cutting the covariance off can leave a variance near or below zero.
_FLOOR = 0.05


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
    lanes, partners = REGISTER_LANES, half if half <= _ALL_PAIRS else 1
    shared = {at: Variable(variances.zeros(lanes)) for at in range(0, filled, lanes)}
    for few in loop(positions, first, first + half, partners):
        for a, b in product(range(partners), range(half, half + partners)):
            dy, dx = (
                abs(positions.index(2 * (few + b) + i) - positions.index(2 * (few + a) + i))
                for i in (0, 1)
            )
            row = (dy.at_most(LAGS) * (LAGS + 1) + dx.at_most(LAGS)) * length
            for at, total in shared.items():
                total.value += covariances.load(row + at, lanes)
    for at, total in shared.items():
        left, right = first * length + at, (first + half) * length + at
        mean = own = covariances.load(at, lanes)
        if half > 1:
            mean = (variances.load(left, lanes) + variances.load(right, lanes)) * 0.5
        cross, floor = total.value * (1 / partners), own * _FLOOR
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

    covariances[dy, dx] is that of two spectra of `length`, and zero at a lag of `LAGS`. Only their
    first `filled` are in use.
    """
    for at in range(0, filled, REGISTER_LANES):  # for a group of one
        variances.store(at, covariances.load(at, REGISTER_LANES))
    for half in (1 << level for level in range(max_size.bit_length() - 1)):
        for first in loop(variances, 0, size - half, 2 * half):
            _join_halves(length, filled, positions, first, half, covariances, variances)
