"""Estimate the noise in one group of patches from a Gaussian model of them.

Each rule takes centred patches as rows, with noise of unit variance, and writes the part to remove
to `noise`. It returns False where the covariance is singular, or too large for float32.
"""

from ..._arrays import Floats
from ..._simd import kernel
from .small_matrices import add_to_diagonal, combine, gram, multiply, negated_inverse

_LEAST_PIVOT = 1e-3
# Over-relaxed at first, which sharpens the step to within 1 % of its place in few rounds.
_SIGN_SCALES = (1.65, 1.6, 1.55, 1.4, 1.2, 1.05, 1.0, 1.0)


@kernel
def bayes_noise(
    patches: Floats,
    model: Floats,
    size: int,
    length: int,
    ridge: float,
    beta: float,
    work: Floats,
    noise: Floats,
) -> bool:
    """Remove beta * inverse(covariance of `model` + ridge) (Lebrun eq. 12, 15)."""
    covariance = work[0]
    gram(model, size, length, 1 / (size - 1), covariance)
    add_to_diagonal(covariance, length, ridge)
    if not negated_inverse(covariance, length, max(_LEAST_PIVOT, ridge / 2), work[1, 0]):
        return False
    multiply(patches, covariance, size, length, length, -beta, noise)
    return True


@kernel
def _sign(matrix: Floats, length: int, rounds: int, square: Floats, cube: Floats) -> None:
    """Send each eigenvalue, from -1 to 1, to its sign, by Newton-Schulz steps."""
    for i in range(len(_SIGN_SCALES) - rounds, len(_SIGN_SCALES)):
        scale = _SIGN_SCALES[i]
        multiply(matrix, matrix, length, length, length, 1.0, square)
        multiply(matrix, square, length, length, length, 1.0, cube)
        combine(matrix, 1.5 * scale, cube, -0.5 * scale**3, length, length, matrix)


@kernel
def pca_noise(
    patches: Floats,
    size: int,
    length: int,
    beta: float,
    hard: bool,
    rounds: int,
    work: Floats,
    noise: Floats,
) -> bool:
    """Remove the components whose variance is under `beta`; unless `hard`, shrink the rest.

    That is Lebrun's section 3.5. Matrix products do it faster than finding the components would.
    """
    covariance, sign, product = work[0], work[1], work[2]
    gram(patches, size, length, 1 / (size - 1), covariance)
    combine(covariance, 1.0, covariance, 0.0, length, length, sign)
    add_to_diagonal(sign, length, beta)
    if not negated_inverse(sign, length, beta / 2, product[0]):
        return False
    combine(sign, 2 * beta, sign, 0.0, length, length, sign)
    add_to_diagonal(sign, length, 1.0)  # (covariance - beta) / (covariance + beta)
    _sign(sign, length, rounds, product, work[3])
    if hard:
        add_to_diagonal(sign, length, -1.0)
        multiply(patches, sign, size, length, length, -0.5, noise)
        return True
    add_to_diagonal(covariance, length, -beta)
    multiply(sign, covariance, length, length, length, 1.0, product)
    combine(covariance, 0.5, product, 0.5, length, length, covariance)
    add_to_diagonal(covariance, length, beta)  # every eigenvalue is now at least beta
    if not negated_inverse(covariance, length, beta / 2, product[0]):
        return False
    multiply(patches, covariance, size, length, length, -beta, noise)
    return True
