"""Decide which channels are denoised together, and follow their noise through the colours."""

from dataclasses import dataclass

import numpy as np

from .._methods import PaperScale, PlaneNoise
from .._noise import SPECTRUM_SIZE, NoiseModel, power_density
from .._simd import Matrix
from .anscombe import Stabiliser
from .colour import colour_matrix
from .round_trip import UnitNoise

# Identical channels have no chrominance noise at all, but it must be divided by something.
_LEAST_VARIANCE = 1e-4
# Stabilised photon noise keeps heavier tails than Gaussian noise.
_PHOTON_MARGIN = 1.07


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that are denoised together. Those without noise have no `unit_noise`."""

    channels: slice
    unit_noise: UnitNoise | None


def _cross_spectra(model: NoiseModel, channels: list[int]) -> Matrix:
    """Return [channel, channel, v, u]: the covariances of stabilised channels' coefficients."""
    shape = len(model.gain), SPECTRUM_SIZE, SPECTRUM_SIZE
    spectra = (np.ones(shape) if model.spectrum is None else np.array(model.spectrum))[channels]
    roots = np.sqrt(spectra / spectra.mean(axis=(1, 2), keepdims=True))
    correlation = np.eye(len(channels))[:, :, None, None]
    if model.correlation is not None and len(set(channels)) > 1:
        correlation = np.array(model.correlation)[np.ix_(channels, channels)]
    return np.asarray(correlation * roots * roots[:, None])


def _unit_noise(
    model: NoiseModel, channels: list[int], color_space: str, unit: PaperScale | None
) -> UnitNoise:
    stabilisers = [
        Stabiliser(model.gain[c], model.variance[c], model.read_noise[c], model.strength * margin)
        for c in channels
        for margin in [_PHOTON_MARGIN if model.gain[c] else 1]
    ]
    sigmas = np.maximum(model.sigma, np.multiply(model.gain, model.strength))[channels]
    matrix = colour_matrix(color_space, sigmas) if len(channels) == 3 else np.eye(1)
    spectra = np.einsum("ia,abvu,ib->ivu", matrix, _cross_spectra(model, channels), matrix)
    spectra = np.maximum(spectra, _LEAST_VARIANCE)
    variances = spectra.mean(axis=(1, 2))
    densities = tuple(
        None if np.ptp(spectrum) < 1e-6 * variance else power_density(spectrum / variance)
        for spectrum, variance in zip(spectra, variances, strict=True)
    )
    mixing = matrix / np.sqrt(variances)[:, None] if len(channels) == 3 else None
    if unit is not None:
        # Rounded, so that a sigma on one of a table's limits falls on the same side in any unit.
        sigma = float(f"{unit.sigma * np.sqrt(np.mean(sigmas**2)):.6g}")
        luminance = sigma * np.sqrt(variances[0]) / matrix[0].sum()
        unit = PaperScale(sigma, float(luminance), unit.mean_over_deviation)
    return UnitNoise(stabilisers, mixing, PlaneNoise(densities, unit))


def group_channels(
    model: NoiseModel, count: int, color_space: str, unit: PaperScale | None
) -> list[ChannelGroup]:
    """Plan an image of `count` channels. A channel without noise takes no part in a colour.

    `unit` is the papers' scale for a sigma of one, if the method needs it.
    """
    sources = list(range(count)) if len(model.gain) == count else [0] * count
    noisy = [bool(model.strength and (model.gain[c] or model.variance[c])) for c in sources]
    if color_space != "independent" and all(noisy):
        return [ChannelGroup(slice(0, 3), _unit_noise(model, sources, color_space, unit))]
    return [
        ChannelGroup(
            slice(i, i + 1), _unit_noise(model, [c], color_space, unit) if noisy[i] else None
        )
        for i, c in enumerate(sources)
    ]
