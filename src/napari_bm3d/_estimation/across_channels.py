"""Estimate noise that is correlated between three colours, as after demosaicing or compression.

Such noise is weak in the chrominances, so the noise network is run again on the opponent colours:
the luminance and two colour differences.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._noise import BLOCK_SIDE, FEW_BLOCKS, WHITE_BANDS
from .._noise_network import PATCHES_AT_ONCE, Patches, Role, block_coefficients, centred, predict
from .._stages import OPPONENT
from .one_channel import ChannelNoise

# Channels that correlate less than this count as independent: their chrominance noise is then
# within a seventh of what independent channels give.
_LEAST_CORRELATION = 0.25


def surroundings_as_opponents(colours: Matrix, sigmas: Matrix) -> Matrix:
    """Divide [colour, patch, ...] by sigmas [colour, patch], and convert to opponent colours."""
    return np.asarray(np.einsum("ia,ap,ap...->ip...", OPPONENT, 1 / sigmas, colours))


def as_opponents(colours: Matrix, sigmas: Matrix) -> Matrix:
    """Convert patches in the same way.

    Each opponent patch gets the brightness of the luminance as its mean, since the network relates
    the noise to that mean.
    """
    means = colours.mean(axis=(2, 3), keepdims=True)
    brightness = np.sum(means / np.median(sigmas, axis=1)[:, None, None, None], axis=0)
    opponents = surroundings_as_opponents(colours - means, sigmas)
    return np.asarray(opponents + brightness - brightness.mean())


def roles_of(opponents: Matrix) -> list[tuple[Role, Matrix]]:
    """Return each opponent colour's role, and the patches that the network sees beside it."""
    return [(Role.LUMINANCE, opponents[1]), *[(Role.CHROMINANCE, opponents[0])] * 2]


def _as_correlation(covariance: Matrix) -> Matrix:
    """Normalise [channel, channel, ...] by its diagonal."""
    deviations = np.sqrt(np.einsum("aa...->a...", covariance)) + 1e-100
    return np.asarray(np.clip(covariance / (deviations * deviations[:, None]), -1, 1))


def _in_colours(covariance: Matrix) -> Matrix:
    """Convert [opponent, opponent, coefficient] to [colour, colour, coefficient]."""
    return np.asarray(np.einsum("ia,ijk,jb->abk", OPPONENT, covariance, OPPONENT))


def _is_shared(covariance: Matrix) -> bool:
    """Tell from the opponents' covariance whether any two colours have correlated noise."""
    correlation = _as_correlation(_in_colours(covariance).sum(axis=2))
    return bool(abs(correlation - np.eye(3)).max() >= _LEAST_CORRELATION)


def _cross_powers(opponents: Matrix, trust: Matrix) -> Matrix:
    """Return [opponent, opponent, coefficient]: the mean products of the DCT coefficients.

    The mean is over the patches of the highest `trust`, weighted by it.
    """
    chosen = np.argsort(-trust, kind="stable")[: min(len(trust) // 3, PATCHES_AT_ONCE)]
    weights = np.sqrt(trust[chosen] / trust[chosen].sum() / 9)
    spectra = np.array(
        [block_coefficients(centred(pixels[chosen], 1)) * weights for pixels in opponents]
    )
    cross_powers = np.einsum("iavbup,javbup->ijvu", spectra, spectra).reshape(3, 3, -1)
    # The patches' means were subtracted, so the two lowest frequencies stand in for DC.
    cross_powers[..., 0] = cross_powers[..., 1] + cross_powers[..., BLOCK_SIDE]
    return np.asarray(cross_powers)


def _noise_covariance(cross_powers: Matrix, noise: Matrix) -> Matrix:
    """Combine the measured correlation with the network's variances, [opponent, coefficient]."""
    # Where a frequency holds texture, its correlation is not that of the noise. Lean on the
    # correlation of the high frequencies there.
    purity = np.min(noise / (np.einsum("aak->ak", cross_powers) + 1e-100), axis=0).clip(0, 1)
    high_band = _as_correlation(cross_powers @ WHITE_BANDS[:, 2:])
    correlation = purity * _as_correlation(cross_powers) + (1 - purity) * high_band
    correlation[range(3), range(3)] = 1
    return np.asarray(correlation * np.sqrt(noise * noise[:, None]))


class _CommonPatches(NamedTuple):
    """The patches that are finite in all channels."""

    patches: Patches
    #: [colour, patch].
    sigmas: Matrix
    #: [opponent, patch, y, x].
    opponents: Matrix
    #: High for the patches that hold little but noise.
    trust: Matrix
    #: For each colour, the pieces that they were cut from.
    pieces: list[Matrix]


def _on_common_patches(noises: list[ChannelNoise]) -> _CommonPatches | None:
    """Return None if a channel has no measurement, or too few patches are left."""
    measured = [noise.measurement for noise in noises if noise.measurement is not None]
    if len(measured) < 3 or len({pieces.shape for _, pieces in measured}) > 1:
        return None
    predictions = [prediction for prediction, _ in measured]
    colours = np.array([predictions[0].patches.of(pieces) for _, pieces in measured])
    is_common = np.isfinite(colours).all(axis=(0, 2, 3))
    if is_common.sum() < FEW_BLOCKS:
        return None
    colours = colours[:, is_common]
    variances = [
        np.maximum(noise.law.variances(means), prediction.variances.min() / 2)
        for noise, prediction, means in zip(
            noises, predictions, colours.mean(axis=(2, 3)), strict=True
        )
    ]
    sigmas, trust = np.sqrt(variances), predictions[0].purity[is_common] ** 4
    patches, pieces = predictions[0].patches.only(is_common), [pieces for _, pieces in measured]
    return _CommonPatches(patches, sigmas, as_opponents(colours, sigmas), trust, pieces)


def measure_together(
    noises: list[ChannelNoise], assume: str
) -> tuple[list[ChannelNoise], Matrix | None]:
    """Return the channels' noise, estimated again if it is correlated, and the correlation."""
    if (common := _on_common_patches(noises)) is None:
        return noises, None
    patches, sigmas, opponents, trust, pieces = common
    cross_powers = _cross_powers(opponents, trust + 1e-100)
    if not _is_shared(cross_powers):
        return noises, None
    surroundings = surroundings_as_opponents(
        np.array(list(map(patches.surroundings, pieces))), sigmas
    )
    predictions = [
        predict(patches.with_pixels(pixels), cells, assume, *role)
        for pixels, cells, role in zip(opponents, surroundings, roles_of(opponents), strict=True)
    ]
    noise = np.array([prediction.coefficient_variances for prediction in predictions])
    covariance = _noise_covariance(cross_powers, noise)
    if is_white := all(prediction.spectrum is None for prediction in predictions):
        covariance[:] = covariance @ WHITE_BANDS[:, 2:]
    if not _is_shared(covariance):
        return noises, None
    # A coarse level for each colour cannot say that the blotches lie in the chrominances.
    covariance, remeasured = _in_colours(covariance), []
    for c, channel in enumerate(noises):
        variance = float(covariance[c, c].mean())
        spectrum = covariance[c, c].reshape(BLOCK_SIDE, BLOCK_SIDE) / variance
        law = channel.law.times(variance)._replace(
            spectrum=None if is_white else spectrum, coarse=None
        )
        remeasured.append(replace(channel, law=law, traits=predictions[0].traits))
    return remeasured, _as_correlation(covariance).reshape(3, 3, BLOCK_SIDE, BLOCK_SIDE)
