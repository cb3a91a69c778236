"""The reader's network, written once for NumPy, which runs it, and for PyTorch, which fits it.

Each patch is read, shown a summary of all, and read again, twice over. The answers are averages
over the patches that it trusts, with corrections.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._noise import BLOCK_SIDE
from .features import KNOTS
from .statistics import BANDS, ORDERS

WIDTH, SUMMARY = 64, 128
WIDEST_CAUTION = 0.8  # its logarithm
#: The forms of the variance as a function of the signal.
FORMS = "none", "constant", "line", "curve"
_COEFFICIENTS, _LEVELS, _HEADS = BLOCK_SIDE**2, 10, 4
# A row holds two log spectra, log levels, the patch's place among the knots, and other numbers.
_PLACE = 2 * _COEFFICIENTS + _LEVELS
_AC = (np.arange(_COEFFICIENTS) > 0)[:, None] / (_COEFFICIENTS - 1)


class Backend(NamedTuple):
    #: The module: NumPy or PyTorch.
    xp: Any
    #: Applies the linear layer of this name, which has this many outputs, along the last axis.
    layer: Callable[[str, int, Any], Any]
    #: Multiplies along the last axis by a constant matrix.
    product: Callable[[Any, Any], Any]
    #: Takes [example, patch, head] and [example, patch, n] to [example, head, n], by a softmax.
    pool: Callable[[Any, Any], Any]
    relu: Callable[[Any], Any]
    #: Keeps the fit from changing a value for the sake of what follows it.
    fixed: Callable[[Any], Any]


class Outputs(NamedTuple):
    """Variances are logarithms over the description's unit; so are the errors that it expects."""

    #: The spectrum, whose mean without the first coefficient is one, and the level at each knot.
    shape: Any
    levels: Any
    level_errors: Any
    #: If the law is a line: the gain over the unit's root.
    gain: Any
    gain_error: Any
    #: Log-odds: of each of the `FORMS`, of white noise, and that many pixels saw no photon.
    forms: Any
    whiteness: Any
    dimness: Any
    #: The error of level and spectrum together, and what an ideal filter would gain.
    error: Any
    benefit: Any
    #: For each patch: its own level, and the share of the picture in each of the `ORDERS`.
    local: Any
    local_errors: Any
    leaks: Any
    #: All that it has made of the image.
    summary: Any


def forward(backend: Backend, rows: Any, assumed: Any) -> Outputs:
    """Read rows [example, patch, number]. `assumed` is [example, 2]: white, or correlated."""
    xp, layer, product, pool, relu, fixed = backend

    def join(*parts: Any) -> Any:
        return xp.concatenate(parts, axis=-1)

    def log_mean(logs: Any, weights: Any = _AC) -> Any:
        return xp.log(product(xp.exp(logs), weights))

    def summarise(name: str, each: Any) -> Any:
        pooled = pool(layer(f"{name}.attention", _HEADS, each) - energy / 2, each)
        return join(pooled.reshape(len(each), -1), each.mean(axis=1), assumed)

    own, other = rows[..., :_COEFFICIENTS], rows[..., _COEFFICIENTS : 2 * _COEFFICIENTS]
    finest, place = rows[..., 2 * _COEFFICIENTS : _PLACE], rows[..., _PLACE, None]
    energy, high = log_mean(own), product(own, BANDS[:, 2:3])
    seen = join(
        (own - energy) / 3,
        xp.arcsinh(product(other - own, BANDS)),
        xp.arcsinh(finest - high),
        energy / 3,
        high / 4,
        rows[..., _PLACE:],
    )
    each = relu(layer("first", WIDTH, seen))
    each = each + relu(layer("second", WIDTH, each))
    for name in ("third", "fourth"):
        context = relu(layer(f"{name}.summary", WIDTH, summarise(name, each)))
        context = layer(f"{name}.context", WIDTH, context)
        each = each + relu(layer(name, WIDTH, each) + context[:, None])

    trust = layer("trust", 3, each)
    logs = own + (other - own) * (0.5 + 0.5 * xp.tanh(trust[..., 1:2] - 1))
    pooled = pool(trust[..., :1] - energy, join(logs - log_mean(logs), each))[:, 0]
    spectrum = pooled[:, :_COEFFICIENTS]
    hidden = join(spectrum / 3, pooled[:, _COEFFICIENTS:], each.mean(axis=1), context, assumed)
    hidden = relu(layer("spectrum", SUMMARY, hidden))
    change = layer("shape", _COEFFICIENTS + 1, hidden)
    shape = spectrum * (1 + xp.tanh(change[:, -1:] + 0.5)) * 0.7 + change[:, :-1]
    shape = xp.clip(shape - log_mean(xp.clip(shape, -30, 30)), -14, 7)

    # Each band, over this spectrum, is a candidate for the patch's level.
    bands = [log_mean(spectra - shape[:, None], BANDS[:, :3]) for spectra in (own, other)]
    candidates = join(*bands, finest[..., :8])
    shown = xp.arcsinh(2 * (join(*bands) - bands[0][..., 1:2]))
    each = relu(layer("fifth", WIDTH, join(each, shown)) + layer("told", WIDTH, hidden)[:, None])
    outputs = layer("patch", 17 + len(ORDERS), each)
    shares = xp.exp(xp.clip(outputs[..., :14], -15, 15))
    local = (shares * candidates).sum(axis=-1) / shares.sum(axis=-1) + outputs[..., 14]

    distances = abs(product(join(place, place * 0 + 1), np.array([KNOTS * 0 + 1, -KNOTS])))
    scores = outputs[..., 16:17] + trust[..., 2:] - outputs[..., 15:16] - 24 * distances
    at_knots = pool(scores, join(local[..., None], place, outputs[..., 15:16], each[..., :12]))
    levels = at_knots[..., 0]
    middle = levels.mean(axis=-1, keepdims=True)
    seen = join(levels - middle, middle / 4, at_knots[..., 1:].reshape(len(each), -1))
    summary = relu(layer("law", SUMMARY, join(seen, hidden, each.mean(axis=1))))
    summary = summary + relu(layer("inner", SUMMARY, summary))
    knots = len(KNOTS)
    last = layer("last", knots + 7, summary)
    errors = layer("errors", knots + 3, summary)
    return Outputs(
        shape,
        levels + last[:, :knots],
        errors[:, :knots] - 2,
        last[:, knots] + fixed(middle[:, 0]) / 2 - 2,
        errors[:, knots],
        last[:, knots + 1 : knots + 5],
        last[:, knots + 5],
        last[:, knots + 6],
        errors[:, knots + 1] - 2,
        errors[:, knots + 2],
        local,
        outputs[..., 15] - 1,
        outputs[..., 17:] - 2,
        summary,
    )


def verdict(backend: Backend, traits: Any) -> tuple[Any, Any, Any]:
    """Return the best caution's logarithm; with it, the log-odds of a bad result and the loss."""
    outputs = backend.layer("verdict", 3, backend.relu(backend.layer("judge", 64, traits)))
    return backend.xp.tanh(outputs[:, 0]) * WIDEST_CAUTION, outputs[:, 1], outputs[:, 2]
