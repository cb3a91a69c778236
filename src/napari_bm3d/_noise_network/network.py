"""The noise network and the judge, written once for NumPy (to run) and PyTorch (to fit).

Each patch is embedded, and then updated twice with an attention-pooled summary of all patches. The
noise spectrum, and the variance at each of a few brightnesses (the knots), are attention-weighted
means over the patches, plus learnt corrections.

The judge is a second, smaller network. It predicts the caution, which is the factor on sigma that
denoises best, and how good the result will be.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._noise import BLOCK_SIDE, COARSE_PERIODS
from .features import KNOTS
from .statistics import BANDS, ORDERS

WIDTH = 96  # of the layers that act on each patch
SUMMARY = 128  # the width of the layers that act on the whole sample
WIDEST_CAUTION = 0.8  # the largest absolute logarithm of a caution
#: The forms of the variance as a function of the signal.
FORMS = "none", "constant", "line", "curve"
_HEADS = 4  # of attention
_COEFFICIENTS = BLOCK_SIDE**2
_ESTIMATES, _COARSE = 14, 4
_CANDIDATES = 6 + _ESTIMATES - 2  # for a patch's variance: bands, and all but two of the estimates
# A row of features holds the log DCT powers of the patch and of its companion (see `Role`),
# `_ESTIMATES` log estimates of the variance, `_COARSE` log powers of the patch's surroundings, its
# position among the knots, and the rest.
_POSITION = 2 * _COEFFICIENTS + _ESTIMATES + _COARSE
_AC = (np.arange(_COEFFICIENTS) > 0)[:, None] / (_COEFFICIENTS - 1)  # weights of a mean without DC


class Backend(NamedTuple):
    #: The module: NumPy or PyTorch.
    xp: Any
    #: `layer(name, number of outputs, values)` applies a linear layer along the last axis.
    layer: Callable[[str, int, Any], Any]
    #: Multiplies along the last axis by a constant matrix.
    product: Callable[[Any, Any], Any]
    #: Attention: from scores [example, patch, head] and [example, patch, n] to [example, head, n].
    pool: Callable[[Any, Any], Any]
    relu: Callable[[Any], Any]
    #: Stops the gradient.
    detach: Callable[[Any], Any]


class Outputs(NamedTuple):
    """All but `summary` are logarithms. Variances are relative to the features' `unit`."""

    #: The noise spectrum, scaled so that its AC coefficients have a mean of one.
    shape: Any
    #: The spectral density in each coarse band, on the scale of `shape`.
    coarse: Any
    #: The variance at each knot.
    levels: Any
    level_errors: Any
    #: If the variance is a line: its slope, divided by the square root of `unit`.
    gain: Any
    gain_error: Any
    #: The logit of each of the `FORMS`.
    forms: Any
    #: The log-odds that the noise is white.
    whiteness: Any
    #: The log-odds that a large part of the pixels saw no photon.
    dimness: Any
    #: The expected error of the variances and the spectrum together.
    error: Any
    #: The fraction of the noise that an ideal filter leaves, so lower is better.
    benefit: Any
    #: The variance of each patch.
    local: Any
    local_errors: Any
    #: The relative bias of the variance in each patch's finite differences of the `ORDERS`, and
    #: then in those of its companion, if that is the change to the next plane.
    leaks: Any
    #: The last hidden layer, which the judge gets.
    summary: Any


def forward(backend: Backend, rows: Any, assumed: Any) -> Outputs:
    """Run the noise network on `rows`, which is [example, patch, feature].

    `assumed` is [example, 2]: whether the user said that the noise is white, or correlated.
    """
    xp, layer, product, pool, relu, detach = backend

    def join(*arrays: Any) -> Any:
        return xp.concatenate(arrays, axis=-1)

    def log_mean(logs: Any, weights: Any = _AC) -> Any:
        return xp.log(product(xp.exp(logs), weights))

    def summarise(name: str, embedded: Any) -> Any:
        pooled = pool(layer(f"{name}.attention", _HEADS, embedded) - energy / 2, embedded)
        return join(pooled.reshape(len(embedded), -1), embedded.mean(axis=1), assumed)

    powers, companion = rows[..., :_COEFFICIENTS], rows[..., _COEFFICIENTS : 2 * _COEFFICIENTS]
    estimates, position = rows[..., 2 * _COEFFICIENTS : _POSITION], rows[..., _POSITION, None]
    energy, high = log_mean(powers), product(powers, BANDS[:, 2:3])
    surroundings = estimates[..., _ESTIMATES:]
    inputs = join(
        (powers - energy) / 3,
        xp.arcsinh(product(companion - powers, BANDS)),
        xp.arcsinh(estimates - high),
        xp.arcsinh(surroundings - log_mean(powers, BANDS[:, :1])),
        energy / 3,
        high / 4,
        rows[..., _POSITION:],
    )
    embedded = relu(layer("first", WIDTH, inputs))
    embedded = embedded + relu(layer("second", WIDTH, embedded))
    for name in ("third", "fourth"):
        context = relu(layer(f"{name}.summary", WIDTH, summarise(name, embedded)))
        context = layer(f"{name}.context", WIDTH, context)
        embedded = embedded + relu(layer(name, WIDTH, embedded) + context[:, None])

    # The spectrum: a corrected mean over the patches that look most like pure noise.
    # Columns of `trust`: attention for the spectrum, the companion's weight, attention for knots.
    trust = layer("trust", 3, embedded)
    logs = powers + (companion - powers) * (0.5 + 0.5 * xp.tanh(trust[..., 1:2] - 1))
    pooled = pool(trust[..., :1] - energy, join(logs - log_mean(logs), embedded))[:, 0]
    spectrum = pooled[:, :_COEFFICIENTS]
    hidden = join(spectrum / 3, pooled[:, _COEFFICIENTS:], embedded.mean(axis=1), context, assumed)
    hidden = relu(layer("spectrum", SUMMARY, hidden))
    change = layer("shape", _COEFFICIENTS + 1, hidden)
    shape = spectrum * (1 + xp.tanh(change[:, -1:] + 0.5)) * 0.7 + change[:, :-1]
    shape = xp.clip(shape - log_mean(xp.clip(shape, -30, 30)), -14, 7)

    # A patch's variance: a weighted mean of candidates, such as its bands divided by the spectrum.
    bands = [log_mean(spectra - shape[:, None], BANDS[:, :3]) for spectra in (powers, companion)]
    candidates = join(*bands, estimates[..., : _ESTIMATES - 2])
    band_ratios = xp.arcsinh(2 * (join(*bands) - bands[0][..., 1:2]))
    embedded = relu(
        layer("fifth", WIDTH, join(embedded, band_ratios)) + layer("told", WIDTH, hidden)[:, None]
    )
    # Columns: the candidates' weights, a correction, the error, attention for the knots, twice for
    # the coarse bands, and the leaks.
    outputs = layer("patch", _CANDIDATES + 5 + 2 * len(ORDERS), embedded)
    shares, outputs = (
        xp.exp(xp.clip(outputs[..., :_CANDIDATES], -15, 15)),
        outputs[..., _CANDIDATES:],
    )
    local = (shares * candidates).sum(axis=-1) / shares.sum(axis=-1) + outputs[..., 0]

    # The variance at each knot: a corrected mean over the patches of about that brightness.
    # `distances` is |position - knot|, as a product so that the backend converts the constants.
    distances = abs(product(join(position, position * 0 + 1), np.array([KNOTS * 0 + 1, -KNOTS])))
    scores = outputs[..., 2:3] + trust[..., 2:] - outputs[..., 1:2] - 24 * distances
    at_knots = pool(scores, join(local[..., None], position, outputs[..., 1:2], embedded[..., :12]))
    levels = at_knots[..., 0]
    middle = levels.mean(axis=-1, keepdims=True)
    inputs = join(levels - middle, middle / 4, at_knots[..., 1:].reshape(len(embedded), -1))
    summary = relu(layer("law", SUMMARY, join(inputs, hidden, embedded.mean(axis=1))))
    summary = summary + relu(layer("inner", SUMMARY, summary))

    # The coarse bands: a correction of the spectrum's lowest waves, from the plainest surroundings.
    excess = surroundings - detach(local[..., None])
    plainest = pool(outputs[..., 3:5] - excess[..., ::2], join(excess / 2, embedded[..., -12:]))
    lowest = (shape[:, 1:2] + shape[:, BLOCK_SIDE : BLOCK_SIDE + 1]) / 2
    inputs = join(plainest.reshape(len(embedded), -1), lowest, shape[:, :1], summary)
    coarse = lowest + layer("coarse", len(COARSE_PERIODS), relu(layer("wide", 64, inputs)))

    knots = len(KNOTS)
    last = layer("last", knots + 7, summary)
    errors = layer("errors", knots + 3, summary)
    return Outputs(
        shape,
        xp.clip(coarse, -6, 8),
        levels + last[:, :knots],
        errors[:, :knots] - 2,
        last[:, knots] + detach(middle[:, 0]) / 2 - 2,
        errors[:, knots],
        last[:, knots + 1 : knots + 5],
        last[:, knots + 5],
        last[:, knots + 6],
        errors[:, knots + 1] - 2,
        errors[:, knots + 2],
        local,
        outputs[..., 1] - 1,
        outputs[..., 5:] - 2,
        summary,
    )


def verdict(backend: Backend, traits: Any) -> tuple[Any, Any, Any]:
    """Run the judge. Return the best log caution, the log-odds for doubt, and the dB lost."""
    outputs = backend.layer("verdict", 3, backend.relu(backend.layer("judge", 64, traits)))
    return backend.xp.tanh(outputs[:, 0]) * WIDEST_CAUTION, outputs[:, 1], outputs[:, 2]
