"""Noise that the planes of a stack share: measure it, and take a fixed pattern out."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, TileMap
from .._noise import BLOCK_SIDE, bands, block_rows, block_spectra, dct_matrix

_LEAST_VARIANCE = 0.01  # cutting the covariances off can leave less than nothing
_BAND_VOXELS = 1 << 17


def frequency_variances(along: Matrix, length: int) -> Matrix:
    """Return the variance of each DCT coefficient, from the covariances by lag."""
    basis, planes = dct_matrix(length), np.arange(length)
    covariances = np.pad(along, (0, length))[abs(planes[:, None] - planes)]
    variances = np.einsum("kb,kb->k", np.einsum("ka,ab->kb", basis, covariances), basis)
    return np.asarray(np.maximum(variances, _LEAST_VARIANCE))


def transformed(volume: Floats, out: Floats, tile_map: TileMap, *, inverse: bool = False) -> Floats:
    """Put the orthonormal DCT along z of (..., z, y, x) into `out`, which may be `volume`."""
    from scipy.fft import dct, idct  # slow to import

    step = max(1, _BAND_VOXELS * volume.shape[-2] // volume.size)

    def band(top: int) -> None:
        rows = np.s_[..., top : top + step, :]
        out[rows] = (idct if inverse else dct)(volume[rows], axis=-3, norm="ortho")

    list(tile_map(band, range(0, volume.shape[-2], step)))
    return out


@dataclass(frozen=True)
class SharedNoise:
    """In variances of the modelled noise. The default is noise that is new in every plane."""

    #: The part that is the same in all planes: a camera's fixed pattern.
    pattern: float = 0.0
    #: The part that changes.
    changing: float = 1.0
    #: Its correlation between planes that are 0, 1, 2... apart.
    along: tuple[float, ...] = (1.0,)

    def remove_pattern(self, volume: Floats, noise: PlaneNoise, tile_map: TileMap) -> None:
        """Take the pattern out of (channel, z, y, x), and bring what is left to unit noise.

        The mean of the planes holds all of the pattern, and little else of the noise.
        """
        if self.pattern:
            count, mean = volume.shape[1], volume.mean(axis=1)
            left = self.changing * frequency_variances(np.array(self.along), count)[0] / count
            sigma = np.float32(np.sqrt(self.pattern + left))
            removed = mean - BM3D(Profile())(mean / sigma, noise, tile_map) * sigma
            volume -= removed[:, None] * np.float32(self.pattern / (self.pattern + left))
        if self.changing != 1:
            volume /= np.float32(self.changing**0.5)


# Measure what noise the planes of a stack share, by frequency along the stack.
# Noise that is new in every plane is as strong at all of them. Interpolation moves it to the low
# ones, and a fixed pattern adds to the lowest alone.

_FLAT_SHARE, _LEAST_BLOCKS = 0.25, 16
# A block with under this share of the usual noise is padding, saturated, or has too few photons.
_QUIET = 0.5
# Planes whose noise correlates by less are taken as independent; the scatter is a third of it.
_LEAST_CORRELATION = 0.08
# A pattern is white. Between these ratios between the middle and the high band, it becomes texture.
_WHITE_RATIOS = 1.25, 1.6
_SIGNIFICANT = 4  # standard errors
_MODEL_ERROR = 0.03  # in its variance
_LEAST_CHANGING = 0.01


def block_powers(volume: Floats, spectrum: Matrix, tile_map: TileMap) -> Matrix:
    """Return [frequency along z, down, across, band], which is one for noise of this spectrum."""
    spectra, weights = transformed(volume, np.empty_like(volume), tile_map), bands(spectrum)

    def powers(plane: int) -> Matrix:
        return np.asarray(
            np.square(block_spectra(block_rows(spectra[plane, None], BLOCK_SIDE))[0]) @ weights
        )

    return np.array(list(tile_map(powers, range(len(volume)))))


def are_noisy(levels: Matrix) -> Flags:
    return np.asarray(levels > max(_QUIET * min(1, np.quantile(levels, 0.9)), 1e-6))


def _within_model(variances: Matrix) -> Matrix:
    """Cut the peaks off, which are the picture's, until the mean is at most one."""
    ordered = np.sort(variances)
    left = len(ordered) - np.arange(len(ordered))
    ceilings = (len(ordered) - np.cumsum(ordered) + ordered) / left
    return np.asarray(np.minimum(variances, ceilings.max()))


def _correlations(variances: Matrix) -> tuple[float, ...]:
    count = len(variances)
    lags = np.cos(np.pi / count * np.outer(np.arange(count), np.arange(count) + 0.5)) @ variances
    if lags[1] < _LEAST_CORRELATION * lags[0]:
        return (1.0,)
    return tuple((lags / lags[0]).tolist())


def measure_shared_noise(powers: Matrix, *, is_white: bool) -> SharedNoise:
    """Measure on [frequency along z, block, band]."""
    count, overall = len(powers), powers.mean(axis=0)
    noisy = np.flatnonzero(are_noisy(overall[:, 2]))
    if len(noisy) < _LEAST_BLOCKS:
        return SharedNoise()
    # Chosen by the low band, so that chance leaves the other two as they are.
    order = noisy[np.argsort(overall[noisy, 0] / overall[noisy, 2].clip(max=1), kind="stable")]
    flat = order[: max(_LEAST_BLOCKS, round(_FLAT_SHARE * len(order)))]
    means = powers[:, flat].mean(axis=1)
    measured = means[:, 2]
    modelled = _within_model(measured)
    total = modelled.mean()
    # What the planes' mean would hold without a pattern.
    slowest = slice(1, 3 if count > 16 else 2)
    changing = np.r_[modelled[slowest].mean(), modelled[1:]]
    _, middle, high = means[0] - means[slowest].mean(axis=0)
    least, most = _WHITE_RATIOS
    ratio = max(middle, high) / max(min(middle, high), 1e-9)
    # Under correlated noise, fine texture alone fills the high band.
    whiteness = np.clip((most - ratio) / (most - least), 0, 1) if is_white else 0
    # A pattern is what the model holds beyond the changing noise, or else what looks like noise.
    excess = max(
        modelled[0] - changing[0] - _MODEL_ERROR * count,
        whiteness * (measured[0] - measured[slowest].mean()),
    )
    if excess < _SIGNIFICANT * changing[0] * np.sqrt(1 / (8 * len(flat))):
        return SharedNoise(along=_correlations(changing))
    pattern = float(min(excess / count / total, 1))
    share = float(np.clip(changing.mean() / total, _LEAST_CHANGING, 1))
    return SharedNoise(pattern, share, _correlations(changing + 1e-3 * total))
