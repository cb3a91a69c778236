"""Convolution along z: at each frequency in y and x, a weighted sum of neighbouring planes.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from .._arrays import Floats
from .._simd import (
    LANES,
    Buffer,
    Index,
    Variable,
    Vector,
    borrowed_workspace,
    kernel,
    loop,
    routine,
)
from .plane_fft import ELEMENT

_RUN = 8  # elements of a spectrum that are copied together
_PLANES = 4  # output planes that are summed at once, and share each load of a tap


@routine
def _gather(
    planes: Buffer, at: Index, first: Index, step: Index, sign: Vector, out: Buffer
) -> None:
    """Copy a run of each plane to `out` [element, z, lane], from z = `first` on by `step`.

    In `planes` they are too far apart to stay in the cache. `sign` multiplies the imaginary part.
    """
    for z in loop(out, 0, planes.shape[0]):
        source = z * (planes.size // planes.shape[0]) + at
        for element in range(_RUN):
            target = (out.shape[1] * element + first + z * step) * ELEMENT
            out.store(target, planes.load(source + element * ELEMENT))
            out.store(target + LANES, planes.load(source + element * ELEMENT + LANES) * sign)


@routine
def _sum_run(out: Buffer, at: Index, planes: Buffer, taps: Buffer, low: Index, high: Index) -> None:
    """Sum the complex products of gathered taps and planes, of which `low` to `high` are not 0."""
    depth, count = out.shape[0], taps.shape[1]
    for z in loop(out, 0, depth, _PLANES):
        first, stop = (low - z - (_PLANES - 1)).at_least(0), (high - z).at_most(count)
        for element in loop(out, 0, _RUN):
            sums = [(Variable(out.zeros()), Variable(out.zeros())) for _ in range(_PLANES)]
            for k in loop(out, first, stop):
                tap, window = (element * count + k) * ELEMENT, element * planes.shape[1] + z + k
                a, b = taps.load(tap), taps.load(tap + LANES)
                for i, (real, imaginary) in enumerate(sums):
                    c, d = (planes.load((window + i) * ELEMENT + part) for part in (0, LANES))
                    real.value = a.multiply_add(c, real.value) - b * d
                    imaginary.value = a.multiply_add(d, imaginary.value) + b * c
            # Sums beyond the last plane go to that plane, whose own sum is stored after them.
            for i in reversed(range(_PLANES)):
                target = (z + i).at_most(depth - 1) * (out.size // depth) + at + element * ELEMENT
                for part, total in zip((0, LANES), sums[i], strict=True):
                    out.store(target + part, total.value)


@kernel
def _sum_strips(
    out: Floats,
    planes: Floats,
    taps: Floats,
    scratch: tuple[Floats, Floats],
    sign: int,
    width: int,
    start: int,
    stop: int,
) -> None:
    (own_planes, own_taps), last = scratch, len(taps) - 1
    low = 0 if sign > 0 else last
    for strip in range(start, stop):
        for x in range(0, width, _RUN):
            at = (strip * out.shape[2] + x) * ELEMENT
            _gather(planes, at, low, 1, 1.0, own_planes)
            _gather(taps, at, last - low, -sign, sign, own_taps)
            _sum_run(out, at, own_planes, own_taps, low, low + len(planes))


def sum_along_z(
    out: Floats, planes: Floats, taps: Floats, width: int, sign: int, strips: slice
) -> None:
    """Fill these strips of the spectra `out`, whose first `width` places along x are in use.

    The taps are the spectra of the PSF's planes. A `sign` of 1 gives the valid part of the
    convolution, and -1 its transpose.
    """
    with borrowed_workspace() as workspace:
        scratch = (
            workspace.zeros("planes", _RUN, len(out) + len(taps) + _PLANES, ELEMENT),
            workspace.empty("taps", _RUN, len(taps), ELEMENT),
        )
        _sum_strips(out, planes, taps, scratch, sign, width, strips.start, strips.stop)
