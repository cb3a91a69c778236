"""What denoising does to measurements, with and without `conserve`, and to whole analyses."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import _measurements as cases
import _studies as studies
import numpy as np
from _common import Image, parser
from _corpus import long_average
from _measurements import Measured
from _tables import Table
from numpy.random import Generator
from scipy import ndimage

from napari_bm3d import denoise_bm3d, denoise_stack


def shares(data: Path, table: Table) -> None:
    scene = long_average(data / "fmd/gt/Confocal_BPAE_G.tif")
    # The least dB by default and with `conserve`, and the least share by default.
    floors: dict[Callable[[Generator], Measured], tuple[float, float, float]] = {
        cases.spots: (17.5, 11.5, 0.3),
        partial(cases.ratios, true_ratio=0.05): (19.0, 16.0, 0.85),
        partial(cases.ratios, true_ratio=0.1): (19.0, 16.0, 0.85),
        partial(cases.ratios, true_ratio=0.3): (17.7, 15.5, 0.85),
        cases.transients: (17.2, 11.5, 0.75),
        cases.spikes: (15.0, 13.0, 0.75),
        cases.silent_cells: (0, 0, 0),
        partial(cases.colocalisation, scene=scene): (0, 8.5, 0.8),
    }
    for build, (*least_gains, least_share) in floors.items():
        case = build(np.random.default_rng(0))
        results = case.denoised(), case.denoised(conserve=case.width)
        raw, default, conserved = map(case.measure, (case.noisy, *results))
        for name in raw:
            table.cells(name, *(f"{each[name]:z.2f}" for each in (raw, default, conserved)))
            table.require(name, default[name], "<= 0.03" if "leak" in name else f">= {least_share}")
            limit = 0.15 if build is cases.silent_cells else 0.1  # which lose most by default
            table.require(f"{name}, conserved", abs(conserved[name] - raw[name]), f"<= {limit}")
        gains = list(map(case.gain, results))
        table.cells("*Noise removed*", "", *(f"{gain:.1f} dB" for gain in gains))
        for gain, least in zip(gains, least_gains, strict=True):
            table.require(f"{name}: dB", gain, f">= {least}")


def _peaks(image: Image) -> int:
    """Count as a spot detector does: peaks of a band-pass that stand five deviations out."""
    scores = ndimage.gaussian_filter(image, 1.3) - ndimage.gaussian_filter(image, 4)
    limit = 5 * 1.4826 * np.median(abs(scores))
    return int(np.sum((scores > limit) & (scores == ndimage.maximum_filter(scores, 5))))


def false_spots(table: Table) -> None:
    noisy, _ = cases.camera(np.full((768, 768), 20.0), np.random.default_rng(0))
    counts = map(_peaks, (noisy, denoise_bm3d(noisy), denoise_bm3d(noisy, conserve=8)))
    table.cells("Peaks of five deviations in an empty field of 768 x 768", *map(str, counts))


def _blurred(image: Image) -> Image:
    return np.asarray(ndimage.gaussian_filter(image, 1.3, axes=(-2, -1)))


def analyses(table: Table) -> None:
    table.start("Raw", "Gaussian blur", "Default", "`denoise_stack`", first="Analysis")
    floors: dict[Callable[[Generator, studies.Denoiser], dict[str, float]], tuple[str, ...]] = {
        partial(studies.molecules, pitch=28, side=512): (">= 0.9", ">= 0.75", "1.8 to 2.45"),
        partial(studies.molecules, pitch=112, side=1344): (">= 0.55", ">= 0.45", "1.8 to 4.2"),
        studies.empty_field: ("<= 10", "<= 0.035"),
        studies.nuclei: (">= 0.8",),
        studies.particles: (">= raw", "0.85 to 1.15"),
    }
    for study, bounds in floors.items():
        denoisers: list[studies.Denoiser] = [np.asarray, _blurred, denoise_bm3d]
        denoisers += [denoise_stack] if study is studies.particles else []
        columns = [study(np.random.default_rng(0), denoise) for denoise in denoisers]
        raw, _, default, *_ = columns
        for name, bound in zip(raw, bounds, strict=True):
            figures = (column[name] for column in columns)
            table.cells(name, *(f"{f:.2f}" if isinstance(f, float) else f"{f:,}" for f in figures))
            table.require(name, default[name], bound.replace("raw", str(raw[name])))


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    results = Table("Raw", "Default", "With `conserve`", first="Share that is found")
    shares(options.data, results)
    false_spots(results)
    analyses(results)
    results.finish(options)
