"""The FFT of real planes, for convolutions: sixteen lines at once, in no natural order.

A convolution multiplies spectra place by place, so their order does not matter, and the usual
permutation is left out. Along y, sixteen columns are the real part of a line, and the next sixteen
its imaginary part. The halves are then told apart by their symmetry, and transposed for x.

A spectrum is (strip, x, `ELEMENT`). A strip has sixteen frequencies along y, one in each lane.
In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._simd import LANES, Buffer, Index, Vector, add_up, cases, in_vectors, kernel, loop, routine

#: The floats of one element of a line: its real lanes, and then its imaginary ones.
ELEMENT = 2 * LANES
_RADICES = 4, 2, 3, 5


class Complex(NamedTuple):
    re: Vector
    im: Vector

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def minus(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def times(self, other: "Complex") -> "Complex":
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )


def _turned(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """Return a - i b and a + i b."""
    return Complex(a.re + b.im, a.im - b.re), Complex(a.re - b.im, a.im + b.re)


def _weighted(values: Sequence[Complex], weights: Sequence[float]) -> Complex:
    parts = zip(*values, strict=True)
    return Complex(*(add_up(v * w for v, w in zip(part, weights, strict=True)) for part in parts))


def _butterfly(x: list[Complex]) -> list[Complex]:
    """Return the DFT of two, four or an odd number of values."""
    if (radix := len(x)) == 2:
        return [x[0].plus(x[1]), x[0].minus(x[1])]
    if radix == 4:
        (a, b), (c, d) = _butterfly(x[::2]), _butterfly(x[1::2])
        first, third = _turned(b, d)
        return [a.plus(c), first, a.minus(c), third]
    half = np.arange(1, radix // 2 + 1)
    sums, differences = (
        [join(x[q], x[-q]) for q in half] for join in (Complex.plus, Complex.minus)
    )
    y = [_weighted([x[0], *sums], [1] * (len(half) + 1))] * radix
    for p in half:
        angles = 2 * np.pi * p * half / radix
        even = x[0].plus(_weighted(sums, np.cos(angles).tolist()))
        y[p], y[-p] = _turned(even, _weighted(differences, np.sin(angles).tolist()))
    return y


def _transform_line(line: Buffer, passes: Buffer, twiddles: Buffer, is_inverse: bool) -> None:
    """Decimate in frequency, or undo that, but for a factor of the line's length."""
    length, count = twiddles.shape[0], passes.shape[0]
    # Swapping the real and the imaginary part conjugates a transform.
    re, im = (LANES, 0) if is_inverse else (0, LANES)
    for number in loop(line, 0, count):
        row = 2 * (count - 1 - number if is_inverse else number)
        apart = passes.index(row + 1)
        for radix in cases(passes.index(row), _RADICES):
            blocks = length // (apart * radix)
            for j in loop(line, 0, apart):
                factors = [
                    Complex(*(twiddles.broadcast(j * blocks * (2 * p) + part) for part in (0, 1)))
                    for p in range(1, radix)
                ]
                for block in loop(line, 0, blocks):
                    start = block * apart * radix + j
                    places = [(start + apart * q) * ELEMENT for q in range(radix)]
                    x = [Complex(line.load(at + re), line.load(at + im)) for at in places]
                    x = x if is_inverse else _butterfly(x)
                    x[1:] = map(Complex.times, x[1:], factors)
                    for at, value in zip(places, _butterfly(x) if is_inverse else x, strict=True):
                        line.store(at + re, value.re)
                        line.store(at + im, value.im)


def _transposed(rows: list[Vector]) -> list[Vector]:
    for _ in range(LANES.bit_length() - 1):
        pairs = [rows[i].joined(rows[i + 1]) for i in range(0, LANES, 2)]
        rows = [pair.pick(range(odd, ELEMENT, 2)) for odd in (0, 1) for pair in pairs]
    return rows


def _mirrors(places: Buffer, strip: Index) -> list[tuple[Index, Index]]:
    """Return where a line holds each of the strip's frequencies, and its negative."""
    rows = [(strip * LANES + lane) * 2 for lane in range(LANES)]
    return [(places.index(row), places.index(row + 1)) for row in rows]


@routine
def _columns_in(
    plane: Buffer,
    left: Index,
    line: Buffer,
    passes: Buffer,
    twiddles: Buffer,
    places: Buffer,
    spectrum: Buffer,
) -> None:
    """Transform 32 columns along y. What lies beyond the plane counts as zero."""
    (height, width), (strips, pitch, _) = plane.shape, spectrum.shape
    count = (width - left).at_most(ELEMENT)
    for at in loop(line, height * (count // ELEMENT) * ELEMENT, line.size, LANES):
        line.store(at, line.zeros())
    for y in loop(line, 0, height):
        for x, lanes in in_vectors(line, 0, count, (ELEMENT, 4, 1)):
            line.store(y * ELEMENT + x, plane.load(y * width + left + x, lanes))
    _transform_line(line, passes, twiddles, is_inverse=False)
    for strip in loop(line, 0, strips):
        corner, mirrors = (strip * pitch + left) * ELEMENT, _mirrors(places, strip)
        # Twice the spectra of the first and the second sixteen columns.
        for part, sign, to in (
            (0, 1, 0),
            (LANES, -1, LANES),
            (LANES, 1, LANES * ELEMENT),
            (0, -1, LANES * ELEMENT + LANES),
        ):
            pairs = [[line.load(at + part) for at in pair] for pair in mirrors]
            rows = [a + b if sign > 0 else a - b if part else b - a for a, b in pairs]
            for i, column in enumerate(_transposed(rows)):
                spectrum.store(corner + to + i * ELEMENT, column)


@routine
def _columns_out(
    plane: Buffer,
    left: Index,
    line: Buffer,
    passes: Buffer,
    twiddles: Buffer,
    places: Buffer,
    spectrum: Buffer,
) -> None:
    """Undo `_columns_in`, and keep the part that the plane has room for."""
    (height, width), (strips, pitch, _) = plane.shape, spectrum.shape
    for strip in loop(line, 0, strips):
        corner, mirrors = (strip * pitch + left) * ELEMENT, _mirrors(places, strip)
        for part in (0, LANES):
            first, second = (
                _transposed([spectrum.load(corner + to + x * ELEMENT) for x in range(LANES)])
                for to in (part, LANES * ELEMENT + LANES - part)
            )
            for (at, mirror), a, b in zip(mirrors, first, second, strict=True):
                line.store(at + part, a + b if part else a - b)
                line.store(mirror + part, b - a if part else a + b)
    _transform_line(line, passes, twiddles, is_inverse=True)
    for y in loop(line, 0, height):
        for x, lanes in in_vectors(line, 0, (width - left).at_most(ELEMENT), (ELEMENT, 4, 1)):
            plane.store(y * width + left + x, line.load(y * ELEMENT + x, lanes))


@routine
def _clear(spectrum: Buffer, left: Index) -> None:
    strips, pitch, _ = spectrum.shape
    for strip in loop(spectrum, 0, strips):
        for at in loop(spectrum, 0, ELEMENT * ELEMENT, LANES):
            spectrum.store((strip * pitch + left) * ELEMENT + at, spectrum.zeros())


@routine
def _strip_in(line: Buffer, passes: Buffer, twiddles: Buffer) -> None:
    _transform_line(line, passes, twiddles, is_inverse=False)


@routine
def _strip_out(line: Buffer, passes: Buffer, twiddles: Buffer) -> None:
    _transform_line(line, passes, twiddles, is_inverse=True)


class Plan(NamedTuple):
    """How to transform lines of one length."""

    #: For each pass, its radix, and how many elements lie between the inputs of a butterfly.
    passes: Integers
    #: The roots of unity, as (real, imaginary).
    twiddles: Floats
    #: For each lane of each strip, the offsets in a line of that frequency and of its negative.
    #: Spare lanes point to a spare element.
    places: Integers


@lru_cache(maxsize=64)
def plan_for(length: int) -> Plan:
    """`length` has no prime factor above five."""
    passes, rest, places, frequencies = [], length, np.zeros(length, int), np.arange(length)
    while rest > 1:
        radix = next(radix for radix in _RADICES if rest % radix == 0)
        passes.append((radix, rest := rest // radix))
        frequencies, digits = np.divmod(frequencies, radix)
        places += digits * rest
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    half = np.arange(length // 2 + 1)
    pairs = np.pad(
        places[np.c_[half, -half]], [(0, -len(half) % LANES), (0, 0)], constant_values=length
    )
    return Plan(
        np.array(passes, np.int32).reshape(-1, 2),
        roots.view(np.float32).reshape(-1, 2),
        (pairs * ELEMENT).astype(np.int32),
    )


def spectrum_shape(height: int, width: int) -> tuple[int, int, int]:
    return len(plan_for(height).places) // LANES, math.ceil(width / ELEMENT) * ELEMENT, ELEMENT


class Share(NamedTuple):
    """The part of each plane's two passes that a call does, each as (start, stop)."""

    #: For the pass along y, in blocks of 32 columns.
    blocks: tuple[int, int]
    #: For the pass along x.
    strips: tuple[int, int]


@kernel
def transform(
    planes: Floats, spectra: Floats, y: Plan, x: Plan, line: Floats, share: Share
) -> None:
    """`line` is scratch for a line along y, and one spare element."""
    for z in range(len(planes)):
        for left in range(share.blocks[0] * ELEMENT, share.blocks[1] * ELEMENT, ELEMENT):
            if left < planes.shape[2]:
                _columns_in(planes[z], left, line, y.passes, y.twiddles, y.places, spectra[z])
            else:
                _clear(spectra[z], left)
        for strip in range(share.strips[0], share.strips[1]):
            _strip_in(spectra[z, strip], x.passes, x.twiddles)


@kernel
def invert(planes: Floats, spectra: Floats, y: Plan, x: Plan, line: Floats, share: Share) -> None:
    """Undo `transform`, but for a factor of twice the grid's area. This overwrites `spectra`."""
    stop = min(share.blocks[1] * ELEMENT, planes.shape[2])
    for z in range(len(planes)):
        for strip in range(share.strips[0], share.strips[1]):
            _strip_out(spectra[z, strip], x.passes, x.twiddles)
        for left in range(share.blocks[0] * ELEMENT, stop, ELEMENT):
            _columns_out(planes[z], left, line, y.passes, y.twiddles, y.places, spectra[z])
