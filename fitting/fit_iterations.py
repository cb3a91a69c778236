"""Deconvolve simulated recordings, fit the judge of the trial on them, and write its weights."""

import argparse
import tempfile
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
from _blur_recordings import Recording, recording
from _chance import Image
from _examples import Example
from _gathering import AT_ONCE, gathered
from _scenes import Scenes, load_sources

from napari_bm3d import _deconvolution, estimate_noise
from napari_bm3d._deconvolution.judging import Judge
from napari_bm3d._deconvolution.scoring import COUNTS, Fit, kept_rows
from napari_bm3d._deconvolution.trial import NARROWING, narrowed
from napari_bm3d._pipeline import Sample
from napari_bm3d._psf import checked_psfs
from napari_bm3d._threads import thread_pool

WEIGHTS = Path(_deconvolution.__file__).with_name("weights.npz")
_KINDS = {"usual": 7500, "hazy": 500, "clean": 1000, "coarse": 500}  # recordings of each kind
_SLOW_WEIGHT = 4  # hazy and coarse stacks are slow to make, so each counts this many times
_WIDTHS = 6  # the most widths of one PSF that are tried


def _padded(values: list[Image], length: int) -> Image:
    """Stack the values, and fill up with NaN."""
    filled = np.full((length, *np.shape(values[0])), np.nan, np.float32)
    filled[: len(values)] = values
    return filled


def _example(case: Recording) -> Example:
    """Narrow the PSF until it is too narrow, and note the true gain of every count, in dB."""
    operation = _deconvolution.Deconvolution(checked_psfs(case.psf))
    with thread_pool(1, case.image.size, progress=False) as pool:
        trial = operation.trial(Sample.of(case.image, None), 0, estimate_noise(case.image), pool)
        fits = [trial.best_model()]
        for step in range(1, int(np.clip(3 - np.log(case.excess) / np.log(NARROWING), 2, _WIDTHS))):
            fits.append(trial.scorer.fit(narrowed(fits[0].channel, NARROWING**step)))
    risks, denoised = trial.scorer.denoised()
    judge, problem = Judge(risks, denoised), trial.crops[0].runs[0].problem
    truth, image = (kept_rows([problem.in_pedestals(each)]) for each in (case.truth, case.image))

    def gain(rows: Image) -> Image:
        errors = [np.nanmean(np.square(each - truth)) for each in (image, rows)]
        return np.asarray(10 * np.log10(errors[0] / errors[1]))

    def by_count(values: list[Image]) -> Image:
        return _padded(values, len(COUNTS))

    def features(rivals: list[Fit | None]) -> Image:
        rows = map(judge.features, fits, range(len(fits)), rivals)
        return _padded([by_count(list(each)) for each in rows], _WIDTHS)

    return {
        "alone": features([None] * len(fits)),
        "paired": features([*fits[1:], None]),
        "gains": _padded([by_count(list(map(gain, f.results.values()))) for f in fits], _WIDTHS),
        "enough": _padded([np.array(COUNTS.index(fit.enough)) for fit in fits], _WIDTHS),
        "denoised": gain(denoised),
        "excess": np.array(case.excess, np.float32),
    }


@cache
def _scenes(data: Path) -> Scenes:
    return Scenes(load_sources(data / "scenes"))


def _examples(data: Path, kind: str, seed: int) -> Example:
    warnings.simplefilter("ignore")
    rng, examples = np.random.default_rng([seed, 0xB1 + list(_KINDS).index(kind)]), list[Example]()
    while len(examples) < AT_ONCE:
        with suppress(ValueError):  # a bead may be refused
            examples.append(_example(recording(_scenes(data), rng, kind)))
    return {name: np.array([each[name] for each in examples]) for name in examples[0]}


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--data", type=Path, required=True, help="the folder that holds `scenes`"
    )
    arguments.add_argument("--work", type=Path, help="keep the examples here, and go on from them")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = options.work or Path(scratch)
        parts = []
        for kind, count in _KINDS.items():
            part = gathered(partial(_examples, options.data, kind), count, work / kind)
            parts += [part] * (_SLOW_WEIGHT if kind in ("hazy", "coarse") else 1)
        examples = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        from _iteration_training import fit_judge  # the workers need no PyTorch

        weights = fit_judge(examples)
    np.savez(WEIGHTS, allow_pickle=False, **weights)


if __name__ == "__main__":
    main()
