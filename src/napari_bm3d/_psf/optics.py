"""The PSF of a widefield or a confocal microscope, from its optics.

The field is that of Richards and Wolf, for a randomly oriented dipole. A sample whose index differs
from the immersion's adds Gibson and Lanni's path difference, and Fresnel losses at the coverslip.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Matrix
from .checking import warn_if_undersampled
from .geometry import trimmed

_MAX_ANGLES = 4000  # the most samples in the integral over the aperture


@dataclass(frozen=True)
class Objective:
    na: float
    #: The refractive index of the immersion.
    index: float
    sample_index: float
    #: The point source's distance from the coverslip, in micrometres.
    depth: float

    def resolution(self, wavelength: float) -> float:
        """Return the radius of the Airy disc."""
        return 0.61 * wavelength / self.na

    def focal_depth(self, wavelength: float) -> float:
        """Return the distance from the focus to the first minimum on the optical axis."""
        return wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, wavelength: float, radii: Matrix, foci: Matrix) -> Matrix:
        """Return the intensity [focus, radius].

        A focus is how far the objective has moved into the sample.
        """
        from scipy import special  # slow to import

        k, n, ns = 2 * np.pi / wavelength, self.index, self.sample_index
        # The faster the integrand oscillates across the aperture, the more angles it needs.
        cycles = (self.na * radii.max() + n * abs(foci).max() + ns * self.depth) / wavelength
        count, max_angle = min(100 + int(12 * cycles), _MAX_ANGLES), math.asin(self.na / n)
        angles = (np.arange(count) + 0.5) * max_angle / count
        sine, cosine = np.sin(angles), np.cos(angles)
        sample_sine = sine * n / ns
        sample_cosine = np.sqrt(1 - sample_sine**2 + 0j)  # beyond the critical angle, light decays
        # Fresnel's transmission coefficients, for s and p polarisation.
        s = 2 * n * cosine / (n * cosine + ns * sample_cosine)
        p = 2 * n * cosine / (ns * cosine + n * sample_cosine)
        paths = ns * self.depth * sample_cosine - n * np.outer(foci, cosine)
        waves = np.exp(1j * k * paths) * np.sqrt(cosine) * sine
        argument = np.outer(k * n * sine, radii)
        j0, j1 = special.j0(argument), special.j1(argument)
        j2 = np.divide(2 * j1, argument, out=np.ones_like(j1), where=argument > 0) - j0
        fields = (
            (s + p * sample_cosine, j0),
            (2**0.5 * p * sample_sine, j1),
            (s - p * sample_cosine, j2),
        )
        return np.asarray(sum(abs((waves * weight) @ bessel) ** 2 for weight, bessel in fields))


def through_pinhole(emitted: Matrix, radii: Matrix, radius: float, count: int) -> Matrix:
    """Return the light [focus, offset] that passes a pinhole of this `radius`.

    `emitted` is [focus, radius]. The source's offsets from the axis are the first `count` radii.
    Each ring of light counts by the length of its arc that lies inside the pinhole.
    """
    offsets, rings = radii[:count, None], radii
    with np.errstate(divide="ignore", invalid="ignore"):
        cosines = np.nan_to_num((offsets**2 + rings**2 - radius**2) / (2 * offsets * rings))
    return np.asarray(emitted @ (np.arccos(cosines.clip(-1, 1)) * rings).T)


#: The refractive index of the usual immersion, up to each NA: air, water and oil.
_IMMERSIONS = {0.95: 1.0, 1.27: 1.333, math.inf: 1.515}
_AIRY_SAMPLES = 20  # radial samples per Airy radius
# Widefield haze never ends, so it is tapered off over this many focal depths and Airy radii. Half
# these lengths would be three times as quick, but leaves false layers and rims around a nucleus.
_TAPERS = np.array([26, 70])
_KEPT_LIGHT = 0.995  # the share of the light that is kept along each axis, when the PSF is trimmed
_TARGET_VOXELS = 1 << 24  # the tapers are shortened to keep the PSF to about this size
_MAX_VOXELS = 1 << 27  # a PSF that would still be larger than this is refused


def _check_range(name: str, value: Any, low: float, high: float, advice: str) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        raise ValueError(f"{name} is {value!r}, but must be from {low:g} to {high:g}. {advice}")


def _check_wavelength(name: str, value: Any) -> None:
    _check_range(name, value, 0.1, 3, "Give it in micrometres: 0.52 for 520 nm.")


def _checked_objective(na: Any, index: Any, sample_index: Any, depth: Any) -> Objective:
    _check_range("na", na, 0.01, 1.7, "Give the numerical aperture on the objective, such as 1.4.")
    if index is None:
        index = next((n for max_na, n in _IMMERSIONS.items() if na <= max_na))
    advice = "Give a refractive index: 1 for air, 1.333 for water, 1.515 for oil."
    _check_range("index", index, 1, 2, advice)
    sample_index = index if sample_index is None else sample_index
    _check_range("sample_index", sample_index, 1, 2, advice)
    if na >= index:
        raise ValueError(
            f"na is {na:g}, but an aperture is always under the immersion's index, which is "
            f"{index:g}. {advice}"
        )
    _check_range("depth", depth, 0, 500, "Give the distance from the coverslip in micrometres.")
    return Objective(float(na), float(index), float(sample_index), float(depth))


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
        _check_range(
            f"voxel_size along {letter}", step, round(scale / 200, 4), round(20 * scale, 1), advice
        )
    return [float(step) for step in spacing]


def _radial_profile(
    objective: Objective, wavelength: float, pinhole: float | None, excitation: float | None
) -> Callable[[Matrix, Matrix], Matrix]:
    """Return the PSF [focus, radius] as a function of foci, and of evenly spaced radii from 0."""

    def profile(radii: Matrix, foci: Matrix) -> Matrix:
        if pinhole is None:
            return objective.intensity(wavelength, radii, foci)
        step = objective.resolution(wavelength) / _AIRY_SAMPLES
        radius = max(pinhole * _AIRY_SAMPLES, 4) * step  # a smaller pinhole acts as a point
        rings: Matrix = np.arange(len(radii) + math.ceil(radius / step) + 1.0) * step
        detected = through_pinhole(
            objective.intensity(wavelength, rings, foci), rings, radius, len(radii)
        )
        return objective.intensity(excitation or wavelength, radii, foci) * detected

    return profile


def _best_focus(
    on_axis: Callable[[Matrix], Matrix], objective: Objective, focal_depth: float
) -> tuple[float, float]:
    """Return the brightest focus, and how far from it the light on the axis exceeds 10 % of that.

    Refraction shifts the focus: by the ratio of the indices for paraxial rays, more for the others.
    """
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
    wavelength: float,
    index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0,
    pinhole: float | None = None,
    excitation: float | None = None,
) -> Matrix:
    """Compute the PSF of a widefield or confocal microscope. **Lengths are in micrometres.**

    Parameters
    ----------
    voxel_size : sequence of float
        The image's (y, x) for the plane in focus, or its (z, y, x) for a volume.
    na : float
        The objective's numerical aperture.
    wavelength : float
        The wavelength of the emitted light, such as 0.52.
    index : float, optional
        The refractive index of the immersion. By default it is that of air up to an aperture of
        0.95, of water up to 1.27, and else of oil. Give it for any other objective.
    sample_index : float, optional
        The refractive index of the sample or its mounting medium, if it is not the immersion's.
    depth : float
        How far what you image lies from the coverslip. It matters only with `sample_index`.
    pinhole : float, optional
        The pinhole's diameter in Airy units of the emitted light. It makes the PSF confocal.
    excitation : float, optional
        The wavelength of a confocal's laser. By default it is taken to be `wavelength`.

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

    References
    ----------
    .. [1] B. Richards and E. Wolf, "Electromagnetic Diffraction in Optical Systems, II",
           Proc. R. Soc. Lond. A 253, 1959. https://doi.org/10.1098/rspa.1959.0200
    .. [2] S. F. Gibson and F. Lanni, "Experimental Test of an Analytical Model of Aberration in an
           Oil-Immersion Objective Lens Used in Three-Dimensional Light Microscopy",
           J. Opt. Soc. Am. A 9 (1), 1992. https://doi.org/10.1364/JOSAA.9.000154

    Examples
    --------
    >>> psf = model_psf((0.3, 0.1, 0.1), na=1.4, wavelength=0.52, index=1.515)
    >>> psf.ndim, round(float(psf.sum()), 6)
    (3, 1.0)
    """
    objective = _checked_objective(na, index, sample_index, depth)
    _check_wavelength("wavelength", wavelength)
    if pinhole is not None:
        _check_range("pinhole", pinhole, 0.01, 30, "Give it in Airy units, such as 1.")
    if excitation is not None:
        _check_wavelength("excitation", excitation)
        if pinhole is None or excitation > wavelength:
            raise ValueError(
                "excitation is for a confocal, and is shorter than the emitted wavelength. Give "
                "the pinhole too, or leave it out. Two-photon microscopes need measure_psf."
            )
    resolution, focal_depth = objective.resolution(wavelength), objective.focal_depth(wavelength)
    spacing = _checked_voxel(voxel_size, resolution, focal_depth)
    profile = _radial_profile(objective, wavelength, pinhole, excitation)
    focus, core = _best_focus(lambda foci: profile(np.zeros(1), foci)[:, 0], objective, focal_depth)
    deepest, widest = _extents(
        np.array([core, resolution]), np.array([focal_depth, resolution]), spacing
    )
    half = math.ceil(deepest / spacing[0]) if len(spacing) == 3 else 0
    depths = np.arange(-half, half + 1) * spacing[0]
    radii = (
        np.arange(math.ceil(widest / resolution * _AIRY_SAMPLES) + 1) * resolution / _AIRY_SAMPLES
    )
    taper = np.outer(_cosine_taper(depths, core, deepest), _cosine_taper(radii, resolution, widest))
    psf = _averaged_over_pixels(profile(radii, focus + depths) * taper, radii, spacing[-2:])
    psf = trimmed(psf if len(spacing) == 3 else psf[0], _KEPT_LIGHT)
    warn_if_undersampled(psf)
    return psf
