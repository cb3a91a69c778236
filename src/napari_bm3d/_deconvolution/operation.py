"""The operation that deconvolves planes or volumes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix
from .._denoising import PLANE_HALO, checked_model, given_or_estimated_model
from .._findings import Finding, Kind, inform, warn
from .._noise import Law, NoiseModel, channel_of, laws_of
from .._pipeline import (
    Filter,
    Halo,
    Layout,
    Reach,
    Sample,
    deepened,
    result_dtype,
    windows_by_contrast,
)
from .._psf import half_widths
from .._section import Origin, Section
from .._simd import binned
from .._stages import is_blank
from .._threads import ThreadPool
from .channel_denoiser import ChannelDenoiser
from .problem import BlurredChannel
from .sections import SectionDeconvolver
from .trial import Choice, choose_solver

_BIN = 4
_DARKEST = 4  # the rank of the bin that counts as darkest; dead pixels may lie under it
# A background that is too high costs decibels, and one that is too low a tenth of one.
_EXTRAPOLATION = 1.3


def find_background(pieces: Matrix, law: Law) -> float:
    """Return the level of the empty parts of (piece, y, x), or less than any if none is empty.

    An empty part shows as a pile of darkest values that differ only by their noise. Otherwise blur
    has lifted them, and the slope of their quantiles says by about how much.
    """
    if shown := [piece for piece in pieces if not is_blank(piece[None])]:
        pieces = np.array(shown)
    means = binned(pieces, (_BIN, _BIN))
    means = means[np.isfinite(means)]
    if len(means) < 4 * _DARKEST:
        return float(pieces[np.isfinite(pieces)].min()) if np.isfinite(pieces).any() else 0.0
    shares = np.maximum(_DARKEST / len(means), [0, 0.02, 0.2])
    levels = np.quantile(means, shares)
    scatter = law.sigmas(levels[:1]) / _BIN
    darkest, dark, common = levels - scatter * list(map(NormalDist().inv_cdf, shares))
    return float(min(darkest - _EXTRAPOLATION * max(dark - darkest, 0), dark, common))


EDGES = "open", "wrap"
_VOXELS, _DEEPEST = 1 << 23, 128  # of a section; a cut along z costs more than one across it
# A halo holds twice the width within which a point has this share of its light, up to a limit.
_HALO_LIGHT, _WIDEST_HALO, _DEEPEST_HALO = 0.9, 90, 32
_TRIAL_PIXELS, _TRIAL_SIDE = 1 << 18, 256  # of the planes of the trial, together; of each
_DEEP_SIDE, _TRIAL_DEPTH, _DEEP_PARTS, _VOXELS_PER_TRIED = 88, 40, 4, 16
_LEAST_NOISE = 3e-4  # of its range, that an image without any is given
_FEWEST_LEVELS, _PILE = 16, 4


class ChannelPlan(NamedTuple):
    """What holds for all of one channel, whatever the sharpness."""

    channel: BlurredChannel
    choice: Choice


def _with_some_noise(noise: NoiseModel, pieces: Matrix) -> NoiseModel:
    if noise.strength and laws_of(noise, 1)[0].has_noise:
        return noise
    values = pieces[np.isfinite(pieces)]
    extent = float(np.ptp(values) or abs(values[0])) if len(values) else 0
    return NoiseModel(variance=(_LEAST_NOISE * (extent or 1)) ** 2, marks=noise.marks)


def _warn_if_saturated(pieces: Matrix) -> None:
    """Noise thins values out towards the top. Clipping piles them up there."""
    shown = [piece[np.isfinite(piece)] for piece in pieces if not is_blank(piece[None])]
    values, counts = np.unique(np.concatenate([[], *shown]), return_counts=True)
    if len(values) > _FEWEST_LEVELS and counts[-1] > _PILE * max(counts[-4:-1].mean(), 2):
        warn(Finding(Kind.SATURATED, {"top": values[-1], "share": 100 * counts[-1] / counts.sum()}))


@dataclass(frozen=True)
class Deconvolution:
    #: One for all channels, or one for each, as `checked_psfs` returns them.
    psfs: Sequence[Matrix]
    #: As the caller gave it.
    sigma: Any = None
    wraps: bool = False
    sharpness: float = 1.0
    #: One for each channel, if they were made beforehand, on an image of which this is a part.
    plans: Sequence[ChannelPlan] | None = None

    def check(self, layout: Layout) -> None:
        if len(self.psfs) not in (1, layout.channels):
            raise ValueError(
                f"psf is a list of {len(self.psfs)}, but the image has {layout.channels} "
                f"channel{'s' * (layout.channels != 1)}. Give one PSF, or one per channel, and "
                "say where the channels are with channel_axis."
            )
        if not layout.stack_axes and any(psf.ndim == 3 for psf in self.psfs):
            raise ValueError(
                f"The PSF is a volume, but the image of shape {layout.shape} is a plane. Give the "
                "PSF's middle plane, psf[len(psf) // 2], or the whole z-stack."
            )
        if self.sigma is not None:
            checked_model(self.sigma, layout.channels)

    def reach(self, layout: Layout, channel: int) -> Reach:
        psf = self.psfs[channel % len(self.psfs)]
        widths = [2 * each for each in half_widths(psf, _HALO_LIGHT)]
        cell, longest, z, axis = PLANE_HALO.grid // 2, PLANE_HALO.longest, Halo(), None
        if psf.ndim == 3:
            axis = layout.stack_axes[-1]
            z = Halo(int(np.clip(widths[0], 8, _DEEPEST_HALO)), _DEEPEST)
            side = math.isqrt(_VOXELS // int(np.clip(layout.shape[axis], 1, _DEEPEST)))
            longest = min(longest, max(1, side // PLANE_HALO.grid) * PLANE_HALO.grid)
        y, x = (
            Halo(int(np.clip(cell * math.ceil(w / cell), cell, _WIDEST_HALO)), longest, 2 * cell)
            for w in widths[-2:]
        )
        return Reach(y, x, z, axis)

    def _wraps(self, reach: Reach, layout: Layout, sides: Sequence[int]) -> tuple[bool, ...]:
        """Only a block that spans an axis can wrap around it. Open edges are never wrong."""
        lengths = (
            math.inf if reach.axis is None else layout.shape[reach.axis],
            *layout.plane_shape,
        )
        return tuple(self.wraps and side >= n for side, n in zip(sides, lengths, strict=True))

    def _trial_sections(self, sample: Sample, channel: int, axis: int | None) -> list[Section]:
        layout, side = sample.layout, _DEEP_SIDE
        if axis is None:
            is_small = math.prod(layout.plane_shape) <= 1.2 * _TRIAL_PIXELS
            side = max(layout.plane_shape) if is_small else _TRIAL_SIDE

        def count_for(pixels: int) -> int:
            if axis is None:
                return round(_TRIAL_PIXELS / pixels)
            voxels = layout.size // layout.channels
            return min(voxels // (_VOXELS_PER_TRIED * _TRIAL_DEPTH * pixels), _DEEP_PARTS)

        windows = windows_by_contrast(sample, slice(channel, channel + 1), side, count_for)
        keys = [deepened(key, layout, axis, _TRIAL_DEPTH) for key in windows]
        rows, columns = layout.plane_axes
        return [
            Section(planes, Origin(channel, 0, key[rows].start, key[columns].start))
            for key, planes in zip(keys, sample.blocks(keys), strict=True)
        ]

    def _plan(self, sample: Sample, index: int, noise: NoiseModel, pool: ThreadPool) -> ChannelPlan:
        layout, reach = sample.layout, self.reach(sample.layout, index)
        pieces = sample.with_data().channel(index, laws_of(noise, 1)[0].marks)
        _warn_if_saturated(pieces)
        noise = _with_some_noise(noise, pieces)
        axis = None if reach.axis is None else layout.z_axis(reach.axis)
        channel = BlurredChannel(
            np.array(self.psfs[index % len(self.psfs)], ndmin=3),
            ChannelDenoiser.along(axis, noise, sample, index, pool),
            find_background(pieces, laws_of(noise, 1)[0]),
        )
        sections = self._trial_sections(sample, index, reach.axis)
        first = sections[0].planes
        wraps = self._wraps(reach, layout, (len(first), *first[0].shape[1:]))
        choice = choose_solver(channel, sections, result_dtype(sample.dtype), wraps, pool)
        name = f" channel {index}" if layout.channels > 1 else ""
        figures = {"channel": name, "background": channel.background, "choice": str(choice)}
        inform(Finding(Kind.SOLVER_CHOICE, figures), "napari_bm3d.deconvolve")
        return ChannelPlan(channel, choice)

    def planned(self, sample: Sample, pool: ThreadPool) -> "Deconvolution":
        """Settle the noise, the background and the solver of each channel."""
        if self.plans is not None:
            return self
        model, channels = given_or_estimated_model(self.sigma, sample), range(sample.channels)
        return replace(
            self, plans=[self._plan(sample, c, channel_of(model, c), pool) for c in channels]
        )

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        filters, dtype = [], result_dtype(sample.dtype)
        for index, plan in enumerate(self.planned(sample, pool).plans or ()):
            reach = self.reach(sample.layout, index)
            wraps = self._wraps(
                reach, sample.layout, [h.longest for h in (reach.z, reach.y, reach.x)]
            )
            apply = SectionDeconvolver(*plan, self.sharpness, dtype, wraps)
            filters.append(Filter(apply, reach, [slice(index, index + 1)]))
        return filters
