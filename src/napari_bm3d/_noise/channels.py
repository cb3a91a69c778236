"""Derive noise models from others: for one channel, for several together, and for binned pixels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Matrix
from .model import NoiseModel, laws_of
from .parts import Law
from .spectra import (
    SPECTRUM_SIZE,
    binned_density,
    coarse_levels,
    coefficient_covariances,
    dct_matrix,
)

_PER_CHANNEL = "gain", "variance", "read_noise", "level", "spectrum", "coarse", "curve", "marks"


def channel_of(model: NoiseModel, channel: int) -> NoiseModel:
    if len(model.gain) == 1:
        return model
    sliced: dict[str, Any] = {
        name: values[channel : channel + 1]
        for name in _PER_CHANNEL
        if (values := getattr(model, name)) is not None
    }
    return replace(model, correlation=None, **sliced)


def with_variances(model: NoiseModel, laws: Sequence[Law]) -> NoiseModel:
    """Return the model with the variances of these laws, one for each channel."""
    names = "gain", "variance", "read_noise", "level", "curve"
    fields: dict[str, Any] = {name: [getattr(law, name) for law in laws] for name in names}
    return replace(model, **fields)


def _union(choices: set[str | None]) -> str | None:
    """Merge the channels' values of `uneven` or `stripes`: differing choices give "both"."""
    given = choices - {None}
    return "both" if len(given) > 1 else next(iter(given), None)


def coarse_table(laws: Sequence[Law]) -> Matrix | None:
    """Return [channel, band], or None if no channel knows its coarse levels."""
    are_known = any(law.coarse is not None for law in laws)
    return np.array([law.coarse_levels for law in laws]) if are_known else None


def joined_model(models: Sequence[NoiseModel]) -> NoiseModel:
    """Join models of one channel each. Fields that are not per channel are merged."""
    if len(models) == 1:
        return models[0]
    white = np.ones((SPECTRUM_SIZE, SPECTRUM_SIZE))
    spectra = [white if model.spectrum is None else model.spectrum[0] for model in models]
    patterns = {model.pattern for model in models}
    return NoiseModel(
        [model.gain[0] for model in models],
        [model.variance[0] for model in models],
        read_noise=[model.read_noise[0] for model in models],
        level=[model.level[0] for model in models],
        spectrum=spectra if any(model.spectrum for model in models) else None,
        coarse=coarse_table([laws_of(model, 1)[0] for model in models]),
        strength=models[0].strength,
        curve=[model.curve[0] if model.curve else () for model in models],
        marks=[model.marks[0] if model.marks else () for model in models],
        uneven=_union({model.uneven for model in models}),
        pattern=patterns.pop() if len(patterns) == 1 else None,
        binning=np.max([model.binning for model in models], axis=0).tolist(),
        caution=float(np.median([model.caution for model in models])),
        unsure=any(model.unsure for model in models),
        hot_pixels=any(model.hot_pixels for model in models),
        stripes=_union({model.stripes for model in models}),
        suspected=sorted({fault for model in models for fault in model.suspected}),
    )


def halved_model(model: NoiseModel) -> NoiseModel:
    """Return the model of the image after binning: each new pixel is the mean of 2 x 2."""
    factors, spectra, coarse = np.full(len(model.gain), 0.25), None, None
    if model.spectrum is not None:
        densities = [binned_density(law.density, (2, 2)) for law in laws_of(model, len(factors))]
        basis = dct_matrix(SPECTRUM_SIZE)
        spectra = np.array([coefficient_covariances(d, basis, 1)[0, 0] for d in densities])
        factors = spectra.mean(axis=(1, 2))
        if model.coarse is not None:
            coarse = tuple(coarse_levels(density / density.mean()) for density in densities)
    return replace(
        model,
        gain=tuple(factors * model.gain),
        variance=tuple(factors * model.variance),
        read_noise=tuple(factors**0.5 * model.read_noise),
        spectrum=None if spectra is None else tuple(spectra),
        coarse=coarse,
        marks=None,
        curve=None,  # a channel with a curve never uses its binned result, so any noise will do
    )
