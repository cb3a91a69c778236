"""Fit the noise network and the judge with PyTorch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from _chance import Image, between
from _examples import Example
from _outcomes import CAUTIONS
from torch import Tensor, nn
from torch.nn import functional

from napari_bm3d._estimation.judging import IS_WHITE
from napari_bm3d._noise_network.network import FORMS, Backend, Outputs, forward, verdict

_BATCH = 40
_LEAST_PATCHES = 64  # a step sees a part of each example
# A result is bad if it is so many dB worse than its input, or if it is so many under the best and
# has not got this share of that. To miss the first costs this many times as much.
_HARM, _GREAT_LOSS, _POOR, _UNWARNED = 0.1, 1.5, 0.4, 7
# The dB that a caution must gain for its logarithm: under one; above it; and above it under white
# noise, where filtering harder gains on the background by erasing faint spots.
_TO_LOWER, _TO_RAISE, _TO_RAISE_WHITE = 0.4, 0.05, 0.7
_BLUR = 0.1  # of the judge's traits, so that it does not learn its examples by heart
_JUDGES = 4  # which start apart, and are averaged: chance moves a single one's caution by 5 %


class Layers(nn.Module):  # type: ignore[misc]
    """Makes each layer when the network first asks for it."""

    def __init__(self) -> None:
        super().__init__()
        self._layers = nn.ModuleDict()
        self.backend = Backend(torch, self._layer, _product, _pool, torch.relu, torch.Tensor.detach)

    def _layer(self, name: str, size: int, values: Tensor) -> Tensor:
        key = name.replace(".", "/")
        if key not in self._layers:
            layer = self._layers[key] = nn.Linear(values.shape[-1], size)
            if name in ("trust", "shape", "patch", "last", "errors", "verdict"):
                layer.weight.data *= 0.1  # start from plain averages
                layer.bias.data *= 0
        result: Tensor = self._layers[key](values)
        return result

    def arrays(self) -> dict[str, Image]:
        return {
            name.removeprefix("_layers.").replace("/", "."): value.numpy().T.astype(np.float16, "C")
            for name, value in self.state_dict().items()
        }


def _product(values: Tensor, matrix: Image) -> Tensor:
    return values @ torch.from_numpy(np.array(matrix, np.float32))


def _pool(scores: Tensor, values: Tensor) -> Tensor:
    return torch.softmax(scores, 1).mT @ values


def _distance(wrong: Tensor, width: float = 0.04) -> Tensor:
    return torch.sqrt(wrong * wrong + width**2) - width


def _unlikeliness(wrong: Tensor, log_errors: Tensor) -> Tensor:
    """Least where the errors are the mean distances."""
    return (abs(wrong) + 0.01) * torch.exp(-log_errors) + log_errors


def _assumed(true: dict[str, Tensor]) -> Tensor:
    """Let some users say what they assume, and change the answer where they say "white"."""
    chance, is_white = torch.rand(len(true["form"])), true["is_white"] > 0
    says_white = chance < torch.where(is_white, 0.1, 0.02)
    says_correlated = chance > torch.where(is_white, 0.997, 0.85)
    for name in ("levels", "local"):
        true[name] = true[name] + (says_white * true["floor"])[:, None]
    true["gain"] = true["gain"] + says_white * true["floor"]
    true["shape"] = true["shape"] * ~says_white[:, None]
    true["is_white"] = (is_white | says_white).float()
    return torch.stack([says_white, says_correlated], 1).float()


def _losses(said: Outputs, true: dict[str, Tensor]) -> dict[str, Tensor]:
    has_noise, is_line = true["form"] > 0, true["form"] == FORMS.index("line")
    by_level = (said.levels - true["levels"]) * has_noise[:, None]
    wrong = by_level[:, :, None] + (said.shape - true["shape"])[:, None]
    costs = (true["by_band"] + 0.002)[:, None] * (true["by_knot"] + 0.04)[:, :, None]
    error = (_distance(wrong) * costs).sum((1, 2)) * has_noise
    # Where there is little to gain, finding too little noise is cheap, and too much is dear.
    far = (wrong - 0.5 * torch.tanh(2 * wrong)) * costs
    harm = far.sum((1, 2)) * has_noise * (0.15 + 0.45 * torch.exp(true["benefit"].clamp(max=0)))
    local = (said.local - true["local"]) * has_noise[:, None]
    gain = (said.gain - true["gain"]) * is_line

    def odds(logits: Tensor, name: str) -> Tensor:
        return functional.binary_cross_entropy_with_logits(logits, true[name])

    return {
        "error": torch.log1p(error + harm).mean(),
        "local": 0.25 * torch.log1p(_distance(local)).mean(),
        # Too high a gain takes sharp points for photons, and costs more than one that is too low.
        "gain": 0.15 * (_distance(gain) * (1 + 0.4 * torch.tanh(3 * gain))).mean(),
        "leaks": 0.15
        * (_distance(said.leaks - true["leaks"], 0.2).mean((1, 2)) * has_noise).mean(),
        "form": 0.08 * functional.cross_entropy(said.forms, true["form"].long()),
        "white": 0.08 * odds(said.whiteness, "is_white"),
        "dim": 0.05 * odds(said.dimness, "is_dim"),
        "doubts": 0.02
        * (
            (_unlikeliness(error.detach(), said.error) * has_noise).mean()
            + (_unlikeliness(by_level.detach(), said.level_errors).mean(1) * has_noise).mean()
            + (_unlikeliness(local.detach(), said.local_errors).mean(1) * has_noise).mean()
            + (_unlikeliness(gain.detach(), said.gain_error) * is_line).mean()
            + (_distance(said.benefit - true["benefit"]) * has_noise).mean()
        ),
    }


class _Muon(torch.optim.Optimizer):  # type: ignore[misc]
    """Jordan et al. 2024, in float32: PyTorch's own uses bfloat16, which many processors lack."""

    def step(self) -> None:
        (group,) = self.param_groups
        for weights in group["params"]:
            momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
            update = weights.grad.lerp(momentum.lerp_(weights.grad, 0.05), 0.95)
            is_tall = update.shape[0] > update.shape[1]
            x = (update.T if is_tall else update) / (update.norm() + 1e-12)
            for _ in range(5):  # Newton-Schulz steps bring its singular values near one
                square = x @ x.T
                x = 3.4445 * x + (2.0315 * square @ square - 4.775 * square) @ x
            weights *= 1 - group["lr"] * group["decay"]
            weights -= (x.T if is_tall else x) * (0.2 * group["lr"] * max(x.shape) ** 0.5)


def descend(
    layers: Layers, step: Callable[[], dict[str, Tensor]], steps: int, rate: float, decay: float
) -> None:
    """Wide matrices take Muon's steps, which get further in the same time, and the rest Adam's."""
    step()
    wide = [each for each in layers.parameters() if each.ndim == 2 and min(each.shape) >= 48]
    rest = [each for each in layers.parameters() if not any(each is other for other in wide)]
    optimisers: list[Any] = [
        _Muon(wide, {"lr": rate, "decay": decay}),
        torch.optim.AdamW(rest, rate / 2, weight_decay=decay / 4),
    ]

    def factor(done: int) -> float:
        return min((done + 1) / 100, 1, (steps - done) / (0.7 * steps))

    schedules = [torch.optim.lr_scheduler.LambdaLR(each, factor) for each in optimisers]
    seen = []
    for done in range(1, steps + 1):
        losses = step()
        layers.zero_grad()
        torch.autograd.backward(torch.stack(list(losses.values())).sum())
        if torch.isfinite(nn.utils.clip_grad_norm_(layers.parameters(), 1)):
            with torch.no_grad():
                for each in optimisers:
                    each.step()
        for each in schedules:
            each.step()
        seen.append([each.item() for each in losses.values()])
        if done % (steps // 10 or 1) == 0:
            figures = (
                f"{name} {mean:.4f}" for name, mean in zip(losses, np.mean(seen, 0), strict=True)
            )
            print(f"Step {done}:", ", ".join(figures), flush=True)
            seen = []


def _start() -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # more gain little, and would change the bits
    torch.set_flush_denormal(True)


def fit_noise_network(examples: Example, steps: int) -> dict[str, Image]:
    _start()
    layers, rng = Layers(), np.random.default_rng(0)
    count, patches = examples["local"].shape

    def step() -> dict[str, Tensor]:
        batch, seen = rng.integers(count, size=_BATCH), int(between(rng, _LEAST_PATCHES, patches))
        first = rng.integers(patches - seen + 1)
        true = {
            name: torch.from_numpy(
                values[batch, first : first + seen]
                if name in ("rows", "local", "leaks")
                else values[batch]
            ).float()
            for name, values in examples.items()
        }
        assumed = _assumed(true)
        return _losses(forward(layers.backend, true["rows"], assumed), true)

    descend(layers, step, steps, 3e-3, 0.05)
    return layers.arrays()


def _gain_at(caution: Tensor, gains: Tensor) -> Tensor:
    """Interpolate between the cautions that were tried."""
    tried = torch.tensor(CAUTIONS, dtype=torch.float32)
    shares = ((caution[:, None] - tried[:-1]) / tried.diff()).clamp(0, 1)
    return gains[:, 0] + (shares * gains.diff()).sum(1)


def _fit_one_judge(outcomes: Example, steps: int) -> dict[str, Image]:
    traits, gains, bests = (torch.tensor(outcomes[name]) for name in ("traits", "gains", "best"))
    layers = Layers()

    def step() -> dict[str, Tensor]:
        batch = torch.randint(len(traits), (256,))
        blurred = traits[batch] + _BLUR * torch.randn(256, traits.shape[1])
        caution, odds, loss = verdict(layers.backend, blurred)
        gain, best = _gain_at(caution, gains[batch]), bests[batch]
        is_harmed = gain < -_HARM
        is_bad = is_harmed | ((best - gain > _GREAT_LOSS) & (gain < _POOR * best))
        raising = torch.where(traits[batch, IS_WHITE] > 0, _TO_RAISE_WHITE, _TO_RAISE)
        restraint = torch.where(caution > 0, raising, -_TO_LOWER) * caution + 0.1 * caution**2
        return {
            "regret": 2 * torch.log1p((best - gain).clamp(min=0) / 2).mean(),
            "harm": torch.log1p(3 * torch.relu(-gain)).mean(),
            "loss": ((loss - (best - gain.detach()).clamp(0, 4)) ** 2).mean() / 2,
            "restraint": restraint.mean(),
            "doubt": functional.binary_cross_entropy_with_logits(
                odds, is_bad.float(), torch.where(is_harmed, float(_UNWARNED), 1)
            ),
        }

    descend(layers, step, steps, 3e-3, 0.5)
    return layers.arrays()


def fit_judge(outcomes: Example, steps: int = 2500) -> dict[str, Image]:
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
