"""Images whose planes are listed one by one, each as a page in some file of a set."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..dataset import Image, OutputNote
from ..lazy_arrays import FrameArray
from ..problems import TIGHTEST_PACKING, check_claim, parsing, truncated
from .pages import OpenFiles, check_page, read_page, sub_page
from .tags import DESCRIPTION, IMAGEJ_TAGS, Tag, image_of, page_tags

Key = TypeVar("Key")
#: A file, and the number of a page in it.
Place = tuple[Path, int]


def connected(files: Mapping[Key, Iterable[Path]]) -> list[tuple[list[Key], list[Path]]]:
    """Group images that share a file. Return each group's images and files, in their order."""
    leaders: dict[Path, Path] = {}

    def leader(path: Path) -> Path:
        while leaders.setdefault(path, path) != path:
            path = leaders[path]
        return path

    listed = {key: list(paths) for key, paths in files.items() if paths}
    for first, *others in listed.values():
        for path in others:
            leaders[leader(path)] = leader(first)
    groups: dict[Path, tuple[list[Key], dict[Path, None]]] = {}
    for key, paths in listed.items():
        keys, own = groups.setdefault(leader(paths[0]), ([], {}))
        keys.append(key)
        own.update(dict.fromkeys(paths))
    return [(keys, list(own)) for keys, own in groups.values()]


def image_of_planes(
    places: Mapping[tuple[int, ...], Place],
    letters: str,
    planned: Sequence[int],
    files: OpenFiles,
    notes: list[str],
    page_at: Callable[[Any, int], Any] = lambda file, number: file.pages.get(number),
) -> tuple[Image, dict[str, list[int]]]:
    """Return the smallest stack that holds the planes, and the indices that it has of each axis."""
    used = [sorted(set(each)) for each in zip(*places, strict=True)]
    spans = [
        len(own) if k == "C" else own[-1] - own[0] + 1 for k, own in zip(letters, used, strict=True)
    ]
    path, start = places[min(places)]
    first = page_at(files[path], start)
    stored = sum(each.stat().st_size for each in {path for path, _ in places.values()})
    check_claim([*spans, *first.shape], first.bitspersample / 8, stored, TIGHTEST_PACKING)
    kept = [
        own if letter == "C" else list(range(own[0], own[-1] + 1))
        for letter, own in zip(letters, used, strict=True)
    ]
    if len(places) < math.prod(planned):
        notes.append(f"only {len(places)} of {math.prod(planned)} planned planes exist")
    if len(places) < math.prod(spans):
        notes.append(
            f"planes that are missing among them are left black: {math.prod(spans) - len(places)}"
        )
    long = [axis for axis, span in enumerate(spans) if span > 1]
    frames, shape, dtype = [spans[axis] for axis in long], first.shape, first.dtype

    def page_of(frame: Sequence[int]) -> Any:
        index = dict(zip(long, frame, strict=True))
        place = places.get(tuple(own[index.get(axis, 0)] for axis, own in enumerate(kept)))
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
        def read_under(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
            page = page_of(frame)
            return 0 if page is None else read_page(sub_page(page, number), window)

        return FrameArray(
            frames, sub_page(page_at(files[path], start), number).shape, dtype, read_under
        )

    def tags_of(number: int) -> list[Tag]:
        page = page_of(list(map(int, np.unravel_index(number, frames))) if frames else [])
        return [] if page is None else [tag for tag in page_tags(page) if tag[0] != DESCRIPTION]

    axes = "".join(letters[axis] for axis in long) + first.axes
    image = image_of(FrameArray(frames, shape, dtype, read), axes, first, "ome", notes)
    image.details.tags = [tag for tag in image.details.tags if tag[0] not in IMAGEJ_TAGS]
    image.details.page_tags = tags_of
    if first.subifds:
        image.coarser = lambda: list(map(level, range(len(first.subifds))))
        notes.append(
            OutputNote("the pages under its pages, such as a pyramid's levels, are left out")
        )
    return image, dict(zip(letters, kept, strict=True))
