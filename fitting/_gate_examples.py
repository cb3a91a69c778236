"""Denoise simulated recordings, and keep what the pipeline hands the third stage's network."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import _gate_recordings as recorded
import numba
import numpy as np
from _chance import Image, one_of
from _examples import Example
from _gate_recordings import Recording
from _gate_scenes import SHAPE
from _scenes import Scenes
from numpy.random import Generator
from scipy import ndimage

from napari_bm3d import denoise_bm3d, denoise_ensemble, denoise_stack
from napari_bm3d._findings import TooSmall
from napari_bm3d._gate_network import Situation
from napari_bm3d._gate_network.layers import line_length, valid
from napari_bm3d._gate_network.network import inputs_of
from napari_bm3d._gate_network.passes import FEATURES, VALUES, Inputs, Rings, describe
from napari_bm3d._stages import third_stage
from napari_bm3d._threads import ThreadPool

_CELLS = SHAPE[0] // 2
_PLANES_KEPT = 5  # of a stack, beside its mean
_MOST_LOST = 8  # sigmas; a larger error is a faulty pixel, about which the stage can do nothing
_FAST = partial(denoise_bm3d, profile="fast")
_STACK = partial(denoise_stack, axis=0)
#: How often each kind of recording is drawn, and what denoises it.
_USES: dict[tuple[Any, Any], float] = {
    (recorded.plane, denoise_bm3d): 58,
    (recorded.plane, _FAST): 9,
    (recorded.plane, denoise_ensemble): 1,
    (recorded.processed_plane, denoise_bm3d): 20,
    (recorded.processed_plane, _FAST): 3,
    (recorded.colour, denoise_bm3d): 4.5,
    (recorded.colour, _FAST): 0.8,
    (recorded.colour, denoise_ensemble): 0.1,
    (recorded.stack, _STACK): 2.2,
    (recorded.processed_stack, _STACK): 0.3,
}
# A small correction with no mean, which the later steps that keep the light so leave alone.
_PROBE = np.where(np.indices(SHAPE).sum(axis=0) % 2, 0.05, -0.05).astype(np.float32)


class _Call(NamedTuple):
    """The arguments of one call of the network. The arrays are (channel, y, x)."""

    noisy: Image
    result: Image
    skews: Image | None
    situations: Sequence[Situation]


def _run(
    denoise: Any, recording: Recording, probed: int | None = None
) -> tuple[Image, list[_Call]]:
    """Denoise with no correction, or with `_PROBE` in one channel.

    Return the result, and the network's calls: one for each plane, and one for a stack's mean.
    """
    calls: list[_Call] = []

    def keep(noisy: Image, result: Image, skews: Any, situations: Any, _pool: Any) -> Image:
        calls.append(_Call(noisy, result, skews, situations))
        correction = np.zeros_like(result)
        if probed is not None and situations[0].method != "mean":
            correction[probed] = _PROBE
        return correction

    space = "opponent" if recording.noisy.shape[1] == 3 else "independent"
    with patch.object(third_stage, "correction", keep):
        return denoise(recording.noisy, recording.model, 1, color_space=space, workers=1), calls


def _lost(denoise: Any, recording: Recording, result: Image, *, is_dim: bool) -> Image:
    """Return the correction that would bring `result` to the truth, as (plane, channel, y, x).

    What a correction does to the result is measured, so this holds whatever stages lie between.
    """
    channels = result.shape[1]
    slopes = np.array([_run(denoise, recording, c)[0] - result for c in range(channels)]) / _PROBE
    if is_dim:  # the result stays above zero, so only a rise shows the whole slope
        around = ndimage.correlate(slopes, [[[[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]]], mode="mirror")
        slopes = np.where(_PROBE > 0, slopes, around / 4)
    normal = np.einsum("apcyx,bpcyx->pyxab", slopes, slopes)
    # A pixel that is missing, or held at zero, does not follow a correction at all.
    usual = ndimage.uniform_filter(np.diagonal(normal, 0, -2, -1).min(axis=-1), 3, axes=(1, 2))
    normal += (0.01 * abs(usual) + 1e-30)[..., None, None] * np.eye(channels)
    errors = np.einsum("apcyx,pcyx->pyxa", slopes, recording.truth - result)
    return np.moveaxis(np.linalg.solve(normal, errors[..., None])[..., 0], -1, 1)


@numba.njit  # type: ignore[untyped-decorator]
def _describe_plane(inputs: Inputs, rings: Rings) -> None:
    for y in range(_CELLS):
        describe(inputs, rings, 0, y, _CELLS)


def _described(call: _Call, c: int) -> tuple[Image, Image]:
    """Return a channel's values and features as (y, x, channel), by the package's own code."""
    one = np.s_[c : c + 1]
    skews = None if call.skews is None else call.skews[one]
    inputs = inputs_of(
        call.noisy[one], call.result[one], skews, call.situations[one], ThreadPool(1, 1, None)
    )
    # Rings as tall as the plane keep all of its rows.
    values, features = (
        np.zeros((_CELLS, n, line_length(_CELLS)), "f4") for n in (VALUES, FEATURES)
    )
    _describe_plane(inputs, Rings(values, *(len(Rings._fields) - 1) * [features]))
    return valid(values, _CELLS).swapaxes(1, 2), valid(features, _CELLS).swapaxes(1, 2)


def _apertures(objects: Image) -> Image:
    """Return 1 on and around drawn bright objects, -1 on dark ones, and 0 away from them."""

    def around(heights: Image) -> Image:
        inside = heights / (0.3 * ndimage.maximum_filter(heights, 9) + 0.02)
        return np.asarray(ndimage.maximum_filter(np.clip(2 * inside - 1, 0, 1), 3))

    return np.asarray(around(objects.clip(0)) - around(-objects.clip(None, 0)))


def _significances(objects: Image) -> Image:
    """Return the z-score that the nearest small object has under the filter that matches it."""
    return np.asarray(
        9 * np.sqrt(ndimage.maximum_filter(ndimage.uniform_filter(objects**2, 9), 7).clip(0))
    )


def _examples(recording: Recording, denoise: Any, rng: Generator) -> Iterator[Example]:
    planes, channels = recording.truth.shape[:2]
    result, calls = _run(denoise, recording)
    # A mosaic, or an image in which no noise was found, does not reach the stage as it is.
    if len(calls) < planes or calls[0].noisy.shape != (channels, *SHAPE):
        return
    # Where the estimate took the sample for noise, it is the estimate that must learn.
    if np.std(result - recording.truth) > np.std(recording.noisy - recording.truth):
        return
    losses = _lost(denoise, recording, result, is_dim=calls[0].skews is not None)
    chosen = [(calls[z], losses[z], recording.objects[z]) for z in rng.permutation(planes)]
    chosen = chosen[:_PLANES_KEPT]
    if len(calls) > planes:
        mean, residual = calls[-1], np.mean([c.noisy - c.result for c in calls[:-1]], axis=0)
        scale = np.std(mean.noisy - mean.result) / (np.std(residual) + 1e-12)
        chosen += 2 * [(mean, scale * losses.mean(axis=0), scale * recording.objects.mean(axis=0))]
    for call, lost, objects in chosen:
        for c in [0] if channels == 1 else [0, int(rng.integers(1, 3))]:
            cells = lost[c].reshape(_CELLS, 2, _CELLS, 2).swapaxes(1, 2).reshape(_CELLS, _CELLS, 4)
            values, features = _described(call, c)
            yield {
                "features": features.astype(np.float16),
                "values": values.astype(np.float16),
                "lost": cells.clip(-_MOST_LOST, _MOST_LOST).astype(np.float16),
                "apertures": _apertures(objects[c])[::2, ::2, None].astype(np.float16),
                "significances": _significances(objects[c])[::2, ::2, None].astype(np.float16),
                "situation": call.situations[c].as_numbers(),
            }


def simulate(scenes: Scenes, seed: int, count: int) -> Example:
    """Return this many examples.

    All but the "situation" are (y, x, channel) on the half grid. "lost" is the correction that
    would bring each of a cell's four pixels to the truth. "apertures" mark the drawn objects, and
    "significances" say how clear they are.
    """
    rng, examples = np.random.default_rng([2, seed]), list[Example]()
    warnings.simplefilter("ignore")
    while len(examples) < count:
        draw, denoise = one_of(rng, _USES)
        with suppress(TooSmall):
            found = _examples(draw(scenes, rng), denoise, rng)
            examples += [e for e in found if all(np.isfinite(a).all() for a in e.values())]
    return {name: np.array([e[name] for e in examples[:count]]) for name in examples[0]}
