"""The PSF of a widefield or a confocal microscope, from its optics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Matrix
from .checking import warn_if_undersampled
from .geometry import trimmed

# The light of a point through an objective, at any radius and focus.
# The field is that of Richards and Wolf, for a dipole of no fixed direction. A sample of another
# index adds the path difference of Gibson and Lanni, and Fresnel's losses at the coverslip.

_MOST_ANGLES = 4000


@dataclass(frozen=True)
class Objective:
    na: float
    index: float
    sample_index: float
    #: Of the point, in micrometres from the coverslip.
    depth: float

    def resolution(self, wavelength: float) -> float:
        """Return the radius of the Airy disc."""
        return 0.61 * wavelength / self.na

    def focal_depth(self, wavelength: float) -> float:
        """Return the distance from the focus to the first dark place on the axis."""
        return wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, wavelength: float, radii: Matrix, foci: Matrix) -> Matrix:
        """Return [focus, radius]. A focus is how far the objective has moved into the sample."""
        from scipy import special  # slow to import

        k, n, ns = 2 * np.pi / wavelength, self.index, self.sample_index
        turns = (self.na * radii.max() + n * abs(foci).max() + ns * self.depth) / wavelength
        count, widest = min(100 + int(12 * turns), _MOST_ANGLES), math.asin(self.na / n)
        angles = (np.arange(count) + 0.5) * widest / count
        sine, cosine = np.sin(angles), np.cos(angles)
        inner_sine = sine * n / ns
        inner_cosine = np.sqrt(1 - inner_sine**2 + 0j)  # beyond the critical angle, light decays
        s = 2 * n * cosine / (n * cosine + ns * inner_cosine)
        p = 2 * n * cosine / (ns * cosine + n * inner_cosine)
        paths = ns * self.depth * inner_cosine - n * np.outer(foci, cosine)
        waves = np.exp(1j * k * paths) * np.sqrt(cosine) * sine
        across = np.outer(k * n * sine, radii)
        j0, j1 = special.j0(across), special.j1(across)
        j2 = np.divide(2 * j1, across, out=np.ones_like(j1), where=across > 0) - j0
        fields = (
            (s + p * inner_cosine, j0),
            (2**0.5 * p * inner_sine, j1),
            (s - p * inner_cosine, j2),
        )
        return np.asarray(sum(abs((waves * weight) @ bessel) ** 2 for weight, bessel in fields))


def through_pinhole(emitted: Matrix, radii: Matrix, radius: float, count: int) -> Matrix:
    """Return the light [focus, radius] in a disc that is off the point by each of `count` radii."""
    off, rings = radii[:count, None], radii
    with np.errstate(divide="ignore", invalid="ignore"):
        cosines = np.nan_to_num((off**2 + rings**2 - radius**2) / (2 * off * rings))
    return np.asarray(emitted @ (np.arccos(cosines.clip(-1, 1)) * rings).T)


#: The usual immersion up to each aperture: air, water and oil.
_IMMERSIONS = {0.95: 1.0, 1.27: 1.333, math.inf: 1.515}
_STEPS = 20  # radii within the Airy disc
# Widefield haze never ends, so it fades out over so many focal depths and Airy radii. Half of these
# is three times as quick, but leaves false layers and rims around a nucleus.
_FADES, _KEPT_LIGHT = np.array([26, 70]), 0.995
_USUAL_VOXELS, _MOST_VOXELS = 1 << 24, 1 << 27


def _check_range(name: str, value: Any, low: float, high: float, advice: str) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        raise ValueError(f"{name} is {value!r}, but must be from {low:g} to {high:g}. {advice}")


def _check_wavelength(name: str, value: Any) -> None:
    _check_range(name, value, 0.1, 3, "Give it in micrometres: 0.52 for 520 nm.")


def _checked_objective(na: Any, index: Any, sample_index: Any, depth: Any) -> Objective:
    _check_range("na", na, 0.01, 1.7, "Give the numerical aperture on the objective, such as 1.4.")
    if index is None:
        index = next((n for most, n in _IMMERSIONS.items() if na <= most))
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
    steps = np.asarray(voxel_size)
    if steps.dtype.kind not in "uif" or steps.shape not in ((2,), (3,)):
        raise ValueError(
            f"voxel_size is {voxel_size!r}. Give (y, x) or (z, y, x) in micrometres, such as "
            "(0.3, 0.1, 0.1)."
        )
    scales = (focal_depth, resolution, resolution)[-len(steps) :]
    for letter, step, scale in zip("zyx"[-len(steps) :], steps.tolist(), scales, strict=True):
        advice = "Give it in micrometres: 0.065 for 65 nm."
        _check_range(
            f"voxel_size along {letter}", step, round(scale / 200, 4), round(20 * scale, 1), advice
        )
    return [float(step) for step in steps]


def _radial_profile(
    objective: Objective, wavelength: float, pinhole: float | None, excitation: float | None
) -> Callable[[Matrix, Matrix], Matrix]:
    """Return a function of evenly spaced radii from 0, and of foci."""

    def profile(radii: Matrix, foci: Matrix) -> Matrix:
        if pinhole is None:
            return objective.intensity(wavelength, radii, foci)
        step = objective.resolution(wavelength) / _STEPS
        radius = max(pinhole * _STEPS, 4) * step  # a smaller one acts as a point
        rings: Matrix = np.arange(len(radii) + math.ceil(radius / step) + 1.0) * step
        detected = through_pinhole(
            objective.intensity(wavelength, rings, foci), rings, radius, len(radii)
        )
        return objective.intensity(excitation or wavelength, radii, foci) * detected

    return profile


def _focus(
    on_axis: Callable[[Matrix], Matrix], objective: Objective, scale: float
) -> tuple[float, float]:
    """Return the best focus, and how far from it the axis is still bright.

    Refraction moves it: by the ratio of the indices for central rays, and by more for the others.
    """
    low, high = sorted(
        objective.depth * (objective.index / objective.sample_index) ** n for n in (0, 3)
    )
    foci = np.linspace(low - scale, high + scale, min(int(8 * (high - low) / scale) + 17, 2001))
    light = on_axis(foci)
    near = foci[light.argmax()] + (foci[1] - foci[0]) * np.linspace(-1, 1, 41)
    best = float(near[on_axis(near).argmax()])
    return best, max(scale, float(abs(foci[light > 0.1 * light.max()] - best).max()))


def _reaches(cores: Matrix, scales: Matrix, steps: list[float]) -> Matrix:
    """Return where the PSF ends along z and across it. With tiny voxels, that is sooner."""

    def voxels(reaches: Matrix) -> float:
        return float(np.prod(2 * reaches[[0, 1, 1][-len(steps) :]] / steps))

    fades = _FADES * min(1, (_USUAL_VOXELS / voxels(_FADES * scales)) ** (1 / len(steps)))
    reaches: Matrix = cores + np.maximum(fades, 1) * scales
    if voxels(reaches) > _MOST_VOXELS:
        raise ValueError(
            "The voxels are so small that this PSF would fill the memory. Check that voxel_size is "
            "in micrometres, or bin the image."
        )
    return reaches


def _faded(distances: Matrix, core: float, reach: float) -> Matrix:
    shares = ((abs(distances) - core) / (reach - core)).clip(0, 1)
    return np.asarray(np.cos(np.pi / 2 * shares) ** 2)


def _over_pixels(profiles: Matrix, radii: Matrix, steps: Sequence[float]) -> Matrix:
    """Average [z, radius] over each pixel."""
    from scipy import sparse  # slow to import

    def within_pixels(step: float) -> Matrix:
        count = math.ceil(step / radii[1] / 2)
        pixels = np.arange(math.ceil(radii[-1] / step) + 1)[:, None]
        return np.asarray((pixels + (np.arange(count) + 0.5) / count - 0.5) * step / radii[1])

    y, x = map(within_pixels, steps)
    places = np.hypot(y[:, None, :, None], x[None, :, None, :]).reshape(len(y) * len(x), -1)
    pixels, _ = inside = np.nonzero(places < len(radii) - 1)
    inner, shares = np.divmod(places[inside], 1)
    index = np.r_[pixels, pixels], np.r_[inner, inner + 1].astype(int)
    table = sparse.csr_array((np.r_[1 - shares, shares], index), (len(places), len(radii)))
    quarter = (table @ profiles.T).T.reshape(len(profiles), len(y), len(x))
    return np.pad(quarter, [(0, 0), (len(y) - 1, 0), (len(x) - 1, 0)], "reflect")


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
        Of the emitted light, such as 0.52.
    index : float, optional
        The refractive index of the immersion. By default it is that of air up to an aperture of
        0.95, of water up to 1.27, and else of oil. Give it for any other objective.
    sample_index : float, optional
        That of the sample or its mounting medium, if it is not the immersion's.
    depth : float
        The distance from the coverslip of what you image. It matters only with `sample_index`.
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
    recorded towards it, use ``psf[::-1]``. The step along z is that of the stage.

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
    resolution, scale = objective.resolution(wavelength), objective.focal_depth(wavelength)
    steps = _checked_voxel(voxel_size, resolution, scale)
    profile = _radial_profile(objective, wavelength, pinhole, excitation)
    focus, core = _focus(lambda foci: profile(np.zeros(1), foci)[:, 0], objective, scale)
    deepest, widest = _reaches(np.array([core, resolution]), np.array([scale, resolution]), steps)
    half = math.ceil(deepest / steps[0]) if len(steps) == 3 else 0
    depths = np.arange(-half, half + 1) * steps[0]
    radii = np.arange(math.ceil(widest / resolution * _STEPS) + 1) * resolution / _STEPS
    fade = np.outer(_faded(depths, core, deepest), _faded(radii, resolution, widest))
    psf = _over_pixels(profile(radii, focus + depths) * fade, radii, steps[-2:])
    psf = trimmed(psf if len(steps) == 3 else psf[0], _KEPT_LIGHT)
    warn_if_undersampled(psf)
    return psf
