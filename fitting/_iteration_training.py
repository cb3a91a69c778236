"""Fit the judge of a deconvolution's trial. `_deconvolution/judging.py` describes it.

The arrays are [example, width of the PSF, count of iterations], with NaN where nothing was run. A
decision is learned from what it is worth in dB, given the decisions that follow it.
"""

import numpy as np
import torch
from _chance import Image
from _examples import Example
from torch import Tensor
from torch.nn import functional

from napari_bm3d._deconvolution.judging import forward
from napari_bm3d._deconvolution.trial import NARROWING

_HIDDEN, _STEPS, _BATCH, _RATE, _DECAY = 40, 4000, 128, 4e-3, 0.6
_JITTER = 0.2  # noise on the features, in their standard deviations; it keeps the judge smooth
_HARM = 10  # a dB under the input costs this many more
# Costs in dB: of the time for one more trial, of overruling the user's PSF, of each further
# step, and of not deconvolving at all.
_TRYING, _NARROWING, _FURTHER, _GIVING_UP = 0.1, 0.7, 0.1, 3.0
# The count that fits the data is right for any kind of sample, even one that was not simulated. So
# another must promise this many dB more.
_TRUST = 0.6
_SOFTNESS = 0.15  # dB; counts that differ by less are about equally likely
_EXACT = 2  # an example with the right PSF counts this many times
_UNREACHED = 0.2  # the weight of a width that the judge would not have come to


def _worth(gains: Tensor) -> Tensor:
    gains = gains.nan_to_num().clip(min=-12)
    return gains + _HARM * gains.clip(max=0)


def _choosing(scores: Tensor, advantages: Tensor) -> Tensor:
    """Return the loss of a choice between two ways. It is least if the better mean is chosen."""
    return functional.softplus(-scores * advantages.sign()) * advantages.abs()


def _stopping(scores: Tensor, at_enough: Tensor, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Return the loss and the worth of stopping at each width."""
    gains, denoised = batch["gains"], batch["denoised"]
    is_enough = torch.arange(gains.shape[-1]) == batch["enough"][..., None]
    logs = (scores[..., 0] - 1e4 * gains.isnan()).log_softmax(-1)
    loss = -(logs.exp() * (_worth(gains) + _TRUST * is_enough - _SOFTNESS * logs)).sum(-1)
    worth = _worth(gains).gather(-1, logs.argmax(-1, keepdim=True))[..., 0]
    without = _worth(denoised)[:, None] - _GIVING_UP
    loss = loss + _choosing(at_enough[..., 2], without - worth)
    return loss, torch.where(at_enough[..., 2] > 0, without, worth)


def _loss(weights: dict[str, Tensor], batch: dict[str, Tensor]) -> Tensor:
    is_run = batch["enough"].isfinite()
    has_next = functional.pad(is_run[:, 1:], (0, 1))
    rows = batch["enough"].nan_to_num().long()[..., None, None].expand(-1, -1, 1, 3)
    heads = []
    for name in ("alone", "paired"):
        features = batch[name].nan_to_num()
        jitter = _JITTER * weights["sd"] * torch.randn_like(features[:, :, :1])
        scores = forward(weights, features + jitter, torch.tanh)
        at_enough = scores.gather(2, rows)[:, :, 0]
        stopping = _stopping(scores, at_enough, batch)
        heads.append((at_enough[..., 1], *stopping))
    (tries, alone_loss, alone), (narrows, paired_loss, paired) = heads
    losses, later = [], alone[:, -1]
    for k in reversed(range(is_run.shape[1])):
        narrowing = later - (_FURTHER if k else _NARROWING)
        trying = torch.where(narrows[:, k] > 0, narrowing, paired[:, k]) - _TRYING
        is_tried = has_next[:, k] & (tries[:, k] > 0)
        pair = _choosing(narrows[:, k], narrowing - paired[:, k]) + paired_loss[:, k]
        # The last width that was run is too narrow already, unless the PSF was far too wide.
        beyond = -_NARROWING * (batch["excess"] * NARROWING**k < 1)
        advantage = torch.where(has_next[:, k], trying - alone[:, k], beyond)
        losses.append(
            alone_loss[:, k] * (~is_tried + _UNREACHED)
            + _choosing(tries[:, k], advantage)
            + has_next[:, k] * (is_tried + _UNREACHED) * pair
        )
        later = torch.where(is_tried, trying, alone[:, k])
    is_reached = functional.pad(((tries > 0) & (narrows > 0)).cumprod(1)[:, :-1], (1, 0), value=1)
    shares = (is_reached + _UNREACHED) * torch.where(batch["excess"] == 1, _EXACT, 1)[:, None]
    return (torch.stack(losses[::-1], 1) * is_run * shares).mean()


def fit_judge(examples: Example) -> dict[str, Image]:
    torch.manual_seed(0)
    data = {name: torch.tensor(np.array(values)).float() for name, values in examples.items()}
    rows = np.concatenate(
        [examples[name][np.isfinite(examples["gains"])] for name in ("alone", "paired")]
    )
    lowest, highest = np.quantile(rows, [0.001, 0.999], axis=0)
    ranges = {"lowest": lowest, "highest": highest, "mean": rows.mean(0), "sd": rows.std(0) + 1e-3}
    sizes = {"first": (rows.shape[1], _HIDDEN), "second": (_HIDDEN, _HIDDEN), "last": (_HIDDEN, 3)}
    free = {name: torch.randn(size) / (2 * size[0]) ** 0.5 for name, size in sizes.items()}
    free |= {f"{name} bias": torch.zeros(size[1]) for name, size in sizes.items()}
    weights = free | {name: torch.tensor(values).float() for name, values in ranges.items()}
    optimiser = torch.optim.AdamW([w.requires_grad_() for w in free.values()], weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, _STEPS)
    for _ in range(_STEPS):
        chosen = torch.randint(len(data["gains"]), (_BATCH,))
        optimiser.zero_grad()
        torch.autograd.backward(_loss(weights, {name: each[chosen] for name, each in data.items()}))
        optimiser.step()
        schedule.step()
    return {name: values.detach().numpy() for name, values in weights.items()}
