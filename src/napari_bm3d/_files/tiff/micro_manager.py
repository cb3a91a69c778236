"""Read Micro-Manager's stacks by their index map, which is right even if a run stopped early."""

import glob
import re
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import tifffile

from ..dataset import ChannelLabel, Dataset, Image, OutputNote, Source
from ..units import in_base_unit, valid_steps, without_none
from .chain import page_offsets
from .loose_pages import unlisted_images
from .ome_sets import describe_part, is_ome, metadata_of, parse_xml
from .pages import OpenFiles, noting_tifffile_log, open_alone, page_at
from .plane_sets import Place, connected, image_of_planes
from .tags import MICRO_MANAGER

#: By stage position and by (t, z, c), each plane's file and the byte offset of its page.
Positions = dict[int, dict[tuple[int, ...], Place]]


def header_of(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return tifffile.read_micromanager_metadata(file, {"Summary", "IndexMap"})


def _run_key(summary: dict[str, Any]) -> list[Any]:
    """Return the fields that tell one acquisition from another."""
    return [summary.get(key) for key in ("Prefix", "UUID", "StartTime", "Time", "ChNames")]


def micro_manager_sources(path: Path) -> list[Source]:
    """Return a dataset for each group of stage positions that share files.

    Return an empty list if the file has no index map.
    """
    given = header_of(path)
    if "IndexMap" not in given or "Frames" not in given.get("Summary", {}):
        return []
    prefix, mark, _ = path.name.rpartition("_MMStack")
    siblings = sorted(path.parent.glob(f"{glob.escape(prefix)}_MMStack*.tif")) if mark else []
    positions: Positions = defaultdict(dict)
    members: list[Path] = []
    for candidate in filter(Path.is_file, siblings) if path in siblings else [path]:
        try:
            header = header_of(candidate)
        except (ValueError, OSError):
            continue
        if "IndexMap" not in header or _run_key(header.get("Summary", {})) != _run_key(
            given["Summary"]
        ):
            continue
        # A row is (c, z, t, position, offset). An offset of 0 means an unwritten plane.
        rows = [row for row in header["IndexMap"].tolist() if row[4]]
        if any((t, z, c) in positions[p] for c, z, t, p, _ in rows):
            if candidate != path:
                continue  # a copy, or another run: it will be found on its own
            positions, members = defaultdict(dict), []  # the given file wins over the earlier ones
        members.append(candidate)
        for c, z, t, position, offset in rows:
            positions[position][t, z, c] = candidate, offset
    files = {p: [file for file, _ in positions[p].values()] for p in sorted(positions)}
    return [
        Source(
            tuple(paths),
            partial(_read, {p: positions[p] for p in numbers}, given["Summary"], len(positions)),
            related=frozenset(members),
        )
        for numbers, paths in connected(files)
    ]


def describe_by_summary(
    image: Image, summary: dict[str, Any], plane_tag: Any, channels: list[int]
) -> None:
    """Set the image's calibration, name and channels from the acquisition's summary.

    `plane_tag`, the first plane's Micro-Manager metadata, overrides the summary.
    """
    values = summary | (plane_tag if isinstance(plane_tag, dict) else {})
    size = values.get("PixelSizeUm") or values.get("PixelSize_um")
    steps = {letter: in_base_unit(size, "um", letter) for letter in "XY"}
    if "Z" in image.axes:
        steps["Z"] = in_base_unit(values.get("z-step_um"), "um", "Z")
    if "T" in image.axes:
        steps["T"] = in_base_unit(values.get("Interval_ms"), "ms", "T")
    image.steps |= valid_steps(steps)
    image.position = without_none(
        {k: in_base_unit(values.get(f"{k}PositionUm"), "um", k) for k in "XYZ"}
    )
    image.name = str(values.get("PositionName") or image.name)
    names, colours = (dict(enumerate(summary.get(key) or [])) for key in ("ChNames", "ChColors"))
    image.channels = [
        ChannelLabel(
            names.get(c),
            (rgb >> 16 & 255, rgb >> 8 & 255, rgb & 255) if isinstance(rgb, int) else None,
        )
        for c in channels
        for rgb in [colours.get(c)]
    ]


def _read(positions: Positions, summary: dict[str, Any], n_found: int, stack: ExitStack) -> Dataset:
    files, dataset, kept_indices = OpenFiles(), Dataset("ome-tiff", []), []
    stack.callback(files.close)
    planned = [max(1, int(summary.get(key) or 1)) for key in ("Frames", "Slices", "Channels")]
    if n_found < int(summary.get("Positions") or 1):
        dataset.notes.append(
            f"only {n_found} of its run's {summary['Positions']} positions are here"
        )
    with noting_tifffile_log(dataset.notes):
        for number, places in positions.items():
            image, kept = image_of_planes(places, "TZC", planned, files, dataset.notes, page_at)
            path, offset = places[min(places)]
            label = re.search(r"_MMStack_(.+?)(\.ome)?\.tif", path.name)
            image.name = label[1] if label and len(positions) == 1 else f"Pos{number}"
            tag = page_at(files[path], offset).tags.valueof(MICRO_MANAGER)
            describe_by_summary(image, summary, tag, kept["C"])
            dataset.images.append(image)
            kept_indices.append(kept)
        text = files[path].pages.first.description
        listed = {place for places in positions.values() for place in places.values()}
        for path in sorted({path for path, _ in listed}):
            if unlisted := [at for at in page_offsets(path) if (path, at) not in listed]:
                file = stack.enter_context(open_alone(path))
                pages = [page_at(file, offset) for offset in unlisted]
                dataset.images += unlisted_images(pages, dataset.notes)
    if is_ome(text) and max(positions) < len((root := parse_xml(text)).findall("{*}Image")):
        dataset.ome = metadata_of(root, list(positions), dataset.notes)
        ome_images = getattr(dataset.ome, "images", [])
        for image, ome_image, kept in zip(dataset.images, ome_images, kept_indices, strict=False):
            describe_part(image, dataset.ome, ome_image, kept)
    dataset.notes.append(
        OutputNote("Micro-Manager's summary and display settings are not carried over")
    )
    return dataset
