"""An inverse filter and a denoiser take turns on a plane (half-quadratic splitting).

The denoiser first works down to a fixed level. From then on, each round trusts the data more.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from .._arrays import Floats, Matrix
from .blur import Blur

# Set on photographs and micrographs that the benchmark does not use.
SETTLING, ROUNDS = 8, 16
_LEVELS = np.r_[np.geomspace(5, 0.6, SETTLING), [0.6] * (ROUNDS - SETTLING)]
_PULLS = 0.45 * 0.86 ** np.arange(1 - SETTLING, ROUNDS - SETTLING + 1).clip(0)
_MOMENTUM = 0.5
_GRADIENT_STEPS = 5


def wiener_error(planes: Sequence[Matrix], variance: float, psf: Matrix) -> float:
    """Return the error of the best linear filter, in sigmas, if the scene has a power-law spectrum.

    The planes are finite, and have one shape.
    """
    from scipy import fft  # slow to import

    shape = np.maximum(planes[0].shape, psf.shape).tolist()
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in planes[0].shape))
    spectra = (fft.rfft2((each - each.mean()) * window, shape) for each in planes)
    some = (slice(1, None, max(1, shape[0] // 96)), slice(None, None, max(1, shape[1] // 96)))
    power = np.mean([abs(each[some]) ** 2 for each in spectra], 0) / np.sum(window**2) / variance
    passed = abs(fft.rfft2(psf, shape)[some]) ** 2
    squares = np.add.outer(fft.fftfreq(shape[0]) ** 2, fft.rfftfreq(shape[1]) ** 2)[some]

    def misfit(scene: Matrix) -> float:
        expected = passed * scene + 1
        return float(np.sum(np.log(expected) + power / expected))

    falls = [squares**-exponent for exponent in (1, 1.25, 1.5, 2)]
    scenes = (height * fall for height, fall in product(np.geomspace(1e-8, 1e5, 59), falls))
    return float(np.sqrt(np.mean(1 / (passed + 1 / min(scenes, key=misfit)))))


def _fitted(blur: Blur, data: Floats, guess: Floats, pull: float) -> Floats:
    """Minimise |blur(x) - data|^2 + pull |x - guess|^2 over the pixels that are not NaN.

    These are conjugate gradients, preconditioned by the exact answer for a periodic image.
    """
    from scipy import fft

    is_measured, size = np.isfinite(data), blur.size
    inverse = 1 / (abs(blur.transfer) ** 2 + np.float32(pull))

    def precondition(values: Floats) -> Floats:
        spectrum = fft.rfft2(values) * inverse
        return np.asarray(fft.irfft2(spectrum, size[1:]))

    def dot(one: Floats, other: Floats) -> float:
        return float(np.sum(one * other, dtype=float))

    residual = blur.back(np.where(is_measured, data - blur.forward(guess), 0))
    direction = precondition(residual)
    if size == data.shape and is_measured.all():
        return guess + direction
    sharp, energy = guess.copy(), dot(residual, direction)
    for _ in range(_GRADIENT_STEPS):
        answer = blur.back(blur.forward(direction) * is_measured) + pull * direction
        if not (curvature := dot(direction, answer)) > 0 < energy:
            break
        sharp += energy / curvature * direction
        residual -= energy / curvature * answer
        better, before = precondition(residual), energy
        energy = dot(residual, better)
        direction = better + energy / before * direction
    return sharp


def plug_and_play(
    blur: Blur,
    data: Floats,
    start: Floats,
    denoise: Callable[[Floats, float], Floats],
    error: float,
    sharpness: float = 1.0,
) -> Iterator[Floats]:
    """Yield the sharp image after each of `ROUNDS`. `data` and `start` lie over a dark of zero.

    `denoise` takes a factor on the data's noise, and `error` is the `wiener_error`.
    """
    sharp = before = start
    for level, pull in zip((error * _LEVELS).tolist(), _PULLS.tolist(), strict=True):
        guess, before = sharp + _MOMENTUM * (sharp - before), sharp
        sharp = denoise(_fitted(blur, data, guess, pull / level**2 / sharpness), level).clip(0)
        yield sharp
