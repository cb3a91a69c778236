"""The blur of a volume by a PSF, and its transpose. A plane is a volume of depth one.

Only y and x go through an FFT. A PSF is short along z, where a direct sum is quicker.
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
#: One pass of a 2-D FFT. It takes a range of planes, and a range of their rows or columns.
FftPass = Callable[[slice, slice], None]
_SLAB = 1 << 18  # values in a slab: few enough to stay in the cache while they are processed
_ALL = slice(None)


def in_slabs(step: Callable[[slice], object], length: int, values: int, pool: ThreadPool) -> None:
    """Run `step` on slices of an axis of this `length`, in an array of `values` elements.

    The slices do not depend on the number of threads, so neither do the results.
    """
    thickness = max(1, _SLAB * length // values)
    slabs = [slice(i, min(i + thickness, length)) for i in range(0, length, thickness)]
    for _ in pool.map(step, slabs):
        pool.advance(0)  # adds no progress, but raises if the call was cancelled


class _Spectra:
    """The spectra of a stack, both as complex planes and as padded rows for `sum_along_z`."""

    def __init__(self, count: int, height: int, width: int) -> None:
        shape = count, height, width // 2 + 1
        length = 2 * math.prod(shape[1:])
        self.rows = np.zeros((count, math.ceil(length / RUN) * RUN), np.float32)
        self.planes: Spectra = self.rows[:, :length].view(np.complex64).reshape(shape)


def _wrapped(psf: Matrix, size: Sequence[int]) -> Floats:
    """Wrap the PSF's last axes onto a periodic grid, with its centre at the origin."""
    first = psf.ndim - len(size)
    grid = np.zeros((*psf.shape[:first], *size), np.float32)
    positions = ((np.arange(p) - p // 2) % n for p, n in zip(psf.shape[first:], size, strict=True))
    index: Any = (..., *np.ix_(*positions))
    np.add.at(grid, index, psf.astype(np.float32))
    return grid


def _cropped_to_image(psf: Matrix, shape: Sequence[int], wraps: Sequence[bool]) -> Matrix:
    """Crop the PSF to the offsets that can occur between two pixels of the image."""
    excess = (
        0 if wrap else max(0, p // 2 - (n - 1))
        for p, n, wrap in zip(psf.shape, shape, wraps, strict=True)
    )
    kept = psf[tuple(slice(cut, p - cut) for cut, p in zip(excess, psf.shape, strict=True))]
    return trimmed(kept) if kept.size < psf.size and kept.any() else psf


class Blur:
    """Convolution of a sharp image with a PSF (`forward`), and its transpose (`back`).

    Along an axis that does not wrap, the sharp image has a margin of half the PSF on each side,
    as light also comes from outside the field of view.
    """

    def __init__(
        self, psf: Matrix, shape: Sequence[int], wraps: Sequence[bool], pool: ThreadPool
    ) -> None:
        """`psf`, `shape` and `wraps` are (z, y, x). The PSF has odd sides, and a sum of one."""
        from scipy import fft  # slow to import

        self._psf, self.pool, self.shape = _cropped_to_image(psf, shape, wraps), pool, tuple(shape)
        margins = [0 if wrap else p // 2 for p, wrap in zip(self._psf.shape, wraps, strict=True)]
        depth, *sides = (n + 2 * margin for n, margin in zip(shape, margins, strict=True))
        sides = [
            n if w else fft.next_fast_len(n, True) for n, w in zip(sides, wraps[1:], strict=True)
        ]
        #: The shape of the sharp image. `shape` is that of the recorded image.
        self.size = depth, *sides
        #: Where the recorded image lies in the sharp one.
        self.inside = tuple(slice(m, m + n) for m, n in zip(margins, shape, strict=True))
        self._taps, self._sharp_spectra = _Spectra(len(self._psf), *sides), _Spectra(depth, *sides)
        self._image_spectra = _Spectra(shape[0], *sides)
        #: The spectrum of each of the PSF's planes.
        self.transfer = self._taps.planes
        self.transfer[:] = fft.rfft2(_wrapped(self._psf, sides))
        reach = len(self._psf) // 2
        # The planes that the sums along z read, in order: `sources` are those of the sharp image,
        # for `forward`, and `targets` those of the recorded image, for `back` (-1 outside it).
        sources, targets = (
            (np.arange(len(spectra.rows) + 2 * reach, dtype=np.int32) + shift - reach) % depth
            for spectra, shift in (
                (self._image_spectra, margins[0]),
                (self._sharp_spectra, -margins[0]),
            )
        )
        self._sources, self._targets = sources, np.where(targets < shape[0], targets, -1)

    def forward(self, sharp: Floats) -> Floats:
        self._transform(sharp, (_ALL, _ALL), self._sharp_spectra.planes)
        self._sum_along_z(self._image_spectra, self._sharp_spectra, self._sources, 1)
        out = np.empty(self.shape, np.float32)
        return self._invert(self._image_spectra.planes, self.inside[1:], out)

    def back(self, image: Floats, out: Floats | None = None) -> Floats:
        self._transform(image, self.inside[1:], self._image_spectra.planes)
        self._sum_along_z(self._sharp_spectra, self._image_spectra, self._targets, -1)
        out = np.empty(self.size, np.float32) if out is None else out
        return self._invert(self._sharp_spectra.planes, (_ALL, _ALL), out)

    def extended(self, image: Floats) -> Floats:
        """Pad a recorded image to the size of the sharp one, by repeating its edges."""
        margins = [
            (span.start, n - span.stop) for span, n in zip(self.inside, self.size, strict=True)
        ]
        return np.pad(image, margins, "edge")

    def otf(self, shape: Sequence[int]) -> Spectra:
        """Return the optical transfer function, at the frequencies of `rfftn` on this grid."""
        from scipy import fft

        return np.asarray(fft.rfftn(_wrapped(self._psf, shape)))

    def _run_passes(self, planes: int, *steps: tuple[FftPass, int]) -> None:
        """Run `steps` in order. Each is an FFT pass, with its number of rows or columns.

        Threads share out the planes or, if there is only one, its rows or columns.
        """
        values = planes * math.prod(self.size[1:])
        if planes > 1:
            in_slabs(lambda z: [step(z, _ALL) for step, _ in steps], planes, values, self.pool)
            return
        for step, lines in steps:
            in_slabs(partial(step, _ALL), lines, values, self.pool)

    def _transform(self, values: Floats, window: Sequence[slice], spectra: Spectra) -> None:
        """Transform planes that hold `values` in `window`, and 0 elsewhere. Skip the empty rows."""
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
            slab = spectra[z, :, columns]
            slab[:, :top] = slab[:, bottom:] = 0
            slab[:] = fft.fft(slab, axis=1, overwrite_x=True)

        self._run_passes(len(values), (along_x, bottom - top), (along_y, spectra.shape[2]))

    def _invert(self, spectra: Spectra, window: Sequence[slice], out: Floats) -> Floats:
        """Put `window` of the inverse transform in `out`. This overwrites `spectra`."""
        from scipy import fft

        def along_y(z: slice, columns: slice) -> None:
            spectra[z, :, columns] = fft.ifft(spectra[z, :, columns], axis=1, overwrite_x=True)

        def along_x(z: slice, rows: slice) -> None:
            out[z, rows] = fft.irfft(spectra[z, window[0]][:, rows], self.size[2])[..., window[1]]

        self._run_passes(len(out), (along_y, spectra.shape[2]), (along_x, out.shape[1]))
        return out

    def _sum_along_z(self, out: _Spectra, spectra: _Spectra, sources: Integers, sign: int) -> None:
        step = partial(sum_along_z, out.rows, spectra.rows, self._taps.rows, sources, sign)
        in_slabs(step, out.rows.shape[1] // RUN, out.rows.size // 2, self.pool)
