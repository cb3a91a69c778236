"""Denoise a stack section by section. Only the calling thread reads and writes the stores."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._threads import ThreadPool
from .._unit_noise import Pieces
from .axis_layout import Layout, Window
from .job import Job
from .sections import Span
from .stack_sections import StackSections, faded
from .storage import converted, read

_WHOLE = slice(None), slice(None)


def planes_of(block: NDArray[Any], channel_axis: int | None) -> Pieces:
    """View the planes of a block, in which only one stack axis is longer than one."""
    layout = Layout(block.shape, channel_axis)
    keys = (layout.key(plane, slice(None), _WHOLE) for plane in np.ndindex(layout.stack_shape))
    return [layout.channels_first(block[key]) for key in keys]


def is_blank(piece: NDArray[Any]) -> bool:
    """Tell a plane that has at most one value in each channel, as a dropped frame has."""
    for step in (max(1, piece.shape[1] // 4), 1):  # a few rows nearly always settle it
        for channel in piece[:, ::step]:
            values = np.ma.compressed(channel)
            values = values[np.isfinite(values)]
            if len(values) and (values != values[0]).any():
                return False
    return True


def denoise_block(
    block: NDArray[Any],
    channel_axis: int | None,
    rows: Span,
    columns: Span,
    job: Job,
    pool: ThreadPool,
    work: float,
) -> NDArray[Any]:
    """Denoise a section of the job's one group, and return it without its margin."""
    layout, (group,) = Layout(block.shape, channel_axis), job.groups
    pieces = planes_of(block, channel_axis)
    # Blank planes stay out of it, or they would get a ghost of the others.
    shown = [z for z, piece in enumerate(pieces) if not is_blank(piece)]
    results = job.denoise([pieces[z] for z in shown], group, pool, work) if shown else []
    denoised = dict(zip(shown, results, strict=True))
    shape = list(block.shape)
    shape[layout.plane_axes[0]], shape[layout.plane_axes[1]] = rows.length, columns.length
    out = np.empty(shape, job.dtype)
    for z, target in enumerate(planes_of(out, channel_axis)):
        target[:] = denoised.get(z, np.ma.getdata(pieces[z]))[:, rows.keep, columns.keep]
        if z not in denoised:
            target /= job.divisor
    return out


def stacks_of(layout: Layout, axis: int) -> Iterator[tuple[int, ...]]:
    """Yield the first plane of each stack along `axis`."""
    return np.ndindex(*(1 if each == axis else layout.shape[each] for each in layout.stack_axes))


def block_key(
    layout: Layout, axis: int, first: tuple[int, ...], planes: slice, job: Job, window: Window
) -> tuple[Any, ...]:
    """Index some planes of one stack, and keep every axis."""
    stack = zip(layout.stack_axes, first, strict=True)
    ranges = tuple(planes if each == axis else slice(i, i + 1) for each, i in stack)
    return layout.key(ranges, job.groups[0].channels, window)


def denoise_stack_into(
    source: Any, out: Any, layout: Layout, axis: int, job: Job, pool: ThreadPool
) -> None:
    """Denoise the channels of the job's one group into `out`."""
    channels = job.groups[0].channels
    sections = StackSections.of(layout, axis, channels.stop - channels.start)
    planes_work = (channels.stop - channels.start) * layout.shape[axis] / len(sections.planes)

    def denoise(first: tuple[int, ...], rows: Span, columns: Span) -> None:
        window, work = (rows.read, columns.read), planes_work * rows.length * columns.length
        keys = (block_key(layout, axis, first, each, job, window) for each in sections.planes)
        results = (
            denoise_block(read(source, key), layout.channel_axis, rows, columns, job, pool, work)
            for key in keys
        )
        for planes, result in sections.joined(results, faded):
            key = block_key(layout, axis, first, planes, job, (rows.write, columns.write))
            out[key] = converted(result, out.dtype)
            del result

    for place in product(stacks_of(layout, axis), sections.rows, sections.columns):
        denoise(*place)
