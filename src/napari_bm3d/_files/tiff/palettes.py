"""Tables of colours: a look-up table over intensities, or the palette of a colour picture."""

from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ..dataset import Channel, Colour, OutputNote, Picture
from ..lazy_arrays import FrameArray

_LARGEST_RAMP_STEP = 40


def colour_of_table(picture: Picture, colours: Any) -> Colour | None:
    """Return the one colour that stands for a table. The picture is told of an inverted one."""
    colours = np.asarray(colours, int)
    if len(colours) > 3:  # its ends may mark saturation
        first, last = (abs(colours[a] - colours[b]).max() for a, b in ((0, 1), (-1, -2)))
        stop = len(colours) - (last > _LARGEST_RAMP_STEP)
        colours = colours[int(first > _LARGEST_RAMP_STEP) : stop]
    if colours[0].sum() > colours[-1].sum() + _LARGEST_RAMP_STEP:
        picture.unconverted["table"] = "the inversion of its look-up table"
    is_bright = 2 * colours[-1].max() > colours.max()
    colour = colours[-1] if is_bright else colours[colours.sum(axis=1).argmax()]
    red, green, blue = map(int, colour * 255 // max(1, colour.max()))
    return (red, green, blue) if colour.any() else None


def _is_ramp(colours: Any) -> bool:
    """Its ends may mark saturation."""
    return len(colours) > 3 and abs(np.diff(colours[1:-1], axis=0)).max() <= _LARGEST_RAMP_STEP


def _is_look_up_table(picture: Picture, colours: Any) -> bool:
    if len(colours) > 256 or picture.details.kind in ("ome", "lsm") or _is_ramp(colours):
        return True
    if picture.details.kind != "imagej":
        return False
    # Intensities change less between neighbours than a stepped table's colours; indices do not.
    values = picture.data[(0,) * (len(picture.axes) - 2)][:1024, :1024].astype(int)
    own, shown = (
        np.square(np.diff(each, axis=0)).mean() / (each.var(axis=(0, 1)).mean() + 1e-9)
        for each in (values, colours[values])
    )
    return bool(own <= shown)


def _is_marked_grey(colours: Any) -> bool:
    """Tell plain grey in which single entries are kept for annotations, as on an SEM."""
    if len(colours) != 256:
        return False
    plain = np.median([colours[1:-3], colours[2:-2], colours[3:-1]], axis=0)
    return bool(abs(plain - np.arange(2, 254)[:, None]).max() <= 2)


def _look_up(picture: Picture, colours: Any) -> None:
    indices = picture.data
    picture.data = FrameArray(
        indices.shape[:-2],
        (*indices.shape[-2:], *colours.shape[1:]),
        np.uint8,
        lambda frame, window: colours[indices[(*frame, *window[:2])]][(..., *window[2:])],
    )
    picture.largest = None


def apply_palette(picture: Picture, colormap: Any, notes: list[str]) -> None:
    options = picture.details.options
    colours = (colormap >> 8 if colormap.max() > 255 else colormap).T.astype(int)
    if _is_look_up_table(picture, colours):
        options["colormap"] = colormap
        picture.channels = [Channel(colour=colour_of_table(picture, colours))]
    elif _is_marked_grey(colours):  # a denoised pixel could take any of those entries
        options["photometric"] = PHOTOMETRIC.MINISBLACK
        notes.append(
            OutputNote("the annotation colours in its grey look-up table are written as grey")
        )
    elif not np.ptp(colours, axis=1).any():
        _look_up(picture, colours[:, 0])
        options["photometric"] = PHOTOMETRIC.MINISBLACK
    else:
        _look_up(picture, colours)
        picture.axes, picture.is_rgb = picture.axes + "S", True
        picture.details.page_size *= 3
        options.update(photometric=PHOTOMETRIC.RGB, planarconfig="contig")
        notes.append(OutputNote("its palette colours are written as RGB"))
