"""The exact variance of each coefficient of a group under correlated noise.

Blocks that lie close together share noise (Mäkinen, Azzari and Foi 2020). Each Haar butterfly
joins two halves, whose sum has the variance `left + right + 2 * shared` and whose difference has
`left + right - 2 * shared`. `shared` adds up the covariances of all pairs of blocks across them.
"""

from ..._simd import LANES, Buffer, Index, Variable, loop, routine

#: Blocks this far apart along an axis count as independent.
LAGS = 16
# Cutting the covariance off can leave a variance near or below zero.
_FLOOR = 0.05


def _join_halves(
    length: int,
    positions: Buffer,
    first: Index,
    half: int,
    covariances: Buffer,
    variances: Buffer,
) -> None:
    """Update the rows `first` and `first + half` of `variances`, as their butterfly does."""
    shared = {at: Variable(variances.zeros()) for at in range(0, length, LANES)}
    for a in loop(positions, first, first + half):
        y, x = positions.index(2 * a), positions.index(2 * a + 1)
        for b in loop(positions, first + half, first + 2 * half):
            dy = abs(positions.index(2 * b) - y).at_most(LAGS)
            dx = abs(positions.index(2 * b + 1) - x).at_most(LAGS)
            for at, total in shared.items():
                total.value += covariances.load((dy * (LAGS + 1) + dx) * length + at)
    for at, total in shared.items():
        left, right = first * length + at, (first + half) * length + at
        mean = (variances.load(left) + variances.load(right)) * 0.5
        cross, floor = total.value * (1 / half), covariances.load(at) * _FLOOR
        variances.store(left, (mean + cross).at_least(floor))
        variances.store(right, (mean - cross).at_least(floor))


@routine
def exact_variances(
    length: int,
    max_size: int,
    positions: Buffer,
    size: Index,
    covariances: Buffer,
    variances: Buffer,
) -> None:
    """Fill a row of `variances` per member, in the order of the in-place Haar transform.

    covariances[dy, dx] is that of two spectra of `length`, and zero at a lag of `LAGS`.
    """
    for member in loop(variances, 0, size):
        for at in range(0, length, LANES):
            variances.store(member * length + at, covariances.load(at))
    for half in (1 << level for level in range(max_size.bit_length() - 1)):
        for first in loop(variances, 0, size - half, 2 * half):
            _join_halves(length, positions, first, half, covariances, variances)
