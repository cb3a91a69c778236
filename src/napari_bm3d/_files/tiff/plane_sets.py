"""Assemble images whose planes are listed one by one, each as a page in one of several files."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..dataset import Image, OutputNote
from ..lazy_arrays import FrameArray
from ..problems import MAX_COMPRESSION, check_claim, parsing, truncated
from .pages import OpenFiles, check_page, read_page, sub_page
from .tags import DESCRIPTION, IMAGEJ_TAGS, Tag, image_of, page_tags

Key = TypeVar("Key")
#: A file, and a page in it: by number or, for Micro-Manager's stacks, by byte offset.
Place = tuple[Path, int]


def connected(files: Mapping[Key, Iterable[Path]]) -> list[tuple[list[Key], list[Path]]]:
    """Group images that share a file. Return each group's images and files, in their order."""
    parents: dict[Path, Path] = {}  # a union-find forest

    def root(path: Path) -> Path:
        while parents.setdefault(path, path) != path:
            path = parents[path]
        return path

    listed = {key: list(paths) for key, paths in files.items() if paths}
    for first, *others in listed.values():
        for path in others:
            parents[root(path)] = root(first)
    groups: dict[Path, tuple[list[Key], dict[Path, None]]] = {}
    for key, paths in listed.items():
        keys, members = groups.setdefault(root(paths[0]), ([], {}))
        keys.append(key)
        members.update(dict.fromkeys(paths))
    return [(keys, list(members)) for keys, members in groups.values()]


def image_of_planes(
    places: Mapping[tuple[int, ...], Place],
    letters: str,
    planned: Sequence[int],
    files: OpenFiles,
    notes: list[str],
    page_at: Callable[[Any, int], Any] = lambda file, number: file.pages.get(number),
) -> tuple[Image, dict[str, list[int]]]:
    """Return the smallest stack that holds the planes, and the indices it covers on each axis.

    The keys of `places` are indices along the axes `letters`. `planned` is the shape that the
    acquisition was meant to have, or empty if unknown. Channels without any plane are left out, and
    other missing planes are black.
    """
    used = [sorted(set(indices)) for indices in zip(*places, strict=True)]
    spans = [
        len(indices) if k == "C" else indices[-1] - indices[0] + 1
        for k, indices in zip(letters, used, strict=True)
    ]
    path, first_at = places[min(places)]
    first = page_at(files[path], first_at)
    stored = sum(file.stat().st_size for file in {path for path, _ in places.values()})
    check_claim([*spans, *first.shape], first.bitspersample / 8, stored, MAX_COMPRESSION)
    kept = [
        indices if letter == "C" else list(range(indices[0], indices[-1] + 1))
        for letter, indices in zip(letters, used, strict=True)
    ]
    if len(places) < math.prod(planned):
        notes.append(f"only {len(places)} of {math.prod(planned)} planned planes exist")
    if len(places) < math.prod(spans):
        notes.append(
            f"planes that are missing among them are left black: {math.prod(spans) - len(places)}"
        )
    long_axes = [axis for axis, span in enumerate(spans) if span > 1]
    frames, shape, dtype = [spans[axis] for axis in long_axes], first.shape, first.dtype

    def page_of(frame: Sequence[int]) -> Any:
        index = dict(zip(long_axes, frame, strict=True))
        place = places.get(tuple(indices[index.get(axis, 0)] for axis, indices in enumerate(kept)))
        if place is None:
            return None
        with parsing():
            page = page_at(files[place[0]], place[1])
        if (page.shape, page.dtype) != (shape, dtype):
            raise truncated(f"a plane in {place[0].name} is unlike the others")
        check_page(page)
        return page

    def read(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        page = page_of(frame)
        return 0 if page is None else read_page(page, window)

    def level(number: int) -> FrameArray:
        def read_level(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
            page = page_of(frame)
            return 0 if page is None else read_page(sub_page(page, number), window)

        return FrameArray(
            frames, sub_page(page_at(files[path], first_at), number).shape, dtype, read_level
        )

    def tags_of(number: int) -> list[Tag]:
        page = page_of(list(map(int, np.unravel_index(number, frames))) if frames else [])
        return [] if page is None else [tag for tag in page_tags(page) if tag[0] != DESCRIPTION]

    axes = "".join(letters[axis] for axis in long_axes) + first.axes
    image = image_of(FrameArray(frames, shape, dtype, read), axes, first, "ome", notes)
    image.details.tags = [tag for tag in image.details.tags if tag[0] not in IMAGEJ_TAGS]
    image.details.page_tags = tags_of
    if first.subifds:
        image.coarser = lambda: list(map(level, range(len(first.subifds))))
        notes.append(
            OutputNote("the pages under its pages, such as a pyramid's levels, are left out")
        )
    return image, dict(zip(letters, kept, strict=True))
