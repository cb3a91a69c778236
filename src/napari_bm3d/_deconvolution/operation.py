"""The operation that deconvolves planes or volumes.

Each channel's noise, background, denoiser and solver are decided once, on a sample of the image.
The image is then deconvolved in sections, which overlap by a halo.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix, is_marked
from .._denoising import PLANE_HALO, checked_model, given_or_estimated_model
from .._findings import Finding, Kind, Setting, inform, warn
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
from .image_faults import find_floor, level_lines, saturation_of, with_faults_to_mend
from .problem import BlurredChannel
from .sections import SectionDeconvolver
from .trial import MOST_ITERATIONS, Choice, SolverTrial

_BIN = 4  # pixels along y and x that are averaged to find the background
_DARKEST_RANK = 4  # the darkest few bins are passed over, as they may hold dead pixels
# How far the background is put under the darkest bins, as a multiple of their distance from the
# 2nd percentile. This errs towards a low background, which costs about a tenth of a decibel of
# PSNR, whereas too high a background costs decibels.
_EXTRAPOLATION = 1.3


def find_background(pieces: Matrix, law: Law) -> float:
    """Return the level of the empty regions, or extrapolate it if there are none.

    `pieces` are crops of one channel, as (piece, y, x), and `law` describes their noise.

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
    # Correct each quantile for how far noise alone would have lowered it.
    darkest, dark, common = levels - scatter * list(map(NormalDist().inv_cdf, shares))
    return float(min(darkest - _EXTRAPOLATION * max(dark - darkest, 0), dark, common))


EDGES = "open", "wrap"
_MAX_SECTION_VOXELS = 1 << 23  # not counting the halo
_MAX_SECTION_DEPTH = 128  # planes; a cut along z costs more than one along y or x
# A halo is twice the half-width that holds this share of the PSF's light.
_HALO_LIGHT = 0.9
_WIDEST_HALO = 90  # pixels
_DEEPEST_HALO = 32  # planes

# The solver is chosen by a trial on crops of the image. For planes:
_TRIAL_PIXELS = 1 << 18  # in all crops together
_TRIAL_SIDE = 256  # of a crop, unless the plane is small enough to be tried whole
# For a volume:
_DEEP_SIDE = 88  # of a crop, along y and x
_TRIAL_DEPTH = 40  # planes in a crop
_DEEP_CROPS = 4  # the most crops
_VOXELS_PER_TRIED = 16  # crops cover at most one voxel in this many, but there is always one crop

# The sigma assumed for a noise-free image, as a share of its range. The iterations get no nearer to
# the data than that, and the trial would blame the PSF for the rest.
_MIN_NOISE = 4e-3


class ChannelPlan(NamedTuple):
    """What is decided once for a whole channel. It does not depend on the sharpness."""

    channel: BlurredChannel
    choice: Choice
    #: What is done about faults of the image and of the PSF, in words.
    measures: list[str]

    @property
    def sharpens(self) -> bool:
        return bool(self.choice.iterations and np.count_nonzero(self.channel.psf) > 1)

    def summary(self, sharpness: float) -> str:
        solver = self.choice.in_words(sharpness) if self.sharpens else "only denoised"
        return ", ".join([solver, *self.measures])


def _with_minimum_noise(noise: NoiseModel, pieces: Matrix) -> NoiseModel:
    if noise.strength and laws_of(noise, 1)[0].has_noise:
        return noise
    values = pieces[np.isfinite(pieces)]
    extent = float(np.ptp(values) or abs(values[0])) if len(values) else 0
    return NoiseModel(variance=(_MIN_NOISE * (extent or 1)) ** 2, marks=noise.marks)


def _measures(channel: BlurredChannel, psf_width: float, choice: Choice) -> list[str]:
    """Say in words what is done about faults of the image and of the PSF."""
    noise, floor = channel.denoiser.noise, channel.floor
    measures = {
        "hot pixels replaced": noise.hot_pixels,
        "stripes removed": noise.stripes,
        "padding left out": floor and floor.is_padding,
        "clipped values taken as upper bounds": channel.is_clipped,
        "on a glow that varies": channel.has_glow,
        f"the PSF narrowed to {psf_width:.0%}": psf_width < 1,
        "stopped early, as more might add errors": choice.is_held_back,
    }
    return [words for words, applies in measures.items() if applies]


@dataclass(frozen=True)
class Deconvolution:
    #: One PSF for all channels, or one for each, as `checked_psfs` returns them.
    psfs: Sequence[Matrix]
    #: The noise as the caller gave it, or None to estimate it.
    sigma: Any = None
    #: Whether the image is periodic. If not, its edges are open: light also enters from outside.
    wraps: bool = False
    sharpness: float = 1.0
    #: A plan for each channel, if made already, as when a crop uses those of the whole image.
    plans: Sequence[ChannelPlan] | None = None
    #: A count for all channels or one for each, or none if the trial is to choose.
    iterations: Sequence[int] = ()
    #: Whether to give the result blurred again: the part of the image that it explains.
    reblurs: bool = False

    def check(self, layout: Layout) -> None:
        for name, count in (("psf", len(self.psfs)), ("iterations", len(self.iterations) or 1)):
            if count not in (1, layout.channels):
                noun = "channel" if layout.channels == 1 else "channels"
                raise ValueError(
                    f"{name} is a list of {count}, but the image has {layout.channels} {noun}. "
                    "Give one, or one per channel, and say where those are with channel_axis."
                )
        if not layout.stack_axes and any(psf.ndim == 3 for psf in self.psfs):
            raise ValueError(
                f"The PSF is a volume, but the image of shape {layout.shape} is a plane. Give the "
                "PSF's middle plane, psf[len(psf) // 2], or the whole z-stack."
            )
        if self.sigma is not None:
            checked_model(self.sigma, layout.channels)

    def reach(self, layout: Layout, channel: int) -> Reach:
        """Return the halo and the largest size of a section, along each axis."""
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
        """Tell along which of z, y and x a section or crop with these `sides` is periodic.

        It can only be so along axes that it spans. Elsewhere it gets open edges, which are valid
        for any image.
        """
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

    def trial(self, sample: Sample, index: int, noise: NoiseModel, pool: ThreadPool) -> SolverTrial:
        """Find a channel's faults, background and denoiser, and prepare its trial."""
        layout, reach = sample.layout, self.reach(sample.layout, index)
        marks, pieces = laws_of(noise, 1)[0].marks, sample.with_data().channel(index)
        floor = find_floor(pieces, noise)
        is_padding = floor is not None and floor.is_padding and floor.padding_in(pieces)
        pieces[is_marked(pieces, marks) | is_padding] = np.nan
        noise, psf = (
            _with_minimum_noise(noise, pieces),
            np.array(self.psfs[index % len(self.psfs)], ndmin=3),
        )
        # A low caution spares fine structure, of which a blurred image has none. The noise that it
        # leaves would pass for the sign of too wide a PSF.
        noise = replace(with_faults_to_mend(noise, pieces, psf), caution=max(noise.caution, 1))
        saturation = saturation_of(pieces)
        level_lines(pieces, noise.stripes)
        axis = None if reach.axis is None else layout.z_axis(reach.axis)
        channel = BlurredChannel(
            psf,
            ChannelDenoiser.along(axis, noise, sample, index, pool),
            find_background(pieces, laws_of(noise, 1)[0]),
            floor,
            saturation,
        )
        sections = self._trial_sections(sample, index, reach.axis)
        first = sections[0].planes
        wraps = self._wraps(reach, layout, (len(first), *first[0].shape[1:]))
        return SolverTrial(channel, sections, result_dtype(sample.dtype), wraps, pool)

    def _plan(self, sample: Sample, index: int, noise: NoiseModel, pool: ThreadPool) -> ChannelPlan:
        layout, is_free = sample.layout, not self.iterations
        trial = self.trial(sample, index, noise, pool)
        channel, choice, width, is_proved = trial.decide(tries_plug_and_play=is_free)
        name = f" channel {index}" if layout.channels > 1 else ""
        if not choice.iterations:
            warn(Finding(Kind.PSF_MISFIT, {"channel": name and f" of{name}"}))
        elif not is_free:
            choice = choice._replace(iterations=self.iterations[index % len(self.iterations)])
        elif choice.iterations == MOST_ITERATIONS and not choice.weight:
            figures = {"channel": name and f" of{name}", "count": MOST_ITERATIONS}
            warn(Finding(Kind.AT_THE_LIMIT, figures, (Setting("iterations", 2 * MOST_ITERATIONS),)))
        if is_proved:
            warn(Finding(Kind.PSF_TOO_WIDE, {"channel": name and f" of{name}", "share": width}))
        figures = {"channel": name, "background": channel.background - channel.depth}
        plan = ChannelPlan(channel, choice, _measures(channel, width, choice))
        if not plan.sharpens:  # so the image is not blurred, and needs its caution after all
            denoiser = channel.denoiser.with_caution(noise.caution)
            plan = plan._replace(channel=replace(channel, denoiser=denoiser))
        figures["choice"] = plan.summary(self.sharpness)
        inform(Finding(Kind.SOLVER_CHOICE, figures), "napari_bm3d.deconvolve")
        return plan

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
            apply = SectionDeconvolver(
                plan.channel, plan.choice, self.sharpness, dtype, wraps, self.reblurs
            )
            filters.append(Filter(apply, reach, [slice(index, index + 1)]))
        return filters
