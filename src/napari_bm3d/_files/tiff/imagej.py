"""Read and update ImageJ's header: sizes, steps, channels, and the calibration of values.

A step is the spacing along an axis: a pixel size, a z step or a frame interval.
"""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..dataset import ChannelLabel, Image
from ..lazy_arrays import FrameArray
from ..problems import truncated
from ..units import in_base_unit
from .chain import has_bytes_to_spare
from .palettes import colour_of_table
from .tags import TiffDetails, rational

_STACK = {"frames": "T", "slices": "Z", "channels": "C"}
_OFFSET = 32768  # ImageJ stores int16 as uint16, this much higher


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _without(description: bytes, keys: str) -> bytes:
    """Remove the header's lines whose key matches the regular expression `keys`."""
    return re.sub(rf"(?m)^({keys})=.*\n?".encode(), b"", description)


def _claimed_sizes(file: Any) -> dict[str, int]:
    header = file.imagej_metadata or {}
    claims = {name: int(header[name]) for name in _STACK if int(header.get(name, 1)) > 1}
    return claims or {"slices": int(header.get("images", 1))}


def has_stale_header(file: Any) -> bool:
    """Whether the file is complete, but has kept the header of a longer stack it was cut from."""
    claims, count = _claimed_sizes(file), len(file.pages)
    if claims.get("channels") == file.pages.first.samplesperpixel:  # each page holds all of them
        del claims["channels"]
    # Only with one page, or one axis of z or time, is it clear what the remaining pages are.
    has_clear_order = count == 1 or (len(claims) == 1 and "channels" not in claims)
    return math.prod(claims.values()) > count and has_clear_order and not has_bytes_to_spare(file)


def mend_header(image: Image, file: Any, notes: list[str]) -> None:
    """Name the axis of the pages as the stale header does, and put their true number in it."""
    claims, details = _claimed_sizes(file), image.details
    count = math.prod(image.data.shape) // details.page_size
    notes.append(
        f"its ImageJ header lists {math.prod(claims.values())} planes, but the file is whole with "
        f"{len(file.pages)}"
    )
    details.kind, details.page_tags = "imagej", None
    details.description = _without(details.description, "images|hyperstack|" + "|".join(_STACK))
    if count > 1:
        (name,) = claims
        image.axes = _STACK[name] + image.axes[1:]
        details.description = details.description.rstrip() + (
            f"\nimages={count}\n{name}={count}\n".encode()
        )


def check_hyperstack(file: Any) -> None:
    """Refuse a file with fewer pages than its header lists, if tifffile ignored the header."""
    sizes = _claimed_sizes(file).values()
    if file.series[0].kind != "imagej" and math.prod(sizes) > len(file.pages):
        raise truncated(f"it has {len(file.pages)} of its {' x '.join(map(str, sizes))} planes")


def _calibrate(image: Image, header: dict[str, Any]) -> None:
    unit, resolution = header.get("unit"), image.details.options.get("resolution", ())
    if unit and resolution:
        image.steps.clear()
        (across, down), y_unit = (a / b for a, b in resolution), header.get("yunit", unit)
        if y_unit == unit and in_base_unit(1, unit, "X") == in_base_unit(1, "inch", "X"):
            image.set_resolution(across, down, "inch")  # it may be a print resolution
        else:
            for letter in "XY":
                image.unconverted.pop(letter, None)
            image.set_step("X", 1 / across, unit)
            image.set_step("Y", 1 / down, y_unit)
    if "Z" in image.axes:  # ImageJ omits a spacing of one
        is_calibrated = "X" in image.steps or "zunit" in header
        spacing = header.get("spacing", 1 if is_calibrated else None)
        image.set_step("Z", spacing, header.get("zunit", unit))
        image.default_steps = "" if "spacing" in header else "Z"
    image.set_step("T", header.get("finterval"), header.get("tunit", "s"))


def _add_value_calibration(image: Image, header: dict[str, Any]) -> None:
    if "cf" in header and image.data.dtype.kind == "u":  # ImageJ calibrates only unsigned values
        # cf is the kind of function, where 0 is the straight line c0 + c1 * value.
        curve = header["cf"], header.get("c0"), header.get("c1")
        image.is_offset = curve == (0, -_OFFSET, 1) and image.data.dtype.itemsize == 2
        if not image.is_offset:
            formula = f"{curve[1]} + {curve[2]} * value" if curve[0] == 0 else "a curve"
            image.unconverted["values"] = f"the calibration of its values by {formula}"
    if header.get("vunit", "Gray Value") != "Gray Value":
        image.unconverted["unit"] = f"the unit of its values ({header['vunit']})"


def describe_imagej(image: Image, header: dict[str, Any]) -> None:
    """Copy the calibration and the channels from ImageJ's header to `image`."""
    _calibrate(image, header)
    _add_value_calibration(image, header)
    count = int(header.get("channels", 1))
    if count > 1:  # without a C axis, a pixel's samples are these channels, and not RGB
        image.is_rgb = image.is_rgb and image.axes.count("C") > 0
    if count > 1 and "C" not in image.axes and "S" not in image.axes:
        return
    tables, labels = _as_list(header.get("LUTs")), _as_list(header.get("Labels"))
    # Labels are per plane. They name the channels only if they repeat in each slice and frame.
    is_named = len(labels) >= count and labels == labels[:count] * (len(labels) // count)
    if len(tables) == count or is_named:
        image.channels = [
            ChannelLabel(
                labels[c].partition("\n")[0] if is_named else None,
                colour_of_table(image, tables[c].T) if len(tables) == count else None,
            )
            for c in range(count)
        ]


def is_imagej(image: Image) -> bool:
    return isinstance(image.details, TiffDetails) and image.details.kind == "imagej"


def recalibrate(image: Image) -> None:
    """Put the image's steps into the header and the resolution that it will be written with."""
    details, (z, y, x) = image.details, (image.stated_step(letter) for letter in "ZYX")
    if not (y and x):
        return
    header = _without(details.description, "unit|yunit|zunit|spacing").rstrip() + b"\nunit=micron\n"
    if z and "Z" in image.axes:
        slices = image.data.shape[image.axes.index("Z")]
        header = _without(header, "slices") + f"slices={slices}\nspacing={z}\n".encode()
    details.description = header
    details.options.update(resolution=[rational(1 / x), rational(1 / y)], resolutionunit=1)


def as_signed(image: Image) -> Image:
    """Return the image as the int16 values that ImageJ shows, with `_OFFSET` subtracted.

    This is for outputs that cannot state the offset.
    """
    stored, details = image.data, image.details
    data = FrameArray(
        stored.shape[:-2],
        stored.shape[-2:],
        np.int16,
        lambda frame, window: stored[(*frame, *window)].astype(np.int32) - _OFFSET,
    )
    details = replace(details, description=_without(details.description, r"cf|c\d|min|max"))
    return replace(image, data=data, details=details, is_offset=False, coarser=list)
