"""Turn a noise spectrum into a power spectral density, and that into covariances.

Here a spectrum holds the variances of the 8 x 8 DCT's coefficients. A density is finer: it has
32 x 32 frequencies, between 0 and the Nyquist frequency.
"""

import numpy as np

from .._arrays import Matrix

SPECTRUM_SIZE = 8
_FREQUENCIES = (np.arange(32) + 0.5) * np.pi / 32
_RICHARDSON_LUCY_STEPS = 30
#: The shortest period in each coarse band, in pixels. A band ends where the next begins.
COARSE_PERIODS = 8, 16, 32
# Each frequency's period, in octaves above the start of the first coarse band.
_OCTAVES = np.log2(2 * np.pi / COARSE_PERIODS[0] / np.hypot(_FREQUENCIES[:, None], _FREQUENCIES))
_COARSE_BANDS = np.floor(_OCTAVES).clip(None, 2) == np.arange(3)[:, None, None]


def dct_matrix(size: int) -> Matrix:
    """Return the orthonormal DCT-II, a row per frequency."""
    cosines = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return np.asarray(cosines / np.linalg.norm(cosines, axis=1, keepdims=True))


def _responses(basis: Matrix) -> Matrix:
    """Return the power that each row of `basis` takes from each frequency; rows sum to one."""
    waves = np.exp(1j * np.outer(np.arange(basis.shape[1]), _FREQUENCIES))
    return np.asarray(abs(basis @ waves) ** 2 / len(_FREQUENCIES))


def coarse_levels(density: Matrix) -> Matrix:
    """Return the mean density in each coarse band."""
    return np.asarray((_COARSE_BANDS * density).sum(axis=(1, 2)) / _COARSE_BANDS.sum(axis=(1, 2)))


def power_density(spectrum: Matrix, coarse: Matrix | None = None) -> Matrix:
    """Return a positive spectral density whose DCT coefficients have these variances.

    A block is short, so each coefficient blurs its neighbours' frequencies. Richardson-Lucy
    iterations undo that blur, and leave a white spectrum white. Waves that are longer than a block
    stay a guess, unless `coarse` gives their levels. The density is then bent smoothly to those.
    """
    blur = _responses(dct_matrix(SPECTRUM_SIZE))
    spread = blur.T / blur.sum(axis=0)[:, None]
    density = np.exp(spread @ np.log(spectrum) @ spread.T)
    for _ in range(_RICHARDSON_LUCY_STEPS):
        density *= spread @ (spectrum / (blur @ density @ blur.T)) @ spread.T
    if coarse is None:
        return np.asarray(density)
    for _ in range(4):
        misfits = np.log(coarse / coarse_levels(density))
        density *= np.exp(np.interp(_OCTAVES, [-0.5, 0.4, 1.4, 2.4], [0, *misfits]))
    return np.asarray(density)


def unit_density(spectrum: Matrix, coarse: Matrix | None) -> Matrix | None:
    """Return the density of such noise at a variance of one, or None if it is white."""
    spectrum = spectrum.reshape(SPECTRUM_SIZE, -1) / spectrum.mean()
    is_white = np.ptp(np.append(spectrum, () if coarse is None else coarse)) < 1e-6
    return None if is_white else power_density(spectrum, coarse)


def coefficient_covariances(density: Matrix, basis: Matrix, lags: int) -> Matrix:
    """Return [dy, dx, v, u]: the covariance of coefficient (v, u) between blocks (dy, dx) apart.

    `basis` is the blocks' transform along one axis. `dy` and `dx` run from 0 to `lags - 1`.
    """
    cosines = np.cos(np.outer(np.arange(lags), _FREQUENCIES))
    shifted = (cosines[:, None] * _responses(basis)).reshape(-1, len(_FREQUENCIES))
    # Not matmul: at this size it would wake BLAS threads, which then spin beside ours.
    table = np.einsum("af,bf->ab", np.einsum("af,fg->ag", shifted, density), shifted)
    return np.asarray(table.reshape(lags, len(basis), lags, len(basis)).transpose(0, 2, 1, 3))


def pixel_covariances(density: Matrix, lags: int) -> Matrix:
    """Return [dy, dx]: the covariance of pixels that far apart."""
    return coefficient_covariances(density, np.ones((1, 1)), lags)[:, :, 0, 0]


def low_frequency_excess(density: Matrix) -> float:
    """Return the mean density in the lowest quarter of the frequencies on each axis, at least 1.

    That is where a pilot (the first estimate of a two-step denoiser) keeps some noise.
    """
    coarse = len(_FREQUENCIES) // 4
    return max(1.0, float(density[:coarse, :coarse].mean()))


def binned_density(density: Matrix | None, binning: tuple[int, int]) -> Matrix:
    """Return the density after averaging over `binning` pixels (y, x). None is white noise."""
    count, folds = len(_FREQUENCIES), []
    for factor in binning:
        fine = (np.arange(count * factor) + 0.5) * np.pi / (count * factor)
        response = (np.sin(factor * fine / 2) / (factor * np.sin(fine / 2))) ** 2 / factor
        interpolation = np.array([np.interp(fine, _FREQUENCIES, row) for row in np.eye(count)]).T
        # Aliasing: each frequency is multiplied by the factor, and mirrored back into the range.
        folded = np.arange(count * factor) % (2 * count)
        targets = np.minimum(folded, 2 * count - 1 - folded)
        folds.append(
            np.einsum("ft,fs->ts", np.eye(count)[targets], interpolation * response[:, None])
        )
    return np.asarray(
        folds[0] @ (np.ones((count, count)) if density is None else density) @ folds[1].T
    )
