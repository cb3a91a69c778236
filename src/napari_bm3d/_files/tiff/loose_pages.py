"""Stack the pages that no metadata accounts for, into one image for each shape and type."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..dataset import Image, OutputNote
from ..lazy_arrays import FrameArray
from ..problems import truncated
from .pages import check_page, page_at, read_page
from .tags import DESCRIPTION, image_of, page_tags


def by_pages(pages: list[Any], shape: tuple[int, ...]) -> Any:
    """Return the pages as one array of `shape`, which is lazy unless planes straddle pages.

    Each page's shape and dtype are checked, since tifffile only assumes that they match.
    """
    first = pages[0]
    for page in pages:
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise truncated("one of its planes is unlike the others")
        check_page(page)
    whole = tuple(slice(0, side) for side in first.shape)
    # The number of leading axes that run across pages. The others lie within a page.
    outer = next((n for n in range(len(shape), -1, -1) if math.prod(shape[n:]) == first.size), None)
    if outer is None:  # planes that straddle pages
        return np.array([read_page(page, whole) for page in pages]).reshape(shape)

    def read(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        page = pages[np.ravel_multi_index(frame, shape[:outer]) if outer else 0]
        if shape[outer:] == first.shape:
            return read_page(page, window)
        return read_page(page, whole).reshape(shape[outer:])[window]

    return FrameArray(shape[:outer], shape[outer:], first.dtype, read)


def description_of(page: Any) -> bytes:
    """Return a page's description, other than tifffile's JSON and OME-XML."""
    texts = (tag[3].rstrip(b"\0") for tag in page_tags(page) if tag[0] == DESCRIPTION)
    shaped = (page.shaped_description or "").encode()
    return next((t for t in texts if t.strip() != shaped and not t.rstrip().endswith(b"OME>")), b"")


def keep_page_tags(image: Image, pages: list[Any]) -> None:
    """Keep each page's own tags for the output, if the first page's cannot stand for them all."""
    tags = [page_tags(page) for page in pages]
    if any(tags[1:]) and (pages[0].is_shaped or any(other != tags[0] for other in tags)):
        image.details.page_tags = tags.__getitem__


def full_size_sub_pages(page: Any) -> list[Any]:
    """Return the SubIFDs that are as large as their page. Smaller ones are its pyramid."""
    sub_pages = (page_at(page.parent, offset) for offset in page.subifds or () if offset)
    return [sub for sub in sub_pages if sub.size >= page.size and not sub.is_reduced]


def images_among(pages: Iterable[Any], notes: list[str], *, is_all: bool) -> list[Any]:
    """Return the pages that hold images, without one-bit masks and thumbnails.

    `is_all` says that these are all the file's pages. If all are thumbnails, they are then kept.
    """
    pages = list(pages)
    if not all(page.imagewidth and page.imagelength for page in pages):
        raise truncated("one of its pages has no size")
    images = [page for page in pages if page.dtype is not None and page.dtype.kind != "b"]
    if len(images) < len(pages):
        notes.append("its masks of one bit per pixel, or pages of an unknown type, are left out")
    full = [page for page in images if not page.is_reduced] or (images if is_all else [])
    if len(full) < len(images):
        notes.append(OutputNote("its thumbnails or pyramid levels are left out"))
    return full


def loose_images(pages: list[Any], notes: list[str]) -> list[Image]:
    groups: dict[object, list[Any]] = defaultdict(list)
    for page in pages:
        groups[page.shape, page.dtype, page.photometric, page.resolution].append(page)
    images = []
    for group in groups.values():
        stack = (len(group),) if len(group) > 1 else ()
        # I is the letter for an axis of pages whose meaning is unknown.
        data, axes = by_pages(group, (*stack, *group[0].shape)), "I" * len(stack) + group[0].axes
        images.append(image_of(data, axes, group[0], "generic", notes))
        images[-1].details.description = description_of(group[0])
        keep_page_tags(images[-1], group)
        if len(group[0].subifds or ()) > len(full_size_sub_pages(group[0])):
            notes.append(OutputNote("only the full resolution of its pyramid is written"))
    return images


def unlisted_images(unlisted: Iterable[Any], notes: list[str]) -> list[Image]:
    """Return images for the pages that a file has beyond those that its header lists."""
    if pages := images_among(unlisted, notes, is_all=False):
        notes.append(
            f"pages that its header does not list are written after the rest: {len(pages)}"
        )
    return loose_images(pages, notes)
