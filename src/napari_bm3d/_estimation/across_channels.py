"""The noise of three channels together: demosaicing and compression make them share it.

Shared noise leaves little in the differences between channels, so these are read on their own.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Matrix
from .._noise import BLOCK_SIDE, FEW_BLOCKS, WHITE_BANDS
from .._noise_network import PATCHES_AT_ONCE, Patches, Role, block_coefficients, centred, predict
from .._stages import OPPONENT
from .one_channel import ChannelNoise

# Under this correlation, chrominance noise is within a sixth of what independent channels give.
_LEAST_CORRELATION = 0.3


def as_opponents(colours: Matrix, sigmas: Matrix) -> Matrix:
    """Take [colour, patch, y, x] over sigmas [colour, patch] to luminance and chrominances.

    Each gets the luminance's brightness.
    """
    means = colours.mean(axis=(2, 3), keepdims=True)
    brightness = np.sum(means / np.median(sigmas, axis=1)[:, None, None, None], axis=0)
    scaled = (colours - means) / sigmas[..., None, None]
    return np.asarray(np.einsum("ia,a...->i...", OPPONENT, scaled) + brightness - brightness.mean())


def roles_of(opponents: Matrix) -> list[tuple[Role, Matrix]]:
    return [(Role.LUMINANCE, opponents[1]), *[(Role.CHROMINANCE, opponents[0])] * 2]


def _as_correlation(covariance: Matrix) -> Matrix:
    """Normalise [channel, channel, ...] by its diagonal."""
    deviations = np.sqrt(np.einsum("aa...->a...", covariance)) + 1e-100
    return np.asarray(np.clip(covariance / (deviations * deviations[:, None]), -1, 1))


def _in_colours(covariance: Matrix) -> Matrix:
    return np.asarray(np.einsum("ia,ijk,jb->abk", OPPONENT, covariance, OPPONENT))


def _is_shared(covariance: Matrix) -> bool:
    correlation = _as_correlation(_in_colours(covariance).sum(axis=2))
    return bool(abs(correlation - np.eye(3)).max() >= _LEAST_CORRELATION)


def _products(opponents: Matrix, trust: Matrix) -> Matrix:
    """Return [opponent, opponent, coefficient], averaged over the patches that are trusted."""
    chosen = np.argsort(-trust, kind="stable")[: min(len(trust) // 3, PATCHES_AT_ONCE)]
    weights = np.sqrt(trust[chosen] / trust[chosen].sum() / 9)
    spectra = np.array(
        [block_coefficients(centred(each[chosen], 1)) * weights for each in opponents]
    )
    products = np.einsum("iavbup,javbup->ijvu", spectra, spectra).reshape(3, 3, -1)
    products[..., 0] = products[..., 1] + products[..., BLOCK_SIDE]
    return np.asarray(products)


def _covariance(products: Matrix, noise: Matrix) -> Matrix:
    # Where the patches hold texture, its correlation is not the noise's; the high band's is.
    purity = np.min(noise / (np.einsum("aak->ak", products) + 1e-100), axis=0).clip(0, 1)
    finest = _as_correlation(products @ WHITE_BANDS[:, 2:])
    correlation = purity * _as_correlation(products) + (1 - purity) * finest
    correlation[range(3), range(3)] = 1
    return np.asarray(correlation * np.sqrt(noise * noise[:, None]))


def _on_common_patches(noises: list[ChannelNoise]) -> tuple[Patches, Matrix, Matrix] | None:
    """Return the first channel's patches that all have, their opponents, and the trust in them."""
    seen = [noise.seen for noise in noises if noise.seen is not None]
    if len(seen) < 3 or len({pieces.shape for _, pieces in seen}) > 1:
        return None
    readings = [reading for reading, _ in seen]
    colours = np.array([readings[0].patches.of(pieces) for _, pieces in seen])
    is_common = np.isfinite(colours).all(axis=(0, 2, 3))
    if is_common.sum() < FEW_BLOCKS:
        return None
    colours = colours[:, is_common]
    variances = [
        np.maximum(noise.law.variances(means), reading.variances.min() / 2)
        for noise, reading, means in zip(noises, readings, colours.mean(axis=(2, 3)), strict=True)
    ]
    opponents = as_opponents(colours, np.sqrt(variances))
    return readings[0].patches.only(is_common), opponents, readings[0].purity[is_common] ** 4


def measure_together(
    noises: list[ChannelNoise], assume: str
) -> tuple[list[ChannelNoise], Matrix | None]:
    """Return the channels' noise, read again if they share it, and their correlation."""
    if (common := _on_common_patches(noises)) is None:
        return noises, None
    patches, opponents, trust = common
    products = _products(opponents, trust + 1e-100)
    if not _is_shared(products):
        return noises, None
    readings = [
        predict(patches.holding(pixels), assume, *role)
        for pixels, role in zip(opponents, roles_of(opponents), strict=True)
    ]
    covariance = _covariance(
        products, np.array([reading.coefficient_variances for reading in readings])
    )
    if is_white := all(reading.spectrum is None for reading in readings):
        covariance[:] = covariance @ WHITE_BANDS[:, 2:]
    if not _is_shared(covariance):
        return noises, None
    covariance = _in_colours(covariance)
    remeasured = []
    for noise, variances in zip(noises, np.einsum("aak->ak", covariance), strict=True):
        spectrum = (
            None if is_white else (variances / variances.mean()).reshape(BLOCK_SIDE, BLOCK_SIDE)
        )
        law = noise.law.times(float(variances.mean()))._replace(spectrum=spectrum)
        remeasured.append(replace(noise, law=law, traits=readings[0].traits))
    return remeasured, _as_correlation(covariance).reshape(3, 3, BLOCK_SIDE, BLOCK_SIDE)
