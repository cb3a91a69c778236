"""Models made from others: of one channel, of several together, and of binned pixels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .model import NoiseModel
from .spectra import (
    SPECTRUM_SIZE,
    binned_density,
    coefficient_covariances,
    dct_matrix,
    power_density,
)

_PER_CHANNEL = "gain", "variance", "read_noise", "level", "spectrum", "curve", "marks"


def channel_of(model: NoiseModel, channel: int) -> NoiseModel:
    if len(model.gain) == 1:
        return model
    own: dict[str, Any] = {
        name: values[channel : channel + 1]
        for name in _PER_CHANNEL
        if (values := getattr(model, name)) is not None
    }
    return replace(model, correlation=None, **own)


def _union(choices: set[str | None]) -> str | None:
    found = choices - {None}
    return "both" if len(found) > 1 else next(iter(found), None)


def joined_model(models: Sequence[NoiseModel]) -> NoiseModel:
    """Join models of one channel each. What a model holds only once covers all of them."""
    if len(models) == 1:
        return models[0]
    white = np.ones((SPECTRUM_SIZE, SPECTRUM_SIZE))
    spectra = [white if each.spectrum is None else each.spectrum[0] for each in models]
    patterns = {each.pattern for each in models}
    return NoiseModel(
        [each.gain[0] for each in models],
        [each.variance[0] for each in models],
        read_noise=[each.read_noise[0] for each in models],
        level=[each.level[0] for each in models],
        spectrum=spectra if any(each.spectrum for each in models) else None,
        strength=models[0].strength,
        curve=[each.curve[0] if each.curve else () for each in models],
        marks=[each.marks[0] if each.marks else () for each in models],
        uneven=_union({each.uneven for each in models}),
        pattern=patterns.pop() if len(patterns) == 1 else None,
        binning=np.max([each.binning for each in models], axis=0).tolist(),
        caution=float(np.median([each.caution for each in models])),
        unsure=any(each.unsure for each in models),
        hot_pixels=any(each.hot_pixels for each in models),
        stripes=_union({each.stripes for each in models}),
        suspected=sorted({fault for each in models for fault in each.suspected}),
    )


def halved_model(model: NoiseModel) -> NoiseModel:
    """Return the noise of the means of 2 x 2 pixels."""
    factors, spectra = np.full(len(model.gain), 0.25), None
    if model.spectrum is not None:
        densities = [power_density(np.divide(each, np.mean(each))) for each in model.spectrum]
        basis = dct_matrix(SPECTRUM_SIZE)
        spectra = np.array(
            [coefficient_covariances(binned_density(d, (2, 2)), basis, 1)[0, 0] for d in densities]
        )
        factors = spectra.mean(axis=(1, 2))
    return replace(
        model,
        gain=tuple(factors * model.gain),
        variance=tuple(factors * model.variance),
        read_noise=tuple(factors**0.5 * model.read_noise),
        spectrum=None if spectra is None else tuple(spectra),
        marks=None,
        curve=None,  # such channels are never mixed, so any noise will do
    )
