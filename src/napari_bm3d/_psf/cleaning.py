"""Clean a PSF of what is no part of it: an offset, a glow, noise, and a shift from its centre.

An exact PSF has no noise, and stays as it is. So does one that is lopsided, as a motion blur is.
"""

import numpy as np

from .._arrays import Matrix
from .geometry import with_odd_sides

#: How far a recorded PSF is followed along each axis, in FWHMs.
PSF_RADIUS = 8
_SIGNIFICANT = 4.0  # sigmas by which a voxel of the PSF must stand out, or it becomes zero
_SMOOTHINGS = 1, 2, 4  # pixels; the sigmas of the Gaussians that bring out faint parts of the PSF
# Three FWHMs from its peak, a lens leaves under this share of it in focus. An ideal one leaves a
# third as much. More is the glow of something else.
_BRIGHTEST_TAIL = 0.004
_NEGLIGIBLE = 0.02  # a given PSF stays as it is if cleaning would move a smaller share of its light
_OFF_CENTRE = 0.6  # voxels of shift that are left; a symmetric PSF of even sides is 0.5 off
_ELONGATED = 2.5  # a core this many times as long as it is wide may be the trail of a motion


def background(plane: Matrix) -> tuple[float, float]:
    """Return the background's level and sigma, from the darkest fifth of the 4 x 4 blocks."""
    rows, columns = (side // 4 for side in plane.shape)
    blocks = plane[: 4 * rows, : 4 * columns].reshape(-1, 4, columns, 4).swapaxes(1, 2)
    # Blocks are ranked by half of their pixels and measured on the other half, to avoid a bias.
    choosing, measuring = blocks[..., ::2].reshape(-1, 8), blocks[..., 1::2].reshape(-1, 8)
    levels = choosing.mean(axis=1)
    dark = measuring[levels <= np.quantile(levels, 0.2)]
    variances = dark.var(axis=1, ddof=1)
    is_clean = variances <= (10 * np.quantile(variances, 0.95) or np.inf)  # has no hot pixel
    return float(dark[is_clean].mean()), float(np.sqrt(variances[is_clean].mean()))


def peak_of(psf: Matrix) -> tuple[int, ...]:
    """Return the brightest place after a slight smoothing, which one hot pixel does not win."""
    from scipy import ndimage  # slow to import

    smooth = ndimage.gaussian_filter(psf, 1, axes=(-2, -1), mode="nearest")
    return tuple(map(int, np.unravel_index(smooth.argmax(), psf.shape)))


def core_of(psf: Matrix, peak: tuple[int, ...], share: float = 0.5) -> Matrix:
    """Return the PSF where it exceeds this share of its `peak` and is joined to it, or else 0."""
    from scipy import ndimage

    labels = ndimage.label(psf >= share * psf[peak], np.ones((3,) * psf.ndim))[0]
    return np.where(labels == labels[peak], psf, 0)


def elongation(core: Matrix) -> float:
    """Return how many times as long as it is wide the brightest plane of a core is."""
    planes = core.reshape(-1, *core.shape[-2:])
    places = np.argwhere(planes[planes.sum(axis=(1, 2)).argmax()])
    narrow, wide = np.linalg.eigvalsh(np.cov(places.T, ddof=0) + np.eye(2) / 12)
    return float(np.sqrt(wide / narrow))


def radii_in_widths(plane: Matrix, peak: tuple[int, ...]) -> Matrix:
    """Return each pixel's distance from the `peak` (y, x), in FWHMs of that peak."""
    width = 2 * np.sqrt(np.count_nonzero(core_of(plane, peak)) / np.pi)
    down, across = np.indices(plane.shape)
    return np.asarray(np.hypot(down - peak[0], across - peak[1]) / max(width, 2))


def glow_around(plane: Matrix, peak: tuple[int, ...]) -> Matrix | None:
    """Return the light in the plane of focus that the lens cannot have put there, if any."""
    from scipy import ndimage

    radii = radii_in_widths(plane, peak)
    rings = [plane[abs(radii - radius) < 0.5] for radius in (3, 4)]
    if not len(rings[0]) or (near := np.median(rings[0])) < _BRIGHTEST_TAIL * plane[peak]:
        return None
    # Under the peak, the glow goes on as a parabola.
    fall = np.clip(near - np.median(rings[1]), 0, near) if len(rings[1]) else 0
    under = near + fall * (3**2 - radii**2) / (4**2 - 3**2)
    return np.asarray(ndimage.gaussian_filter(np.where(radii < 3, under, plane), 1))


def without_noise(mean: Matrix, sigmas: Matrix, peak: tuple[int, ...]) -> Matrix:
    """Take each voxel from the finest smoothing at which it stands out from the noise, or zero it.

    Merely clipping the negative values would leave the positive half of the noise, as a haze.
    """
    from scipy import ndimage

    if (glow := glow_around(mean[peak[:-2]], peak[-2:])) is not None:
        mean = mean - glow
    is_settled = mean > _SIGNIFICANT * sigmas
    psf = np.where(is_settled, mean, 0)
    for width in _SMOOTHINGS:
        remainder, shares = (
            ndimage.gaussian_filter(values, width, axes=(-2, -1))
            for values in (mean * ~is_settled, 1.0 * ~is_settled)
        )
        noise = sigmas * np.sqrt(shares / (4 * np.pi * width**2))
        stands_out = ~is_settled & (remainder > _SIGNIFICANT * noise) & (sigmas > 0)
        psf[stands_out] = remainder[stands_out] / shares[stands_out]
        is_settled |= stands_out
    return core_of(psf, peak, 1e-12)


def without_even_haze(psf: Matrix) -> Matrix:
    """Take from each plane of a volume the light that reaches its edges."""
    edges = np.hstack([psf[:, 0], psf[:, -1], psf[:, :, 0], psf[:, :, -1]])
    clear = (psf - np.median(edges, axis=1)[:, None, None]).clip(0)
    return np.asarray(clear / clear.sum()) if clear.any() else psf


def unwrapped(psf: Matrix) -> Matrix:
    """Roll a PSF that wraps around its edges, as Fourier transforms keep it, into one piece."""
    peak, light = np.unravel_index(psf.argmax(), psf.shape), psf - psf.min()
    shifts = []
    for axis, (at, side) in enumerate(zip(peak, psf.shape, strict=True)):
        line = light[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        wraps = side > 4 and at in (0, side - 1) and min(line[0], line[-1]) > 5 * line[side // 2]
        shifts.append(side // 2 - at if wraps else 0)
    return np.roll(psf, shifts, tuple(range(psf.ndim)))


def without_zero_fill(psf: Matrix) -> Matrix:
    """Fill in the zeros that shifting or padding has put around a recording and its dark level."""
    if np.mean(psf == 0) < 0.02:
        return psf
    low, level = np.quantile(psf[psf != 0], [0.2, 0.5])
    if not 0.7 * level < low < level < psf.max() / 2:
        return psf
    sigma = (level - low) / 0.84  # the 20th percentile of a Gaussian
    filling = np.random.default_rng(0).normal(level, sigma, psf.shape)
    return np.where(psf < level - _SIGNIFICANT * sigma, filling, psf)


def noise_of(psf: Matrix) -> float:
    """Return the sigma of a recorded PSF's noise, or 0 for an exact one.

    An exact PSF's fine rings can look like noise. But they are the same on opposite sides.
    """
    if min(psf.shape[-2:]) < 8:
        return 0.0

    def roughness(values: Matrix, order: int) -> float:
        detail = np.diff(np.diff(values, order, -1), order, -2) / (2, 6)[order - 1]
        return float(np.median(abs(detail))) / 0.6745 if detail.size else np.inf

    *_, y, x = peak_of(psf)
    down, across = (min(at, side - 1 - at) for at, side in zip((y, x), psf.shape[-2:], strict=True))
    around = psf[..., y - down : y + down + 1, x - across : x + across + 1]
    sigma = roughness(psf, 2)
    is_white = roughness(psf, 1) < 4 * sigma
    is_lopsided = min(roughness(a - a[..., ::-1, ::-1], 2) for a in (psf, around)) > sigma / 2
    return sigma if is_white and is_lopsided else 0.0


def _flat_offset(psf: Matrix) -> float:
    """Return the level of an even ground under a PSF that has no noise, or 0."""
    low, middle = np.quantile(psf, [0.02, 0.3])
    return float(low) if middle < 1.05 * low < psf.max() / 2 else 0.0


def _centred(psf: Matrix, *, is_recorded: bool) -> Matrix:
    """Move a blob to the centre. A recorded bead lies between voxels, and is moved exactly."""
    from scipy import ndimage

    peak, centre = peak_of(psf), np.array(psf.shape) // 2
    core = core_of(psf, peak, 0.25)
    middle = np.array(ndimage.center_of_mass((core - 0.25 * psf[peak]).clip(0)))
    shift, whole = centre - middle, np.array(ndimage.center_of_mass(psf))
    places = peak, np.unravel_index(psf.argmax(), psf.shape), middle, whole
    is_off = min(abs(centre - place).max() for place in places) > _OFF_CENTRE
    if not (is_off or (is_recorded and abs(shift).max() > 0.1)):
        return psf
    mirrored = ndimage.affine_transform(core, -np.ones(psf.ndim), 2 * middle, order=1)
    is_blob = np.sum(core * mirrored) > 0.75 * np.sum(core * core)
    is_trail = core[tuple(centre)] > 0 and elongation(core_of(psf, peak)) > _ELONGATED
    if is_trail or not is_blob:
        return psf
    psf = np.pad(with_odd_sides(psf), np.ceil(abs(shift)).astype(int)[:, None])
    psf = np.roll(psf, np.rint(shift).astype(int), tuple(range(psf.ndim)))
    if abs(rest := shift - np.rint(shift)).max() <= 0.1:
        return psf
    return np.asarray(ndimage.shift(psf, rest, mode="grid-constant").clip(0))


def cleaned(psf: Matrix) -> Matrix:
    """Clean the image of one point. The result has no negative value."""
    if sigma := noise_of(psf):
        peak = peak_of(psf)
        # The other planes may hold haze from edge to edge.
        level, dark_sigma = background(focus := psf[peak[:-2]])
        light = (psf - level) * (radii_in_widths(focus - level, peak[-2:]) < PSF_RADIUS * 2**0.5)
        clean = without_noise(light, np.full(psf.shape, max(sigma, dark_sigma)), peak)
    else:
        clean = (psf - _flat_offset(psf)).clip(0)
    is_changed = abs(clean - psf).sum() > _NEGLIGIBLE * clean.sum()
    return _centred(clean if is_changed else psf.clip(0), is_recorded=bool(sigma) and is_changed)
