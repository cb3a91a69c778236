"""Luminance-chrominance transforms of channels whose noise has unit variance."""

import numpy as np

from .._checks import check_choice
from .._simd import Matrix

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
