"""Denoise one file into another."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._catalogue import METHODS
from .._denoise import estimate_noise
from .._pipeline.checks import collected_warnings
from .._pipeline.layout import Layout
from .._pipeline.storage import as_source, converted
from .arrays import create_zarr
from .drafts import draft_of
from .formats import ZARR, format_of
from .picture import Picture

_BEST_COMPRESSION = 100


def _denoise(
    picture: Picture, channel_axis: int | None, out: Any, name: Path, options: Namespace
) -> None:
    image, colours = picture.data, out
    if picture.before_alpha and channel_axis is not None:
        leading = (slice(None),) * channel_axis
        alpha, others = (
            (*leading, slice(picture.before_alpha, None)),
            (*leading, slice(picture.before_alpha)),
        )
        out[alpha] = (
            image[alpha]
            if out.dtype == image.dtype
            else converted(image[alpha].astype(float), out.dtype)
        )
        image, colours = image[others], out[others]
    sigma: Any
    if options.sigma is None:
        model = estimate_noise(image, channel_axis).scaled(options.strength)
        sigma, description = model, repr(model)
    else:
        sigma = [value * options.strength for value in options.sigma]
        description = "sigma " + ", ".join(f"{value:g}" for value in sigma)
    if not options.quiet:
        print(f"{name}: {description}", flush=True)
    offer = METHODS[options.method]
    arguments = offer.arguments | ({"profile": options.profile} if options.profile else {})
    color_space = "independent" if picture.is_rgb is False else "auto"
    offer.function(
        image, sigma, channel_axis, color_space=color_space,
        workers=options.workers, progress=not options.quiet, out=colours, **arguments,
    )  # fmt: skip


def _channel_axis(picture: Picture, given: int | None) -> int | None:
    """Return the option's axis, which overrules what the file says about its channels."""
    axis = Layout.of(
        picture.data.shape, picture.channel_axis if given is None else given
    ).channel_axis
    if axis != picture.channel_axis:
        picture.is_rgb = picture.before_alpha = None
        if axis is not None and picture.axes[axis] == "Q":
            picture.axes = f"{picture.axes[:axis]}C{picture.axes[axis + 1 :]}"
    return axis


def denoise_file(source: Path, target: Path, options: Namespace) -> None:
    """Read, denoise and write, and say what could not be carried over."""
    reader, writer = format_of(source), format_of(target)
    with draft_of(target) as draft, collected_warnings() as warnings:
        picture = reader.read(source, draft)
        shape, own_dtype = picture.data.shape, as_source(picture.data).dtype.newbyteorder("=")
        dtype = np.dtype(options.dtype or own_dtype)
        channel_axis = _channel_axis(picture, options.channel_axis)
        writer.check_holds(shape, channel_axis, dtype)
        if reader is not writer and picture.details is not None:
            picture.notes.append(f"its {reader.name} metadata is not carried over to {writer.name}")
        if writer is ZARR and not (picture.before_alpha or picture.largest):
            draft.check_room(np.prod(shape, dtype=float) * dtype.itemsize / _BEST_COMPRESSION)
            _denoise(
                picture, channel_axis, create_zarr(draft.path, picture, dtype), source, options
            )
        else:
            out = draft.empty(shape, dtype)
            _denoise(picture, channel_axis, out, source, options)
            if picture.largest and dtype == own_dtype:
                np.minimum(out, picture.largest, out=out)
            writer.write(draft.path, picture, out)
        draft.publish(overwrite=options.overwrite)
    for note in dict.fromkeys([*picture.notes, *warnings]):
        print(f"{source}: note: {in_our_words(note)}", file=sys.stderr)


def in_our_words(message: str) -> str:
    """Put a message on one line, with options in place of the functions' arguments."""
    for argument, option in (
        ("channel_axis=", "--channel-axis "),
        ("Pass sigma, or a NoiseModel from a larger image", "Pass --sigma"),
    ):
        message = message.replace(argument, option)
    return " ".join(message.split())
