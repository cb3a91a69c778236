"""`--compile`: use every method once on small images, so that later calls need no compiler."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from tqdm import tqdm

from .._camera import Camera
from .._deconvolve import deconvolve
from .._denoise import denoise_bm3d, denoise_ensemble, denoise_nl_bayes, denoise_stack
from .._methods import NAMED_PROFILES
from .._noise import NoiseModel
from .._simd import DiskCache, cache_folders


def _calls() -> Iterator[Callable[[], object]]:
    random, photons = np.random.default_rng(0), NoiseModel(gain=1.0)
    light = np.broadcast_to(np.linspace(0.5, 90, 96), (12, 96, 96))
    counts = random.poisson(light).astype(np.uint16)
    yield partial(denoise_bm3d, counts[0])
    for profile, sigma in product(NAMED_PROFILES, (10, 50)):  # the papers' change with the noise
        yield partial(denoise_bm3d, counts[0], sigma, profile=profile, data_range=255)
    yield partial(denoise_ensemble, counts[0], photons)
    for variant in ("bayes", "pca"):
        yield partial(denoise_nl_bayes, counts[0], photons, variant=variant)
    for scene, planes in product(("still", "changing"), (2, 3, 4, 12)):
        yield partial(denoise_stack, counts[:planes], photons, scene=scene)
    psf = np.exp(-np.sum((np.indices((5, 5, 5)) - 2) ** 2, axis=0))
    camera = Camera(np.zeros((96, 96)), np.ones((96, 96)), np.ones((96, 96)))
    for image in (counts, counts.astype(float)):  # results of float32, and of float64
        yield partial(denoise_bm3d, image[0] + 100, photons)
        yield partial(denoise_bm3d, image[0] + random.normal(size=(96, 96)).astype("f4"), camera)
        for edges in ("open", "wrap"):
            yield partial(deconvolve, image, psf, photons, edges=edges)


def fill_cache() -> None:
    with warnings.catch_warnings(action="ignore"):
        for call in tqdm(list(_calls()), "Compiling", disable=None):
            call()
    folders, written = cache_folders()
    if DiskCache.unsaved:
        raise SystemExit(
            f"napari-bm3d: the compiled code could not be saved in {written or folders[0]}. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to, and that has room."
        )
    print(f"The compiled code for this processor is in {written or folders[0]}.")
