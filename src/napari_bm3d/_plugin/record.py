"""Say how a result was made: as layer metadata, and as Python."""

import dataclasses
from typing import Any

from .. import __version__
from .._catalogue import METHODS
from .layers import Region
from .settings import Settings
from .source import Outcome, Source


def python_call(
    name: str,
    source: Source,
    settings: Settings,
    region: Region | None,
    data_range: float | None = None,
) -> str:
    """Return code for napari's console that computes the same values, at full resolution."""
    function = METHODS[settings.method].function.__name__
    arguments = settings.arguments(source.channel_axis, rgb=source.rgb)
    if data_range is not None:
        arguments["data_range"] = data_range
    image = f"viewer.layers[{name!r}].data{'[0]' * source.multiscale}"
    is_rolled = source.order != tuple(sorted(source.order))
    if is_rolled:
        image = f"np.transpose({image}, {source.order})"
    if settings.sigma is None:
        axis = "" if source.channel_axis is None else f", channel_axis={source.channel_axis}"
        noise = f"estimate_noise(image{axis})" + f".scaled({settings.strength})" * (
            settings.strength != 1
        )
    else:
        sigmas = [value * settings.strength for value in settings.sigma]
        noise = repr(sigmas if len(sigmas) > 1 else sigmas[0])
    part = ""
    if region is not None and len(region.bounds) > 2:
        stack = [region.bounds[axis] for axis in source.order[: len(region.bounds) - 2]]
        ranges = [":" if i == source.channel_axis else f"{a}:{b}" for i, (a, b) in enumerate(stack)]
        part = f"[{', '.join(ranges)}]"
    keywords = "".join(f", {key}={value!r}" for key, value in arguments.items())
    undo = tuple(sorted(range(len(source.order)), key=source.order.__getitem__))
    lines = [
        *["import numpy as np"] * is_rolled,
        f"from napari_bm3d import {function}{', estimate_noise' * (settings.sigma is None)}",
        f"image = {image}{'[..., :3]' * source.has_alpha}",
        f"noise = {noise}",
        f"denoised = {function}(image{part}, noise{keywords})" + f".transpose({undo})" * is_rolled,
    ]
    return "\n".join(lines) + "\n"


def metadata(
    name: str, source: Source, settings: Settings, region: Region | None, outcome: Outcome
) -> dict[str, Any]:
    """Return plain values only, so that any writer can store them."""
    return {
        "version": __version__,
        "method": settings.method,
        "arguments": outcome.arguments,
        "noise": repr(outcome.noise),
        "noise_model": dataclasses.asdict(outcome.noise),
        "python": python_call(name, source, settings, region, outcome.arguments.get("data_range")),
    }
