"""The files of `--psf` and `--beads`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from .._files import FileProblem, Picture, View, open_pictures
from .._request import PsfImage


def _channels_of(picture: Picture, name: str, *, is_beads: bool) -> list[PsfImage]:
    shape, channel = picture.data.shape, picture.channel_axis
    depth = picture.depth_axis(channel)
    order = [*([] if depth is None else [depth]), *picture.plane_axes(channel)]
    others = {axis: 0 for axis in range(len(shape)) if axis not in (*order, channel)}
    if len(order) < 2 or any(shape[axis] > 1 for axis in others):
        raise FileProblem(
            f"it has the axes {picture.axes.lower()} and the shape {shape}. Give one plane or one "
            "z-stack, of one channel or of each."
        )
    parts = [{}] if channel is None else [{channel: c} for c in range(shape[channel])]
    return [
        PsfImage(
            name if len(parts) == 1 else f"channel {c} of {name}",
            partial(
                np.asarray, View(picture.data, others | part, order)[(slice(None),) * len(order)]
            ),
            len(order),
            picture.voxel(channel),
            is_beads,
        )
        for c, part in enumerate(parts[: picture.before_alpha])
    ]


def read_psf_file(path: Path, *, is_beads: bool) -> list[PsfImage]:
    """Return one image for each of its channels."""
    if not path.exists():
        raise FileProblem("it does not exist.")
    with ExitStack() as stack:
        if len(pictures := open_pictures(path, stack)) != 1:
            raise FileProblem(f"it holds {len(pictures)} images. Export the one with the PSF.")
        return _channels_of(pictures[0], path.name, is_beads=is_beads)
