"""Test a deconvolution on a crop: how well it explains the image, and how it gathers spots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind
from .._noise import NoiseModel, unit_noise
from .._pipeline import Sample
from .._psf import exact_widths
from . import residual
from .added_spots import RecoveryTables, with_shot_noise
from .pictures import brightest_place, slab_around
from .probing import SHOWN_CHANNELS, Concern, ProbeResults
from .trials import Denoiser, Trial, choose_crops

_SEED = 0xB3D_0003  # unusual, so that a simulated image is unlikely to hold the same noise
# The test spots' SNRs under a matched filter, in three runs. Those of one run are close, so that
# the haze of a bright spot does not swamp a faint one.
_SNRS = 4.0 * 2 ** np.arange(9).reshape(3, 3)
_PERTURBATION = 0.3  # the noise that is added to see how much comes through, in sigmas
_POOR_FIT = 1.25  # sigmas of residual from which structure in it is a concern


class BlurResults(NamedTuple):
    probes: ProbeResults
    #: As `probes.spots`, for the image before it is deconvolved.
    raw_spots: RecoveryTables
    #: (channel, 3, z, x): as `probes.previews`, from the side. None if planes are taken singly.
    sections: Matrix | None


def spot_reach(psf: Matrix) -> list[int]:
    """Return how many voxels along z, y and x from a spot its light counts as gathered."""
    return [0, *np.floor(exact_widths(psf) + 0.3).astype(int).tolist()][-3:]


class _SpotGrid:
    """Points that go through the PSF, in a grid on a crop's middle plane."""

    def __init__(self, trial: Trial, channel: int, psf: Matrix, sigmas: Matrix) -> None:
        self._trial, self._channel, self._psf = trial, channel, np.array(psf, ndmin=3)
        depth, _, height, width = trial.raw.shape
        self._reach = spot_reach(psf)
        self._pitch = pitch = 2 * (2 * max(self._reach[1:]) + 2)
        rows, columns = (range(pitch // 2, n - pitch // 2, pitch) for n in (height, width))
        places = [(depth // 2, y, x) for y in rows for x in columns]
        self._places = [at for at in places if trial.is_measured[:, channel][self._box(at)].all()]
        self._noise = float(np.median(sigmas) / np.sqrt(np.sum(psf**2)))

    def _box(self, place: Sequence[int]) -> tuple[slice, ...]:
        pairs = zip(place, self._reach, strict=True)
        return tuple(slice(max(at - reach, 0), at + reach + 1) for at, reach in pairs)

    def _spots(self, snrs: Matrix) -> list[tuple[tuple[int, int, int], float]]:
        lights = [float(f"{snr * self._noise:.2g}") for snr in snrs]
        return [(place, lights[i % len(lights)]) for i, place in enumerate(self._places)]

    def light(self, snrs: Matrix, rng: np.random.Generator) -> Matrix:
        from scipy.signal import fftconvolve  # slow to import

        raw = np.nan_to_num(self._trial.raw[:, self._channel], posinf=0, neginf=0)
        points = np.zeros(raw.shape)
        for place, light in self._spots(snrs):
            points[place] = light
        blurred = fftconvolve(points, self._psf, "same").clip(0)
        return with_shot_noise(blurred, raw, self._trial.laws[self._channel], rng)

    def shares(self, snrs: Matrix, change: Matrix) -> list[tuple[float, float]]:
        """Sum `change` around the spots, less the haze that lies between them."""
        sums: dict[float, list[float]] = {}
        for (z, y, x), light in self._spots(snrs):
            between = z, y - self._pitch // 2, x - self._pitch // 2
            near, haze = (change[self._box(at)] for at in ((z, y, x), between))
            sums.setdefault(light, []).append(near.sum() - haze.mean() * near.size)
        return [(light, float(np.mean(found) / light)) for light, found in sums.items() if light]


def _gathering(
    trial: Trial, psfs: Sequence[Matrix], sigmas: Matrix, rng: np.random.Generator
) -> list[RecoveryTables]:
    """Return the share of test spots' light that lies near them, before and after."""
    grids = [_SpotGrid(trial, c, psf, sigmas[:, c]) for c, psf in enumerate(psfs)]
    runs = [
        (snrs, trial.response_to(np.stack([grid.light(snrs, rng) for grid in grids], 1)))
        for snrs in _SNRS
    ]
    return [
        tuple(
            tuple(row for snrs, pair in runs for row in grid.shares(snrs, pair[side][:, c]))
            for c, grid in enumerate(grids)
        )
        for side in (0, 1)
    ]


def _noise_gains(trial: Trial, sigmas: Matrix, rng: np.random.Generator) -> tuple[float, ...]:
    draws = unit_noise(trial.raw.shape, trial.laws, rng)
    added, change = (
        np.square(each).sum(axis=(0, 2, 3))
        for each in trial.response_to(_PERTURBATION * draws * sigmas)
    )
    return tuple(np.sqrt(change / np.where(added > 0, added, np.inf)).tolist())


def probe_deconvolution(
    sample: Sample,
    functions: tuple[Denoiser, Denoiser],
    psfs: Sequence[Matrix],
    noise: NoiseModel,
    concerns: Sequence[Concern],
) -> BlurResults:
    """`functions` give the result, and the result blurred again. `psfs` has one per channel."""
    axis = sample.layout.stack_axes[-1] if any(psf.ndim == 3 for psf in psfs) else None
    crop, rng = choose_crops(sample, axis, 0)[0], np.random.default_rng(_SEED)
    sharp, explained = (Trial(*crop, function, noise) for function in functions)
    misfits = residual.rms_by_channel([explained], noise)
    has_structure = tuple(residual.holds_structure([explained], c) for c in range(len(psfs)))
    poor_fits = [
        Concern(Finding(Kind.UNEXPLAINED, {"times": misfit}), c)
        for c, misfit in enumerate(misfits)
        if has_structure[c] and misfit > _POOR_FIT
    ]
    raw_spots, spots = _gathering(sharp, psfs, explained.sigmas, rng)
    # (channel, 3, z, y, x)
    volumes = np.array([sharp.raw, sharp.result, residual.in_sigmas(explained, noise)])
    volumes = np.moveaxis(np.where(sharp.is_measured, volumes, np.nan), 2, 0)[:SHOWN_CHANNELS]
    pairs = [(three, brightest_place(three[0])) for three in volumes]
    depth, height, width = volumes.shape[2:]
    probes = ProbeResults(
        _noise_gains(sharp, explained.sigmas, rng),
        spots,
        None,
        misfits,
        has_structure,
        (*concerns, *poor_fits),
        0,
        (1, depth, height, width),
        np.array([three[:, z] for three, (z, _, _) in pairs]),
    )
    slabs = (
        three[:, :, slab_around(y, psf)]
        for (three, (_, y, _)), psf in zip(pairs, psfs, strict=False)
    )
    # So scaled, the residual stays in sigmas.
    sections = np.array([slab.sum(axis=2) / slab.shape[2] ** 0.5 for slab in slabs])
    return BlurResults(probes, raw_spots, None if axis is None else sections)
