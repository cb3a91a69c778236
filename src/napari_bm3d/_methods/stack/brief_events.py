"""Give back what happens in one plane only, which filtering along the stack takes for noise.

What was removed from a plane is blurred by ever wider binomial filters, each of which is matched to
spots of about its own size. Where one shows more than chance allows, the spot goes back.
"""

import numpy as np

from ..._noise import pixel_covariances
from ..._simd import Floats, Matrix

# Spots start to come back at this many sigmas, and are whole at one more. Less keeps fainter ones,
# and more noise. Cubes keep a part of a spot themselves, so that less of it is left to be seen.
_AFTER_CUBES, _AFTER_WINDOW = 3.5, 3.9
_SPACINGS = 1, 2, 4  # of the taps; the filters then have standard deviations of 1, 2.2 and 4.6
_SPREAD = 12  # the gain on a blurred mark, so that its whole spot is covered
_LAGS = 32


def _blurred(plane: Floats, spacing: int, order: int = 4) -> Floats:
    """Filter with `order + 1` binomial taps, `spacing` apart. Beyond the edges are zeros."""
    plane = np.pad(plane, spacing * order // 2)
    for _ in range(order):
        plane = plane[spacing:] + plane[:-spacing]
        plane = plane[:, spacing:] + plane[:, :-spacing]
    plane *= np.float32(0.25**order)
    return plane


def filtered_sigmas(density: Matrix | None) -> list[float]:
    """Return the noise that is left after each of the filters."""
    covariances = np.ones((1, 1)) if density is None else pixel_covariances(density, _LAGS)
    taps, sigmas = np.ones(1), []
    for spacing in _SPACINGS:
        taps = np.convolve(
            taps, np.kron(np.array([1, 4, 6, 4, 1]) / 16, np.eye(spacing)[0])
        ).astype(float)
        overlaps = np.pad(np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, _LAGS))
        overlaps[1:] *= 2
        own = overlaps[: len(covariances)]
        sigmas.append(max(float(own @ covariances @ own), 1e-4) ** 0.5)
    return sigmas


def restore_events(noisy: Floats, estimate: Floats, sigmas: list[float], window: float) -> None:
    """Add the significant part of what was removed from a plane to its `estimate`.

    `window` is that method's weight in it.
    """
    least = _AFTER_CUBES + window * (_AFTER_WINDOW - _AFTER_CUBES)
    finer = noisy - estimate
    for spacing, sigma in zip(_SPACINGS, sigmas, strict=True):
        blurred = _blurred(finer, spacing)
        scores = abs(blurred)
        if scores.max() > least * sigma:
            marks = np.clip(scores * np.float32(1 / sigma) - least, 0, 1)
            cover = np.minimum(
                _SPREAD * _blurred(marks.astype(np.float32, copy=False), spacing, 8), 1
            )
            given = cover * (_blurred(finer, 1, 2) if spacing == 1 else finer)
            estimate += given
            blurred -= _blurred(given, spacing)
        finer = blurred
