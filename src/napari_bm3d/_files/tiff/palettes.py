"""TIFF colour maps: a look-up table over intensities, or the palette of an indexed colour image."""

from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ..dataset import ChannelLabel, Colour, Image, OutputNote
from ..lazy_arrays import FrameArray

#: The largest difference, out of 255, between neighbouring entries of a smooth look-up table.
#: A larger jump means a palette or, at either end, a colour that marks saturated pixels.
_LARGEST_RAMP_STEP = 40


def colour_of_table(image: Image, colours: Any) -> Colour | None:
    """Return the one colour that stands for a look-up table, or None if that is black.

    If the table is inverted, that is noted in `image.unconverted`.
    """
    colours = np.asarray(colours, int)
    if len(colours) > 3:  # its ends may mark saturation
        first, last = (abs(colours[a] - colours[b]).max() for a, b in ((0, 1), (-1, -2)))
        start = 1 if first > _LARGEST_RAMP_STEP else 0
        stop = -1 if last > _LARGEST_RAMP_STEP else None
        colours = colours[start:stop]
    if colours[0].sum() > colours[-1].sum() + _LARGEST_RAMP_STEP:
        image.unconverted["table"] = "the inversion of its look-up table"
    is_bright = 2 * colours[-1].max() > colours.max()
    colour = colours[-1] if is_bright else colours[colours.sum(axis=1).argmax()]
    red, green, blue = map(int, colour * 255 // max(1, colour.max()))
    return (red, green, blue) if colour.any() else None


def _is_ramp(colours: Any) -> bool:
    """Whether a table changes smoothly, apart from its ends, which may mark saturation."""
    return len(colours) > 3 and abs(np.diff(colours[1:-1], axis=0)).max() <= _LARGEST_RAMP_STEP


def _is_look_up_table(image: Image, colours: Any) -> bool:
    """Whether the pixels are intensities that the table only colours, not palette indices."""
    if len(colours) > 256 or image.details.kind in ("ome", "lsm") or _is_ramp(colours):
        return True
    if image.details.kind != "imagej":
        return False
    # Intensities are smoother across the image than their colours; palette indices are rougher.
    values = image.data[(0,) * (len(image.axes) - 2)][:1024, :1024].astype(int)
    value_roughness, colour_roughness = (
        np.square(np.diff(plane, axis=0)).mean() / (plane.var(axis=(0, 1)).mean() + 1e-9)
        for plane in (values, colours[values])
    )
    return bool(value_roughness <= colour_roughness)


def _is_marked_grey(colours: Any) -> bool:
    """Whether a table is grey but for single entries reserved for annotations, as on an SEM."""
    if len(colours) != 256:
        return False
    plain = np.median([colours[1:-3], colours[2:-2], colours[3:-1]], axis=0)
    return bool(abs(plain - np.arange(2, 254)[:, None]).max() <= 2)


def _look_up(image: Image, colours: Any) -> None:
    """Replace the image's palette indices with their colours, lazily."""
    indices = image.data
    image.data = FrameArray(
        indices.shape[:-2],
        (*indices.shape[-2:], *colours.shape[1:]),
        np.uint8,
        lambda frame, window: colours[indices[(*frame, *window[:2])]][(..., *window[2:])],
    )
    image.largest = None


def apply_palette(image: Image, colormap: Any, notes: list[str]) -> None:
    """Keep a colour map as a look-up table for display, or convert the image to grey or RGB."""
    options = image.details.options
    colours = (colormap >> 8 if colormap.max() > 255 else colormap).T.astype(int)
    if _is_look_up_table(image, colours):
        options["colormap"] = colormap
        image.channels = [ChannelLabel(colour=colour_of_table(image, colours))]
    elif _is_marked_grey(colours):  # drop it, or denoised pixels could hit an annotation colour
        options["photometric"] = PHOTOMETRIC.MINISBLACK
        notes.append(
            OutputNote("the annotation colours in its grey look-up table are written as grey")
        )
    elif not np.ptp(colours, axis=1).any():  # a palette of greys
        _look_up(image, colours[:, 0])
        options["photometric"] = PHOTOMETRIC.MINISBLACK
    else:
        _look_up(image, colours)
        image.axes, image.is_rgb = image.axes + "S", True
        image.details.page_size *= 3
        options.update(photometric=PHOTOMETRIC.RGB, planarconfig="contig")
        notes.append(OutputNote("its palette colours are written as RGB"))
