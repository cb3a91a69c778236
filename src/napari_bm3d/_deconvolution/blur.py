"""The blur of a volume by a PSF, and its transpose. A plane is a volume of depth one."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._psf import trimmed
from .._threads import ThreadPool
from .convolution import Convolution, in_slabs
from .haze import STEP, SplitPsf, add_down, add_up, nodes, scratch_for, split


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


class _Haze:
    """The part of a blur that runs on the coarse grid.

    Its input is the near sample, and the far one: that which only the haze reaches the image from.
    """

    def __init__(self, psf: SplitPsf, shape: Sequence[int], pool: ThreadPool) -> None:
        self._pool, coarse = pool, (shape[0], *map(nodes, shape[1:]))
        self._convolution = Convolution(psf.haze, coarse, pool)
        #: The shape of the far sample.
        self.size = self._convolution.size
        (depth, *sides), (core_depth, *core_sides) = (np.array(p.shape) // 2 for p in psf[::-1])
        #: Where the near sample starts in the far one.
        self._corner = (
            depth - core_depth,
            *np.subtract(sides, np.divide(core_sides, STEP)).astype(int),
        )
        self._margins = [(side // 2,) * 2 for side in psf.haze.shape]
        near = np.ones(np.add(shape, psf.core.shape) - 1, np.float32)
        self._is_far = 1 - self._resample(
            add_down, near, np.zeros(self.size, np.float32), self._corner
        )

    def _resample(
        self, step: Callable[..., None], fine: Floats, coarse: Floats, corner: Sequence[int]
    ) -> Floats:
        planes, (top, left) = coarse[corner[0] :], map(int, corner[1:])
        in_slabs(
            lambda z: step(fine[z], planes[z], top, left, scratch_for(fine)),
            len(fine),
            fine.size,
            self._pool,
        )
        return coarse

    def _down(self, image: Floats) -> Floats:
        coarse = np.zeros(self._convolution.shape, np.float32)
        return self._resample(add_down, np.ascontiguousarray(image, np.float32), coarse, (0, 0, 0))

    def add_forward(self, near: Floats, far: Floats, image: Floats) -> None:
        sample = self._resample(add_down, near, far * self._is_far, self._corner)
        self._resample(add_up, image, self._convolution.forward(sample), (0, 0, 0))

    def add_back(self, image: Floats, near: Floats, far: Floats) -> None:
        """Add to `near`, and overwrite `far`."""
        self._resample(add_up, near, self._convolution.back(self._down(image), far), self._corner)
        far *= self._is_far

    def extended(self, image: Floats) -> Floats:
        means = self._down(image) / np.maximum(self._down(np.ones_like(image)), 1e-9)
        return np.pad(
            np.pad(means[:, :-1, :-1], [(0, 0), (0, 1), (0, 1)], "edge"), self._margins, "edge"
        )


def _folded(values: Floats, axis: int, length: int) -> Floats:
    """Return the transpose of padding an axis periodically, by as much on each side."""
    before = -((values.shape[axis] - length) // 2) % length
    widths = [(0, 0)] * values.ndim
    widths[axis] = before, -(before + values.shape[axis]) % length
    periods = np.pad(values, widths).reshape(
        *values.shape[:axis], -1, length, *values.shape[axis + 1 :]
    )
    return np.asarray(periods.sum(axis))


class Blur:
    """Convolution of a sharp image with a PSF (`forward`), and its transpose (`back`).

    Along an axis that does not wrap, the sharp image has a margin of half the PSF on each side,
    as light also comes from outside the field of view. If the PSF is split, that is the margin of
    its core. The sample beyond it is kept on the coarse grid, and packed into some further planes.
    """

    def __init__(
        self, psf: Matrix, shape: Sequence[int], wraps: Sequence[bool], pool: ThreadPool
    ) -> None:
        """`psf`, `shape` and `wraps` are (z, y, x). The PSF has odd sides, and a sum of one."""
        self._psf, self.pool, self.shape = _cropped_to_image(psf, shape, wraps), pool, tuple(shape)
        parts = split(self._psf, shape) if len(self._psf) > 1 and not any(wraps) else None
        self._haze = None if parts is None else _Haze(parts, shape, pool)
        core = self._psf if parts is None else parts.core
        self._core, halves = Convolution(core, shape, pool), np.array(core.shape) // 2
        #: By how much the sharp image is repeated along each axis, before it is convolved.
        self._repeats, margins = halves * wraps, (halves * np.logical_not(wraps)).tolist()
        self._depth, *sides = (n + 2 * margin for n, margin in zip(shape, margins, strict=True))
        packed = math.ceil(math.prod(self._haze.size) / math.prod(sides)) if self._haze else 0
        #: The shape of the sharp image. `shape` is that of the recorded image.
        self.size = self._depth + packed, *sides
        #: Where the recorded image lies in the sharp one.
        self.inside = tuple(slice(m, m + n) for m, n in zip(margins, shape, strict=True))

    def near(self, sharp: Floats) -> Floats:
        """Return a view of the planes of a sharp image that lie on the recorded image's grid."""
        return sharp[: self._depth]

    def _far(self, sharp: Floats, haze: _Haze) -> Floats:
        return sharp[self._depth :].reshape(-1)[: math.prod(haze.size)].reshape(haze.size)

    def forward(self, sharp: Floats, out: Floats | None = None) -> Floats:
        near = self.near(sharp)
        if self._repeats.any():
            near = np.pad(near, self._repeats[:, None], "wrap")
        image = self._core.forward(near, out)
        if self._haze:
            self._haze.add_forward(near, self._far(sharp, self._haze), image)
        return image

    def back(self, image: Floats, out: Floats | None = None) -> Floats:
        out = np.zeros(self.size, np.float32) if out is None else out
        if self._repeats.any():
            whole = self._core.back(image)
            for axis in np.flatnonzero(self._repeats).tolist():
                whole = _folded(whole, axis, self.shape[axis])
            out[:] = whole
            return out
        self._core.back(image, self.near(out))
        if self._haze:
            self._haze.add_back(image, self.near(out), self._far(out, self._haze))
        return out

    def extended(self, image: Floats) -> Floats:
        """Pad a recorded image to the size of the sharp one, by repeating its edges."""
        margins = [
            (span.start, n - span.stop) for span, n in zip(self.inside, self.size, strict=True)
        ]
        sharp = np.pad(image, margins, "edge")
        if self._haze:
            self._far(sharp, self._haze)[:] = self._haze.extended(image)
        return sharp

    def otf(self, shape: Sequence[int]) -> NDArray[np.complex64]:
        """Return the optical transfer function, at the frequencies of `rfftn` on this grid."""
        from scipy import fft  # slow to import

        return np.asarray(fft.rfftn(_wrapped(self._psf, shape), workers=self.pool.workers))
