"""Luminance-chrominance transforms of channels whose noise has unit variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from .._section import Planes
from .._simd import Floats, Matrix
from .basis import Basis
from .channel_kinds import are_separate_stains, is_grey
from .stage import BasisSection, FilledSection, Rest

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

    def __call__(self, section: FilledSection, rest: Rest) -> Planes:
        def denoised(planes: Planes, filled: Planes, basis: Basis, work: float) -> Planes:
            place, raw = section.origin, section.raw
            return rest(BasisSection(planes, place, work, filled=filled, raw=raw, basis=basis))

        if self.colour is not None and (matrix := self._matrix_for(section)) is not None:
            mixed = rest.each(lambda plane: _mix(matrix, plane), section.planes)
            filled = [np.logical_or.reduce(each) for each in section.filled]
            results, inverse = (
                denoised(mixed, filled, self.colour, section.work),
                np.linalg.inv(matrix),
            )
            return rest.each(lambda plane: _mix(inverse, plane), results)
        count = len(section.planes[0])
        if count > len(self.each):  # the channels are a bundle of planes, which have one basis
            (bundle,), (gaps,) = section.planes, section.filled
            results = denoised(list(bundle[:, None]), list(gaps), self.each[0], section.work)
            return [np.concatenate(results)]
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
