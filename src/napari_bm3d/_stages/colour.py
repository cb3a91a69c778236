"""Tell a colour picture from stains, and denoise it as luminance and chrominances."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._checks import check_choice
from .._section import Planes
from .stage import Basis, BasisSection, FilledSection, RemainingStages

_ROWS = 64  # or bands of rows, that are looked at however large the section
_STANDS_OUT = 3  # sigmas
_CHANCE = 4e-4  # the energy that noise alone has beyond that, on one side
# Fluorescence has this many times more bright detail than dark, and most photographs have less.
_GLOWING = 1.4
# The evidence of a channel's own detail that makes stains, if none or one of the other signs
# speaks for them. Of photographs under Gaussian noise, one or two in a hundred get over theirs.
_OWN_DETAIL = 0.3, -1.6


def is_grey(piece: NDArray[Any]) -> bool:
    """Tell equal channels, but for padding and a coloured label or scale bar."""
    red, green, blue = np.ma.getdata(piece)[:, :: max(1, piece.shape[1] // _ROWS)]
    varying = (green[:, 1:] != green[:, :-1]) & np.isfinite(green[:, 1:])
    equal = ((red == green) & (green == blue))[:, 1:]
    return bool(np.count_nonzero(equal & varying) > 0.95 * np.count_nonzero(varying))


def _edges_are_unrelated(planes: Floats, axes: Matrix) -> bool:
    """Tell whether edges are sparser channel by channel than along the colour `axes`."""
    _, height, width = planes.shape
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    tops = np.arange(0, height - 7, max(8, height // _ROWS))
    halves = reduce(np.add, (planes[:, tops[:, None] + [y, y + 4]] for y in range(4)))
    quarters = reduce(np.add, (halves[..., x : width // 8 * 8 : 4] for x in range(4))).astype(float)
    down = (quarters[:, :, 0] - quarters[:, :, 1]).reshape(3, -1)
    across = (quarters[..., ::2] - quarters[..., 1::2]).reshape(3, -1)
    edges = np.hstack([down, across]) / 32**0.5
    # What it takes to describe the part that stands out from the noise, of three sigmas.
    apart, together = (
        np.log1p(e * e / 9).mean() for e in (edges, np.einsum("ij,jn->in", axes, edges))
    )
    return bool(apart < together)


def _halved(planes: Floats) -> Floats:
    """Bin by two, and keep the noise at one."""
    rows = planes[..., :-1:2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., :-1:2] + rows[..., 1::2]) / 2, np.float32)


def _peaks(planes: Floats) -> Floats:
    """Return how far each pixel lies above its surroundings, in sigmas."""
    around = planes[..., :-4, 2:-2] + planes[..., 4:, 2:-2]
    around += planes[..., 2:-2, :-4] + planes[..., 2:-2, 4:]
    return np.asarray(4 * planes[..., 2:-2, 2:-2] - around, np.float32) * np.float32(20**-0.5)


def _bright_and_dark(peaks: Floats) -> Matrix:
    """Return the mean energy that stands out from the noise, upwards and downwards."""
    clear = peaks[abs(peaks) > _STANDS_OUT].astype(float)
    energies = (abs(clear) - _STANDS_OUT) ** 2 / max(peaks.size, 1)
    return np.array([energies[clear > 0].sum(), energies[clear < 0].sum()])


def _glows(halves: Floats) -> bool:
    """Tell light that is added to a ground: spots and lines are bright, and few are dark."""
    fine = halves.sum(axis=0) / np.float32(3**0.5)
    bright, dark = _bright_and_dark(_peaks(fine)) + _bright_and_dark(_peaks(_halved(fine)))
    return bool(bright + _CHANCE > _GLOWING * (dark + _CHANCE))


def _own_detail(halves: Floats) -> float:
    """Weigh whether channels differ by spots or lines of one of them, and hardly by regions.

    Return the logarithm of how one-sided that detail is, less half that of the regions over it.
    """
    coarse = _halved(_halved(_halved(halves))).reshape(3, -1).astype(float)
    if coarse.shape[1] < 4:
        return _OWN_DETAIL[1]
    covariance, peaks, evidence = np.cov(coarse), _peaks(halves), []
    shared = np.linalg.eigh(covariance)[1][:, -1]
    for own in np.eye(3) - np.outer(shared, shared):
        own /= np.linalg.norm(own) + 1e-9
        bright, dark = _bright_and_dark(np.einsum("c,cyx->yx", own.astype("f4"), peaks)) + _CHANCE
        regions = max(own @ covariance @ own - 1, 1) / (bright + dark - _CHANCE)
        evidence.append(abs(np.log(bright / dark)) - np.log(regions) / 2)
    return float(max(evidence))


def are_separate_stains(planes: Floats, axes: Matrix, *, are_counts: bool) -> bool:
    """Tell channels that must not be filtered together, or one's spots would leak into the others.

    Stains of one cell can share most of their edges, and their own spots can be too faint to find.
    So it also counts that they glow, and that they `are_counts`: photons, as a detector gave them.
    """
    if min(planes.shape[1:]) < 8:
        return False
    if _edges_are_unrelated(planes, axes):
        return True
    halves = _halved(planes)
    signs = _glows(halves) + are_counts
    return signs == 2 or _own_detail(halves) > _OWN_DETAIL[signs]


OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_LUMA = np.array([0.299, 0.587, 0.114])
# YCbCr and YUV differ only in the scale of their rows, which unit noise removes.
_LUMA_CHROMA = np.array([_LUMA, [0, 0, 1] - _LUMA, [1, 0, 0] - _LUMA])
_MATRICES = {"auto": OPPONENT, "opponent": OPPONENT, "ycbcr": _LUMA_CHROMA, "yuv": _LUMA_CHROMA}
COLOR_SPACES = (*_MATRICES, "independent")


def resolve_color_space(color_space: str, channels: int) -> str:
    check_choice("color_space", color_space, COLOR_SPACES)
    if color_space == "auto":
        return "auto" if channels == 3 else "independent"
    if color_space != "independent" and channels != 3:
        raise ValueError(
            f"color_space={color_space!r} needs 3 channels, but the image has {channels}. "
            "Pass the channel_axis of an RGB image, or use color_space='independent'."
        )
    return color_space


def colour_matrix(color_space: str, sigmas: Matrix) -> Matrix:
    """Return the transform, with rows of unit length, for channels that were divided by `sigmas`.

    Unequal sigmas tilt the direction of grey. Turning it back keeps edges out of the
    chrominances, and keeps a noisy channel's errors out of a clean one.
    """
    axes, triangle = np.linalg.qr(np.column_stack([sigmas.min() / sigmas, *OPPONENT[1:]]))
    turn = OPPONENT.T @ (axes * np.sign(np.diag(triangle))).T
    matrix = _MATRICES[color_space] @ turn
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def _mix(matrix: NDArray[Any], planes: Floats) -> Floats:
    # Not matmul: its BLAS threads would fight ours.
    return np.asarray(np.einsum("ij,jyx->iyx", matrix.astype(np.float32), planes))


@dataclass(frozen=True)
class ColourTransform:
    """Hands on three channels as one colour picture if they are one, and else each on its own."""

    each: tuple[Basis, ...]
    colour: Basis | None
    #: Whether that is open: the caller has not named a colour space.
    may_be_stains: bool
    #: Whether their noise is that of photons, and each channel's own.
    are_counts: bool

    def __call__(self, section: FilledSection, rest: RemainingStages[BasisSection]) -> Planes:
        def denoised(planes: Planes, filled: Planes, basis: Basis, work: float) -> Planes:
            return rest(
                BasisSection(
                    planes,
                    section.origin,
                    work,
                    is_bundle=section.is_bundle,
                    filled=filled,
                    raw=section.raw,
                    basis=basis,
                )
            )

        if self.colour is not None and (matrix := self._matrix_for(section)) is not None:
            mixed = rest.map(lambda plane: _mix(matrix, plane), section.planes)
            filled = [np.logical_or.reduce(each) for each in section.filled]
            results, inverse = (
                denoised(mixed, filled, self.colour, section.work),
                np.linalg.inv(matrix),
            )
            return rest.map(lambda plane: _mix(inverse, plane), results)
        count = len(self.each)
        parts = [
            denoised(
                [plane[c : c + 1] for plane in section.planes],
                [each[c] for each in section.filled],
                basis,
                section.work / count,
            )
            for c, basis in enumerate(self.each)
        ]
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _matrix_for(self, section: FilledSection) -> Matrix | None:
        if self.colour is None or self.colour.matrix is None or is_grey(section.raw):
            return None
        middle = section.planes[len(section.planes) // 2]
        matrix = self.colour.matrix
        if self.may_be_stains and are_separate_stains(middle, matrix, are_counts=self.are_counts):
            return None
        return matrix
