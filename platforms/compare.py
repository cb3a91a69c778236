"""Score a few calls of each kind. Save the scores, or compare them with another platform's."""

import argparse
import json
import platform
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from napari_bm3d import Camera, deconvolve, denoise_bm3d, denoise_nl_bayes, denoise_stack

TOLERANCE = 0.01  # dB


def scores() -> dict[str, float]:
    random = np.random.default_rng(0)
    grey, colour = data.camera()[60:252, 180:372] * 1.0, data.astronaut()[30:158, 160:288] * 1.0
    movie = np.array([np.roll(grey, 2 * z, axis=1)[:80, :80] for z in range(8)])
    white, rgb, frames = (random.normal(each, 20) for each in (grey, colour, movie))
    grain = grey + gaussian_filter(random.normal(0, 50, grey.shape), 0.7)
    counts, dim = random.poisson(grey / 4), random.poisson(grey / 100)
    psf = gaussian_filter(np.pad([[1.0]], 6), 1.5)
    blurred = random.poisson(gaussian_filter(grey, 1.5))
    offsets, ones = random.normal(100, 3, grey.shape), np.ones(grey.shape)
    raw, camera = random.normal(offsets + counts, 1), Camera(offsets, ones, ones)
    results = {
        "Grey, sigma given": (grey, denoise_bm3d(white, 20)),
        "Colour, blind": (colour, denoise_bm3d(rgb, channel_axis=-1)),
        "Correlated noise, blind": (grey, denoise_bm3d(grain)),
        "Counts, blind": (grey, 4 * denoise_bm3d(counts)),
        "Dim counts, blind": (grey, 100 * denoise_bm3d(dim)),
        "With a camera": (grey, 4 * (denoise_bm3d(raw, camera) - np.median(offsets))),
        "NL-Bayes": (grey, denoise_nl_bayes(white, 20, data_range=255)),
        "A stack": (movie, denoise_stack(frames, 20)),
        "Deconvolution": (grey, deconvolve(blurred, psf)),
    }
    return {name: peak_signal_noise_ratio(*pair, data_range=255) for name, pair in results.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path)
    options, own = parser.parse_args(), scores()
    if options.action == "save":
        options.file.write_text(json.dumps(own))
        sys.exit()
    changes = {name: own[name] - old for name, old in json.loads(options.file.read_text()).items()}
    print(f"{platform.system()} on {platform.machine()}")
    for name, change in changes.items():
        print(f"{name:24} {own[name]:6.2f} dB {change:+.4f}")
    if not all(abs(change) <= TOLERANCE for change in changes.values()):
        sys.exit(f"A score differs by more than {TOLERANCE} dB.")
