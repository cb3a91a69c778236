"""Group, filter and aggregate the patches of one tile (Lebrun et al. 2013, sections 3.3, 3.4)."""

from typing import NamedTuple

from ..._arrays import Floats, Integers
from ..._simd import kernel
from .gaussian_models import bayes_noise, pca_noise
from .patch_groups import find_patches, gather, scatter
from .small_matrices import column_means, combine, mean_square, multiply, subtract_row

FIRST_BAYES, SOFT_PCA, HARD_PCA, SECOND_BAYES = range(4)
#: Matrices of scratch that a group needs.
MATRICES = 8
# More than this cannot be noise: the covariance was ill-conditioned.
_MOST_REMOVED = 25.0


class Settings(NamedTuple):
    """What `PatchPass` says, as the kernel takes it."""

    rule: int
    patch: int
    reach: int
    group_size: int
    #: Patches whose key is within this join the group, however many they are.
    floor: int
    #: How many channels are matched on, and filtered together.
    joined: int
    beta: float
    #: A group whose variance is under this is homogeneous, and becomes its mean.
    flat_variance: float
    paste: bool
    sign_rounds: int


@kernel
def _flatten(
    patches: Floats, size: int, length: int, means: Floats, spread: float, limit: float
) -> bool:
    """Replace a homogeneous group by its mean (eq. 10). `spread` is its variance about `means`."""
    level = between = 0.0
    for i in range(length):
        level += means[i] / length
    for i in range(length):
        between += (means[i] - level) ** 2 / length
    if (spread + between) * size * length > limit * (size * length - 1):
        return False
    for member in range(size):
        for i in range(length):
            patches[member, i] = level
    return True


@kernel
def _filter_group(
    settings: Settings, size: int, length: int, colouring: Floats, work: Floats
) -> None:
    """Filter the patches in work[0], whose pilots are in work[1]."""
    patches, model, centred, noise, rest = work[0], work[1], work[2], work[3], work[4:]
    rule, beta, means = settings.rule, settings.beta, noise[0]
    column_means(patches, size, length, means)
    subtract_row(patches, size, length, means, centred)
    if rule == SECOND_BAYES:
        column_means(model, size, length, means)
        subtract_row(model, size, length, means, model)
    else:
        spread = mean_square(centred, size, length)
        if _flatten(patches, size, length, means, spread, settings.flat_variance):
            return
    if len(colouring):  # filter where the noise is white
        multiply(centred, colouring[0], size, length, length, 1.0, noise)
        centred, noise = noise, centred
        if rule == SECOND_BAYES:
            multiply(model, colouring[0], size, length, length, 1.0, rest[3])
            model = rest[3]
    if rule == FIRST_BAYES:
        solved = bayes_noise(centred, centred, size, length, 0.0, beta, rest, noise)
    elif rule == SECOND_BAYES:
        solved = bayes_noise(centred, model, size, length, beta, beta, rest, noise)
    else:
        solved = pca_noise(
            centred, size, length, beta, rule == HARD_PCA, settings.sign_rounds, rest, noise
        )
    if solved and len(colouring):
        multiply(noise, colouring[1], size, length, length, 1.0, centred)
        noise = centred
    if solved and mean_square(noise, size, length) < _MOST_REMOVED:
        combine(patches, 1.0, noise, -1.0, size, length, patches)


@kernel
def filter_patches(
    noisy: Floats,
    pilot: Floats,
    references: Integers,
    settings: Settings,
    penalties: Floats,
    window: Floats,
    colourings: Floats,
    keys: Integers,
    members: Integers,
    work: Floats,
    sums: Floats,
    counts: Floats,
) -> None:
    """Add every group's estimates to `sums`, and count them at each patch's flat index.

    colourings[part] holds the matrices to white noise and back for each part of the channels
    that is filtered on its own; for white noise it is empty.
    """
    patch, joined = settings.patch, settings.joined
    length = joined * patch * patch
    for at in references:
        if settings.paste and counts[at]:
            continue
        size = find_patches(
            pilot, at, joined, patch, settings.reach, penalties, settings.group_size,
            settings.floor, keys, members,
        )  # fmt: skip
        group = members[:size]
        for part in range(len(noisy) // joined):
            first, last = part * joined, (part + 1) * joined
            gather(noisy[first:last], group, patch, work[0])
            if settings.rule == SECOND_BAYES:
                gather(pilot[first:last], group, patch, work[1])
            if size > 1:
                _filter_group(settings, size, length, colourings[part], work)
            scatter(work[0], group, window, patch, sums[first:last])
        for member in group:
            counts[member] += 1
