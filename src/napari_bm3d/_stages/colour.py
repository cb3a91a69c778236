"""Tell a colour image from three stains. Denoise a colour image as luminance and chrominances.

Unless stated otherwise, `planes` are (channel, y, x), and their noise has a sigma of one.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._checks import check_choice
from .._section import Planes
from .stage import Basis, BasisSection, FilledSection, RemainingStages

_SAMPLED_ROWS = 64  # about this many rows, or bands of rows, are examined however large the plane
_PEAK_SIGMAS = 3  # a peak or a dip counts as detail from this many sigmas on
_NOISE_ENERGY = 4e-4  # about what `_peak_energies` gives for pure noise, in each direction
# Fluorescence has this many times more bright detail than dark, and most photographs have less.
_BRIGHT_OVER_DARK = 1.4
# Channels are stains if `_single_channel_detail` exceeds a limit, which is indexed by the number of
# other signs of stains (0 or 1). Of photographs with Gaussian noise, 1 or 2 % are taken for stains.
_STAIN_EVIDENCE = 0.3, -1.6


def is_grey(piece: NDArray[Any]) -> bool:
    """Tell whether the channels are equal, apart from padding and a coloured label or scale bar."""
    red, green, blue = np.ma.getdata(piece)[:, :: max(1, piece.shape[1] // _SAMPLED_ROWS)]
    varying = (green[:, 1:] != green[:, :-1]) & np.isfinite(green[:, 1:])
    equal = ((red == green) & (green == blue))[:, 1:]
    return bool(np.count_nonzero(equal & varying) > 0.95 * np.count_nonzero(varying))


def _edges_are_unrelated(planes: Floats, axes: Matrix) -> bool:
    """Tell whether edges are sparser channel by channel than along the colour `axes`."""
    _, height, width = planes.shape
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    tops = np.arange(0, height - 7, max(8, height // _SAMPLED_ROWS))
    # Sum the 4 x 4 quarters of 8 x 8 blocks. An edge is the difference between two quarters, whose
    # noise has a variance of 32.
    halves = reduce(np.add, (planes[:, tops[:, None] + [y, y + 4]] for y in range(4)))
    quarters = reduce(np.add, (halves[..., x : width // 8 * 8 : 4] for x in range(4))).astype(float)
    down = (quarters[:, :, 0] - quarters[:, :, 1]).reshape(3, -1)
    across = (quarters[..., ::2] - quarters[..., 1::2]).reshape(3, -1)
    edges = np.hstack([down, across]) / 32**0.5
    # A sparsity penalty, which grows only slowly for edges above three sigmas.
    by_channel, by_colour = (
        np.log1p(e * e / 9).mean() for e in (edges, np.einsum("ij,jn->in", axes, edges))
    )
    return bool(by_channel < by_colour)


def _halved(planes: Floats) -> Floats:
    """Bin 2 x 2 pixels, scaled so that white noise keeps its sigma of one."""
    rows = planes[..., :-1:2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., :-1:2] + rows[..., 1::2]) / 2, np.float32)


def _peaks(planes: Floats) -> Floats:
    """Return how far each pixel lies above its surroundings, in sigmas."""
    around = planes[..., :-4, 2:-2] + planes[..., 4:, 2:-2]
    around += planes[..., 2:-2, :-4] + planes[..., 2:-2, 4:]
    return np.asarray(4 * planes[..., 2:-2, 2:-2] - around, np.float32) * np.float32(20**-0.5)


def _peak_energies(peaks: Floats) -> Matrix:
    """Return the mean squared excess over `_PEAK_SIGMAS`, of the peaks and of the dips."""
    significant = peaks[abs(peaks) > _PEAK_SIGMAS].astype(float)
    energies = (abs(significant) - _PEAK_SIGMAS) ** 2 / max(peaks.size, 1)
    return np.array([energies[significant > 0].sum(), energies[significant < 0].sum()])


def _looks_fluorescent(binned: Floats) -> bool:
    """Tell whether far more of the spots and lines are bright than dark."""
    luminance = binned.sum(axis=0) / np.float32(3**0.5)
    bright, dark = _peak_energies(_peaks(luminance)) + _peak_energies(_peaks(_halved(luminance)))
    return bool(bright + _NOISE_ENERGY > _BRIGHT_OVER_DARK * (dark + _NOISE_ENERGY))


def _single_channel_detail(binned: Floats) -> float:
    """Score how much the channels differ by spots or lines in one of them, and not by regions.

    The principal component, which the channels share, is first removed from each. A channel's score
    is then |log(bright / dark detail)| - log(coarse variance / detail) / 2. Return the highest.
    """
    coarse = _halved(_halved(_halved(binned))).reshape(3, -1).astype(float)
    if coarse.shape[1] < 4:
        return _STAIN_EVIDENCE[1]  # too small to judge; this score exceeds neither limit
    covariance, peaks, evidence = np.cov(coarse), _peaks(binned), []
    principal = np.linalg.eigh(covariance)[1][:, -1]
    for axis in np.eye(3) - np.outer(principal, principal):
        axis /= np.linalg.norm(axis) + 1e-9
        bright, dark = (
            _peak_energies(np.einsum("c,cyx->yx", axis.astype("f4"), peaks)) + _NOISE_ENERGY
        )
        regions = max(axis @ covariance @ axis - 1, 1) / (bright + dark - _NOISE_ENERGY)
        evidence.append(abs(np.log(bright / dark)) - np.log(regions) / 2)
    return float(max(evidence))


def are_separate_stains(planes: Floats, axes: Matrix, other_signs: int) -> bool:
    """Tell whether the channels are stains, whose spots would leak if they were filtered together.

    Stains of one cell can share most of their edges, and the spots that only one stain has can be
    too faint to find. So more signs count: detail that is mostly bright, and the `other_signs`,
    which do not come from the pixels.
    `axes` are the rows of the colour transform that would be used.
    """
    if min(planes.shape[1:]) < 8:
        return False
    if _edges_are_unrelated(planes, axes):
        return True
    binned = _halved(planes)
    sign_count = _looks_fluorescent(binned) + other_signs
    return sign_count >= 2 or _single_channel_detail(binned) > _STAIN_EVIDENCE[sign_count]


OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_LUMA = np.array([0.299, 0.587, 0.114])
# YCbCr and YUV differ only in the scale of their rows, which is lost when the rows are normalised.
_LUMA_CHROMA = np.array([_LUMA, [0, 0, 1] - _LUMA, [1, 0, 0] - _LUMA])
_MATRICES = {"auto": OPPONENT, "opponent": OPPONENT, "ycbcr": _LUMA_CHROMA, "yuv": _LUMA_CHROMA}
COLOR_SPACES = (*_MATRICES, "stains", "independent")


def resolve_color_space(color_space: str, channels: int) -> str:
    """Validate `color_space`. Return the colour transform's name, or "independent" for none."""
    check_choice("color_space", color_space, COLOR_SPACES)
    if color_space == "stains" or (color_space == "auto" and channels != 3):
        return "independent"
    if color_space != "independent" and channels != 3:
        raise ValueError(
            f"color_space={color_space!r} needs 3 channels, but the image has {channels}. "
            "Pass the channel_axis of an RGB image, or use color_space='stains'."
        )
    return color_space


def colour_matrix(color_space: str, sigmas: Matrix) -> Matrix:
    """Return the transform, with rows of unit length, for channels that were divided by `sigmas`.

    Dividing by unequal sigmas tilts the direction of grey. The transform rotates it back, which
    keeps edges out of the chrominances, and keeps a noisy channel's errors out of a clean one.
    """
    axes, triangle = np.linalg.qr(np.column_stack([sigmas.min() / sigmas, *OPPONENT[1:]]))
    rotation = OPPONENT.T @ (axes * np.sign(np.diag(triangle))).T
    matrix = _MATRICES[color_space] @ rotation
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def mixed_channels(matrix: NDArray[Any], planes: Floats) -> Floats:
    # Not matmul, whose BLAS threads would compete with this package's threads.
    return np.asarray(np.einsum("ij,jyx->iyx", matrix.astype(np.float32), planes))


@dataclass
class ColourTransform:
    """The stage that passes a colour image on in a colour basis, and other channels one by one."""

    #: For each channel, the basis in which it is filtered on its own.
    bases: tuple[Basis, ...]
    #: The basis for three channels together, or None if they are always filtered one by one.
    colour: Basis | None
    #: Whether to test for stains, as the caller has not named a colour space.
    may_be_stains: bool
    #: How many signs of stains the noise and the array's layout give.
    stain_signs: int
    #: What the last call decided, for the stages before this one: the transform that it used, and
    #: whether it found stains. Each section has a chain of its own.
    matrix: Matrix | None = None
    found_stains: bool = False

    def __call__(self, section: FilledSection, remaining: RemainingStages[BasisSection]) -> Planes:
        def denoised(planes: Planes, filled: Planes, basis: Basis, work: float) -> Planes:
            return remaining(
                BasisSection(
                    planes,
                    section.origin,
                    work,
                    is_bundle=section.is_bundle,
                    filled=filled,
                    raw=section.raw,
                    is_mix=section.is_mix,
                    basis=basis,
                )
            )

        self._decide(section)
        if self.colour is not None and (matrix := self.matrix) is not None:
            mixed = remaining.map(lambda plane: mixed_channels(matrix, plane), section.planes)
            filled = [np.logical_or.reduce(flags) for flags in section.filled]
            results = denoised(mixed, filled, self.colour, section.work)
            inverse = np.linalg.inv(matrix)
            return remaining.map(lambda plane: mixed_channels(inverse, plane), results)
        count = len(self.bases)
        apart = [
            denoised(
                [plane[c : c + 1] for plane in section.planes],
                [flags[c] for flags in section.filled],
                basis,
                section.work / count,
            )
            for c, basis in enumerate(self.bases)
        ]
        return apart[0] if len(apart) == 1 else list(map(np.concatenate, zip(*apart, strict=True)))

    def _decide(self, section: FilledSection) -> None:
        self.matrix, self.found_stains = None, False
        if self.colour is None or self.colour.matrix is None or is_grey(section.raw):
            return
        middle, matrix = section.planes[len(section.planes) // 2], self.colour.matrix
        if self.may_be_stains and are_separate_stains(middle, matrix, self.stain_signs):
            self.found_stains = True
        else:
            self.matrix = matrix
