"""The operation that denoises with the help of each plane's neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._denoising import Denoising, SectionDenoiser, tile_map_of, with_guides
from .._findings import Finding, Kind, inform
from .._pipeline import Filter, Halo, Layout, Reach, Sample, Tiling, cut, result_dtype
from .._stages import CELL, ChannelGroup, without_blank_planes
from .._threads import ThreadPool
from .choice import choose_method
from .method import StackMethod
from .sampling import sample_stack

#: The weights of the methods for each value of `scene`. None means that a trial chooses them.
SCENES = {"auto": None, "still": {"window": 1.0}, "changing": {"cubes": 1.0}}
_METHOD_NAMES = {"cubes": "cubes", "window": "a long window", "planes": "plane by plane"}
# The voxels aimed at in a section, the block of the stack that is denoised at once. Each voxel
# needs about 40 bytes.
_SECTION_VOXELS = 1 << 24


def _describe(method: StackMethod) -> str:
    weights, shared = method.weights, method.shared
    phrases = [
        " and ".join(
            _METHOD_NAMES[name] + (f" ({weight:.0%})" if len(weights) > 1 else "")
            for name, weight in weights.items()
        )
    ]
    if shared.pattern >= 0.005:
        phrases.append(f"a fixed pattern of {shared.pattern**0.5:.2f} sigma is removed")
    if len(shared.z_correlation) > 1:
        phrases.append(
            f"the noise of neighbouring planes correlates by {shared.z_correlation[1]:.2f}"
        )
    return "; ".join(phrases)


@dataclass(frozen=True)
class StackDenoising:
    """Chooses once how each group of channels uses neighbouring planes, and reports the choice."""

    #: The operation to fall back on, if no group gains from its neighbours.
    by_planes: Denoising
    #: The axis along which planes are neighbours, as the caller gave it.
    axis: Any = None
    scene: str = "auto"
    #: The fewest and the most planes in a section.
    depths: tuple[int, int] = (32, 64)
    #: Roughly a section's longest side in pixels: for one channel, and for colour.
    sides: tuple[int, int] = (18 * CELL, 10 * CELL)

    def check(self, layout: Layout) -> None:
        layout.z_axis(self.axis)
        self.by_planes.check(layout)

    def reach(self, layout: Layout, channels: int) -> Reach:
        """Return the size of the sections, and their halo: the margin by which they overlap.

        Along y and x, the halo is half that of plane-by-plane denoising, with sections on the same
        grid. Along z, sections overlap by an eighth of their depth, and are cross-faded.
        """
        halo = self.by_planes.widened(Halo(CELL, self.sides[channels > 1], 2 * CELL))
        area = math.prod(
            max(span.read_length for span in cut(side, halo)) for side in layout.plane_shape
        )
        depth = int(np.clip(_SECTION_VOXELS // (channels * area), *self.depths))
        z = Halo(depth // 8, depth - depth // 8)
        return Reach(halo, halo, z, layout.z_axis(self.axis), fades=True)

    def method_for(self, sample: Sample, group: ChannelGroup, pool: ThreadPool) -> StackMethod:
        """Choose the group's method from a sample, without advancing the progress bar."""
        reach = self.reach(sample.layout, group.channels.stop - group.channels.start)
        stack_sample = sample_stack(sample, Tiling(sample.layout, reach), group, pool)
        return choose_method(stack_sample, SCENES[self.scene], tile_map_of(pool, 0))

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        groups, layout = self.by_planes.groups_for(sample), sample.layout
        filters, is_needed, axis = [], False, layout.z_axis(self.axis)
        for group in () if axis is None else groups:
            first, method = group.channels.start, StackMethod({"planes": 1.0})
            reach = self.reach(layout, group.channels.stop - first)
            if group.has_noise:
                method = self.method_for(sample, group, pool)
                channel = f", channel {first}" if len(groups) > 1 else ""
                figures = {"axis": axis, "channel": channel, "choice": _describe(method)}
                figures |= {"helps": method.uses_neighbours}
                inform(Finding(Kind.STACK_CHOICE, figures), "napari_bm3d.stack")
                is_needed |= method.uses_neighbours or bool(method.shared.pattern)
            dtype, width = result_dtype(sample.dtype), self.by_planes.width
            apply = SectionDenoiser(
                method, {first: group}, dtype, width, without_blank_planes, method.third_stage
            )
            filters.append(Filter(apply, reach, [group.channels]))
        if not is_needed:
            return self.by_planes.filters_for(groups, sample)
        return with_guides(filters, groups) if self.by_planes.guides(groups) else filters
