"""Measure the noise that the planes of a stack share, and remove a fixed pattern.

The noise is measured by frequency along z. If it is independent between planes, it is equally
strong at all frequencies. Interpolation along z moves it to the low ones, and a fixed pattern adds
only to the mean. Within a plane, a band is the low, middle or high frequencies of an 8 x 8 block.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, TileMap
from .._noise import BLOCK_SIDE, bands, block_rows, block_spectra, dct_matrix
from .._simd import gaussian_smoothed

_LEAST_VARIANCE = 0.01  # a floor, as truncated covariances can give a negative variance
_EVEN_ENOUGH = 0.85  # with more than this share of changing noise, it counts as even
_CHUNK_VOXELS = 1 << 17  # about this many voxels, in whole rows, are transformed at once


def frequency_variances(z_correlation: Matrix, length: int) -> Matrix:
    """Return the noise's variance in each DCT coefficient along z, from its covariances by lag."""
    basis, planes = dct_matrix(length), np.arange(length)
    covariances = np.pad(z_correlation, (0, length))[abs(planes[:, None] - planes)]
    variances = np.einsum("kb,kb->k", np.einsum("ka,ab->kb", basis, covariances), basis)
    return np.asarray(np.maximum(variances, _LEAST_VARIANCE))


def dct_along_z(volume: Floats, out: Floats, tile_map: TileMap, *, inverse: bool = False) -> Floats:
    """Put the orthonormal DCT along z of (..., z, y, x) into `out`, which may be `volume`."""
    from scipy.fft import dct, idct  # slow to import

    step = max(1, _CHUNK_VOXELS * volume.shape[-2] // volume.size)

    def transform_rows(top: int) -> None:
        rows = np.s_[..., top : top + step, :]
        out[rows] = (idct if inverse else dct)(volume[rows], axis=-3, norm="ortho")

    list(tile_map(transform_rows, range(0, volume.shape[-2], step)))
    return out


def changing_variances(volume: Floats, apart: int = 1) -> Floats:
    """Measure white noise at each corner between four pixels, from planes that lie so far apart."""
    pairs = list(zip(volume, volume[min(apart, len(volume) - 1) :], strict=False))
    squares = (np.square(np.diff(np.diff(one - other), axis=0)) for one, other in pairs)
    return np.asarray(sum(squares) / np.float32(8 * len(pairs)))


@dataclass(frozen=True)
class SharedNoise:
    """How the noise model's variance divides. The default is independent noise in each plane."""

    #: The share that is the same in all planes: a camera's fixed pattern.
    pattern: float = 0.0
    #: The share that changes from plane to plane.
    changing: float = 1.0
    #: The correlation of the changing noise between planes that are 0, 1, 2... apart.
    z_correlation: tuple[float, ...] = (1.0,)

    def _changing_in_mean(self, count: int) -> float:
        variances = frequency_variances(np.array(self.z_correlation), count)
        return float(self.changing * variances[0] / count)

    def sigma_of_mean(self, count: int) -> float:
        """Return the sigma of the noise in the mean of `count` planes."""
        return float(np.sqrt(self.pattern + self._changing_in_mean(count)))

    def remove_pattern(self, volume: Floats, noise: PlaneNoise, tile_map: TileMap) -> None:
        """Remove the pattern from (channel, z, y, x) in place.

        The mean of the planes holds all of the pattern, and little else of the noise. So the
        pattern is estimated from what BM3D removes from that mean.
        """
        if self.pattern:
            count, mean = volume.shape[1], volume.mean(axis=1)
            sigma = np.float32(self.sigma_of_mean(count))
            residual = mean - BM3D(Profile())(mean / sigma, noise, tile_map) * sigma
            volume -= residual[:, None] * np.float32(
                self.pattern / (self.pattern + self._changing_in_mean(count))
            )

    def changing_sigmas(self, volume: Floats) -> Floats:
        """Return (channel, 1, y, x): the sigma of the noise that `remove_pattern` leaves.

        A camera's pattern is the same in any light, so its share is less where there are photons.
        """
        if self.changing > _EVEN_ENOUGH:
            return np.full((1, 1, 1, 1), self.changing**0.5, np.float32)
        apart = np.argmax(np.array([*self.z_correlation, 0]) < _LEAST_CORRELATION)
        variances = gaussian_smoothed(
            np.array([changing_variances(c, int(apart)) for c in volume]), 2
        )
        variances = np.pad(variances, [(0, 0), (0, 1), (0, 1)], "edge")
        return np.asarray(np.sqrt(variances.clip(self.changing, 1))[:, None], np.float32)


_FLAT_SHARE = 0.25  # the noise is measured on this flattest share of the blocks
_LEAST_BLOCKS = 16  # and on at least this many blocks
# A block with under this share of the usual noise is padding, saturated, or has too few photons.
_QUIET = 0.5
# Planes whose noise correlates by less count as independent. The sampling error is a third of it.
_LEAST_CORRELATION = 0.08
# A fixed pattern is white. As the ratio between the middle and the high band goes from the first
# to the second of these, what the planes share counts less as a pattern, and more as texture.
_WHITE_RATIOS = 1.25, 1.6
_SIGNIFICANT = 4  # a pattern must reach this many standard errors
_MODEL_ERROR = 0.03  # the relative error of the model's variance
_LEAST_CHANGING = 0.01  # keeps the division by the changing noise finite


def block_powers(volume: Floats, spectrum: Matrix, tile_map: TileMap) -> Matrix:
    """Return powers [frequency along z, down, across, band]. Noise of `spectrum` gives ones."""
    spectra, weights = dct_along_z(volume, np.empty_like(volume), tile_map), bands(spectrum)

    def powers(plane: int) -> Matrix:
        return np.asarray(
            np.square(block_spectra(block_rows(spectra[plane, None], BLOCK_SIDE))[0]) @ weights
        )

    return np.array(list(tile_map(powers, range(len(volume)))))


def are_noisy(levels: Matrix) -> Flags:
    """Flag the noise variances that are not far below the usual one; see `_QUIET`."""
    return np.asarray(levels > max(_QUIET * min(1, np.quantile(levels, 0.9)), 1e-6))


def _within_model(variances: Matrix) -> Matrix:
    """Clip the peaks, which come from the signal, until the mean is within the model's 1."""
    ordered = np.sort(variances)
    at_or_above = len(ordered) - np.arange(len(ordered))
    ceilings = (len(ordered) - np.cumsum(ordered) + ordered) / at_or_above
    return np.asarray(np.minimum(variances, ceilings.max()))


def _correlations(variances: Matrix) -> tuple[float, ...]:
    """Turn variances by frequency along z into correlations by lag; weak ones are dropped."""
    count = len(variances)
    lags = np.cos(np.pi / count * np.outer(np.arange(count), np.arange(count) + 0.5)) @ variances
    if lags[1] < _LEAST_CORRELATION * lags[0]:
        return (1.0,)
    return tuple((lags / lags[0]).tolist())


def measure_shared_noise(powers: Matrix, *, is_white: bool) -> SharedNoise:
    """Measure what the planes share, from `powers` [frequency along z, block, band].

    `is_white` says that the noise is white within each plane.
    """
    count, overall = len(powers), powers.mean(axis=0)
    noisy = np.flatnonzero(are_noisy(overall[:, 2]))
    if len(noisy) < _LEAST_BLOCKS:
        return SharedNoise()
    # Select by the low band, so as not to bias the other two.
    order = noisy[np.argsort(overall[noisy, 0] / overall[noisy, 2].clip(max=1), kind="stable")]
    flat = order[: max(_LEAST_BLOCKS, round(_FLAT_SHARE * len(order)))]
    means = powers[:, flat].mean(axis=1)
    measured = means[:, 2]
    modelled = _within_model(measured)
    total = modelled.mean()
    # Without a pattern, frequency zero would hold about as much noise as the next one or two.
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
        return SharedNoise(z_correlation=_correlations(changing))
    pattern = float(min(excess / count / total, 1))
    share = float(np.clip(changing.mean() / total, _LEAST_CHANGING, 1))
    return SharedNoise(pattern, share, _correlations(changing + 1e-3 * total))


_PATTERN_SIDES = (
    24,
    128,
)  # a moving pattern is looked for in frames of at least and at most this side
_PATTERN_FRAMES = 6
_LEAST_PATTERN = 0.35  # it counts if it makes up this share of the finest grain
_SCENE_WIDTHS = 1.4, 8.0  # pixels; the sigmas of the Gaussians between which the scene is compared


def has_moving_pattern(movie: Floats) -> bool:
    """Tell whether the finest grain moves while the scene stays, as in a registered movie.

    That grain is a camera's fixed pattern, which the registration has moved about.
    """
    from scipy import fft  # slow to import

    if min(movie.shape[1:]) < _PATTERN_SIDES[0]:
        return False
    movie = movie[:, : _PATTERN_SIDES[1], : _PATTERN_SIDES[1]]
    first, *others = movie[:: -(-len(movie) // _PATTERN_FRAMES)]

    def grain(frame: Floats) -> Floats:
        return np.asarray((frame - gaussian_smoothed(frame[None], 1)[0]).clip(-3, 3))

    def likeness(one: Floats, other: Floats) -> Matrix:
        """Return the correlation at each shift."""
        products = fft.irfft2(fft.rfft2(one) * fft.rfft2(other).conj(), one.shape)
        return np.asarray(products / np.sqrt(np.sum(one**2) * np.sum(other**2) + 1e-30))

    def coarse(frame: Floats) -> Floats:
        smooth = gaussian_smoothed(frame[None], _SCENE_WIDTHS[0])
        return np.asarray((smooth - gaussian_smoothed(smooth, _SCENE_WIDTHS[1]))[0])

    count = 0
    for other in others:
        fine, scene = (likeness(band(first), band(other)) for band in (grain, coarse))
        peak = np.unravel_index(fine.argmax(), fine.shape)
        count += fine[peak] > max(_LEAST_PATTERN, 2 * fine[0, 0]) and scene[0, 0] > scene[peak]
    return 2 * count > len(others)
