"""The third stage's network in PyTorch, and its fit. `_gate_network/network.py` describes it."""

import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from _chance import Image
from _examples import Example
from _soap import new_state, soap_step
from torch import Tensor
from torch.nn import functional

from napari_bm3d._gate_network.layers import LEAK
from napari_bm3d._gate_network.passes import FEATURES, VALUES

_HALF, _QUARTER, _COARSE = 16, 24, 32  # channels on each grid
_SITUATION = 12
#: Each layer's input channels, output channels, size and stride.
_LAYERS = {
    "encode": (FEATURES, _HALF, 1, 1),
    "to_quarter": (_HALF, _QUARTER, 2, 2),
    "quarter": (_QUARTER, _QUARTER, 3, 1),
    "to_coarse": (_QUARTER, _COARSE, 3, 3),
    "coarse": (_COARSE, _COARSE, 3, 1),
    "context": (2 * _COARSE + _SITUATION, _COARSE, 1, 1),
    "from_coarse": (_COARSE, _QUARTER, 1, 1),
    "merge": (_QUARTER, _QUARTER, 3, 1),
    "from_quarter": (_QUARTER, _HALF, 1, 1),
    "skip": (FEATURES, _HALF, 1, 1),
    "decode": (_HALF, _HALF, 3, 1),
    "gates": (_HALF, VALUES, 1, 1),
}
_CROP = 60  # cells of the half grid. The mean over a crop stands in for the wide window.
_BATCH = 6
_RATE = 2e-3
# The least squared error would shrink faint objects. So an error on a drawn object counts this many
# times more, and so does the error of the objects' summed light. That costs a few false ones.
_CARE, _CARE_FOR_LIGHT = 0.9, 2.3
# Few objects count more, as they are the likeliest to be taken for noise: twice, if they cover this
# many pixels.
_FEW, _ONE_SPOT = 500, 60
# The light is summed apart for objects between these z-scores. Otherwise clear ones would get too
# much, to make up for the faint ones.
_CLASSES = torch.tensor([3.5, 6.5, 13])
_LEAST_ERROR = 0.002  # in noise variances; keeps nearly perfect results from ruling the fit
# Making an image worse costs this much extra, so that in doubt the stage leaves it alone.
_HARM = 1.0
_SAVED_EVERY = 1000

Weights = dict[str, Tensor]


class Batch(NamedTuple):
    """Crops of examples, as `_gate_examples.simulate` describes them."""

    features: Tensor
    values: Tensor
    lost: Tensor
    apertures: Tensor
    significances: Tensor
    situation: Tensor


def _initial_weights() -> Weights:
    weights = {}
    for name, (inputs, outputs, size, _) in _LAYERS.items():
        taps = inputs * size * size
        scale = 0.01 if name == "gates" else 0.5 if name.startswith("from") else 1.2
        bias = torch.full((1, outputs), 0.05 * (name == "gates"))
        weights[name] = torch.cat([scale * taps**-0.5 * torch.randn(taps, outputs), bias])
    return weights


def gates(weights: Weights, features: Tensor, situations: Tensor) -> Tensor:
    """Return the gates before they are clipped. All arrays are (example, y, x, channel)."""

    def linear(name: str, source: Tensor) -> Tensor:
        (inputs, outputs, size, stride), matrix = _LAYERS[name], weights[name]
        if size == 1:
            return functional.linear(source, matrix[:-1].T, matrix[-1])
        kernel = matrix[:-1].reshape(size, inputs, size, outputs).permute(3, 1, 0, 2)
        source, padding = source.permute(0, 3, 1, 2), size // 2 if stride == 1 else 0
        return functional.conv2d(source, kernel, matrix[-1], stride, padding).permute(0, 2, 3, 1)

    def layer(name: str, source: Tensor) -> Tensor:
        return functional.leaky_relu(linear(name, source), LEAK)

    def plus_enlarged(fine: Tensor, coarse: Tensor) -> Tensor:
        count, side, _, channels = coarse.shape
        factor = fine.shape[1] // side
        cells = fine.reshape(count, side, factor, side, factor, channels)
        return (cells + coarse[:, :, None, :, None]).reshape(fine.shape)

    quarter = layer("quarter", layer("to_quarter", layer("encode", features)))
    coarse = layer("coarse", layer("to_coarse", quarter))
    wide = torch.cat([coarse.mean((1, 2)), situations], 1)[:, None, None]
    context = layer("context", torch.cat([coarse, wide.expand(*coarse.shape[:3], -1)], -1))
    quarter = layer("merge", plus_enlarged(quarter, linear("from_coarse", context)))
    half = plus_enlarged(linear("skip", features), linear("from_quarter", quarter))
    return linear("gates", layer("decode", functional.leaky_relu(half, LEAK)))


@cache
def _joining(side: int) -> tuple[Tensor, Tensor]:
    """Return matrices that sum a cell's values into four pixels and a rest, and that enlarge."""
    targets = torch.tensor(2 * (2 * [0, 1, 2, 3] + 4 * [4]))
    enlarging = functional.interpolate(torch.eye(side)[None], scale_factor=2.0, mode="linear")[0]
    return functional.one_hot(targets).float(), enlarging


def corrections(weights: Weights, batch: Batch, leak: float) -> Tensor:
    """Return the correction of each cell's four pixels."""
    opened = gates(weights, batch.features, batch.situation)
    (count, side, _, _), (summing, enlarging) = opened.shape, _joining(opened.shape[1])
    # A gate that is shut learns nothing, so it leaks a little until the fit's end.
    sums = (torch.lerp(functional.hardtanh(opened, 0, 1), opened, leak) * batch.values) @ summing
    wide = (enlarging.T @ sums[..., 4] @ enlarging).reshape(count, side, 2, side, 2)
    return sums[..., :4] + wide.transpose(2, 3).flatten(3)


def loss_of(correction: Tensor, batch: Batch) -> Tensor:
    """Return the error after the stage, as a share of that before it, with care for objects."""
    each, error = (1, 2, 3), correction - batch.lost
    least = _LEAST_ERROR * error[0].numel()
    before = batch.lost.square().sum(each) + least
    plain = (error.square().sum(each) + least) / before
    on_objects = (batch.apertures.abs() * error.square()).sum(each)
    classes = torch.bucketize(batch.significances, _CLASSES) == torch.arange(len(_CLASSES) + 1)
    apertures = batch.apertures * classes
    # The later stages keep the mean, so an object's light is its sum over that of the background.
    apertures = apertures - apertures.mean((1, 2), keepdim=True)
    areas = 4 * apertures.square().sum((1, 2))
    lights = (apertures * error.sum(-1, keepdim=True)).sum((1, 2)).square() / (areas + 1)
    rarity = 1 + _FEW / (4 * batch.apertures.abs().sum(each) + _ONE_SPOT)
    care = (_CARE * on_objects + _CARE_FOR_LIGHT * lights.sum(-1)) * rarity / before
    return (plain + care + _HARM * (plain - 1).relu()).mean()


def drawn(examples: Example, step: int) -> Batch:
    """The batch depends on the step alone, so that a resumed fit goes the same way."""
    rng, (count, side, _, _) = np.random.default_rng([3, step]), examples["lost"].shape
    chosen = rng.integers(count, size=_BATCH)
    # Crops often touch the image's edge, so that the network learns it.
    corners = rng.integers(-4, side - _CROP + 5, size=(_BATCH, 2)).clip(0, side - _CROP)
    boxes = [
        np.s_[i, y : y + _CROP, x : x + _CROP] for i, (y, x) in zip(chosen, corners, strict=True)
    ]
    crops = (np.array([examples[name][box] for box in boxes]) for name in Batch._fields[:-1])
    return Batch(*(torch.from_numpy(a).float() for a in (*crops, examples["situation"][chosen])))


def fit_gate(examples: Example, steps: int, saved: Path) -> dict[str, Image]:
    """Fit the network, from the state in `saved` if there is one, and return its weights."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    weights, start, losses = _initial_weights(), time.monotonic(), []
    done, states = 0, new_state(list(weights.values()))
    if saved.exists():
        done, weights, states = torch.load(saved)
    matrices = [matrix.requires_grad_() for matrix in weights.values()]
    for step in range(done, steps):
        left = min(1, 1.6 * (1 - step / steps))
        batch = drawn(examples, step)
        loss = loss_of(corrections(weights, batch, 0.01 * left**2), batch)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(matrices, 1.0)
        soap_step(matrices, states, step, _RATE * left * min(1, (step + 1) / 200))
        losses.append(loss.item())
        if (step + 1) % _SAVED_EVERY == 0:
            torch.save((step + 1, weights, states), draft := saved.with_suffix(".draft"))
            draft.replace(saved)
            seconds, mean = time.monotonic() - start, np.mean(losses[-_SAVED_EVERY:])
            print(f"Step {step + 1} at {seconds:.0f} s: loss {mean:.4f}", flush=True)
    return {name: matrix.detach().numpy() for name, matrix in weights.items()}
