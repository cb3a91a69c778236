"""Draw the pictures of docs/measuring.md from simulations. That of the page needs Chromium."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from napari_bm3d import assess, denoise_bm3d, denoise_stack

IMAGES = Path(__file__).parent / "images"
random = np.random.default_rng(1)


def recorded(photons: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(random.poisson(photons) + random.normal(0, 1.25, photons.shape))


def save(name: str, panels: dict[str, NDArray[Any]], low: float, high: float) -> None:
    figure = Figure((2.6 * len(panels), 2.9), 100, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(image, "gray", vmin=low, vmax=high)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(IMAGES / f"{name}.png")


def spots() -> None:
    """Columns of 50, 100, 200 and 400 photons."""
    points = np.zeros((288, 288))
    points[12::24, 12::24] = np.resize([50, 100, 200, 400], 12)
    truth = 20 + gaussian_filter(points, 1.3)
    raw = recorded(truth)
    panels = {"Truth": truth, "Raw": raw, "Default": denoise_bm3d(raw)}
    panels["conserve=8"] = denoise_bm3d(raw, conserve=8)
    save("spots", {title: image[:96, :96] for title, image in panels.items()}, 12, 42)


def ratios() -> None:
    """Each panel is the mean of 256 nuclei."""
    inside = np.hypot(*(np.indices((512, 512)) % 32 - 15.5)) < 9
    nuclei = gaussian_filter(1.0 * inside, 1.2)
    raw = recorded(truth := 0.2 + np.array([0.2 * nuclei, 2 * nuclei]))
    panels = {"Truth": truth[0], "Raw": raw[0], "Denoised alone": denoise_bm3d(raw[0])}
    panels["With a bright channel"] = denoise_bm3d(raw, channel_axis=0)[0]
    means = {title: image.reshape(16, 32, 16, 32).mean((0, 2)) for title, image in panels.items()}
    save("ratios", means, 0.1, 0.5)


def traces() -> None:
    """Each cell fires once. The plot has their mean response."""
    time, onsets = np.arange(64)[:, None, None], random.integers(16, 40, (8, 8))
    cells = np.hypot(*(np.indices((128, 128)) % 16 - 7.5)) < 4
    since = time - onsets.repeat(16, 0).repeat(16, 1)
    truth = 2 + 5 * cells * (1 + 0.3 * (since >= 0) * np.exp(-abs(since) / 6))
    raw, lags = recorded(truth), np.arange(-12, 22)
    figure = Figure((6.4, 3), 100, layout="constrained")
    axes = figure.subplots()
    movies = {"Truth": truth, "Raw": raw, "Default": denoise_stack(raw)}
    for name, movie in (movies | {"conserve=8": denoise_stack(raw, conserve=8)}).items():
        trace = np.array([movie[cells & (since == lag)].mean() for lag in lags])
        axes.plot(lags, trace - trace[:6].mean(), "k:" if name == "Truth" else "-", label=name)
    axes.set(xlabel="Frames since the onset", ylabel="Photons over the baseline")
    axes.legend(frameon=False)
    figure.savefig(IMAGES / "traces.png")


def page() -> None:
    down, across = np.indices((384, 384)) / 384 - 0.5
    body = np.hypot(down, across) < 0.38 + 0.06 * np.sin(3 * np.arctan2(down, across))
    points = (random.random(body.shape) < 0.003) * random.uniform(60, 400, body.shape)
    raw = recorded(5 + gaussian_filter(body * (20 + points), 1.3))
    with tempfile.TemporaryDirectory() as folder:
        assess(raw).save(path := Path(folder, "report.html"))
        flags = ["--headless", "--disable-gpu", "--disable-background-networking"]
        flags += ["--disable-component-update", "--hide-scrollbars", "--window-size=1060,1480"]
        flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        flags += [f"--user-data-dir={folder}", f"--screenshot={IMAGES / 'report.png'}"]
        browser = shutil.which("chromium") or "chromium"
        subprocess.run([browser, *flags, path.as_uri()], check=True, capture_output=True)


for draw in (spots, ratios, traces, page):
    draw()
