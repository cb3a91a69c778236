"""The PSF of a microscope on an image's voxels, from its optics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Matrix
from .._checks import check_range
from .checking import warn_if_undersampled
from .geometry import trimmed
from .microscopes import AIRY_SAMPLES, Microscope, checked_microscope
from .objective import checked_objective

# Widefield haze never ends, so it is tapered off over this many focal depths and Airy radii. Half
# these lengths would be three times as quick, but leaves false layers and rims around a nucleus.
_TAPERS = np.array([26, 70])
_KEPT_LIGHT = 0.995  # the share of the light that is kept along each axis, when the PSF is trimmed
_TARGET_VOXELS = 1 << 24  # the tapers are shortened to keep the PSF to about this size
_MAX_VOXELS = 1 << 27  # a PSF that would still be larger than this is refused


def _checked_voxel(voxel_size: Any, resolution: float, focal_depth: float) -> list[float]:
    spacing = np.asarray(voxel_size)
    if spacing.dtype.kind not in "uif" or spacing.shape not in ((2,), (3,)):
        raise ValueError(
            f"voxel_size is {voxel_size!r}. Give (y, x) or (z, y, x) in micrometres, such as "
            "(0.3, 0.1, 0.1)."
        )
    scales = (focal_depth, resolution, resolution)[-len(spacing) :]
    for letter, step, scale in zip("zyx"[-len(spacing) :], spacing.tolist(), scales, strict=True):
        advice = "Give it in micrometres: 0.065 for 65 nm."
        check_range(
            f"voxel_size along {letter}", step, round(scale / 200, 4), round(20 * scale, 1), advice
        )
    return [float(step) for step in spacing]


def _best_focus(scope: Microscope) -> tuple[float, float]:
    """Return the brightest focus, and how far from it the light on the axis exceeds 10 % of that.

    Refraction shifts the focus: by the ratio of the indices for paraxial rays, more for the others.
    """
    objective, focal_depth = scope.objective, scope.focal_depth

    def on_axis(foci: Matrix) -> Matrix:
        return scope.profile(np.zeros(1), foci)[:, 0]

    low, high = sorted(
        objective.depth * (objective.index / objective.sample_index) ** n for n in (0, 3)
    )
    foci = np.linspace(
        low - focal_depth, high + focal_depth, min(int(8 * (high - low) / focal_depth) + 17, 2001)
    )
    light = on_axis(foci)
    near = foci[light.argmax()] + (foci[1] - foci[0]) * np.linspace(-1, 1, 41)
    best = float(near[on_axis(near).argmax()])
    return best, max(focal_depth, float(abs(foci[light > 0.1 * light.max()] - best).max()))


def _extents(cores: Matrix, scales: Matrix, spacing: list[float]) -> Matrix:
    """Return how far the PSF extends from its centre, axially and laterally.

    Each extent is an untapered core plus a taper, whose unit is in `scales`: the focal depth and
    the Airy radius. With tiny voxels, the tapers are shortened.
    """

    def voxels(extents: Matrix) -> float:
        return float(np.prod(2 * extents[[0, 1, 1][-len(spacing) :]] / spacing))

    tapers = _TAPERS * min(1, (_TARGET_VOXELS / voxels(_TAPERS * scales)) ** (1 / len(spacing)))
    extents: Matrix = cores + np.maximum(tapers, 1) * scales
    if voxels(extents) > _MAX_VOXELS:
        raise ValueError(
            "The voxels are so small that this PSF would fill the memory. Check that voxel_size is "
            "in micrometres, or bin the image."
        )
    return extents


def _cosine_taper(distances: Matrix, core: float, extent: float) -> Matrix:
    shares = ((abs(distances) - core) / (extent - core)).clip(0, 1)
    return np.asarray(np.cos(np.pi / 2 * shares) ** 2)


def _averaged_over_pixels(profiles: Matrix, radii: Matrix, spacing: Sequence[float]) -> Matrix:
    """Turn profiles [z, radius] into planes (z, y, x) of each pixel's mean, up to a factor."""
    from scipy import sparse  # slow to import

    def subpixel_positions(step: float) -> Matrix:
        count = math.ceil(step / radii[1] / 2)
        pixels = np.arange(math.ceil(radii[-1] / step) + 1)[:, None]
        return np.asarray((pixels + (np.arange(count) + 0.5) / count - 0.5) * step / radii[1])

    y, x = map(subpixel_positions, spacing)
    distances = np.hypot(y[:, None, :, None], x[None, :, None, :]).reshape(len(y) * len(x), -1)
    pixels, _ = inside = np.nonzero(distances < len(radii) - 1)
    inner, fractions = np.divmod(distances[inside], 1)
    index = np.r_[pixels, pixels], np.r_[inner, inner + 1].astype(int)
    table = sparse.csr_array((np.r_[1 - fractions, fractions], index), (len(distances), len(radii)))
    quadrant = (table @ profiles.T).T.reshape(len(profiles), len(y), len(x))
    return np.pad(quadrant, [(0, 0), (len(y) - 1, 0), (len(x) - 1, 0)], "reflect")


def model_psf(
    voxel_size: Sequence[float],
    *,
    na: float,
    wavelength: float | None = None,
    index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0,
    pinhole: float | None = None,
    excitation: float | None = None,
    microscope: str | None = None,
    sheet: float | None = None,
    pinhole_spacing: float | None = None,
) -> Matrix:
    """Compute a microscope's PSF from its optics. **Lengths are in micrometres.**

    Parameters
    ----------
    voxel_size : sequence of float
        The image's (y, x) for the plane in focus, or its (z, y, x) for a volume.
    na : float
        The objective's numerical aperture.
    wavelength : float
        The wavelength of the emitted light, such as 0.52. Two-photon excitation does without it.
    index : float, optional
        The refractive index of the immersion. By default it is that of air up to an aperture of
        0.95, of water up to 1.27, and else of oil. Give it for any other objective.
    sample_index : float, optional
        The refractive index of the sample or its mounting medium, if it is not the immersion's.
    depth : float
        How far what you image lies from the coverslip. It matters only with `sample_index`.
    pinhole : float, optional
        The pinhole's diameter in Airy units of the emitted light. For a disk, that is its diameter
        over the magnification, and over ``1.22 * wavelength / na``.
    excitation : float, optional
        The laser's wavelength. For a confocal or a disk, it is taken to be `wavelength` by default.
    microscope : {"widefield", "confocal", "spinning disk", "two-photon", "light sheet"}, optional
        By default it is confocal if there is a `pinhole`, and else widefield. A confocal and a
        disk need `pinhole`, two photons need `excitation`, and a light sheet needs `sheet`.
    sheet : float, optional
        The light sheet's thickness at half height. `na` is that of the objective that detects.
    pinhole_spacing : float, optional
        The distance between a disk's pinholes over their diameter. The default of 10 is that of a
        Yokogawa CSU-W1. A CSU-X1 has 5.

    Returns
    -------
    ndarray
        The PSF, with odd sides, its brightest voxel at ``shape // 2``, and a sum of one.

    Warns
    -----
    UserWarning
        If the voxels are far too large for this PSF.

    Notes
    -----
    The model is vectorial [1]_, and so holds at high apertures. With another index in the sample
    [2]_, the PSF is longer on one side. Its planes go away from the coverslip; if your stack was
    recorded towards it, use ``psf[::-1]``. The voxel size along z is the stage's step.

    A spinning disk is a confocal, plus the haze that passes the neighbouring pinholes [3]_. The
    two-photon PSF is the square of the laser's [4]_. A light sheet is Gaussian and lies in the
    focal plane, so a stack that was scanned at an angle must be deskewed first.

    References
    ----------
    .. [1] B. Richards and E. Wolf, "Electromagnetic Diffraction in Optical Systems, II",
           Proc. R. Soc. Lond. A 253, 1959. https://doi.org/10.1098/rspa.1959.0200
    .. [2] S. F. Gibson and F. Lanni, "Experimental Test of an Analytical Model of Aberration in an
           Oil-Immersion Objective Lens Used in Three-Dimensional Light Microscopy",
           J. Opt. Soc. Am. A 9 (1), 1992. https://doi.org/10.1364/JOSAA.9.000154
    .. [3] J.-A. Conchello and J. W. Lichtman, "Theoretical Analysis of a Rotating-Disk Partially
           Confocal Scanning Microscope", Appl. Opt. 33 (4), 1994.
           https://doi.org/10.1364/AO.33.000585
    .. [4] W. R. Zipfel, R. M. Williams and W. W. Webb, "Nonlinear Magic: Multiphoton Microscopy in
           the Biosciences", Nat. Biotechnol. 21 (11), 2003. https://doi.org/10.1038/nbt899

    Examples
    --------
    >>> psf = model_psf((0.3, 0.1, 0.1), na=1.4, wavelength=0.52, index=1.515)
    >>> psf.ndim, round(float(psf.sum()), 6)
    (3, 1.0)
    """
    scope = checked_microscope(
        microscope,
        checked_objective(na, index, sample_index, depth),
        wavelength=wavelength,
        excitation=excitation,
        pinhole=pinhole,
        pinhole_spacing=pinhole_spacing,
        sheet=sheet,
    )
    resolution, focal_depth = scope.resolution, scope.focal_depth
    spacing = _checked_voxel(voxel_size, resolution, focal_depth)
    focus, core = _best_focus(scope)
    deepest, widest = _extents(
        np.array([core, resolution]), np.array([focal_depth, resolution]), spacing
    )
    half = math.ceil(min(deepest, scope.lit_depth) / spacing[0]) if len(spacing) == 3 else 0
    depths = np.arange(-half, half + 1) * spacing[0]
    radii = np.arange(math.ceil(widest / resolution * AIRY_SAMPLES) + 1) * resolution / AIRY_SAMPLES
    taper = np.outer(_cosine_taper(depths, core, deepest), _cosine_taper(radii, resolution, widest))
    profiles = scope.profile(radii, focus + depths) * scope.illumination(depths)[:, None]
    psf = _averaged_over_pixels(profiles * taper, radii, spacing[-2:])
    psf = trimmed(psf if len(spacing) == 3 else psf[0], _KEPT_LIGHT)
    warn_if_undersampled(psf)
    return psf
