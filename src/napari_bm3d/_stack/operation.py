"""The operation that denoises with the help of each plane's neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._denoising import Denoising, SectionDenoiser, tile_map_of, with_guides
from .._findings import Finding, Kind, inform
from .._pipeline import Filter, Halo, Layout, Reach, Sample, Tiling, cut, result_dtype
from .._stages import CELL, ChannelGroup
from .._threads import ThreadPool
from .axis_choice import best_axis
from .choice import StackChoice, choose_method
from .method import StackMethod
from .sampling import sample_stack
from .unlike_frames import ByAlikeFrames

#: The weights of the methods for each value of `scene`. None means that a trial chooses them.
SCENES = {"auto": None, "still": {"window": 1.0}, "changing": {"cubes": 1.0}}
_METHOD_NAMES = {"cubes": "cubes", "window": "a long window", "planes": "plane by plane"}
# The voxels aimed at in a section, the block of the stack that is denoised at once. Each voxel
# needs about 40 bytes.
_SECTION_VOXELS = 1 << 24


def _motion_in_words(choice: StackChoice) -> str:
    whole, parts = (distance and max(distance, 1) for distance in choice.distances)
    if not (whole or parts):
        return ""
    if whole and parts:
        return f"the frames move by up to {whole:.0f} px and their parts by {parts:.0f} px more"
    return f"{'the' if whole else 'parts of the'} frames move by up to {whole or parts:.0f} px"


def _describe(choice: StackChoice) -> str:
    weights, shared = choice.method.weights, choice.method.shared
    phrases = [
        " and ".join(
            _METHOD_NAMES[name] + (f" ({weight:.0%})" if len(weights) > 1 else "")
            for name, weight in weights.items()
        )
    ]
    if motion := _motion_in_words(choice):
        phrases.append(f"{motion}, which is followed")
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
    #: The axis along which planes are neighbours, or several to choose from, as the caller gave it.
    axis: Any = None
    scene: str = "auto"
    #: False for a z-stack that is to be deconvolved, whose planes cannot have moved.
    follows_motion: bool = True
    #: The fewest and the most planes in a section.
    depths: tuple[int, int] = (32, 64)
    #: Roughly a section's longest side in pixels: for one channel, and for colour.
    sides: tuple[int, int] = (18 * CELL, 10 * CELL)

    def check(self, layout: Layout) -> None:
        layout.z_axes(self.axis)
        self.by_planes.check(layout)

    def reach(self, layout: Layout, channels: int, axis: int | None) -> Reach:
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
        return Reach(halo, halo, z, axis, fades=True)

    def choose(
        self, sample: Sample, group: ChannelGroup, pool: ThreadPool
    ) -> tuple[Reach, StackChoice]:
        """Choose the group's axis and method from a sample, without advancing the progress bar."""
        layout, count = sample.layout, group.channels.stop - group.channels.start
        reaches = {axis: self.reach(layout, count, axis) for axis in layout.z_axes(self.axis)}
        choices = dict.fromkeys(reaches, StackChoice(StackMethod({"planes": 1.0})))
        for axis, reach in reaches.items() if group.has_noise else ():
            stack_sample = sample_stack(sample, Tiling(layout, reach), group, pool)
            choices[axis] = choose_method(
                stack_sample,
                SCENES[self.scene],
                tile_map_of(pool, 0),
                follows_motion=self.follows_motion,
            )
        helpful = {axis: c.method for axis, c in choices.items() if c.method.uses_neighbours}
        axis = (
            best_axis(sample, group, helpful, pool) if len(helpful) > 1 else max(helpful or reaches)
        )
        return reaches[axis], choices[axis]

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        groups, filters, is_needed = self.by_planes.groups_for(sample), [], False
        for group in groups if sample.layout.z_axes(self.axis) else ():
            reach, choice = self.choose(sample, group, pool)
            first, method = group.channels.start, choice.method
            if group.has_noise:
                channel = f", channel {first}" if len(groups) > 1 else ""
                figures = {"axis": reach.axis, "channel": channel, "choice": _describe(choice)}
                figures |= {"helps": method.uses_neighbours, "motion": _motion_in_words(choice)}
                inform(Finding(Kind.STACK_CHOICE, figures), "napari_bm3d.stack")
                is_needed |= method.uses_neighbours or bool(method.shared.pattern)
            dtype, width = result_dtype(sample.dtype), self.by_planes.width
            apply = SectionDenoiser(
                method, {first: group}, dtype, width, ByAlikeFrames(group), method.third_stage
            )
            filters.append(Filter(apply, reach, [group.channels]))
        if not is_needed:
            return self.by_planes.filters_for(groups, sample)
        return with_guides(filters, groups) if self.by_planes.guides(groups) else filters
