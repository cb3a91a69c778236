"""Choose between axes, such as time and z, by denoising one block of the image along each.

The block is recorrupted, as the crops in `choice.py` are.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._arrays import Matrix
from .._denoising import SectionDenoiser
from .._noise import Recorruption, coloured
from .._pipeline import Sample, extended_along_z, windows_by_contrast
from .._section import Origin, Section, as_floats
from .._stages import ChannelGroup
from .._threads import ThreadPool
from .method import StackMethod
from .shared_noise import frequency_variances

_RECORRUPTION = Recorruption(0.3)
_VOXELS = 1 << 21  # the block has about this many at the most
_SIDES = 48, 128  # the least and the most pixels along y and x
_DEEPEST = 32  # planes along each axis
_OUTLIER = 6  # sigmas at which a residual is clipped; a hot pixel must not decide the score
_SEED = 0xB3D_0003


def _block(sample: Sample, group: ChannelGroup, axes: list[int]) -> Matrix:
    """Return the part with the most contrast, as (*axes, channel, y, x). Missing pixels are NaN."""
    layout = sample.layout
    depth = min(_DEEPEST, int((_VOXELS / _SIDES[0] ** 2) ** (1 / len(axes))))
    depths = [min(layout.shape[axis], depth) for axis in axes]
    side = int(np.clip(math.isqrt(_VOXELS // math.prod(depths)), *_SIDES))
    (key,) = windows_by_contrast(sample, group.channels, side, lambda _: 1)
    for axis in axes:
        key = extended_along_z(key, layout, axis, depth)
    (planes,), marks = sample.blocks([key]), group.without_marks
    values = np.array([as_floats(p if marks is None else marks.masked(p)) for p in planes])
    return values.reshape(*depths, *values.shape[1:])


def _noise_like(block: Matrix, group: ChannelGroup, methods: list[StackMethod]) -> Matrix:
    """Draw noise of unit variance, with the correlation along each axis that was measured."""
    from scipy import fft  # slow to import

    white = np.random.default_rng(_SEED).standard_normal(block.shape)
    noise = coloured(white, group.bases[0].noise.densities[0])
    for axis, method in enumerate(methods):
        variances = frequency_variances(np.array(method.shared.z_correlation), block.shape[axis])
        sigmas = np.sqrt(variances).reshape(-1, *[1] * (block.ndim - axis - 1))
        noise = fft.idct(fft.dct(noise, axis=axis) * sigmas, axis=axis)
    return noise


def best_axis(
    sample: Sample, group: ChannelGroup, methods: Mapping[int, StackMethod], pool: ThreadPool
) -> int:
    """Return the axis whose method leaves the least error."""
    from scipy.ndimage import median_filter  # slow to import

    axes = sorted(methods)
    block = _block(sample, group, axes)
    levels = median_filter(np.nan_to_num(block, posinf=0, neginf=0), 3, axes=(-2, -1))
    pairs = zip(group.stabilisation.stabilisers, np.moveaxis(levels, -3, 0), strict=True)
    sigmas = np.stack([stabiliser.deviations(level) for stabiliser, level in pairs], axis=-3)
    noise = sigmas * _noise_like(block, group, [methods[axis] for axis in axes])
    noisy, limit = _RECORRUPTION.input(block, noise), _OUTLIER * sigmas
    origin = Origin(group.channels.start)

    def error(axis: int) -> float:
        denoiser = SectionDenoiser(methods[axis], {origin.channel: group}, block.dtype)
        result = np.empty(block.shape)
        stacks, results = (np.moveaxis(each, axes.index(axis), -4) for each in (noisy, result))
        for index in np.ndindex(stacks.shape[:-4]):
            results[index] = denoiser([Section(list(stacks[index]), origin)], pool)[0]
        with np.errstate(invalid="ignore"):
            errors = _RECORRUPTION.target(np.clip(block - result, -limit, limit), noise)
        return float(np.nansum(np.square(errors)))

    return min(reversed(axes), key=error)
