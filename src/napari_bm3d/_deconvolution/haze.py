"""Split a wide PSF into a small core, and a haze that is smooth enough for a coarse grid.

The coarse grid has every fourth pixel along y and x, and all planes. Values go down to it and up
again with linear weights, so that one way is the transpose of the other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Matrix
from .._psf import half_widths
from .._simd import gaussian_smoothed, kernel

#: Pixels from one node of the coarse grid to the next.
STEP = 4
# The core holds this share of the power of the PSF's fine detail. The rest of that is lost.
_KEPT_DETAIL = 0.999
_DETAIL_WIDTH = 3.0  # pixels; the sigma of the Gaussian that leaves what the coarse grid can hold
_LEAST_SAVING = 1.6  # the factor by which a split must shrink the fine grid to be worth its cost
# Linear weights blur the haze three times: when it is sampled, and on the ways down and up. These
# taps take as much variance out.
_SHARPENING = np.array([0, 1, 0]) + np.array([-1, 2, -1]) * (1 - STEP**-2) / 4


def nodes(length: int) -> int:
    """Return how many nodes a line of pixels reaches, from one that lies on its first pixel."""
    return (length - 1) // STEP + 2


@kernel
def add_down(fine: Floats, coarse: Floats, top: int, left: int, lines: Floats) -> None:
    """Add the means around the nodes to `coarse`. The first pixel lies on its node (top, left).

    `lines` is scratch for two rows, each `STEP` times as long as the nodes that a row reaches.
    """
    (count, height, width), upper, lower = fine.shape, lines[0], lines[1]
    for z in range(count):
        for x in range(len(upper)):
            lower[x] = 0
        for node in range((height - 1) // STEP + 2):
            for x in range(len(upper)):
                upper[x], lower[x] = lower[x], 0
            for y in range(node * STEP, min(node * STEP + STEP, height)):
                share, row = np.float32(y % STEP / STEP), fine[z, y]
                for x in range(width):
                    upper[x] += row[x] * (np.float32(1) - share)
                    lower[x] += row[x] * share
            out, carried = coarse[z, top + node, left:], np.float32(0)
            for i in range(len(upper) // STEP):
                total = beyond = np.float32(0)
                for k in range(STEP):
                    total += upper[STEP * i + k]
                    beyond += upper[STEP * i + k] * np.float32(k / STEP)
                out[i] += (total - beyond + carried) * np.float32(1 / STEP**2)
                carried = beyond


@kernel
def add_up(fine: Floats, coarse: Floats, top: int, left: int, lines: Floats) -> None:
    """Add `coarse`, interpolated, to `fine`. The arguments are those of `add_down`."""
    count, height, width = fine.shape
    for z in range(count):
        for node in range((height - 1) // STEP + 2):
            upper, lower, source = (
                lines[1 - node % 2],
                lines[node % 2],
                coarse[z, top + node, left:],
            )
            for i in range(len(lower) // STEP - 1):
                for k in range(STEP):
                    lower[STEP * i + k] = source[i] + (source[i + 1] - source[i]) * np.float32(
                        k / STEP
                    )
            for y in range(max(node - 1, 0) * STEP, min(node * STEP, height)):
                share, row = np.float32(y % STEP / STEP), fine[z, y]
                for x in range(width):
                    row[x] += upper[x] + (lower[x] - upper[x]) * share


def scratch_for(fine: Floats) -> Floats:
    return np.empty((2, STEP * nodes(fine.shape[2])), np.float32)


class SplitPsf(NamedTuple):
    #: Its margins along y and x are whole steps of the coarse grid.
    core: Matrix
    #: On the coarse grid, and wider than the core along y and x.
    haze: Matrix


def _taper(side: int, reach: int) -> Matrix:
    """Return ones over the inner half of the core, which fall to zero at its edge."""
    shares = (2 * abs(np.arange(side) - side // 2) / reach - 1).clip(0, 1)
    return np.asarray(np.cos(np.pi / 2 * shares) ** 2)


def split(psf: Matrix, shape: Sequence[int]) -> SplitPsf | None:
    """Return None if a split would save little on an image of this shape."""
    from scipy.ndimage import convolve1d  # slow to import

    detail = psf - gaussian_smoothed(np.asarray(psf, np.float32), _DETAIL_WIDTH)
    depth, *sides = half_widths(np.square(detail), _KEPT_DETAIL)
    reaches = np.array([depth, *(STEP * max(math.ceil(side / STEP), 3) for side in sides)])
    if np.prod(np.add(shape, psf.shape) - 1) < _LEAST_SAVING * np.prod(shape + 2 * reaches):
        return None
    # Put the centre on a node, and leave room for the blur of the linear weights.
    halves = np.array(psf.shape) // 2
    wide = np.r_[halves[0], STEP * (np.maximum(halves, reaches)[1:] // STEP + 3)]
    psf = np.pad(psf, (wide - halves)[:, None])
    box = tuple(slice(at - reach, at + reach + 1) for at, reach in zip(wide, reaches, strict=True))
    outer = psf.astype(np.float32)
    outer[box[0]] *= 1 - np.outer(*map(_taper, psf.shape[1:], reaches[1:]))
    sampled = np.zeros((len(psf), *map(nodes, psf.shape[1:])), np.float32)
    add_down(outer, sampled, 0, 0, scratch_for(outer))
    haze = sampled[:, :-1, :-1].astype(float)
    for axis in (1, 2):
        haze = convolve1d(haze, _SHARPENING, axis)
    # What the coarse way gives within the core's box, on average over a source's places.
    seen, tent = np.zeros(psf[box[0]].shape), 1 - abs(np.arange(1 - STEP, STEP)) / STEP
    seen[:, ::STEP, ::STEP] = haze[box[0]]
    for axis in (1, 2):
        seen = convolve1d(seen, np.convolve(tent, tent) / STEP, axis)
    core = psf[box] - seen[:, box[1], box[2]]
    return SplitPsf(core, haze * ((1 - core.sum()) / (haze.sum() or 1)))
