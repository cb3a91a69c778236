"""The noise of three channels together: demosaicing and compression make them share it."""

from dataclasses import replace

import numpy as np

from .._simd import Matrix
from .._unit_noise import OPPONENT
from .block_bands import SIDE, WHITE_BANDS
from .flat_blocks import FLATTEST, FlatBlocks, flat_mean
from .one_channel import ChannelNoise
from .readings import weigh_readings
from .sample_blocks import FEW_BLOCKS, Blocks

# Under this correlation, chrominance noise is within a sixth of what independent channels give.
_LEAST_CORRELATION = 0.3
# For a developed picture, set on real photographs: the most fine chrominance over rounding,
# and the log-odds for correlated noise.
_ROUNDINGS, _DEVELOPED_PRIOR = 8, 4.0


def _as_correlation(covariance: Matrix) -> Matrix:
    """Normalise [channel, channel, ...] by its diagonal."""
    deviations = np.sqrt(np.einsum("aa...->a...", covariance)) + 1e-100
    return np.asarray(np.clip(covariance / (deviations * deviations[:, None]), -1, 1))


def opponent_blocks(noises: list[ChannelNoise]) -> list[FlatBlocks] | None:
    """Return the luminance and the chrominances of the channels, each at unit noise."""
    flats = [noise.flat for noise in noises if noise.flat is not None]
    if len(flats) != 3 or len({flat.variances.shape for flat in flats}) > 1:
        return None
    usable = np.logical_and.reduce([flat.blocks.usable for flat in flats])
    if usable.sum() < FEW_BLOCKS:
        return None
    spectra = np.empty((3, *flats[0].blocks.spectra.shape))
    roughness, rounding = np.zeros((2, *usable.shape)), 0.0
    for scaled, noise, flat in zip(spectra, noises, flats, strict=True):
        variances = flat.variances * noise.factor
        np.divide(flat.blocks.spectra, np.sqrt(variances)[..., None], out=scaled)
        scaled[..., 0] = flat.blocks.spectra[..., 0] / np.sqrt(variances[usable].mean())
        roughness += flat.blocks.roughness(variances)
        rounding += flat.blocks.rounding / np.median(variances[usable]) / 3
    # All take the same flat blocks: JPEG has wiped the chrominances' own flattest ones clean.
    return [
        FlatBlocks(
            Blocks(each, usable, rounding, usable, ~usable),
            np.ones(usable.shape),
            roughness,
            kind="chrominance" if i else "image",
        )
        for i, each in enumerate(np.einsum("ia,a...->i...", OPPONENT, spectra))
    ]


def _is_developed(flats: list[FlatBlocks]) -> bool:
    """Tell a picture whose chrominances have no fine detail but rounding, as a camera leaves it.

    Its noise cannot be white.
    """
    finest = max(flat.spectrum @ WHITE_BANDS[:, 2] for flat in flats[1:])
    return bool(finest < _ROUNDINGS * flats[0].blocks.rounding)


def _covariance(flats: list[FlatBlocks], noise: Matrix) -> Matrix:
    """Return [channel, channel, coefficient] from the noise of the opponent channels."""
    weights = flats[0].weights(FLATTEST)
    picked = np.flatnonzero(weights.max(axis=0) > 0.02 * weights.max())
    spectra = [flat.blocks.spectra.reshape(-1, SIDE**2)[picked] for flat in flats]
    products = np.array([[flat_mean(a * b, weights[:, picked]) for a in spectra] for b in spectra])
    products[..., 0] = products[..., 1] + products[..., SIDE]
    # Where the flat blocks hold texture, its correlation is not the noise's; the high band's is.
    trust = np.min(noise / [flat.spectrum for flat in flats], axis=0).clip(0, 1)
    finest = _as_correlation(products @ WHITE_BANDS[:, 2:])
    correlation = trust * _as_correlation(products) + (1 - trust) * finest
    correlation[range(3), range(3)] = 1
    roots = np.sqrt(noise)
    return np.asarray(
        np.einsum("ia,ijk,jb->abk", OPPONENT, correlation * roots * roots[:, None], OPPONENT)
    )


def measure_together(
    noises: list[ChannelNoise], assume: str
) -> tuple[list[ChannelNoise], Matrix | None]:
    """Return the channels' noise, measured again if they share it, and their correlation."""
    flats = opponent_blocks(noises)
    if flats is None:
        return noises, None
    prior = _DEVELOPED_PRIOR if _is_developed(flats) else 0.0
    readings = [weigh_readings(flat, assume, prior) for flat in flats]
    covariance = _covariance(flats, np.array([reading.spectrum for reading in readings]))
    if is_white := all(reading.is_white for reading in readings):
        covariance[:] = covariance @ WHITE_BANDS[:, 2:]
    if abs(_as_correlation(covariance.sum(axis=2)) - np.eye(3)).max() < _LEAST_CORRELATION:
        return noises, None
    remeasured = [
        replace(
            noise,
            law=noise.law.times(float(spectrum.mean())),
            read_noise=noise.read_noise * float(spectrum.mean()) ** 0.5,
            spectrum=None if is_white else spectrum / spectrum.mean(),
            caution=readings[0].caution,
            is_negligible=noise.is_negligible and spectrum.mean() < 2,  # unless far more was found
            alternatives=readings[0].alternatives,
        )
        for noise, spectrum in zip(noises, np.einsum("aak->ak", covariance), strict=True)
    ]
    return remeasured, _as_correlation(covariance).reshape(3, 3, SIDE, SIDE)
