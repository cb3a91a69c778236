"""The blur of a volume by a PSF, and its transpose. A plane is a volume of depth one.

Only the planes are transformed. Along z a PSF is short, and a direct sum is quicker.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Integers, Matrix
from .._psf import trimmed
from .._threads import ThreadPool
from .axial_kernel import RUN, sum_along_z

Spectra = NDArray[np.complex64]
#: Works on some planes, and on some of their rows or columns.
Step = Callable[[slice, slice], None]
_SLAB = 1 << 18  # values that go through a step together, and stay in the cache
_ALL = slice(None)


def in_slabs(step: Callable[[slice], object], length: int, values: int, pool: ThreadPool) -> None:
    """Cut an axis by the shape alone, so that the number of threads changes no bit."""
    thickness = max(1, _SLAB * length // values)
    slabs = [slice(i, min(i + thickness, length)) for i in range(0, length, thickness)]
    for _ in pool.map(step, slabs):
        pool.advance(0)


class _Spectra:
    """Those of some planes, in rows of floats that are padded for the kernel."""

    def __init__(self, count: int, height: int, width: int) -> None:
        shape = count, height, width // 2 + 1
        length = 2 * math.prod(shape[1:])
        self.rows = np.zeros((count, math.ceil(length / RUN) * RUN), np.float32)
        self.planes: Spectra = self.rows[:, :length].view(np.complex64).reshape(shape)


def _folded(psf: Matrix, size: Sequence[int]) -> Floats:
    """Put the centre at the origin of a periodic grid, along its last axes."""
    first = psf.ndim - len(size)
    whole = np.zeros((*psf.shape[:first], *size), np.float32)
    places = ((np.arange(p) - p // 2) % n for p, n in zip(psf.shape[first:], size, strict=True))
    index: Any = (..., *np.ix_(*places))
    np.add.at(whole, index, psf.astype(np.float32))
    return whole


def _within_reach(psf: Matrix, shape: Sequence[int], wraps: Sequence[bool]) -> Matrix:
    """Drop what links no two pixels of the image."""
    spare = (
        0 if wrap else max(0, p // 2 - (n - 1))
        for p, n, wrap in zip(psf.shape, shape, wraps, strict=True)
    )
    kept = psf[tuple(slice(cut, p - cut) for cut, p in zip(spare, psf.shape, strict=True))]
    return trimmed(kept) if kept.size < psf.size and kept.any() else psf


class Blur:
    """Along an open axis, the sharp image is longer by the PSF: light comes from beyond it too."""

    def __init__(
        self, psf: Matrix, shape: Sequence[int], wraps: Sequence[bool], pool: ThreadPool
    ) -> None:
        """All have three axes. The PSF has odd sides, and a sum of one."""
        from scipy import fft  # slow to import

        self._psf, self.pool, self.shape = _within_reach(psf, shape, wraps), pool, tuple(shape)
        margins = [0 if wrap else p // 2 for p, wrap in zip(self._psf.shape, wraps, strict=True)]
        depth, *sides = (n + 2 * margin for n, margin in zip(shape, margins, strict=True))
        sides = [
            n if w else fft.next_fast_len(n, True) for n, w in zip(sides, wraps[1:], strict=True)
        ]
        #: The shape of the sharp image, and where the recorded one lies in it.
        self.size = depth, *sides
        self.inside = tuple(slice(m, m + n) for m, n in zip(margins, shape, strict=True))
        self._taps, self._of_sharp = _Spectra(len(self._psf), *sides), _Spectra(depth, *sides)
        self._of_image = _Spectra(shape[0], *sides)
        #: The spectrum of each of the PSF's planes.
        self.transfer = self._taps.planes
        self.transfer[:] = fft.rfft2(_folded(self._psf, sides))
        reach = len(self._psf) // 2
        sources, targets = (
            (np.arange(len(own.rows) + 2 * reach, dtype=np.int32) + shift - reach) % depth
            for own, shift in ((self._of_image, margins[0]), (self._of_sharp, -margins[0]))
        )
        self._sources, self._targets = sources, np.where(targets < shape[0], targets, -1)

    def forward(self, sharp: Floats) -> Floats:
        self._transform(sharp, (_ALL, _ALL), self._of_sharp.planes)
        self._mix(self._of_image, self._of_sharp, self._sources, 1)
        out = np.empty(self.shape, np.float32)
        return self._invert(self._of_image.planes, self.inside[1:], out)

    def back(self, image: Floats, out: Floats | None = None) -> Floats:
        self._transform(image, self.inside[1:], self._of_image.planes)
        self._mix(self._of_sharp, self._of_image, self._targets, -1)
        out = np.empty(self.size, np.float32) if out is None else out
        return self._invert(self._of_sharp.planes, (_ALL, _ALL), out)

    def extended(self, image: Floats) -> Floats:
        """Repeat the edges of an image up to the size of the sharp one."""
        margins = [(own.start, n - own.stop) for own, n in zip(self.inside, self.size, strict=True)]
        return np.pad(image, margins, "edge")

    def passed_power(self, shape: Sequence[int]) -> Floats:
        """Return the share of each frequency of `rfftn` on this grid that the blur leaves."""
        from scipy import fft

        return np.asarray(abs(fft.rfftn(_folded(self._psf, shape))) ** 2)

    def _in_turn(self, planes: int, *steps: tuple[Step, int]) -> None:
        """Share out the planes or, of a single one, each step's number of lines."""
        values = planes * math.prod(self.size[1:])
        if planes > 1:
            in_slabs(lambda z: [step(z, _ALL) for step, _ in steps], planes, values, self.pool)
            return
        for step, lines in steps:
            in_slabs(partial(step, _ALL), lines, values, self.pool)

    def _transform(self, values: Floats, window: Sequence[slice], spectra: Spectra) -> None:
        """`values` fill this window of the planes. The empty rows need no transform."""
        from scipy import fft

        height, width = self.size[1:]
        top, bottom, _ = window[0].indices(height)

        def along_x(z: slice, rows: slice) -> None:
            lines: NDArray[Any] = values[z, rows]
            if lines.shape[-1] < width:
                lines = np.zeros((*lines.shape[:-1], width), np.float32)
                lines[..., window[1]] = values[z, rows]
            spectra[z, window[0]][:, rows] = fft.rfft(lines)

        def along_y(z: slice, columns: slice) -> None:
            part = spectra[z, :, columns]
            part[:, :top] = part[:, bottom:] = 0
            part[:] = fft.fft(part, axis=1, overwrite_x=True)

        self._in_turn(len(values), (along_x, bottom - top), (along_y, spectra.shape[2]))

    def _invert(self, spectra: Spectra, window: Sequence[slice], out: Floats) -> Floats:
        from scipy import fft

        def along_y(z: slice, columns: slice) -> None:
            spectra[z, :, columns] = fft.ifft(spectra[z, :, columns], axis=1, overwrite_x=True)

        def along_x(z: slice, rows: slice) -> None:
            out[z, rows] = fft.irfft(spectra[z, window[0]][:, rows], self.size[2])[..., window[1]]

        self._in_turn(len(out), (along_y, spectra.shape[2]), (along_x, out.shape[1]))
        return out

    def _mix(self, out: _Spectra, given: _Spectra, sources: Integers, sign: int) -> None:
        step = partial(sum_along_z, out.rows, given.rows, self._taps.rows, sources, sign)
        in_slabs(step, out.rows.shape[1] // RUN, out.rows.size // 2, self.pool)
