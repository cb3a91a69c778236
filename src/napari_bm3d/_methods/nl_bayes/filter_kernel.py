"""Group, filter and aggregate the patches of one tile (Lebrun et al. 2013, sections 3.3, 3.4).

`bayes_noise` and `pca_noise` estimate a group's noise from a Gaussian model of its patches. They
take `size` centred patches of `length` values as rows, with noise of unit variance, and write the
estimate to `noise`. They return False where the covariance is singular, or too large for float32.
`work` is a stack of scratch matrices.
"""

from typing import NamedTuple

from ..._arrays import Floats, Integers
from ..._simd import kernel
from .patch_groups import find_patches, gather, scatter
from .small_matrices import (
    add_to_diagonal,
    column_means,
    combine,
    gram,
    mean_square,
    multiply,
    negated_inverse,
    subtract_row,
)

_MIN_PIVOT = 1e-3  # a covariance with a smaller pivot counts as singular
# The scale of each Newton-Schulz step in `_sign`. Over-relaxing the first steps makes the PCA
# threshold sharp to within 1 % in few steps.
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
    """Set noise = beta * patches @ inverse(covariance of `model` + ridge) (Lebrun eq. 12, 15)."""
    covariance = work[0]
    gram(model, size, length, 1 / (size - 1), covariance)
    add_to_diagonal(covariance, length, ridge)
    if not negated_inverse(covariance, length, max(_MIN_PIVOT, ridge / 2), work[1, 0]):
        return False
    multiply(patches, covariance, size, length, length, -beta, noise)
    return True


@kernel
def _sign(matrix: Floats, length: int, rounds: int, square: Floats, cube: Floats) -> None:
    """Replace each eigenvalue, which must lie in [-1, 1], by its sign, in Newton-Schulz steps."""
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
    """Take components whose variance is under `beta` as noise; unless `hard`, shrink the others.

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
    if hard:  # (1 - sign) / 2 projects onto the components under `beta`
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


#: The rules for filtering a group. Only the last takes its Gaussian model from the pilot.
FIRST_BAYES, SOFT_PCA, HARD_PCA, SECOND_BAYES = range(4)
#: The number of scratch matrices that a group needs.
WORK_MATRICES = 8
# The noise has unit variance. If the mean square of its estimate reaches this, the covariance was
# ill-conditioned, and the group is left as it is.
_MAX_NOISE_POWER = 25.0


class PassSettings(NamedTuple):
    """A `PatchPass`, in the form that the kernel takes."""

    rule: int
    patch: int
    #: The radius of the search window.
    reach: int
    group_size: int
    #: `PatchPass.floor` as a sort key (see `patch_groups.py`). All patches within it join a group.
    floor: int
    #: How many channels are matched on, and filtered together.
    joint_channels: int
    beta: float
    #: A group whose variance is under this is homogeneous, and becomes its mean.
    flat_variance: float
    paste: bool
    sign_rounds: int


@kernel
def _flatten(
    patches: Floats, size: int, length: int, means: Floats, within: float, limit: float
) -> bool:
    """Replace a group by its overall mean if its variance is at most `limit` (eq. 10).

    Return whether it was replaced. `within` is the variance about the mean patch, `means`.
    """
    level = between = 0.0
    for i in range(length):
        level += means[i] / length
    for i in range(length):
        between += (means[i] - level) ** 2 / length
    if (within + between) * size * length > limit * (size * length - 1):
        return False
    for member in range(size):
        for i in range(length):
            patches[member, i] = level
    return True


@kernel
def _filter_group(
    settings: PassSettings, size: int, length: int, whitening: Floats, work: Floats
) -> None:
    """Filter the patches in work[0] in place. For `SECOND_BAYES`, work[1] holds their pilots."""
    patches, model, centred, noise, scratch = work[0], work[1], work[2], work[3], work[4:]
    rule, beta, means = settings.rule, settings.beta, noise[0]  # `noise` is not yet in use
    column_means(patches, size, length, means)
    subtract_row(patches, size, length, means, centred)
    if rule == SECOND_BAYES:
        column_means(model, size, length, means)
        subtract_row(model, size, length, means, model)
    else:
        within = mean_square(centred, size, length)
        if _flatten(patches, size, length, means, within, settings.flat_variance):
            return
    if len(whitening):  # filter where the noise is white
        multiply(centred, whitening[0], size, length, length, 1.0, noise)
        centred, noise = noise, centred
        if rule == SECOND_BAYES:
            multiply(model, whitening[0], size, length, length, 1.0, scratch[3])
            model = scratch[3]
    if rule == FIRST_BAYES:
        solved = bayes_noise(centred, centred, size, length, 0.0, beta, scratch, noise)
    elif rule == SECOND_BAYES:
        solved = bayes_noise(centred, model, size, length, beta, beta, scratch, noise)
    else:
        solved = pca_noise(
            centred, size, length, beta, rule == HARD_PCA, settings.sign_rounds, scratch, noise
        )
    if solved and len(whitening):
        multiply(noise, whitening[1], size, length, length, 1.0, centred)
        noise = centred
    if solved and mean_square(noise, size, length) < _MAX_NOISE_POWER:
        combine(patches, 1.0, noise, -1.0, size, length, patches)


@kernel
def filter_patches(
    noisy: Floats,
    pilot: Floats,
    references: Integers,
    settings: PassSettings,
    penalties: Floats,
    window: Floats,
    whitenings: Floats,
    keys: Integers,
    members: Integers,
    work: Floats,
    sums: Floats,
    counts: Floats,
) -> None:
    """Add every group's estimates to `sums`, and count them in `counts` at each patch's corner.

    `references` are flat indices, and `window` is the aggregation window. `keys`, `members` and
    `work` are scratch memory.

    `whitenings` holds the whitening matrix and its inverse for each set of channels that are
    filtered together. For white noise, each entry is empty.
    """
    patch, joint_channels = settings.patch, settings.joint_channels
    length = joint_channels * patch * patch
    for at in references:
        if settings.paste and counts[at]:
            continue
        size = find_patches(
            pilot, at, joint_channels, patch, settings.reach, penalties, settings.group_size,
            settings.floor, keys, members,
        )  # fmt: skip
        group = members[:size]
        for channel_set in range(len(noisy) // joint_channels):
            first, last = channel_set * joint_channels, (channel_set + 1) * joint_channels
            gather(noisy[first:last], group, patch, work[0])
            if settings.rule == SECOND_BAYES:
                gather(pilot[first:last], group, patch, work[1])
            if size > 1:
                _filter_group(settings, size, length, whitenings[channel_set], work)
            scatter(work[0], group, window, patch, sums[first:last])
        for member in group:
            counts[member] += 1
