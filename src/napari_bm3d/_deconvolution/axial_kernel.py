"""The blur along z: for each frequency of the planes, a weighted sum of neighbouring planes."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._simd import LANES, Buffer, Index, Variable, kernel, loop, routine

_VECTORS = 16
#: The floats that are summed together. A plane's spectrum is padded to a multiple of it.
RUN = _VECTORS * LANES
_PLANES = 4  # that share each load of a tap
_REAL, _IMAGINARY, _SWAPPED = (
    [lane // 2 * 2 + part[lane % 2] for lane in range(LANES)] for part in ((0, 0), (1, 1), (1, 0))
)


@routine
def _gather(column: Buffer, place: Index, count: Index, row: Buffer, first: Index) -> None:
    for vector in range(_VECTORS):
        column.store((count * vector + place) * LANES, row.load(first + vector * LANES))


@routine
def _copy_run(row: Buffer, first: Index, run: Buffer) -> None:
    for at in range(0, RUN, LANES):
        row.store(first + at, run.load(at))


@routine
def _sum_vector(
    out: Buffer, at: Index, planes: Buffer, taps: Buffer, signs: Buffer, count: Index
) -> None:
    sums = [(Variable(out.zeros()), Variable(out.zeros())) for _ in range(_PLANES)]
    for k in loop(out, 0, count * LANES, LANES):
        tap = taps.load(k)
        for z, (real, imaginary) in enumerate(sums):
            values = planes.load(k + z * LANES)
            real.value = values.multiply_add(tap.pick(_REAL), real.value)
            imaginary.value = values.multiply_add(tap.pick(_IMAGINARY), imaginary.value)
    for z, (real, imaginary) in enumerate(sums):
        crossed = imaginary.value.pick(_SWAPPED)
        out.store(at + z * RUN, crossed.multiply_add(signs.load(0), real.value))


class _Scratch(NamedTuple):
    #: One run as [vector, z, lane]: the rows themselves lie too far apart for the cache.
    planes: Floats
    taps: Floats
    sums: Floats
    signs: Floats


@kernel
def _sum_runs(
    out: Floats,
    planes: Floats,
    taps: Floats,
    sources: Integers,
    used: Integers,
    own: _Scratch,
    start: int,
    stop: int,
) -> None:
    depth, count, is_turned = own.planes.shape[1], len(taps), own.signs[1] > 0
    for at in range(start * RUN, stop * RUN, RUN):
        for z in used:
            _gather(own.planes, z, depth, planes[sources[z]], at)
        for k in range(count):
            _gather(own.taps, k, count, taps[count - 1 - k if is_turned else k], at)
        for z in range(0, len(out), _PLANES):
            first = min(max(0, used[0] - z - _PLANES + 1), count)
            terms = min(count, used[-1] - z + 1) - first
            for v in range(_VECTORS):
                window, weights = own.planes[v, z + first :], own.taps[v, first:]
                _sum_vector(own.sums, v * LANES, window, weights, own.signs, terms)
            for i in range(min(_PLANES, len(out) - z)):
                _copy_run(out[z + i], at, own.sums[i])


def sum_along_z(
    out: Floats, planes: Floats, taps: Floats, sources: Integers, sign: int, runs: slice
) -> None:
    """Fill these runs of each `out[z]` with the sum of `taps[k] * planes[sources[z + k]]`.

    Rows are spectra, as pairs of floats. A negative source is an empty plane. A `sign` of 1 turns
    the taps round, and one of -1 conjugates them.
    """
    own = _Scratch(
        np.zeros((_VECTORS, len(sources) + _PLANES, LANES), np.float32),
        np.empty((_VECTORS, len(taps), LANES), np.float32),
        np.empty((_PLANES, RUN), np.float32),
        np.array([-sign, sign] * (LANES // 2), np.float32),
    )
    used = np.flatnonzero(sources >= 0).astype(np.int32)
    _sum_runs(out, planes, taps, sources, used, own, runs.start, runs.stop)
