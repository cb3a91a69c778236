"""Plug-and-play deconvolution of a plane, by half-quadratic splitting.

Each round applies a regularised inverse filter, and then a denoiser. Over the first `WARM_UP`
rounds, the denoiser's noise level falls to a fixed value. Each later round trusts the data more.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from .._arrays import Floats, Matrix
from .blur import Blur

# These values were tuned on photographs and micrographs that the benchmark does not use.
WARM_UP = 8
ROUNDS = 16  # including the warm-up
# For each round, the noise that the denoiser assumes, as a multiple of `wiener_error`.
_NOISE_LEVELS = np.r_[np.geomspace(5, 0.6, WARM_UP), [0.6] * (ROUNDS - WARM_UP)]
# For each round, how firmly the inverse filter is held to the result of the rounds before.
_PENALTIES = 0.45 * 0.86 ** np.arange(1 - WARM_UP, ROUNDS - WARM_UP + 1).clip(0)
_MOMENTUM = 0.5
_GRADIENT_STEPS = 5  # of conjugate gradients, in each inverse filter


def wiener_error(planes: Sequence[Matrix], variance: float, psf: Matrix) -> float:
    """Predict the RMS error of a Wiener deconvolution of these planes, in sigmas of their noise.

    The sharp scene's spectrum is fitted as a power law. The planes are finite, and have one shape.
    """
    from scipy import fft  # slow to import

    shape = np.maximum(planes[0].shape, psf.shape).tolist()
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in planes[0].shape))
    spectra = (fft.rfft2((plane - plane.mean()) * window, shape) for plane in planes)
    # About 96 frequencies along y are enough for the fit. Row 0 is left out, as it holds f = 0.
    subset = (slice(1, None, max(1, shape[0] // 96)), slice(None, None, max(1, shape[1] // 96)))
    power = (
        np.mean([abs(spectrum[subset]) ** 2 for spectrum in spectra], 0)
        / np.sum(window**2)
        / variance
    )
    otf_power = abs(fft.rfft2(psf, shape)[subset]) ** 2
    f_squared = np.add.outer(fft.fftfreq(shape[0]) ** 2, fft.rfftfreq(shape[1]) ** 2)[subset]

    def misfit(scene: Matrix) -> float:
        """Return Whittle's negative log likelihood, for this power spectrum of the scene."""
        expected = otf_power * scene + 1
        return float(np.sum(np.log(expected) + power / expected))

    power_laws = [f_squared**-exponent for exponent in (1, 1.25, 1.5, 2)]
    scenes = (
        amplitude * law for amplitude, law in product(np.geomspace(1e-8, 1e5, 59), power_laws)
    )
    return float(np.sqrt(np.mean(1 / (otf_power + 1 / min(scenes, key=misfit)))))


def _inverse_filter(blur: Blur, data: Floats, guess: Floats, penalty: float) -> Floats:
    """Minimise |blur(x) - data|^2 + penalty |x - guess|^2 over the pixels that are not NaN.

    Uses conjugate gradients, preconditioned by the exact solution for a periodic image.
    """
    from scipy import fft

    is_measured, size = np.isfinite(data), blur.size
    grid = size if size == data.shape else [fft.next_fast_len(side, True) for side in size]
    inverse = 1 / (abs(blur.otf(grid)) ** 2 + np.float32(penalty))

    def precondition(values: Floats) -> Floats:
        spectrum = fft.rfft2(values, grid[1:]) * inverse
        return np.asarray(fft.irfft2(spectrum, grid[1:])[:, : size[1], : size[2]])

    def dot(one: Floats, other: Floats) -> float:
        return float(np.sum(one * other, dtype=float))

    residual = blur.back(np.where(is_measured, data - blur.forward(guess), 0))
    direction = precondition(residual)
    if size == data.shape and is_measured.all():  # periodic, so the preconditioner is exact
        return guess + direction
    sharp, energy = guess.copy(), dot(residual, direction)
    for _ in range(_GRADIENT_STEPS):
        applied = blur.back(blur.forward(direction) * is_measured) + penalty * direction
        if not (curvature := dot(direction, applied)) > 0 < energy:
            break
        sharp += energy / curvature * direction
        residual -= energy / curvature * applied
        preconditioned, previous_energy = precondition(residual), energy
        energy = dot(residual, preconditioned)
        direction = preconditioned + energy / previous_energy * direction
    return sharp


def plug_and_play(
    blur: Blur,
    data: Floats,
    start: Floats,
    denoise: Callable[[Floats, float], Floats],
    error: float,
    sharpness: float = 1.0,
) -> Iterator[Floats]:
    """Yield the sharp image after each round. `data` and `start` have a background of zero.

    `denoise` takes an image, and its noise level as a multiple of the data's. `error` comes from
    `wiener_error`. A higher `sharpness` lowers the penalties.
    """
    sharp = previous = start
    for level, penalty in zip((error * _NOISE_LEVELS).tolist(), _PENALTIES.tolist(), strict=True):
        guess, previous = sharp + _MOMENTUM * (sharp - previous), sharp
        sharp = denoise(
            _inverse_filter(blur, data, guess, penalty / level**2 / sharpness), level
        ).clip(0)
        yield sharp
