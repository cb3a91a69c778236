"""Denoise a micrograph that comes with scikit-image, and write a before-and-after picture."""

import time
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from napari_bm3d import denoise_bm3d

clean = data.immunohistochemistry().astype(float)
noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)

denoise_bm3d(noisy[:64, :64], channel_axis=-1)  # compile before the clock starts
start = time.perf_counter()
denoised = denoise_bm3d(noisy, channel_axis=-1)
seconds = time.perf_counter() - start

for name, image in (("noisy", noisy), ("denoised", denoised)):
    print(f"PSNR {name}: {10 * np.log10(255**2 / np.mean((image - clean) ** 2)):.2f} dB")
print(f"Time for 512 x 512 RGB: {seconds:.2f} s")

names = (Path(f"quickstart{f'-{i}' if i else ''}.png") for i in count())
path = next(name for name in names if not name.exists())
pair = np.hstack([noisy[:320], denoised[:320]]).round().clip(0, 255).astype(np.uint8)
Image.fromarray(pair).save(path)
print(f"Wrote {path}")
