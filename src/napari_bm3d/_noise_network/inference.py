"""Run the noise network and the judge with NumPy, and convert their outputs from logarithms.

The judge is a second, smaller network, which predicts how well denoising with an estimate will go.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from .._arrays import Floats, Matrix
from .._noise import BLOCK_SIDE, WHITE
from .features import Role, extract_features
from .network import FORMS, Backend, Outputs, forward, verdict
from .patches import Patches

# BLAS would split a larger product among threads, and the rounding would depend on their number.
_ROWS_AT_ONCE = 8
# A log spectrum with a smaller range than this counts as white: it would denoise no differently.
_FLAT_RANGE = 0.15


@dataclass(frozen=True)
class Prediction:
    """The noise of one channel according to the network, in the image's units."""

    patches: Patches
    role: Role
    #: For each patch, the change to the next plane over the root of two, if that is its companion.
    changes: Matrix | None
    #: How the variance depends on the signal: one of `FORMS`.
    form: str
    #: Relative variances with a mean of one, or None for white noise.
    spectrum: Matrix | None
    #: The spectral density in each coarse band on that scale, or None for white noise.
    coarse: Matrix | None
    #: The brightnesses at which the variance is predicted.
    knots: Matrix
    #: The variance at each knot.
    variances: Matrix
    #: The network's guess of each variance's relative error. The other errors are of this kind too.
    errors: Matrix
    #: The slope of the variance over the signal, if `form` is "line".
    gain: float
    gain_error: float
    #: Whether many pixels have seen no photon, and the steps of single photons can be seen.
    is_dim: bool
    #: The noise variance of each patch.
    patch_variances: Matrix
    patch_errors: Matrix
    #: The fraction of each patch's power that is noise.
    purity: Matrix
    #: [patch, order]: the relative bias of the variance in finite differences of that order. The
    #: orders of the pixels come first, and then those of the `changes`.
    leaks: Matrix
    #: The input features of the judge.
    traits: Floats

    @property
    def coefficient_variances(self) -> Matrix:
        """The noise in each coefficient of a block's DCT, at the patches' typical brightness."""
        logarithms = np.interp(self.patches.brightness, self.knots, np.log(self.variances))
        spectrum = WHITE if self.spectrum is None else self.spectrum
        return np.asarray(np.exp(logarithms.mean()) * spectrum)


@cache
def weights() -> dict[str, Floats]:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


def _product(values: Floats, matrix: NDArray[Any]) -> Floats:
    """Return `values @ matrix`, with the same bits for any number of BLAS threads."""
    matrix = matrix.astype(np.float32, copy=False)
    if values.ndim < 3:
        return np.asarray(np.einsum("...i,ij->...j", values, matrix))
    rows = values.reshape(-1, len(matrix))
    grouped = len(rows) // _ROWS_AT_ONCE * _ROWS_AT_ONCE
    result = np.empty((len(rows), matrix.shape[1]), np.float32)
    groups = rows[:grouped].reshape(-1, _ROWS_AT_ONCE, len(matrix))
    np.matmul(groups, matrix, out=result[:grouped].reshape(-1, _ROWS_AT_ONCE, matrix.shape[1]))
    result[grouped:] = _product(rows[grouped:], matrix)
    return result.reshape(*values.shape[:-1], -1)


def _layer(name: str, _: int, values: Floats) -> Floats:
    result = _product(values, weights()[f"{name}.weight"])
    result += weights()[f"{name}.bias"]
    return result


def _pool(scores: Floats, values: Floats) -> Floats:
    return np.asarray(np.einsum("eph,epn->ehn", softmax(scores, axis=1), values))


NUMPY = Backend(np, _layer, _product, _pool, lambda x: np.maximum(x, 0), lambda x: x)


def _frame_traits(patches: Patches, changes: Matrix | None, variances: Matrix) -> Matrix:
    """Say how alike a stack's frames are, and whether they differ by just the predicted noise."""
    changed = np.zeros(len(variances)) if changes is None else changes.var(axis=(1, 2))
    has_change = changed > 0  # neither missing nor constant
    if not has_change.any():
        return np.zeros(3)
    share, ratio = (
        np.log(np.median(changed[has_change] / each[has_change]))
        for each in (patches.pixels.var(axis=(1, 2)), variances)
    )
    likeness = np.tanh(max(-share, 0))
    return np.asarray(
        np.array([1, np.tanh(2 * ratio), np.exp(-8 * ratio**2)]) * float(3 * likeness)
    )


def predict(
    patches: Patches,
    surroundings: Matrix,
    assume: str,
    role: Role = Role.ALONE,
    companions: Matrix | None = None,
) -> Prediction:
    rows, unit, knots = extract_features(patches, surroundings, role, companions)
    assumed = np.array([[assume == "white", assume == "correlated"]], np.float32)
    outputs = Outputs(
        *(np.asarray(batch[0], float) for batch in forward(NUMPY, rows[None], assumed))
    )
    forms = softmax(outputs.forms)
    # Take the simplest form that is likelier than all the more complex ones together.
    form = next(name for i, name in enumerate(FORMS) if forms[i] > forms[i + 1 :].sum())
    # White noise lets a regression refine a line. A curve has no such gain, and needs higher odds.
    is_flat = outputs.whiteness > (form == "curve")
    is_flat |= np.ptp(np.r_[outputs.shape, outputs.coarse]) < _FLAT_RANGE
    is_white = assume == "white" or role == Role.MOSAIC or is_flat
    spectrum = np.ones(BLOCK_SIDE**2) if is_white else np.exp(outputs.shape)
    # Each patch's mean AC power, after dividing by the noise spectrum.
    whitened = np.mean(np.exp(rows[:, 1 : BLOCK_SIDE**2]) / spectrum[1:], axis=1)
    unit *= spectrum.mean()
    level, patch_variances = outputs.levels.mean(), unit * np.exp(outputs.local)
    changes = companions if role == Role.STACK else None
    traits = [  # the offsets and divisors bring each to about unit size
        *forms,
        is_white,
        expit(outputs.whiteness),
        outputs.error + 2,
        outputs.benefit,
        (form == "line") * (outputs.gain_error + 2),
        # High where the darkest knot has few photons.
        (form == "line") * np.tanh((outputs.gain - outputs.levels[0] / 2) / 2 + 1) * 2,
        np.log(spectrum.max()) / 2,
        np.log(spectrum.min()) / 4,
        np.ptp(outputs.levels) / 2,
        *np.arcsinh(np.quantile(np.log(whitened) - outputs.local, [0.05, 0.3, 0.7])),
        np.log(np.ptp(knots) / (unit * np.exp(level)) ** 0.5 + 0.01) / 3,
        *_frame_traits(patches, changes, patch_variances),
    ]
    return Prediction(
        patches,
        role,
        changes,
        form,
        None if is_white else spectrum / spectrum.mean(),
        None if is_white else np.exp(outputs.coarse) / spectrum.mean(),
        knots,
        unit * np.exp(outputs.levels),
        np.exp(outputs.level_errors),
        float((unit * spectrum.mean()) ** 0.5 * np.exp(outputs.gain)),
        float(np.exp(outputs.gain_error)),
        bool(outputs.dimness > 0),
        patch_variances,
        np.exp(outputs.local_errors),
        np.minimum(np.exp(outputs.local) / whitened, 1),
        np.exp(outputs.leaks),
        np.r_[traits, outputs.summary / 4].astype(np.float32),
    )


class Verdict(NamedTuple):
    #: The factor on sigma that should denoise best.
    caution: float
    #: Whether it is likely to cost less to warn, and to remove only the white floor.
    is_doubtful: bool
    #: About how many dB the result is under the best one that could be had.
    loss: float


def judge(traits: Floats, *, is_shared: bool = False) -> Verdict:
    """Judge traits [channel, trait]. Take the lowest caution, any doubt and the mean loss.

    Channels that share their noise each give an opinion of one caution, so there it is the mean.
    """
    cautions, odds, losses = verdict(NUMPY, traits)
    caution = cautions.mean() if is_shared else cautions.min()
    return Verdict(float(np.exp(caution)), bool(odds.max() > 0), float(losses.mean()))
