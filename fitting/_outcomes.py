"""Denoise simulated images with the noise network's models, to see what the judge should say."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from _chance import Image
from _examples import KINDS, Example, Shot, shoot
from _noises import Exposure, uneven
from _scenes import Scenes
from numpy.random import Generator

from napari_bm3d import NoiseModel, denoise_bm3d
from napari_bm3d._estimation.estimator import measure, white_floor
from napari_bm3d._estimation.judging import candidate_models, traits_of
from napari_bm3d._findings import TooSmall
from napari_bm3d._noise.parts import NoiseHints
from napari_bm3d._noise_network.network import WIDEST_CAUTION
from napari_bm3d._pipeline import Sample

#: The logarithms of the cautions that are tried.
CAUTIONS = np.array([-WIDEST_CAUTION, -0.25, 0, 0.13, 0.38, WIDEST_CAUTION])
_SIDE = 144  # of the part that is denoised
_KINDS = KINDS | {"colour": 20, "clean": 0.5}
_MADE_UNEVEN = 0.1  # of the planes, as the choice to follow uneven noise needs many examples
_MADE_UNLIKE = 0.4  # of the stacks
_SKIPPED = 0.3  # of plain white noise, which teaches least


def _unlike_planes(exposure: Exposure, rng: Generator) -> Exposure:
    """Give each plane its own level of noise, and often of signal, as unnamed channels have."""
    noisy, truth = exposure[:2]
    noise, signal = np.exp(rng.normal(0, rng.uniform(0.2, 1.2), (2, len(truth), 1, 1)))
    scaled = truth * (1, noise, signal)[rng.integers(3)]
    return exposure._replace(noisy=scaled + noise * (noisy - truth), truth=scaled)


def _outcomes(shot: Shot, rng: Generator) -> Iterator[Example]:
    exposure, axis = shot.exposure, 0 if shot.kind == "colour" else None
    if shot.kind == "grey" and rng.random() < _MADE_UNEVEN:
        exposure = uneven(exposure, rng)
    if shot.kind == "stack" and rng.random() < _MADE_UNLIKE:
        exposure = _unlike_planes(exposure, rng)
    sample = Sample.of(exposure.noisy, axis)
    model, noises = measure(sample, NoiseHints())
    top, left = (rng.integers(max(side - _SIDE, 0) + 1) for side in exposure.noisy.shape[1:])
    noisy, truth = (each[:3, top : top + _SIDE, left : left + _SIDE] for each in exposure[:2])
    error = float(np.mean((noisy - truth) ** 2))
    is_plain = model.spectrum is None and model.uneven is None and model.curve is None
    if (
        all(each.is_negligible for each in noises)
        or not error
        or (is_plain and rng.random() < _SKIPPED)
    ):
        return

    def gain(sigma: NoiseModel | float) -> float:
        result: Image = denoise_bm3d(noisy, sigma, axis, workers=1)
        return float(10 * np.log10(error / np.mean((result - truth) ** 2)))

    rival: NoiseModel | float = error**0.5 * (1 if exposure.is_white else 1.3)
    if exposure.is_white and exposure.form == "line":
        rival = NoiseModel(exposure.gain, error - exposure.gain * float(truth.mean()))
    models = candidate_models(model)
    gains = np.array([[gain(replace(m, caution=c)) for c in np.exp(CAUTIONS)] for m in models])
    best = max(gains.max(), gain(rival))
    floor = 0.0  # unused if the noise is white
    if model.spectrum is not None:
        white, _ = measure(sample, NoiseHints(assume="white"))
        floor = gain(replace(white_floor(model, white, sample.channels), uneven=None))
    for each, own in zip(models, gains, strict=True):
        traits = rng.choice(traits_of(each, noises))
        yield {
            "traits": traits,
            "gains": own.astype(np.float32),
            "floor": np.array(floor, np.float32),
            "has_floor": np.array(model.spectrum is not None),
            "best": np.array(best, np.float32),
        }


def try_out(scenes: Scenes, seed: int, count: int) -> Example:
    """Return outcomes: the dB gained at each caution, by the white floor, and by the best way."""
    rng, outcomes = np.random.default_rng([1, seed]), list[Example]()
    warnings.simplefilter("ignore")
    while len(outcomes) < count:
        with suppress(TooSmall):
            found = _outcomes(shoot(scenes, rng, _KINDS), rng)
            outcomes += [e for e in found if all(np.isfinite(each).all() for each in e.values())]
    return {name: np.array([each[name] for each in outcomes[:count]]) for name in outcomes[0]}
