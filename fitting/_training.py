"""Fit the noise network and the judge with PyTorch."""

from collections.abc import Callable

import numpy as np
import torch
from _chance import Image, between
from _examples import Example
from _outcomes import CAUTIONS
from _soap import new_state, soap_step
from torch import Tensor
from torch.nn import functional

from napari_bm3d._estimation.judging import IS_CURVE, IS_SHARED, IS_WHITE
from napari_bm3d._noise_network.network import FORMS, Backend, Outputs, forward, verdict

_BATCH = 48
_LEAST_PATCHES = 56  # a step sees a part of each example
# Noise that is left costs a few dB, and the user sees it. Structure that is erased costs tens, and
# looks fine. So each dB under the input costs the second of these, beside the first that each dB
# under the best result costs.
_REGRET, _ERASING = 0.2, 2.0
_UNFORESEEN_LEAK = 1.5
_FORM_WEIGHTS = torch.tensor([2.0, 1, 1, 1])  # a drawing is erased if it is taken for noise
# Under white noise, doubt only warns. The warning is due if the result is so many dB worse than its
# input, or if it is so many under the best and has not got this share of that.
_HARM, _GREAT_LOSS, _POOR = 0.1, 1.5, 0.4
# What it costs not to warn of harm and of a poor result, and to warn of a good one.
_UNWARNED, _UNWARNED_LOSS, _WARNED = 7, 1, 0.54
_AVOIDABLE = 3  # harm counts this many times where the white floor could have been taken instead
# The dB that a caution must gain for its logarithm: under one; above it; and above it under a
# detector's own white noise, where filtering harder gains on the background by erasing faint spots.
_TO_LOWER, _TO_RAISE, _TO_RAISE_WHITE = 0.13, 0.05, 0.9
# Real colour cameras do best with a little more than simulated ones, so there a rise is favoured.
_TO_RAISE_SHARED = -0.35
_JUDGED_HARM = 3.5  # the weight of a result under the input, beside that of the regret
_BLUR = 0.1  # of the judge's traits, so that it does not learn its examples by heart
_JUDGES = 8  # which start apart, and are averaged: chance moves a single one's caution by 5 %


class Layers:
    """Makes each layer when the network first asks for it. A matrix's last row is its bias."""

    def __init__(self, precision: torch.dtype = torch.float32) -> None:
        """`precision` is that of the hidden layers that act on each patch, which take the time."""
        self.matrices: dict[str, Tensor] = {}
        self._precision = precision
        self.backend = Backend(torch, self._layer, _product, _pool, torch.relu, torch.Tensor.detach)

    def _layer(self, name: str, size: int, values: Tensor) -> Tensor:
        is_output = name in ("trust", "shape", "patch", "coarse", "last", "errors", "verdict")
        if name not in self.matrices:
            # The outputs start from plain averages.
            scale = (0.06 if is_output else 0.7) * values.shape[-1] ** -0.5
            self.matrices[name] = (scale * torch.randn(values.shape[-1] + 1, size)).requires_grad_()
        matrix = self.matrices[name].to(self._precision if values.ndim == 3 else torch.float32)
        result = functional.linear(values.to(matrix.dtype), matrix[:-1].T, matrix[-1])
        # What is added to each patch has the patches' precision.
        is_added = name.endswith((".context", "told"))
        return result.float() if is_output else result.to(self._precision) if is_added else result

    def arrays(self) -> dict[str, Image]:
        return {
            f"{name}.{part}": matrix.detach().numpy()[rows].astype(np.float16)
            for name, matrix in self.matrices.items()
            for part, rows in (("weight", np.s_[:-1]), ("bias", -1))
        }


def _product(values: Tensor, matrix: Image) -> Tensor:
    return values @ torch.from_numpy(np.array(matrix, np.float32))


def _pool(scores: Tensor, values: Tensor) -> Tensor:
    return torch.softmax(scores, 1).mT.to(values.dtype) @ values


def _distance(wrong: Tensor, width: float = 0.04) -> Tensor:
    return torch.sqrt(wrong * wrong + width**2) - width


def _unlikeliness(wrong: Tensor, log_errors: Tensor) -> Tensor:
    """Least where the errors are the mean distances."""
    return (abs(wrong) + 0.01) * torch.exp(-log_errors) + log_errors


def _assumed(true: dict[str, Tensor]) -> Tensor:
    """Let some users say what they assume, and change the answer where they say "white"."""
    chance, is_white = torch.rand(len(true["form"])), true["is_white"] > 0
    true["true_levels"], true["true_shape"] = true["levels"], true["shape"]
    says_white = chance < torch.where(is_white, 0.1, 0.02)
    says_correlated = chance > torch.where(is_white, 0.997, 0.85)
    for name in ("levels", "local"):
        true[name] = true[name] + (says_white * true["floor"])[:, None]
    true["gain"] = true["gain"] + says_white * true["floor"]
    true["shape"] = true["shape"] * ~says_white[:, None]
    true["is_white"] = (is_white | says_white).float()
    return torch.stack([says_white, says_correlated], 1).float()


def _filtering_error(said: Outputs, true: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Return the log error of a Wiener filter with the estimate, and with the true noise.

    Both are relative to the error of the input, so a positive one means harm.
    """

    def spectra(levels: Tensor, shape: Tensor) -> Tensor:
        return torch.exp(true["knot_shares"] @ levels[..., None] + shape[:, None, 1:])

    signal = torch.exp(true["powers"][..., 1:])
    noise = spectra(true["true_levels"].clamp(min=-25), true["true_shape"])
    estimate = spectra(said.levels.clamp(-25, 25), said.shape * (said.whiteness < 0)[:, None])

    def error(assumed: Tensor) -> Tensor:
        removed = torch.tanh(assumed / (signal + noise))
        errors = removed**2 * signal + (1 - removed) ** 2 * noise
        return torch.log(errors.sum((1, 2)) / noise.sum((1, 2)))

    return error(estimate), error(noise)


def _losses(said: Outputs, true: dict[str, Tensor]) -> dict[str, Tensor]:
    has_noise, is_line = true["form"] > 0, true["form"] == FORMS.index("line")
    by_level = (said.levels - true["levels"]) * has_noise[:, None]
    wrong = by_level[:, :, None] + (said.shape - true["shape"])[:, None]
    by_knot = true["by_knot"] + 0.04
    costs = (true["by_band"] + 0.002)[:, None] * by_knot[:, :, None]
    error = (_distance(wrong) * costs).sum((1, 2)) * has_noise
    level = (by_level * by_knot).sum(1, keepdim=True) / by_knot.sum(1, keepdim=True)
    coarse = (said.coarse - true["coarse"] + level.detach()) * (1 - true["is_white"][:, None])
    filtered, ideal = _filtering_error(said, true)
    # Structure that leaks into the differences unforeseen is taken for noise.
    leaks = said.leaks - true["leaks"]
    leaks = _distance(leaks, 0.2) + _UNFORESEEN_LEAK * torch.relu(-leaks - 1.5)
    local = (said.local - true["local"]) * has_noise[:, None]
    gain = (said.gain - true["gain"]) * is_line

    def odds(logits: Tensor, name: str) -> Tensor:
        return functional.binary_cross_entropy_with_logits(logits, true[name])

    return {
        "error": torch.log1p(error).mean(),
        "regret": _REGRET * ((filtered - ideal).relu() * has_noise).mean(),
        "harm": _ERASING * (filtered.relu() * has_noise).mean(),
        "coarse": 0.25 * torch.log1p(_distance(coarse) * (1 + 0.3 * torch.tanh(3 * coarse))).mean(),
        "local": 0.25 * torch.log1p(_distance(local)).mean(),
        # Too high a gain takes sharp points for photons, and costs more than one that is too low.
        "gain": 0.15 * (_distance(gain) * (1 + 0.4 * torch.tanh(3 * gain))).mean(),
        "leaks": 0.2 * (leaks.mean((1, 2)) * has_noise).mean(),
        "form": 0.08 * functional.cross_entropy(said.forms, true["form"].long(), _FORM_WEIGHTS),
        "white": 0.08 * odds(said.whiteness, "is_white"),
        "dim": 0.2 * odds(said.dimness, "is_dim"),
        "doubts": 0.02
        * (
            (_unlikeliness(error.detach(), said.error) * has_noise).mean()
            + (_unlikeliness(by_level.detach(), said.level_errors).mean(1) * has_noise).mean()
            + (_unlikeliness(local.detach(), said.local_errors).mean(1) * has_noise).mean()
            + (_unlikeliness(gain.detach(), said.gain_error) * is_line).mean()
            + (_distance(said.benefit - true["benefit"]) * has_noise).mean()
        ),
    }


def descend(
    layers: Layers, step: Callable[[], dict[str, Tensor]], steps: int, rate: float, decay: float
) -> None:
    step()
    matrices, seen = list(layers.matrices.values()), []
    states = new_state(matrices)
    for done in range(steps):
        losses = step()
        gradients = torch.autograd.grad(sum(losses.values()), matrices)
        for matrix, gradient in zip(matrices, gradients, strict=True):
            matrix.grad = gradient
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(matrices, 1)):
            factor = min((done + 1) / 100, 1, (steps - done) / (0.7 * steps))
            soap_step(matrices, states, done, rate * factor, decay)
        seen.append([loss.item() for loss in losses.values()])
        if (done + 1) % (steps // 10 or 1) == 0:
            figures = (
                f"{name} {mean:.4f}" for name, mean in zip(losses, np.mean(seen, 0), strict=True)
            )
            print(f"Step {done + 1}:", ", ".join(figures), flush=True)
            seen = []


def _start() -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # more gain little, and would change the bits
    torch.set_flush_denormal(True)


def _batch(examples: Example, among: Image, rng: np.random.Generator) -> dict[str, Tensor]:
    """Draw some of the examples with the indices `among`, and a part of their patches."""
    patches, batch = examples["local"].shape[1], among[rng.integers(len(among), size=_BATCH)]
    seen = int(between(rng, _LEAST_PATCHES, patches))
    first = rng.integers(patches - seen + 1)
    return {
        name: torch.from_numpy(
            values[batch, first : first + seen]
            if name in ("rows", "local", "leaks")
            else values[batch]
        ).float()
        for name, values in examples.items()
    }


def obey_the_user(layers: Layers, examples: Example, steps: int = 1500) -> None:
    """Refit the weights of the input "the grain is noise", which leaves all else as it is.

    The fear of erasing would overrule the user. So it does not count here, and half of the examples
    are little but grain.
    """
    rng, benefits, is_white = (
        np.random.default_rng(1),
        examples["benefit"],
        examples["is_white"] > 0,
    )
    is_plain = benefits < np.quantile(benefits[~is_white], 0.12)
    kinds = ~is_white, *7 * [~is_white & is_plain], is_white & is_plain
    among = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    matrices = [layers.matrices[name] for name in ("third.summary", "fourth.summary", "spectrum")]
    optimiser, assumed = torch.optim.Adam(matrices), torch.tensor([[0.0, 1.0]] * _BATCH)
    for done in range(steps):
        true = _batch(examples, among, rng)
        true |= {"true_levels": true["levels"], "true_shape": true["shape"]}
        losses = _losses(forward(layers.backend, true["rows"], assumed), true)
        gradients = torch.autograd.grad(sum(losses.values()) - losses["harm"], matrices)
        for matrix, gradient in zip(matrices, gradients, strict=True):
            matrix.grad = torch.zeros_like(gradient)
            matrix.grad[-2] = gradient[-2]  # that input comes last, before the bias
        optimiser.param_groups[0]["lr"] = 0.03 * (1 - done / steps)
        optimiser.step()


def fit_noise_network(examples: Example, steps: int, precision: str) -> dict[str, Image]:
    _start()
    layers, rng = Layers(getattr(torch, precision)), np.random.default_rng(0)
    everything = np.arange(len(examples["form"]))

    def step() -> dict[str, Tensor]:
        true = _batch(examples, everything, rng)
        assumed = _assumed(true)
        return _losses(forward(layers.backend, true["rows"], assumed), true)

    descend(layers, step, steps, 2e-3, 0.08)
    obey_the_user(layers, examples)
    return layers.arrays()


def _gain_at(caution: Tensor, gains: Tensor) -> Tensor:
    """Interpolate between the cautions that were tried."""
    tried = torch.tensor(CAUTIONS, dtype=torch.float32)
    shares = ((caution[:, None] - tried[:-1]) / tried.diff()).clamp(0, 1)
    return gains[:, 0] + (shares * gains.diff()).sum(1)


def _cost(gain: Tensor, best: Tensor) -> Tensor:
    regret, harm = (best - gain).clamp(min=0), torch.relu(-gain)
    return 2 * torch.log1p(regret / 2) + _JUDGED_HARM * torch.log1p(3 * harm)


def _saved_by_doubt(gain: Tensor, best: Tensor, floor: Tensor, has_floor: Tensor) -> Tensor:
    """Return by how much the cost falls if the model is doubted. It may well rise."""
    is_poor = (best - gain > _GREAT_LOSS) & (gain < _POOR * best)
    warning = torch.where(gain < -_HARM, _UNWARNED, torch.where(is_poor, _UNWARNED_LOSS, -_WARNED))
    saved = warning + has_floor * (_cost(gain, best) - _cost(floor, best))
    return torch.where(has_floor & (gain < -_HARM), _AVOIDABLE * saved, saved)


def _fit_one_judge(outcomes: Example, steps: int) -> dict[str, Image]:
    traits, gains, bests, floors, have_floor = (
        torch.tensor(outcomes[name]) for name in ("traits", "gains", "best", "floor", "has_floor")
    )
    layers = Layers()

    def step() -> dict[str, Tensor]:
        batch = torch.randint(len(traits), (256,))
        blurred = traits[batch] + _BLUR * torch.randn(256, traits.shape[1])
        caution, odds, loss = verdict(layers.backend, blurred)
        gain, best = _gain_at(caution, gains[batch]), bests[batch]
        saved = _saved_by_doubt(gain.detach(), best, floors[batch], have_floor[batch])
        is_raw = (traits[batch, IS_WHITE] > 0) & (traits[batch, IS_CURVE] < 0.5)
        raising = torch.where(is_raw, _TO_RAISE_WHITE, _TO_RAISE)
        raising = torch.where(traits[batch, IS_SHARED] > 0, _TO_RAISE_SHARED, raising)
        restraint = torch.where(caution > 0, raising, -_TO_LOWER) * caution + 0.1 * caution**2
        return {
            "cost": _cost(gain, best).mean(),
            "loss": ((loss - (best - gain.detach()).clamp(0, 4)) ** 2).mean() / 2,
            "restraint": restraint.mean(),
            # With these weights, the odds are even where both choices cost the same on average.
            "doubt": functional.binary_cross_entropy_with_logits(
                odds, (saved > 0).float(), abs(saved)
            ),
        }

    descend(layers, step, steps, 3e-3, 0.5)
    return layers.arrays()


def fit_judge(outcomes: Example, steps: int = 2000) -> dict[str, Image]:
    """Return the mean of several judges, as one whose hidden layer holds all of theirs."""
    _start()
    judges = [_fit_one_judge(outcomes, steps) for _ in range(_JUDGES)]
    parts = {name: [each[name] for each in judges] for name in judges[0]}
    return {
        "judge.weight": np.hstack(parts["judge.weight"]),
        "judge.bias": np.hstack(parts["judge.bias"]),
        "verdict.weight": np.vstack(parts["verdict.weight"]) / _JUDGES,
        "verdict.bias": np.mean(parts["verdict.bias"], axis=0),
    }
