"""Convolution along z: at each frequency in y and x, a weighted sum of neighbouring planes."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._simd import LANES, Buffer, Index, Variable, kernel, loop, routine

_VECTORS = 16  # SIMD vectors in a run
#: The length of a run: floats that are processed together. Spectra are padded to whole runs.
RUN = _VECTORS * LANES
_PLANES = 4  # output planes that are summed at once, and share each load of a tap
# Shuffles of a vector, which turn each pair (re, im) into (re, re), (im, im) and (im, re).
_REAL, _IMAGINARY, _SWAPPED = (
    [lane // 2 * 2 + pair[lane % 2] for lane in range(LANES)] for pair in ((0, 0), (1, 1), (1, 0))
)


@routine
def _gather(out: Buffer, position: Index, count: Index, row: Buffer, first: Index) -> None:
    """Copy the run at `row[first]` to `out[:, position]`, where `out` is [vector, count, lane]."""
    for vector in range(_VECTORS):
        out.store((count * vector + position) * LANES, row.load(first + vector * LANES))


@routine
def _copy_run(row: Buffer, first: Index, run: Buffer) -> None:
    for at in range(0, RUN, LANES):
        row.store(first + at, run.load(at))


@routine
def _sum_vector(
    out: Buffer, at: Index, planes: Buffer, taps: Buffer, signs: Buffer, count: Index
) -> None:
    """Sum `count` complex products of taps and planes, for one vector of `_PLANES` outputs."""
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
    #: One run of each plane, as [vector, z, lane]. In the input they are too far apart to cache.
    planes: Floats
    #: The same run of each tap, as [vector, tap, lane].
    taps: Floats
    #: The results for this run, in `_PLANES` output planes.
    sums: Floats
    #: (-sign, sign) for each complex value. It selects the taps or their conjugates.
    signs: Floats


@kernel
def _sum_runs(
    out: Floats,
    planes: Floats,
    taps: Floats,
    sources: Integers,
    used: Integers,
    scratch: _Scratch,
    start: int,
    stop: int,
) -> None:
    """Fill runs `start` to `stop`. `used` lists the indices at which `sources` is not negative."""
    depth, count, is_reversed = scratch.planes.shape[1], len(taps), scratch.signs[1] > 0
    for at in range(start * RUN, stop * RUN, RUN):
        for z in used:
            _gather(scratch.planes, z, depth, planes[sources[z]], at)
        for k in range(count):
            _gather(scratch.taps, k, count, taps[count - 1 - k if is_reversed else k], at)
        for z in range(0, len(out), _PLANES):
            # Skip the taps that would only meet planes of zeros.
            first = min(max(0, used[0] - z - _PLANES + 1), count)
            terms = min(count, used[-1] - z + 1) - first
            for v in range(_VECTORS):
                window, weights = scratch.planes[v, z + first :], scratch.taps[v, first:]
                _sum_vector(scratch.sums, v * LANES, window, weights, scratch.signs, terms)
            for i in range(min(_PLANES, len(out) - z)):
                _copy_run(out[z + i], at, scratch.sums[i])


def sum_along_z(
    out: Floats, planes: Floats, taps: Floats, sources: Integers, sign: int, runs: slice
) -> None:
    """Fill these runs of each `out[z]` with the sum of `taps[k] * planes[sources[z + k]]`.

    Each row is a 2-D spectrum, flattened to (real, imaginary) pairs. The taps are the spectra of
    the PSF's planes. A negative source stands for a plane of zeros. A `sign` of 1 reverses the taps
    (convolution), and -1 conjugates them (its transpose).
    """
    scratch = _Scratch(
        np.zeros((_VECTORS, len(sources) + _PLANES, LANES), np.float32),
        np.empty((_VECTORS, len(taps), LANES), np.float32),
        np.empty((_PLANES, RUN), np.float32),
        np.array([-sign, sign] * (LANES // 2), np.float32),
    )
    used = np.flatnonzero(sources >= 0).astype(np.int32)
    _sum_runs(out, planes, taps, sources, used, scratch, runs.start, runs.stop)
