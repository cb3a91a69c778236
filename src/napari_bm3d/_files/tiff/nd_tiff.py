"""Read Micro-Manager's NDTiff: TIFF files, and beside them an index of each plane's axes."""

import json
import struct
from collections import defaultdict
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..dataset import Dataset, Image, Source
from ..problems import FileProblem, truncated
from ..units import in_base_unit, valid_steps, without_none
from .loose_pages import unlisted_images
from .micro_manager import describe_by_summary, header_of
from .pages import OpenFiles, noting_tifffile_log, open_alone
from .plane_sets import Place, image_of_planes
from .tags import MICRO_MANAGER

_MAGIC, _INDEX = struct.pack("<I", 483729), "NDTiff.index"
_MAX_VERSION = 3
#: By our letter, NDTiff's name for an axis. Each index along any other axis is a separate image.
_STACK = {"T": "time", "C": "channel", "Z": "z"}
#: A plane's value along each named axis, its file, and the offset of its pixels.
Entry = tuple[dict[str, Any], Path, int]


def is_nd_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(16)
    if head[8:12] == _MAGIC and (version := int.from_bytes(head[12:], "little")) > _MAX_VERSION:
        raise FileProblem(
            f"it is NDTiff of version {version}, but the newest that is known is {_MAX_VERSION}. "
            "Upgrade napari-bm3d, or export it as OME-TIFF."
        )
    return head[8:12] == _MAGIC


def nd_tiff_source(path: Path) -> Source | None:
    """Return the acquisition that the file is a part of, if the index beside it lists the file."""
    index = path.with_name(_INDEX)
    entries: list[Entry] = []
    with suppress(struct.error):  # older tifffile raises where a stopped run's index breaks off
        for axes, name, start, *_ in tifffile.read_ndtiff_index(index) if index.is_file() else ():
            entries.append((axes, path.with_name(Path(name).name), start))
    named = dict.fromkeys(file for _, file, _ in entries)
    if path not in named:
        return None
    files = tuple(filter(Path.is_file, named))
    return Source(files, partial(_read, entries), related=frozenset({index, *named}))


def _axis_indices(values: list[Any], *, is_ordered: bool) -> dict[Any, int]:
    """Map an axis's values to indices. Names are numbered in order of first appearance.

    Integers are their own indices if `is_ordered`, so that gaps remain. Otherwise they are ranked.
    """
    if is_ordered and all(isinstance(value, int) for value in values):
        return {value: value for value in values}
    distinct = dict.fromkeys(sorted(values) if all(type(v) is int for v in values) else values)
    return {value: number for number, value in enumerate(distinct)}


def _colours(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, AttributeError):
        if (path := folder / "display_settings.txt").is_file():
            return {
                name: channel.get("Color")
                for name, channel in json.loads(path.read_bytes()).items()
            }
    return {}


def _tag(files: OpenFiles, place: Place) -> dict[str, Any]:
    """Return the Micro-Manager metadata of one plane."""
    value = files[place[0]].pages.get(place[1]).tags.valueof(MICRO_MANAGER)
    return value if isinstance(value, dict) else {}


def _image(planes: list[tuple[dict[str, Any], Place]], files: OpenFiles, notes: list[str]) -> Image:
    indices = {
        name: _axis_indices([axes.get(name, 0) for axes, _ in planes], is_ordered=letter != "C")
        for letter, name in _STACK.items()
    }
    places = {
        tuple(index_of[axes.get(name, 0)] for name, index_of in indices.items()): place
        for axes, place in planes
    }
    image, kept = image_of_planes(places, "".join(_STACK), [], files, notes)
    first = min(places)
    path, tag = places[first][0], _tag(files, places[first])
    names = [name if isinstance(name, str) else None for name in indices["channel"]]
    colours = _colours(path.parent)
    summary = header_of(path).get("Summary", {})
    summary = summary | {"ChNames": names, "ChColors": [colours.get(str(n)) for n in names]}
    describe_by_summary(image, summary, tag, kept["C"])
    intended = {k: in_base_unit(tag.get(f"{k}Position_um_Intended"), "um", k) for k in "XYZ"}
    image.position = without_none(intended) | image.position
    # If no frame interval or z spacing is stated, take the median difference between planes.
    for axis, letter, key, unit in (
        (0, "T", "ElapsedTime-ms", "ms"),
        (2, "Z", "ZPosition_um_Intended", "um"),
    ):
        along = ((*first[:axis], index, *first[axis + 1 :]) for index in kept[letter])
        values = [
            _tag(files, places[plane]).get(key) if plane in places else None for plane in along
        ]
        values = [in_base_unit(value, unit, letter) for value in values]
        if len(values) > 1 and None not in values and letter not in image.steps:
            image.steps |= valid_steps(
                {letter: float(f"{np.median(np.diff(np.array(values))):.9g}")}
            )
    return image


def _read(entries: list[Entry], stack: ExitStack) -> Dataset:
    files, dataset = OpenFiles(), Dataset("ndtiff", [])
    stack.callback(files.close)
    named = dict.fromkeys(path for _, path, _ in entries)
    if lost := [path.name for path in named if not path.is_file()]:
        dataset.notes.append(f"these files of its set are missing: {', '.join(lost)}")
    by_name: dict[str, list[tuple[dict[str, Any], Place]]] = defaultdict(list)
    with noting_tifffile_log(dataset.notes):
        # For each file, the pages that no entry has claimed yet, by the offset of their pixels.
        unclaimed = {
            path: {page.dataoffsets[0]: page.index for page in files[path].pages if page.tags}
            for path in filter(Path.is_file, named)
        }
        seen_axes = set()
        for axes, path, start in (entry for entry in entries if entry[1] in unclaimed):
            if start not in unclaimed[path]:
                raise truncated(f"{path.name} lacks planes that its index lists")
            if (key := json.dumps(axes, sort_keys=True)) not in seen_axes:
                seen_axes.add(key)
                name = " ".join(f"{k} {axes[k]}" for k in sorted(axes) if k not in _STACK.values())
                by_name[name].append((axes, (path, unclaimed[path].pop(start))))
        for name, planes in by_name.items():
            dataset.images.append(_image(planes, files, dataset.notes))
            dataset.images[-1].name = name or None
        for path, unlisted in unclaimed.items():
            if unlisted:
                pages = stack.enter_context(open_alone(path)).pages
                dataset.images += unlisted_images(map(pages.get, unlisted.values()), dataset.notes)
    return dataset
