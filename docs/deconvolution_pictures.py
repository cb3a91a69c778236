"""Draw the picture of docs/deconvolution.md, from a simulated widefield stack."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from napari_bm3d import deconvolve, model_psf

VOXEL, SHAPE, OFFSET = (0.2, 0.065, 0.065), (33, 192, 192), 100
PSF = model_psf(VOXEL, na=1.4, wavelength=0.52)


def widefield_stack() -> tuple[NDArray[Any], NDArray[Any]]:
    """Return fibres and vesicles as they are, and as recorded with 100 photons at the most."""
    random, sharp = np.random.default_rng(0), np.zeros(SHAPE)
    for _ in range(45):
        turns = random.uniform(0, 2 * np.pi) + random.normal(0, 0.02, 500).cumsum()
        steps = 0.4 * np.c_[np.full(500, random.normal(0, 0.03)), np.sin(turns), np.cos(turns)]
        path = random.uniform((10, 0, 0), (23, 192, 192)) + steps.cumsum(axis=0)
        sharp += np.histogramdd(path, SHAPE, [(0, side) for side in SHAPE])[0]
    sharp[tuple(random.integers((10, 0, 0), (23, 192, 192), (150, 3)).T)] += 15
    sharp = ndimage.gaussian_filter(sharp, (0.7, 1, 1))
    blurred = signal.fftconvolve(sharp, PSF, "same").clip(0)
    scale = 100 / blurred.max()
    recorded = OFFSET + random.poisson(scale * blurred) + random.normal(0, 1.5, SHAPE)
    return OFFSET + scale * sharp, recorded.round().astype(np.uint16)


if __name__ == "__main__":
    truth, image = widefield_stack()
    light = (image - np.float32(OFFSET)).clip(0)
    panels = {
        "As recorded": light,
        "Richardson-Lucy, 30 iterations": richardson_lucy(light, PSF, 30, clip=False),
        "deconvolve": deconvolve(image, PSF) - OFFSET,
        "The truth": truth - OFFSET,
    }
    figure, axes = plt.subplots(2, 4, figsize=(11, 4.5), height_ratios=(192, 102), layout="tight")
    for (title, stack), column in zip(panels.items(), axes.T, strict=True):
        top = np.quantile(stack[16, 20:-20, 20:-20], 0.998)
        for axis, view, aspect in zip(column, (stack[16], stack[:, 96]), (1, 3.08), strict=True):
            axis.imshow(view, cmap="gray", vmin=0, vmax=top, aspect=aspect)
            axis.set_axis_off()
        column[0].set_title(title)
    figure.savefig(Path(__file__).parent / "images/deconvolution.png", dpi=90)
