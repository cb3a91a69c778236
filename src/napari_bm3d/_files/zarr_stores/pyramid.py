"""Fill a coarser level of a pyramid with the means of a finer one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lazy_arrays import blocks, chunks_of


def _edges(fine: int, coarse: int) -> NDArray[np.intp]:
    """Return where each coarse pixel starts, and the end. Odd sides are rounded either way."""
    for factor in (round(fine / coarse), fine // coarse, -(-fine // coarse)):
        if factor and coarse in (fine // factor, -(-fine // factor)):
            return np.minimum(np.arange(coarse + 1) * factor, fine)
    return np.arange(coarse + 1) * fine // coarse


def shrink_into(fine: Any, coarse: Any) -> None:
    edges = [_edges(*sides) for sides in zip(fine.shape, coarse.shape, strict=True)]
    for block in blocks(coarse.shape, chunks_of(coarse)):
        own = [each[part.start : part.stop + 1] for each, part in zip(edges, block, strict=True)]
        values = fine[tuple(slice(each[0], each[-1]) for each in own)]
        for axis, each in reversed(list(enumerate(own))):
            if len(each) - 1 != values.shape[axis]:
                counts = np.diff(each).reshape(-1, *[1] * (values.ndim - axis - 1))
                values = np.add.reduceat(values, each[:-1] - each[0], axis, float) / counts
        coarse[block] = (values if coarse.dtype.kind == "f" else np.rint(values)).astype(
            coarse.dtype
        )
