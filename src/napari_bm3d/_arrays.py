"""Array types. An array that is passed to a compiled kernel must be C-contiguous and writable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int32]
#: The sort keys by which block matching ranks its candidates; see `_simd/sorting.py`.
Keys = NDArray[np.uint32]
#: Any float64 array, such as a table that is prepared in NumPy. It need not have two axes.
Matrix = NDArray[np.float64]
Flags = NDArray[np.bool_]
#: What stands in place of a measurement, such as 65535 in a detector's gaps: values, and ranges.
Marks = tuple[float | tuple[float, float], ...]


def is_marked(values: NDArray[Any], marks: Marks) -> Flags:
    flags = np.zeros(values.shape, bool)
    for mark in marks:
        low, high = mark if isinstance(mark, tuple) else (mark, mark)
        flags |= (values >= low) & (values <= high)
    return flags
