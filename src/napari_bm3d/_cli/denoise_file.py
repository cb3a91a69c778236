"""Denoise one file into another."""

import logging
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._files import ZARR, FileProblem, Picture, atomic_write, create_zarr, format_of
from .._request import (
    STACK_LOG,
    STRIPES,
    Request,
    Settings,
    checked_channel_axis,
    collected_warnings,
    converted,
)

_BEST_COMPRESSION = 100


def _settings(options: Namespace) -> Settings:
    return Settings(
        method=options.method,
        sigma=None if options.sigma is None else tuple(options.sigma),
        assume=options.assume,
        hot_pixels=options.hot_pixels,
        stripes=options.stripes,
        strength=options.strength,
        profile=options.profile or "normal",
        workers=options.workers,
    )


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
    request = Request(
        _settings(options), channel_axis, picture.is_rgb, axis=_stack_axis(picture, options.axis)
    )
    call = request.settle(lambda: request.estimate(image))
    if not options.quiet:
        print(f"{name}: {with_options(call.describe_noise())}", flush=True)
    noise = call.noise
    if out.dtype.kind != "f" and any(
        gain > 0.5 and sigma < 1 for gain, sigma in zip(noise.gain, noise.sigma, strict=True)
    ):
        picture.notes.append(
            f"it has under one count per pixel, so rounding to {out.dtype} loses much of the "
            "light. Pass --dtype float32."
        )
    with _printed_choices(name, picture.axes, quiet=options.quiet):
        call.run(image, not options.quiet, colours)


class _ChoicePrinter(logging.Handler):
    def __init__(self, name: Path, axes: str) -> None:
        super().__init__()
        self._name, self._axes = name, axes

    def emit(self, record: logging.LogRecord) -> None:
        def named(found: re.Match[str]) -> str:
            letter = self._axes[int(found[1])]
            return f"along {letter.lower()}" if letter in "TZ" else found[0].lower()

        message = re.sub(r"^Along axis (\d+)", named, record.getMessage())
        tqdm.write(f"{self._name}: {message}")


@contextmanager
def _printed_choices(name: Path, axes: str, *, quiet: bool) -> Iterator[None]:
    level, printer = STACK_LOG.level, _ChoicePrinter(name, axes)
    STACK_LOG.setLevel(logging.ERROR if quiet else logging.INFO)
    STACK_LOG.addHandler(printer)
    try:
        yield
    finally:
        STACK_LOG.removeHandler(printer)
        STACK_LOG.setLevel(level)


def _stack_axis(picture: Picture, given: str | None) -> int | None:
    if given is None or re.fullmatch(r"[+-]?\d+", given):
        return None if given is None else int(given)
    if len(given) != 1 or given.upper() == "Q" or given.upper() not in picture.axes:
        names = (
            "names none of its axes"
            if set(picture.axes) == {"Q"}
            else f"has the axes {picture.axes.lower()}"
        )
        raise FileProblem(
            f"--axis is {given!r}, but the file {names}. Give the number of an axis of the shape "
            f"{picture.data.shape}, such as 0."
        )
    return picture.axes.index(given.upper())


def _channel_axis(picture: Picture, given: int | None) -> int | None:
    """Return the option's axis, which overrules what the file says about its channels."""
    axis = checked_channel_axis(picture.data, picture.channel_axis if given is None else given)
    if axis != picture.channel_axis:
        picture.is_rgb = picture.before_alpha = None
        if axis is not None and picture.axes[axis] == "Q":
            picture.axes = f"{picture.axes[:axis]}C{picture.axes[axis + 1 :]}"
    return axis


def denoise_file(source: Path, target: Path, options: Namespace) -> None:
    """Read, denoise and write, and say what could not be carried over."""
    reader, writer = format_of(source), format_of(target)
    with atomic_write(target) as pending, collected_warnings() as warnings:
        picture = reader.read(source, pending)
        shape, own_dtype = picture.data.shape, picture.data.dtype.newbyteorder("=")
        dtype = np.dtype(options.dtype or own_dtype)
        channel_axis = _channel_axis(picture, options.channel_axis)
        writer.check_holds(shape, channel_axis, dtype)
        if reader is not writer and picture.details is not None:
            picture.notes.append(f"its {reader.name} metadata is not carried over to {writer.name}")
        if writer is ZARR and not (picture.before_alpha or picture.largest):
            pending.check_room(np.prod(shape, dtype=float) * dtype.itemsize / _BEST_COMPRESSION)
            _denoise(
                picture, channel_axis, create_zarr(pending.path, picture, dtype), source, options
            )
        else:
            out = pending.empty(shape, dtype)
            _denoise(picture, channel_axis, out, source, options)
            if picture.largest and dtype == own_dtype:
                np.minimum(out, picture.largest, out=out)
            writer.write(pending.path, picture, out)
        pending.publish(overwrite=options.overwrite)
    for note in dict.fromkeys([*picture.notes, *warnings]):
        print(f"{source}: note: {in_our_words(note)}", file=sys.stderr)


def with_options(message: str) -> str:
    """Put options in place of the functions' arguments."""
    for argument, option in (
        ("channel_axis=", "--channel-axis "),
        ("axis=", "--axis "),
        ("assume='white'", "--assume white"),
        ("assume='correlated'", "--assume correlated"),
        ("hot_pixels=True", "--hot-pixels"),
        *((f"stripes={lines!r}", f"--stripes {lines}") for lines in STRIPES),
        (" in estimate_noise", ""),
        ("give sigma", "give --sigma"),
        ("Pass sigma, or a NoiseModel from a larger image", "Pass --sigma"),
    ):
        message = message.replace(argument, option)
    return message


def in_our_words(message: str) -> str:
    """Put a message on one line, with options."""
    return " ".join(with_options(message).split())
