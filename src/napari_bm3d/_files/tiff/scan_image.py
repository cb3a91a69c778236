"""Read ScanImage's movies, whose settings say how the pages form channels, slices and frames."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from ..dataset import ChannelLabel, Image
from .loose_pages import by_pages, description_of
from .tags import DESCRIPTION, Tag, image_of, page_tags

_SETTING = re.compile(r"^(?:state|SI|scanimage\.SI\d?)\.(?:\w+\.)*(\w+) *= *(.*)$", re.M)
# Each tuple lists the names that one setting has had in different versions of ScanImage.
_CHANNEL_LISTS = "channelSave", "channelsSave"
_FAST_SLICES = "numFramesPerVolumeWithFlyback", "numFramesPerVolume"
_STEPPED_SLICES = "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"
_FRAMES = "framesPerSlice", "acqNumFrames", "numberOfFrames"
_AVERAGED = "logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"  # per saved frame


def settings_of(page: Any, more: str = "") -> dict[str, str]:
    """Return ScanImage's settings from a page's tags and from the text `more`.

    Each is keyed by the last part of its dotted name. The dict is empty for other programs' files.
    """
    text = f"{page.software}\n{more}\n{page.description}".replace("\r", "\n")
    # Two settings that we need both end in "enable", so give them distinct names.
    text = text.replace("hFastZ.enable", "fastZEnable").replace("hStackManager.enable", "isStack")
    return {name: value.strip() for name, value in _SETTING.findall(text)}


def _saved_channels(settings: dict[str, str]) -> list[int]:
    saved = next((settings[name] for name in _CHANNEL_LISTS if name in settings), "")
    return list(map(int, re.findall(r"\d+", saved)))


def describe_scan_image(image: Image, settings: dict[str, str]) -> None:
    """Set the image's z spacing, frame interval and channel names from the settings."""
    if "Z" in image.axes:
        image.set_step("Z", settings.get("stackZStepSize", settings.get("zStepSize")), "um")
    is_by_volume = 0 <= image.axes.find("T") < image.axes.find("Z")
    rates = ["scanVolumeRate"] if is_by_volume else ["scanFrameRate", "frameRate"]
    with suppress(ValueError, ZeroDivisionError):
        period = None if is_by_volume else settings.get("scanFramePeriod")
        step = float(period or 1 / float(next(filter(None, map(settings.get, rates)), "")))
        if "T" in image.axes:
            image.set_step(
                "T", step * (1 if is_by_volume else _count(settings, _AVERAGED) or 1), "s"
            )
    names = dict(enumerate(re.findall("'([^']*)'", settings.get("channelName", "")), 1))
    if names and "C" in image.axes:
        channels = _saved_channels(settings)[: image.data.shape[image.axes.index("C")]]
        image.channels = [ChannelLabel(names.get(number)) for number in channels]


def _count(settings: dict[str, str], names: tuple[str, ...]) -> int | None:
    """Return the first of these settings that is a positive integer, or None."""
    values = (settings.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal() and int(value)), None)


def _periods(settings: dict[str, str], pages: int) -> list[tuple[str, int]]:
    """Return the axes that repeat along the pages, the fastest last, with their sizes."""
    channels = len(_saved_channels(settings)) or _count(settings, ("numberOfChannelsSave",)) or 1
    frames = _count(settings, _FRAMES)
    frames = frames and max(1, frames // (_count(settings, _AVERAGED) or 1))
    if settings.get("fastZEnable") in ("true", "1") and (slices := _count(settings, _FAST_SLICES)):
        return [("Z", slices), ("C", channels)]
    slices = _count(settings, _STEPPED_SLICES)
    if not frames or slices == 1 or settings.get("isStack") == "false":
        return [("C", channels)]
    return [("Z", slices or max(1, pages // channels)), ("T", frames), ("C", channels)]


def _complete_stack(periods: list[tuple[str, int]], count: int) -> dict[str, int]:
    """Return the sizes of the largest stack that this many pages fill."""
    sizes: dict[str, int] = {}
    # Repeats of the whole pattern count as time or, if T is taken, as an unknown axis, Q.
    slowest = "Q" if any(letter == "T" and size > 1 for letter, size in periods) else "T"
    for letter, size in [*reversed(periods), (slowest, count)]:
        if (size := min(size, count)) > 1:
            sizes = {letter: size} | sizes
        count //= size
    return sizes


def _image(pages: list[Any], sizes: dict[str, int], software: str, notes: list[str]) -> Image:
    first = pages[0]
    data, axes = by_pages(pages, (*sizes.values(), *first.shape)), "".join(sizes) + first.axes
    image = image_of(data, axes, first, "generic", notes)
    # The output gets tifffile's JSON description, so that its axes can be read back.
    shaped = {"shape": data.shape, "axes": axes} | ({"ScanImage": software} if software else {})
    text = json.dumps(shaped).encode() + b"\0"

    def tags_of(number: int) -> list[Tag]:
        tags = page_tags(pages[number])
        return tags if number else [*tags, (DESCRIPTION, 2, len(text), text, True)]

    image.details.description, image.details.page_tags = description_of(first), tags_of
    # Write BigTIFF: in a classic ScanImage TIFF, tifffile guesses the pages and misses the last.
    image.details.is_big = True
    return image


def scan_image_images(pages: list[Any], notes: list[str]) -> list[Image]:
    """Stack the pages that exist, whatever was planned. Any left over become further images."""
    software = pages[0].software if pages[0].software.startswith("SI.") else ""
    settings, images = settings_of(pages[0]), list[Image]()
    periods = _periods(settings, len(pages))
    planned = (
        periods[-1][1] * (_count(settings, _FRAMES) or 1) // (_count(settings, _AVERAGED) or 1)
    )
    if "T" in dict(periods):
        planned *= _count(settings, _STEPPED_SLICES) or 1
    if len(pages) < planned:
        notes.append(f"only {len(pages)} of {planned} planned planes are in this file")
    while pages:
        if images:
            notes.append(
                "it was stopped within a frame or a stack, which is written after the rest"
            )
        sizes = _complete_stack(periods, len(pages))
        count = math.prod(sizes.values())
        images.append(_image(pages[:count], sizes, software, notes))
        describe_scan_image(images[-1], settings)
        pages = pages[count:]
    return images
