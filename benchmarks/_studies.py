"""Whole analyses, as a user would run them. Each takes a denoiser, and returns named figures."""

from collections.abc import Callable

import numpy as np
from _common import Image
from _measurements import camera, scattered
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import feature, filters

Denoiser = Callable[[Image], Image]
_SIZE = 1.3  # a spot's standard deviation, in pixels
_BACKGROUND = 20.0  # photons


def _with_spots(side: int, centres: Image, photons: float) -> Image:
    down, across = (
        np.exp(-0.5 * np.minimum(((np.arange(side) - places[:, None]) / _SIZE) ** 2, 200))
        for places in centres.T
    )
    return np.asarray(_BACKGROUND + photons / (2 * np.pi * _SIZE**2) * (down.T @ across))


def _light(image: Image, centres: Image) -> float:
    """Return the mean sum in a circle, less the ring around it."""
    radii = np.hypot(*np.mgrid[-8:9, -8:9])
    circle, ring = radii < 3 * _SIZE, (radii > 4.5 * _SIZE) & (radii < 8.5)
    weights = circle - ring * circle.sum() / ring.sum()
    boxes = [image[y - 8 : y + 9, x - 8 : x + 9] for y, x in centres.round().astype(int)]
    return float(np.sum(np.mean(boxes, axis=0) * weights))


def _best_f1(image: Image, centres: Image) -> float:
    """Score a difference of Gaussians at its best threshold, with or without its own smoothing."""
    scores = []
    for smoothing in (0, _SIZE):
        response = filters.gaussian(image, smoothing) - filters.gaussian(image, 3 * _SIZE)
        peaks = feature.peak_local_max(response, 2, num_peaks=3 * len(centres))
        distances, nearest = KDTree(centres).query(peaks)
        is_first = np.zeros(len(peaks), bool)
        is_first[np.unique(np.where(distances < 2.5, nearest, -1), return_index=True)[1]] = True
        hits = np.cumsum(is_first & (distances < 2.5))
        scores.append((2 * hits / (np.arange(len(peaks)) + 1 + len(centres))).max())
    return float(max(scores))


def molecules(rng: Generator, denoise: Denoiser, pitch: int, side: int) -> dict[str, float]:
    """Spots at the edge of visibility, and a treatment that doubles them."""
    centres = scattered(side // pitch * pitch, pitch, 4, rng)
    (dim, truth), (bright, _) = (camera(_with_spots(side, centres, n), rng) for n in (100, 200))
    dim, bright = denoise(dim), denoise(bright)
    return {
        f"Spots of 100 photons on 20, {pitch} pixels apart: F1 of a detector": _best_f1(
            dim, centres
        ),
        "The share of their light that is found": _light(dim, centres) / _light(truth, centres),
        "A twofold change of them reads": _light(bright, centres) / _light(dim, centres),
    }


def empty_field(rng: Generator, denoise: Denoiser) -> dict[str, float]:
    """A false spot is half as high as one at the edge of visibility."""
    noisy, truth = camera(np.full((768, 768), _BACKGROUND), rng)
    errors = (denoise(noisy) - truth) / np.std(noisy)
    peaks = feature.peak_local_max(errors, 3, threshold_abs=1)
    return {
        "False spots in an empty field of 768 x 768": len(peaks),
        "The share of its noise that is left": float(errors.std()),
    }


def nuclei(rng: Generator, denoise: Denoiser) -> dict[str, float]:
    """Nuclei of half a photon on three, segmented by Otsu's threshold."""
    points = np.zeros((512, 512))
    points[tuple(scattered(512, 85, 4, rng).astype(int).T)] = 1
    inside = np.asarray(ndimage.distance_transform_edt(points == 0)) < 30
    result = denoise(camera(3 + 0.5 * ndimage.gaussian_filter(1.0 * inside, 1.5), rng)[0])
    found = result > filters.threshold_otsu(result)
    return {"Very dim nuclei: IoU of their masks": np.sum(found & inside) / np.sum(found | inside)}


def _located(frame: Image, centres: Image) -> Image:
    """Refine known positions by centroids under a Gaussian window."""
    offsets, found = np.mgrid[-6:7, -6:7], []
    for centre in centres:
        y, x = pixel = centre.round().astype(int)
        box = frame[y - 6 : y + 7, x - 6 : x + 7]
        box, shift = box - np.median(box), centre - pixel
        for _ in range(8):
            weights = box * np.exp(-np.sum((offsets - shift[:, None, None]) ** 2, 0) / 2 / _SIZE**2)
            shift = np.clip(np.sum(weights * offsets, (1, 2)) / max(weights.sum(), 1e-9), -2, 2)
        found.append(pixel + shift)
    return np.array(found)


def particles(rng: Generator, denoise: Denoiser) -> dict[str, float]:
    """Particles of 120 photons that diffuse by half a pixel a frame."""
    starts = 16 + scattered(160, 32, 4, rng)
    tracks = starts + rng.normal(0, 0.5, (32, *starts.shape)).cumsum(axis=0)
    movie = denoise(camera(np.array([_with_spots(192, t, 120) for t in tracks]), rng)[0])
    found = np.array([_located(*frame) for frame in zip(movie, tracks, strict=True)])

    def diffusion(positions: Image) -> float:
        """The slope of the mean squared displacement, which errors of position leave alone."""
        first, second = (np.mean((positions[lag:] - positions[:-lag]) ** 2) for lag in (1, 2))
        return float(second - first)

    scores = [_best_f1(*frame) for frame in zip(movie, tracks, strict=True)]
    return {
        "Diffusing particles of 120 photons: F1": float(np.mean(scores)),
        "The share of their diffusion that is found": diffusion(found) / diffusion(tracks),
    }
