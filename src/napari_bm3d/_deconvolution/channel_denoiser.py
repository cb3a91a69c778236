"""A denoiser of one channel, for operations that use denoising as a step."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._denoising import Denoising, SectionDenoiser
from .._methods import BM3D, EachPlane, Profile, SectionMethod
from .._noise import NoiseModel
from .._pipeline import Sample
from .._section import Section
from .._stack import StackDenoising
from .._stages import ChannelGroup, ThirdStage, WithoutFaults, group_channels, without_blank_planes
from .._threads import ThreadPool

# How many planes away the denoiser looks for similar patches. In a blurred stack, a longer search
# finds no better matches.
_PLANE_REACH = 3


def _group(noise: NoiseModel, channel: int) -> ChannelGroup:
    """Return a group that holds only this channel of the image. `noise` has one channel."""
    (group,) = group_channels(noise, 1, "independent", None)
    return replace(group, channels=slice(channel, channel + 1))


@dataclass(frozen=True)
class ChannelDenoiser:
    #: The noise of this channel alone.
    noise: NoiseModel
    method: SectionMethod = field(default_factory=lambda: EachPlane(BM3D(Profile())))
    third_stage: ThirdStage | None = None

    @staticmethod
    def along(
        axis: int | None, noise: NoiseModel, sample: Sample, channel: int, pool: ThreadPool
    ) -> "ChannelDenoiser":
        """Choose the method as `denoise_stack` does, but do not restore shapes that last one plane.

        Without an axis, denoise plane by plane.
        """
        if axis is None:
            return ChannelDenoiser(noise, third_stage=ThirdStage("normal"))
        stacks = StackDenoising(Denoising(BM3D(Profile())), axis, follows_motion=False)
        method = stacks.choose(sample, _group(noise, channel), pool)[1].method
        return ChannelDenoiser(
            noise,
            replace(method, restores_events=False, plane_reach=_PLANE_REACH),
            method.third_stage,
        )

    def scaled(self, factor: float) -> "ChannelDenoiser":
        return replace(self, noise=self.noise.scaled(factor))

    def with_caution(self, caution: float) -> "ChannelDenoiser":
        return replace(self, noise=replace(self.noise, caution=caution))

    def measurements(self, section: Section, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Return the section as (z, y, x), with NaN for missing pixels.

        These include marks: values in place of a measurement, such as 65535 in a detector's gaps.
        The faults that the noise model names are mended.
        """
        group, planes = _group(self.noise, 0), section.planes
        faults = WithoutFaults(group.treatment, group.stabilisation, self.noise.pattern == "bayer")
        values = np.empty((len(planes), *planes[0].shape[1:]), dtype)
        for measured, plane in zip(values, planes, strict=True):
            marks = group.without_marks
            measured[:] = faults.mended(plane if marks is None else marks.masked(plane))[0]
        values[np.isinf(values)] = np.nan
        return values

    def __call__(self, values: NDArray[Any], template: Section, pool: ThreadPool) -> NDArray[Any]:
        """Denoise `measurements`. `template` gives their origin and share of the progress bar."""
        channel = template.origin.channel
        groups = {channel: _group(replace(self.noise, hot_pixels=False, stripes=None), channel)}
        denoiser = SectionDenoiser(
            self.method,
            groups,
            values.dtype,
            first_stage=without_blank_planes,
            third_stage=self.third_stage,
        )
        (planes,) = denoiser([template.with_planes(list(values[:, None]))], pool)
        return np.concatenate(planes, dtype=values.dtype)
