"""Take a bead's own size out of its image, which is the PSF convolved with a ball."""

from typing import Any

import numpy as np

from .._arrays import Matrix
from .._checks import check_range
from .geometry import exact_widths

_SMOOTHING = 0.04  # cycles a voxel; the sigma of the Gaussian that smooths the power spectrum
_NOISE_MARGIN = 3.0  # frequencies under this many times the noise's power stay as they are
_LEAST_POWER = 0.003  # the inverse gives up where the ball's transfer has less power
# A ball's own image is 0.87 of its diameter wide. One that is hardly wider shows nothing of a PSF.
_LEAST_WIDTH = 0.86


def in_voxels(bead_size: Any, voxel_size: Any, ndim: int) -> Matrix:
    """Return the beads' diameter along each axis."""
    check_range("bead_size", bead_size, 0, 5, "Give it in micrometres: 0.1 for 100 nm.")
    if np.shape(voxel_size) != (ndim,):
        raise ValueError(
            f"voxel_size is {voxel_size!r}, but bead_size needs the beads' steps along "
            f"{', '.join('zyx'[-ndim:])}. Give them in micrometres."
        )
    for step in voxel_size:
        check_range("voxel_size", step, 0.001, 20, "Give it in micrometres: 0.065 for 65 nm.")
    return np.asarray(bead_size / np.array(voxel_size, float))


def without_bead(image: Matrix, diameters: Matrix) -> Matrix:
    """Deconvolve a bead's image, which is centred and not negative, by the bead."""
    from scipy import fft, ndimage, special  # slow to import

    if (share := max(exact_widths(image)[-2:] / (diameters[-2:] + 1e-9))) < _LEAST_WIDTH:
        raise ValueError(
            f"The beads' image is only {share:.2g} times as wide as their given size, so it shows "
            "no blur. Check the beads' size and the voxel size, or record smaller beads."
        )
    image = np.pad(image, np.ceil(diameters).astype(int)[:, None] + 1)
    frequencies = [*map(fft.fftfreq, image.shape[:-1]), fft.rfftfreq(image.shape[-1])]
    pairs = zip(np.ix_(*frequencies), diameters, strict=True)
    phases = np.pi * np.sqrt(sum((f * d) ** 2 for f, d in pairs)) + 1e-6
    transfer = 3 * special.spherical_jn(1, phases) / phases
    # A Wiener filter. The bead's noise is white, and is all there is at the highest frequencies.
    spectrum = fft.rfftn(image)
    sigmas = _SMOOTHING * np.array(image.shape)
    power = ndimage.gaussian_filter(abs(fft.fftn(image)) ** 2, sigmas, mode="wrap")
    power = power[..., : spectrum.shape[-1]]
    trust = (1 - _NOISE_MARGIN * np.quantile(power, 0.2) / power).clip(0)
    inverse = (1 + _LEAST_POWER) * transfer / (transfer**2 + _LEAST_POWER)
    change = fft.irfftn(spectrum * trust * (inverse - 1), image.shape)
    return np.asarray((image + change).clip(0) * (image > 0))
