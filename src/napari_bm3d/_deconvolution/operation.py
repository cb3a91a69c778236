"""The operation that deconvolves planes or volumes.

It plans each channel once, on a sample: its noise, its background, its denoiser and its solver.
"""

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
    extended_along_z,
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

_BIN = 4  # pixels along y and x that are averaged to find the background
_DARKEST_RANK = 4  # the darkest few bins are passed over, as they may hold dead pixels
# Errs low: too high a background costs decibels, and too low a one about a tenth of a decibel.
_EXTRAPOLATION = 1.3


def find_background(pieces: Matrix, law: Law) -> float:
    """Return the level of the empty regions of (piece, y, x), or extrapolate it if there are none.

    In an empty region, the darkest values differ only by their noise. If they differ by more, blur
    has lifted them above the background, and the slope of their quantiles says by about how much.
    """
    if non_blank := [piece for piece in pieces if not is_blank(piece[None])]:
        pieces = np.array(non_blank)
    means = binned(pieces, (_BIN, _BIN))
    means = means[np.isfinite(means)]
    if len(means) < 4 * _DARKEST_RANK:
        return float(pieces[np.isfinite(pieces)].min()) if np.isfinite(pieces).any() else 0.0
    shares = np.maximum(_DARKEST_RANK / len(means), [0, 0.02, 0.2])
    levels = np.quantile(means, shares)
    scatter = law.sigmas(levels[:1]) / _BIN
    darkest, dark, common = levels - scatter * list(map(NormalDist().inv_cdf, shares))
    return float(min(darkest - _EXTRAPOLATION * max(dark - darkest, 0), dark, common))


EDGES = "open", "wrap"
# The most voxels and planes of a section. A cut along z costs more than one along y or x.
_MAX_SECTION_VOXELS, _MAX_SECTION_DEPTH = 1 << 23, 128
# A halo is twice the half-width that holds this share of the PSF's light, up to these limits.
_HALO_LIGHT, _WIDEST_HALO, _DEEPEST_HALO = 0.9, 90, 32
_TRIAL_PIXELS, _TRIAL_SIDE = 1 << 18, 256  # a trial on planes: pixels of all crops, side of one
# A trial on a volume: the side and depth of a crop, the most crops, and voxels per voxel tried.
_DEEP_SIDE, _TRIAL_DEPTH, _DEEP_CROPS, _VOXELS_PER_TRIED = 88, 40, 4, 16
_MIN_NOISE = 3e-4  # the sigma assumed for a noise-free image, as a share of its range
# An image with more levels than the first is saturated if its top level is this many times as
# common as those just under it.
_MIN_LEVELS, _PILE_UP = 16, 4


class ChannelPlan(NamedTuple):
    """What is decided once for a whole channel. It does not depend on the sharpness."""

    channel: BlurredChannel
    choice: Choice


def _with_minimum_noise(noise: NoiseModel, pieces: Matrix) -> NoiseModel:
    if noise.strength and laws_of(noise, 1)[0].has_noise:
        return noise
    values = pieces[np.isfinite(pieces)]
    extent = float(np.ptp(values) or abs(values[0])) if len(values) else 0
    return NoiseModel(variance=(_MIN_NOISE * (extent or 1)) ** 2, marks=noise.marks)


def _warn_if_saturated(pieces: Matrix) -> None:
    """A noisy histogram tails off at the top, whereas clipping piles values up there."""
    finite = [piece[np.isfinite(piece)] for piece in pieces if not is_blank(piece[None])]
    values, counts = np.unique(np.concatenate([[], *finite]), return_counts=True)
    if len(values) > _MIN_LEVELS and counts[-1] > _PILE_UP * max(counts[-4:-1].mean(), 2):
        warn(Finding(Kind.SATURATED, {"top": values[-1], "share": 100 * counts[-1] / counts.sum()}))


@dataclass(frozen=True)
class Deconvolution:
    #: One for all channels, or one for each, as `checked_psfs` returns them.
    psfs: Sequence[Matrix]
    #: As the caller gave it.
    sigma: Any = None
    wraps: bool = False
    sharpness: float = 1.0
    #: One for each channel, if they were planned already, such as on the whole of a cropped image.
    plans: Sequence[ChannelPlan] | None = None

    def check(self, layout: Layout) -> None:
        if len(self.psfs) not in (1, layout.channels):
            noun = "channel" if layout.channels == 1 else "channels"
            raise ValueError(
                f"psf is a list of {len(self.psfs)}, but the image has {layout.channels} "
                f"{noun}. Give one PSF, or one per channel, and "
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
        widths = [2 * half_width for half_width in half_widths(psf, _HALO_LIGHT)]
        cell, longest, z, axis = PLANE_HALO.grid // 2, PLANE_HALO.longest, Halo(), None
        if psf.ndim == 3:
            axis = layout.stack_axes[-1]
            z = Halo(int(np.clip(widths[0], 8, _DEEPEST_HALO)), _MAX_SECTION_DEPTH)
            side = math.isqrt(
                _MAX_SECTION_VOXELS // int(np.clip(layout.shape[axis], 1, _MAX_SECTION_DEPTH))
            )
            longest = min(longest, max(1, side // PLANE_HALO.grid) * PLANE_HALO.grid)
        y, x = (
            Halo(int(np.clip(cell * math.ceil(w / cell), cell, _WIDEST_HALO)), longest, 2 * cell)
            for w in widths[-2:]
        )
        return Reach(y, x, z, axis)

    def _wraps(self, reach: Reach, layout: Layout, sides: Sequence[int]) -> tuple[bool, ...]:
        """A block wraps only along axes that it spans. Elsewhere, open edges are always valid."""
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
            return min(voxels // (_VOXELS_PER_TRIED * _TRIAL_DEPTH * pixels), _DEEP_CROPS)

        windows = windows_by_contrast(sample, slice(channel, channel + 1), side, count_for)
        keys = [extended_along_z(key, layout, axis, _TRIAL_DEPTH) for key in windows]
        rows, columns = layout.plane_axes
        return [
            Section(planes, Origin(channel, 0, key[rows].start, key[columns].start))
            for key, planes in zip(keys, sample.blocks(keys), strict=True)
        ]

    def _plan(self, sample: Sample, index: int, noise: NoiseModel, pool: ThreadPool) -> ChannelPlan:
        layout, reach = sample.layout, self.reach(sample.layout, index)
        pieces = sample.with_data().channel(index, laws_of(noise, 1)[0].marks)
        _warn_if_saturated(pieces)
        noise = _with_minimum_noise(noise, pieces)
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
        """Decide the noise, the background and the solver of each channel."""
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
