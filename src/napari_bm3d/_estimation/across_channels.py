"""The noise of three channels together: demosaicing and compression make them share it."""

from dataclasses import replace

import numpy as np

from .._unit_noise import OPPONENT
from .flat_blocks import RADIUS, SIDE, Blocks, Values, bin_by_intensity, mean_product, roughness_of
from .flat_spectra import HIGH, LOW, FlatSpectra, with_mean_coefficient
from .one_channel import ChannelNoise
from .variance_line import Line

_LEAST_BLOCKS = 32
_LEAST_CORRELATION = 0.3


def _as_correlation(covariance: Values) -> Values:
    """Normalise [channel, channel, ...] by its diagonal."""
    deviations = np.sqrt(np.einsum("aa...->a...", covariance))
    return np.asarray(np.clip(covariance / (deviations * deviations[:, None]), -1, 1))


def _white_correlation(cross: Values, texture_share: Values) -> Values | None:
    """Return the high band's correlation less its texture's, which the low band shows."""
    high, low = (_as_correlation(cross[..., band].mean(axis=-1)) for band in (HIGH, LOW))
    covariance = high - low * np.sqrt(np.outer(texture_share, texture_share))
    values, axes = np.linalg.eigh(covariance)
    correlation = _as_correlation(axes * np.maximum(values, 1e-9) @ axes.T)
    if np.abs(correlation - np.eye(3)).max() < min(_LEAST_CORRELATION + texture_share.max(), 0.95):
        return None
    return np.broadcast_to(correlation[..., None, None], (3, 3, SIDE, SIDE))


def measure_together(
    noises: list[ChannelNoise], channels: list[Blocks]
) -> tuple[list[ChannelNoise], Values | None]:
    """Return the channels' noise, measured again if it is coloured, and their correlation."""
    usable = np.logical_and.reduce([blocks.usable for blocks in channels])
    if usable.sum() < _LEAST_BLOCKS:
        return noises, None
    spectra = np.empty((3, *channels[0].spectra.shape))
    for stabilised, noise, blocks in zip(spectra, noises, channels, strict=True):
        typical = noise.line.at(noise.level)
        relative = np.maximum(noise.line.at(blocks.means) / typical, 0.05)
        np.divide(blocks.spectra, np.sqrt(relative)[:, None], out=stabilised)
        stabilised[:, 0] = blocks.spectra[:, 0]
    opponent = np.einsum("ia,abk->ibk", OPPONENT, spectra)
    roughness = [roughness_of(each, usable, channels[0].grid) for each in opponent]
    # A chrominance of identical channels holds only rounding, which must not steer the choice.
    typical_roughness = np.array([np.median(each[usable]) for each in roughness])
    scales = typical_roughness + 1e-6 * typical_roughness.max()
    joint = np.einsum("i,ibh->bh", 1 / scales, roughness)
    bins = bin_by_intensity(opponent[0, :, 0], joint, usable)
    luminance = FlatSpectra(opponent[0], usable, bins)
    cross = np.array([mean_product(spectra, spectra[:, None], each) for each in bins])
    if not luminance.is_coloured() and any(noise.spectrum is None for noise in noises):
        scaled = np.einsum("n,nabk->abk", luminance.trust() / luminance.band(HIGH), cross)
        shares = np.array([noise.texture_share for noise in noises])
        return noises, _white_correlation(scaled, shares)

    levels = luminance.band(RADIUS >= 2.5)
    weights = luminance.trust() / levels * (luminance.trust(1.0) @ levels)
    covariance = np.einsum("n,nabk->abk", weights, cross)
    covariance[..., 0] = _mean_covariance(covariance)
    remeasured = []
    for c, noise in enumerate(noises):
        spectrum = np.maximum(covariance[c, c], 1e-6 * covariance[c, c].mean()).reshape(SIDE, SIDE)
        covariance[c, c] = spectrum.ravel()
        factor = float(spectrum.mean() / noise.line.at(noise.level))
        line = Line(noise.line.gain * factor, noise.line.constant * factor)
        remeasured.append(
            replace(noise, line=line, read_noise=0.0, spectrum=spectrum / spectrum.mean())
        )
    return remeasured, _as_correlation(covariance).reshape(3, 3, SIDE, SIDE)


def _mean_covariance(covariance: Values) -> Values:
    """Extrapolate the covariance of block means, in luminance and chrominance apart."""
    powers = np.einsum("ia,abk,ib->ik", OPPONENT, covariance, OPPONENT)
    powers = np.maximum(powers, 1e-9 * powers.max())
    growth = [2 * with_mean_coefficient(p)[0, 0] / (p[1] + p[SIDE]) for p in powers]
    stretch = OPPONENT.T * np.sqrt(growth) @ OPPONENT
    return np.asarray(stretch @ (covariance[..., 1] + covariance[..., SIDE]) @ stretch.T / 2)
