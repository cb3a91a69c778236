"""Convolve volumes of one shape with one kernel, in threads. A plane is a volume of depth one.

Only y and x go through an FFT. A kernel is short along z, where a direct sum is quicker.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._simd import borrowed_workspace
from .._threads import ThreadPool
from .axial_kernel import sum_along_z
from .plane_fft import ELEMENT, Share, invert, plan_for, spectrum_shape, transform

_SLAB = 1 << 18  # values in a slab: enough to outweigh the Python around a kernel


def in_slabs(step: Callable[[slice], object], length: int, values: int, pool: ThreadPool) -> None:
    """Run `step` on slices of an axis of this `length`, in an array of `values` elements.

    The slices do not depend on the number of threads, so neither do the results.
    """
    thickness = max(1, _SLAB * length // values)
    slabs = [slice(i, min(i + thickness, length)) for i in range(0, length, thickness)]
    for _ in pool.map(step, slabs):
        pool.advance(0)  # adds no progress, but raises if the call was cancelled


def by_slabs(
    formula: Callable[..., NDArray[Any]],
    pool: ThreadPool,
    *volumes: NDArray[Any],
    dtype: Any = "f4",
) -> NDArray[Any]:
    """Apply a formula that treats each plane apart, in threads and with small temporary arrays."""
    out = np.empty(volumes[0].shape, dtype)

    def fill(z: slice) -> None:
        out[z] = formula(*(volume[z] for volume in volumes))

    in_slabs(fill, len(out), out.size, pool)
    return out


def _aligned_zeros(*shape: int) -> Floats:
    """A vector that straddles two cache lines takes twice as long to load."""
    spare = np.zeros(math.prod(shape) + ELEMENT, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


class Convolution:
    """`forward` is the valid part of a convolution, and `back` its transpose."""

    def __init__(self, kernel: Matrix, shape: Sequence[int], pool: ThreadPool) -> None:
        """`shape` is that of what `forward` returns."""
        from scipy.fft import next_fast_len  # slow to import

        self.shape, self._pool = tuple(shape), pool
        #: The shape of what `forward` takes.
        self.size = tuple(n + side - 1 for n, side in zip(shape, kernel.shape, strict=True))
        height, self._width = sides = [next_fast_len(side, True) for side in self.size[1:]]
        self._plans = plan_for(height), plan_for(self._width)
        self._taps, self._large, self._small = (
            _aligned_zeros(depth, *spectrum_shape(*sides))
            for depth in (len(kernel), self.size[0], shape[0])
        )
        # With its last pixel at the origin, the valid part starts there too. The transforms leave a
        # factor of two for each input, and the grid's area.
        rows, columns = (np.arange(1 - side, 1) for side in kernel.shape[1:])
        taps = np.zeros((len(kernel), *sides), np.float32)
        taps[:, rows[:, None], columns] = kernel / (4 * math.prod(sides))
        self._transform(taps, self._taps, is_inverse=False)

    def forward(self, values: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape, np.float32) if out is None else out
        return self._convolve(values, (self._large, self._small), 1, out)

    def back(self, values: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(self.size, np.float32) if out is None else out
        return self._convolve(values, (self._small, self._large), -1, out)

    def _convolve(
        self, values: Floats, spectra: tuple[Floats, Floats], sign: int, out: Floats
    ) -> Floats:
        source, target = spectra
        self._transform(np.ascontiguousarray(values, np.float32), source, is_inverse=False)
        step = partial(sum_along_z, target, source, self._taps, self._width, sign)
        in_slabs(step, target.shape[1], target.size // 2, self._pool)
        self._transform(out, target, is_inverse=True)
        return out

    def _transform(self, planes: Floats, spectra: Floats, *, is_inverse: bool) -> None:
        """Threads share out the planes or, if there is only one, its columns and its strips."""
        (down, across), (count, strips, pitch, _) = self._plans, spectra.shape

        def run(z: slice, share: Share) -> None:
            with borrowed_workspace() as workspace:
                line = workspace.empty("line", len(down.twiddles) + 1, ELEMENT)
                (invert if is_inverse else transform)(
                    planes[z], spectra[z], down, across, line, share
                )

        blocks, whole, none = pitch // ELEMENT, slice(None), (0, 0)
        if count > 1:
            in_slabs(
                lambda z: run(z, Share((0, blocks), (0, strips))), count, spectra.size, self._pool
            )
            return
        passes: list[tuple[Callable[[slice], None], int]] = [
            (lambda part: run(whole, Share((part.start, part.stop), none)), blocks),
            (lambda part: run(whole, Share(none, (part.start, part.stop))), strips),
        ]
        for step, length in passes[::-1] if is_inverse else passes:
            in_slabs(step, length, spectra.size, self._pool)
