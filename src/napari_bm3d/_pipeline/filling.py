"""Fill an output array: plane by plane, section by section, channel group by channel group."""

import math
from itertools import product
from typing import Any

import numpy as np

from .channel_groups import ChannelGroup
from .job import Job
from .layout import Layout
from .sections import Span, spans
from .storage import converted, read
from .team import Team

_SINGLE_TILE = 160**2
_SMALL_PLANE = 1024**2


def fill(source: Any, out: Any, layout: Layout, job: Job, team: Team) -> None:
    """Denoise `source` into `out`."""

    def denoise_part(part: tuple[tuple[int, ...], Span, Span, ChannelGroup]) -> None:
        plane, rows, columns, group = part
        piece = read(source, layout.key(plane, group.channels, (rows.read, columns.read)))
        piece = layout.channels_first(piece)
        result = job.denoise(piece, group, team, len(piece) * rows.length * columns.length)
        target = out[layout.key(plane, group.channels, (rows.write, columns.write))]
        layout.channels_first(target)[:] = converted(result[:, rows.keep, columns.keep], out.dtype)

    height, width = layout.plane_shape
    sections = list(product(spans(height), spans(width), job.groups))
    parts = ((plane, *section) for plane in np.ndindex(layout.stack_shape) for section in sections)
    count, area = math.prod(layout.stack_shape) * len(sections), math.prod(layout.plane_shape)
    # Many small planes run side by side; otherwise the threads share each plane's tiles.
    side_by_side = area <= (_SMALL_PLANE if count >= 4 * team.workers else _SINGLE_TILE)
    for _ in (team.map if side_by_side else map)(denoise_part, parts):
        team.advance(0)
