"""Other denoisers, each as a function of (image, sigma). None of them is a dependency."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from _common import Image
from skimage.restoration import denoise_nl_means

Denoiser = Callable[[Image, float], Image]


def _bm3d() -> dict[str, Denoiser]:
    import bm3d

    return {
        "bm3d": lambda image, sigma: (bm3d.bm3d_rgb if image.ndim == 3 else bm3d.bm3d)(image, sigma)
    }


def _bm3dornl() -> dict[str, Denoiser]:
    from bm3dornl import bm3d_ring_artifact_removal

    def denoise(image: Image, sigma: float) -> Image:
        relative = float(sigma / np.ptp(image))
        return np.asarray(bm3d_ring_artifact_removal(image.astype(np.float32), "generic", relative))

    return {"bm3dornl": denoise}


def _vapoursynth() -> dict[str, Denoiser]:
    import vapoursynth as vs

    def denoise(image: Image, sigma: float, *, step: int, reach: int, factor: float) -> Image:
        height, width = image.shape
        blank = vs.core.std.BlankClip(width=width, height=height, format=vs.GRAYS, length=1)
        frame = blank.get_frame(0).copy()
        np.divide(image, 255, out=np.asarray(frame[0]))
        clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frame)
        stage = partial(
            vs.core.bm3dcpu.BM3D, clip, sigma=factor * sigma, block_step=step, bm_range=reach
        )
        return np.asarray(np.multiply(stage(ref=stage()).get_frame(0)[0], 255))

    # Its sigma has a scale of its own; these factors give it its best PSNR at sigma 25.
    return {
        "vapoursynth, step 3": partial(denoise, step=3, reach=19, factor=36 / 25),
        "vapoursynth, step 8": partial(denoise, step=8, reach=9, factor=40 / 25),
    }


def _nl_means(image: Image, sigma: float) -> Image:
    return np.asarray(denoise_nl_means(image, 5, 10, 0.6 * sigma, sigma=sigma, preserve_range=True))


def installed_peers() -> dict[str, Denoiser]:
    peers: dict[str, Denoiser] = {"non-local means": _nl_means}
    for load in (_bm3d, _bm3dornl, _vapoursynth):
        with suppress(ImportError):
            peers |= load()
    return peers
