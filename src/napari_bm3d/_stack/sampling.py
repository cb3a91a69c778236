"""A bounded, deterministic sample of a stack, as the methods will see it.

A block here is a large crop: up to `_LONGEST_SIDE` pixels wide, and as deep as the part of the
stack that is denoised at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._methods import PlaneNoise
from .._pipeline import Sample, Tiling, spread_pairs
from .._section import Planes, Section, as_floats
from .._simd import binned
from .._stages import ChannelGroup, Stabiliser, stages_for
from .._threads import ThreadPool
from .unlike_frames import alike_frames


class StackSample(NamedTuple):
    """Parts of a stack, as a method gets them."""

    #: Arrays (z, y, x) with equal numbers of planes. `choose_method` may change them in place.
    volumes: list[Floats]
    noise: PlaneNoise
    #: The sigma that the filter assumes, over the model's. The volumes' noise has a sigma of one
    #: over this factor.
    sigma_factor: float
    #: Whether the volumes are Anscombe transforms, proportional to the roots of photon counts.
    are_roots: bool
    #: The spacing of the volumes' pixels in those of the image. It is 2 for a Bayer mosaic.
    pitch: float = 1.0
    #: Whether one volume holds the whole stack.
    is_whole: bool = False


_LONGEST_SIDE = 256  # of a block, in pixels
_SAMPLE_VOXELS = 1 << 23  # the sample has about this many voxels, within the next limits
_BLOCK_LIMITS = 4, 16  # the fewest and the most blocks
# With fewer photons in a pixel, the noise is too far from Gaussian to compare the methods on.
_ENOUGH_PHOTONS = 1.0
_LEAST_HALVED = 32  # pixels; blocks with a shorter side are not binned again


def _block_indices(tiling: Tiling, channels: slice) -> list[tuple[slice, ...]]:
    """Return an array index for each block. They are spread over y, x, z and any other axes."""
    layout, planes = tiling.layout, [span.read for span in tiling.planes]
    down, across = (-(-side // _LONGEST_SIDE) for side in layout.plane_shape)
    height, width = layout.plane_shape[0] // down, layout.plane_shape[1] // across
    others = [layout.shape[axis] for axis in tiling.other_axes]
    # The numbers of places for a block: along z and the other axes, and within a plane.
    stretches, windows = math.prod(others) * len(planes), down * across
    count = int(np.clip(_SAMPLE_VOXELS // (planes[0].stop * height * width), *_BLOCK_LIMITS))
    count = min(count, stretches * windows)
    indices = []
    for stretch, window in sorted(set(spread_pairs(count, stretches, windows))):
        *first, section = map(int, np.unravel_index(stretch, (*others, len(planes))))
        y, x = divmod(window, across)
        pixels = slice(y * height, (y + 1) * height), slice(x * width, (x + 1) * width)
        indices.append(
            tiling.key([slice(i, i + 1) for i in first], channels, planes[section], *pixels)
        )
    return indices


def _binned(piece: NDArray[Any], factor: int) -> NDArray[Any]:
    with np.errstate(invalid="ignore", over="ignore"):
        return binned(as_floats(piece), (factor, factor))


def _photon_stabiliser(group: ChannelGroup) -> Stabiliser | None:
    first = group.stabilisation.stabilisers[0]
    return first if isinstance(first, Stabiliser) and first.gain else None


def _is_sparse(blocks: list[Planes], group: ChannelGroup) -> bool:
    """Tell whether the typical photon falls on a pixel whose mean is under `_ENOUGH_PHOTONS`."""
    stabiliser = _photon_stabiliser(group)
    if not blocks or stabiliser is None or min(blocks[0][0].shape[1:]) < _LEAST_HALVED:
        return False
    means = np.concatenate([_binned(block[len(block) // 2][:1], 4).ravel() for block in blocks])
    counts = stabiliser.counts(means[np.isfinite(means)]).clip(0, 1e6)
    return bool(np.sum(counts * counts) < _ENOUGH_PHOTONS * np.sum(counts))


def _with_unit_noise(blocks: list[Planes], group: ChannelGroup, pool: ThreadPool) -> StackSample:
    """Run the blocks through the denoiser's stages, and record what a method would be given."""
    volumes: list[Floats] = []
    noises: list[PlaneNoise] = []

    def record(planes: Planes, noise: PlaneNoise, _: float) -> Planes:
        volumes.append(np.array([plane[0] for plane in planes]))  # the luminance
        noises.append(PlaneNoise(noise.densities[:1]))
        return planes

    uneven, pattern, _ = group.arrangement
    is_plain = len(group.bases) == 1 and pattern is None and uneven is None
    stages = stages_for(group.at_one_scale(), record, pool, np.dtype("f4"))
    stabiliser = _photon_stabiliser(group) if is_plain else None
    for block in blocks:
        stages(Section(block))
        # The stages subtract a level. Add it back, so that the volume is the root of the counts.
        values = as_floats(block[0][0])
        if stabiliser is not None and (is_valid := abs(values) < 1e12 * stabiliser.gain).any():
            volumes[-1] += np.median(
                stabiliser.forward(values[is_valid]) - volumes[-1][0, is_valid]
            )
    # Drop volumes with under half the planes of the longest, and cut the others to one length.
    longest = max(map(len, volumes), default=0)
    volumes = [volume for volume in volumes if 2 * len(volume) >= max(longest, 4)]
    return StackSample(
        [volume[: min(map(len, volumes))] for volume in volumes],
        noises[0] if noises else PlaneNoise((None,)),
        group.bases[0].sigma_factor,
        stabiliser is not None,
    )


def sample_stack(
    sample: Sample, tiling: Tiling, group: ChannelGroup, pool: ThreadPool
) -> StackSample:
    """Read a sample and stabilise its noise. Sparse counts are binned, as in denoising."""
    read = sample.blocks(_block_indices(tiling, group.channels))
    if group.without_marks is not None:
        read = [list(map(group.without_marks.masked, block)) for block in read]
    largest = (max(alike_frames(block, group, pool), key=len, default=[]) for block in read)
    pairs = zip(read, largest, strict=True)
    blocks: list[Planes] = [[block[z] for z in alike] for block, alike in pairs if len(alike) > 1]
    del read, largest, pairs
    width, layout = blocks[0][0].shape[-1] if blocks else 1, tiling.layout
    is_whole = any(len(b) * b[0][0].size == layout.size // layout.channels for b in blocks)
    while group.halved and group.arrangement.pattern is None and _is_sparse(blocks, group):
        group = group.halved
        blocks = [[_binned(plane, 2) for plane in block] for block in blocks]
    stack = _with_unit_noise(blocks, group, pool)
    if not stack.volumes:
        return stack
    return stack._replace(pitch=width / stack.volumes[0].shape[-1], is_whole=is_whole)
