"""Use a stack's neighbouring planes: texture persists from one to the next, and noise does not."""

import numpy as np

from .._simd import Matrix
from .block_bands import WHITE, WHITE_BANDS, bands, block_rows, noise_level
from .flat_blocks import FlatBlocks
from .readings import Reading, is_nearly_white, weigh_readings
from .sample_blocks import BLOCKS_FOR_SPECTRUM, Blocks, blocks_of


def with_plane_differences(
    single: Reading,
    flat: FlatBlocks,
    blocks: Blocks,
    variances: Matrix,
    changes: Matrix,
    stride: int,
) -> Reading:
    """Move the reading of single planes towards that of their changes, as far as planes agree.

    The changes give the spectrum's shape, but only a lower limit of its level: planes can share
    noise, as after interpolation along the stack. What persists and has that shape is noise too.
    """
    if is_nearly_white(flat.spectrum, flat):
        return single
    count, differences = len(changes), blocks_of(block_rows(changes, stride) * 0.5**0.5)
    usable = differences.usable & blocks.usable[:count]
    if usable.sum() < BLOCKS_FOR_SPECTRUM:
        return single
    changed, whole = (
        np.mean((each.powers[:count] @ WHITE_BANDS[:, 0] / variances[:count])[usable])
        for each in (differences, blocks)
    )
    # The correlation of two planes' coarse detail; noise that is shared counts as detail.
    resemblance = np.clip(1 - changed / whole, 0, 1)
    changing = FlatBlocks(differences, variances[:count], kind="changes")
    shape = weigh_readings(changing, "auto")
    level = max(float(noise_level(single.spectrum @ bands(shape.spectrum))), 1)
    spectrum = single.spectrum ** (1 - resemblance) * (level * shape.spectrum) ** resemblance
    if (shape.is_white and resemblance > 0.9) or is_nearly_white(
        spectrum, flat, max(single.belief, shape.belief)
    ):
        return Reading(max(flat.white, spectrum @ WHITE_BANDS[:, 2]) * WHITE, True)
    # The changes are clear of the picture, so they need no more than the usual caution.
    caution = (
        single.caution ** (1 - resemblance) * min(shape.caution, single.caution) ** resemblance
    )
    alternatives = (shape if resemblance > 0.5 else single).alternatives
    return Reading(spectrum, False, single.belief, caution, alternatives)
