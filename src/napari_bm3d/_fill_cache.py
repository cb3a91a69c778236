"""The command's `--compile`: run every method on small images, to fill the cache of kernels."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from tqdm import tqdm

from ._camera import Camera
from ._deconvolve import deconvolve
from ._denoise import denoise_bm3d, denoise_ensemble, denoise_nl_bayes, denoise_stack
from ._methods import NAMED_PROFILES
from ._noise import NoiseModel
from ._simd import DiskCache, cache_folders


def _calls() -> Iterator[Callable[[], object]]:
    """Yield calls that between them compile the kernels of each method and named profile."""
    random, photons = np.random.default_rng(0), NoiseModel(gain=1.0)
    intensity = np.broadcast_to(np.linspace(0.5, 90, 96), (12, 96, 96))
    counts = random.poisson(intensity).astype(np.uint16)
    yield partial(denoise_bm3d, counts[0])
    for profile, sigma in product(NAMED_PROFILES, (10, 50)):  # some profiles switch at high noise
        yield partial(denoise_bm3d, counts[0], sigma, profile=profile, data_range=255)
    yield partial(denoise_ensemble, counts[0], photons)
    for variant in ("bayes", "pca"):
        yield partial(denoise_nl_bayes, counts[0], photons, variant=variant)
    for scene, planes in product(("still", "changing"), (2, 3, 4, 12)):
        yield partial(denoise_stack, counts[:planes], photons, scene=scene)
    psf = np.exp(-np.sum((np.indices((5, 5, 5)) - 2) ** 2, axis=0))
    hazy = np.pad(psf, 16) + 1e-5  # wide enough to be split
    yield partial(deconvolve, counts, hazy, photons, iterations=1)
    camera = Camera(np.zeros((96, 96)), np.ones((96, 96)), np.ones((96, 96)))
    for image in (counts, counts.astype(float)):  # results of float32, and of float64
        yield partial(denoise_bm3d, image[0] + 100, photons)
        yield partial(denoise_bm3d, image[0] + random.normal(size=(96, 96)).astype("f4"), camera)
        for edges in ("open", "wrap"):
            yield partial(deconvolve, image, psf, photons, edges=edges)


def fill_cache() -> int:
    logging.getLogger("napari_bm3d").setLevel(logging.ERROR)
    print("Compiling all methods for this processor. That can take a minute or two.", flush=True)
    with warnings.catch_warnings(action="ignore"):
        for call in tqdm(list(_calls()), disable=None):
            call()
    folders, writable = cache_folders()
    # If NUMBA_CACHE_DIR is not writable, code goes to a folder that other computers do not see.
    # That counts as a failure, unless NUMBA_CACHE_DIR already holds compiled code.
    uses_fallback = bool(os.environ.get("NUMBA_CACHE_DIR")) and writable != folders[0]
    if DiskCache.unsaved or (uses_fallback and not any(folders[0].glob("*.nbc"))):
        raise SystemExit(
            f"napari-bm3d: the compiled code could not be saved in {folders[0]}. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to, and that has room."
        )
    filled = [str(folder) for folder in folders if any(folder.glob("*.nbc"))]
    print(f"The compiled code is in {' and '.join(filled)}.")
    return 0
