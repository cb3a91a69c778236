"""Work on large planes in bands of rows: the steps' temporary arrays then stay in the cache, and
threads share the work. The bands depend on the shape alone, so the threads change no bit.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from .._threads import ThreadPool

#: Indexes some rows of arrays (plane, y, x).
Rows = tuple[slice, slice]
#: The side in pixels of the square cells of local means. Bands, and the sections into which an
#: image is cut, start on multiples of it, so that they all share one grid of cells. It is even.
CELL = 30
_BAND_PIXELS = 1 << 17
_LEAST_ROWS = 4 * CELL  # so that overlaps stay a small part


def bands_of(shape: tuple[int, ...]) -> list[slice]:
    """Cut the last axis but one into bands of nearly equal height."""
    height, width = shape[-2:]
    count = max(round(height / max(_BAND_PIXELS / width, _LEAST_ROWS)), 1)
    rows = -(-height // (count * CELL)) * CELL
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def fill_in_bands(
    outputs: Sequence[NDArray[Any]],
    step: Callable[[Rows], Sequence[NDArray[Any]]],
    pool: ThreadPool,
    reach: int = 0,
) -> None:
    """Fill arrays (plane, y, x) with what `step` returns for their rows.

    A pixel's result may depend on pixels up to `reach` rows away.
    """

    def fill(band: slice) -> None:
        top = max(band.start - reach, 0)
        results = step((slice(None), slice(top, band.stop + reach)))
        for out, values in zip(outputs, results, strict=True):
            out[:, band] = values[:, band.start - top : band.stop - top]

    list(pool.map(fill, bands_of(outputs[0].shape)))
