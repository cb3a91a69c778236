"""Run the network with NumPy, and put its answer in the image's units."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from .._arrays import Floats, Matrix
from .._noise import BLOCK_SIDE, WHITE
from .features import Role, describe
from .network import FORMS, Backend, Outputs, forward, verdict
from .patches import Patches

_ROWS = 8  # at a time. BLAS would share a larger product among threads, and its bits with them.
_FLAT = 0.15  # the range of a log spectrum that changes no result
# Log-odds from which single photons are looked for, which costs only time. To miss them matters
# less where the reader has found a gain.
_MAY_BE_DIM, _MAY_BE_DIM_WITH_GAIN = -6, -3


@dataclass(frozen=True)
class Prediction:
    patches: Patches
    role: Role
    #: One of `FORMS`.
    form: str
    #: Relative variances with a mean of one, or None for white noise.
    spectrum: Matrix | None
    #: The variance at some brightnesses. Errors are relative, and as the reader expects them.
    knots: Matrix
    variances: Matrix
    errors: Matrix
    gain: float
    gain_error: float
    is_dim: bool
    #: For each patch: its variance, and how much of all that it holds is noise.
    local: Matrix
    local_errors: Matrix
    purity: Matrix
    #: [patch, order]: the picture's power in each of the finest differences, over the noise's.
    leaks: Matrix
    #: What the judge needs.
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
    matrix = matrix.astype(np.float32, copy=False)
    if values.ndim < 3:
        return np.asarray(np.einsum("...i,ij->...j", values, matrix))
    rows = values.reshape(-1, len(matrix))
    whole = len(rows) // _ROWS * _ROWS
    result = np.empty((len(rows), matrix.shape[1]), np.float32)
    groups = rows[:whole].reshape(-1, _ROWS, len(matrix))
    np.matmul(groups, matrix, out=result[:whole].reshape(-1, _ROWS, matrix.shape[1]))
    result[whole:] = _product(rows[whole:], matrix)
    return result.reshape(*values.shape[:-1], -1)


def _layer(name: str, _: int, values: Floats) -> Floats:
    result = _product(values, weights()[f"{name}.weight"])
    result += weights()[f"{name}.bias"]
    return result


def _pool(scores: Floats, values: Floats) -> Floats:
    return np.asarray(np.einsum("eph,epn->ehn", softmax(scores, axis=1), values))


NUMPY = Backend(np, _layer, _product, _pool, lambda x: np.maximum(x, 0), lambda x: x)


def predict(
    patches: Patches, assume: str, role: Role = Role.ALONE, beside: Matrix | None = None
) -> Prediction:
    rows, unit, knots = describe(patches, role, beside)
    assumed = np.array([[assume == "white", assume == "correlated"]], np.float32)
    said = Outputs(*(np.asarray(each[0], float) for each in forward(NUMPY, rows[None], assumed)))
    is_flat = said.whiteness > 0 or np.ptp(said.shape) < _FLAT
    is_white = assume == "white" or role == Role.MOSAIC or is_flat
    spectrum = np.ones(BLOCK_SIDE**2) if is_white else np.exp(said.shape)
    whitened = np.mean(np.exp(rows[:, 1 : BLOCK_SIDE**2]) / spectrum[1:], axis=1)
    unit *= spectrum.mean()
    forms = softmax(said.forms)
    # A simple form must be likelier than all the others after it.
    form = next(name for i, name in enumerate(FORMS) if forms[i] > forms[i + 1 :].sum())
    level = said.levels.mean()
    traits = [
        *forms,
        is_white,
        expit(said.whiteness),
        said.error + 2,
        said.benefit,
        (form == "line") * (said.gain_error + 2),
        (form == "line") * np.tanh((said.gain - said.levels[0] / 2) / 2 + 1) * 2,  # few photons
        np.log(spectrum.max()) / 2,
        np.log(spectrum.min()) / 4,
        np.ptp(said.levels) / 2,
        *np.arcsinh(np.quantile(np.log(whitened) - said.local, [0.05, 0.3, 0.7])),
        np.log(np.ptp(knots) / (unit * np.exp(level)) ** 0.5 + 0.01) / 3,
    ]
    return Prediction(
        patches,
        role,
        form,
        None if is_white else spectrum / spectrum.mean(),
        knots,
        unit * np.exp(said.levels),
        np.exp(said.level_errors),
        float((unit * spectrum.mean()) ** 0.5 * np.exp(said.gain)),
        float(np.exp(said.gain_error)),
        bool(said.dimness > (_MAY_BE_DIM_WITH_GAIN if form == "line" else _MAY_BE_DIM)),
        unit * np.exp(said.local),
        np.exp(said.local_errors),
        np.minimum(np.exp(said.local) / whitened, 1),
        np.exp(said.leaks),
        np.r_[traits, said.summary / 4].astype(np.float32),
    )


class Verdict(NamedTuple):
    caution: float
    #: How likely the result is to be bad, and about how many dB it loses to the best.
    risk: float
    loss: float


def judge(traits: Floats) -> Verdict:
    """Weigh the traits [channel, trait] of one model. Its most delicate channel decides."""
    cautions, odds, losses = verdict(NUMPY, traits)
    return Verdict(float(np.exp(cautions.min())), float(expit(odds.max())), float(losses.mean()))
