"""Read every image of a TIFF file that stands alone."""

import json
import math
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from ..dataset import Dataset, Picture
from ..lazy_arrays import FileArray, FrameArray
from ..problems import TIGHTEST_PACKING, FileProblem, check_claim, truncated
from .calibration import calibrated
from .pages import check_page, open_alone, read_page, refusing_damage
from .tags import DESCRIPTION, page_tags, picture_of

_WITH_OWN_PAGES = "generic", "uniform", "shaped"


def _by_pages(pages: list[Any], shape: tuple[int, ...]) -> Any:
    key = pages[0].keyframe
    frame_ndim = next(
        (n for n in range(len(shape) + 1) if math.prod(shape[len(shape) - n :]) == key.size), None
    )
    if frame_ndim is None:  # planes that straddle pages
        whole = tuple(slice(0, side) for side in key.shape)
        return np.array([read_page(page, whole) for page in pages]).reshape(shape)
    frames, frame_shape = shape[: len(shape) - frame_ndim], shape[len(shape) - frame_ndim :]

    def read(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        page = pages[np.ravel_multi_index(frame, frames) if frames else 0]
        if frame_shape == key.shape:
            return read_page(page, window)
        return read_page(page, tuple(slice(0, n) for n in key.shape)).reshape(frame_shape)[window]

    return FrameArray(frames, frame_shape, key.dtype, read)


def _pixels(file: Any, series: Any) -> Any:
    key, size = series.keyframe, file.filehandle.size
    is_packed = key.compression != COMPRESSION.NONE or key.is_tiled or key.is_subsampled
    check_claim(series.shape, key.bitspersample / 8, size, TIGHTEST_PACKING if is_packed else 1)
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > size:
            raise truncated("it ends before its pixels do")
        dtype = series.dtype.newbyteorder(file.byteorder)
        return FileArray(file.filehandle.path, series.shape, dtype, series.dataoffset)
    pages = [page for page in series if page is not None]
    if len(pages) * key.size != series.size:
        raise truncated(f"it has {len(pages)} of its {series.size // key.size} planes")
    for page in pages:
        check_page(page)
    return _by_pages(pages, series.shape)


def _shaped(page: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(page.shaped_description))
    except (TypeError, ValueError):
        return {}


def _picture(file: Any, run: list[Any], notes: list[str]) -> Picture:
    """Describe a series, or several single planes that were appended to each other."""
    series, key = run[0], run[0].keyframe
    if len(run) == 1:
        picture = picture_of(_pixels(file, series), series.axes, key, series.kind, notes)
    else:
        for each in run:
            check_page(each.keyframe)
        data = _by_pages([each.keyframe for each in run], (len(run), *series.shape))
        picture = picture_of(data, f"I{series.axes}", key, "generic", notes)
    details = picture.details
    texts = [tag[3].rstrip(b"\0") for tag in page_tags(key) if tag[0] == DESCRIPTION]
    if details.kind == "shaped":
        details.shaped = _shaped(key)
        texts = [text for text in texts if text.strip() != key.shaped_description.encode()]
    details.description = next((text for text in texts if not text.rstrip().endswith(b"OME>")), b"")
    picture.name = series.name or None
    if details.kind in _WITH_OWN_PAGES and not series.is_truncated:
        tags = [page_tags(page.aspage()) for each in run for page in each]
        if any(tags[1:]) and (len(run) > 1 or any(own != tags[0] for own in tags)):
            details.page_tags = tags.__getitem__
    if len(series.levels) > 1:
        notes.append("only the full resolution of its pyramid is written")
    return picture


def _likeness(series: Any) -> object:
    """Equal for planes that a program appended one by one."""
    key = series.keyframe
    is_bare = series.kind == "shaped" and set(_shaped(key)) == {"shape"}
    return key.hash if is_bare and series.shape == key.shape else object()


def _check_hyperstack(file: Any) -> None:
    claims = file.imagej_metadata or {}
    sizes = [int(claims.get(name, 1)) for name in ("frames", "slices", "channels")]
    series = file.series[0]
    if series.kind != "imagej" and math.prod(sizes) > len(file.pages):
        raise truncated(f"it has {len(file.pages)} of its {' x '.join(map(str, sizes))} planes")


def read_tiff(path: Path, stack: ExitStack) -> Dataset:
    notes: list[str] = []
    pictures = []
    with refusing_damage(notes):
        file = stack.enter_context(open_alone(path))
        if not file.series:
            raise truncated("it holds no image")
        _check_hyperstack(file)
        images = [each for each in file.series if each.dtype != bool]
        if not images:
            raise FileProblem(
                "it has one bit per pixel, so it holds no noise that could be removed."
            )
        if len(images) < len(file.series):
            notes.append("its masks of one bit per pixel are left out")
        full = [each for each in images if not each.keyframe.is_reduced] or images
        if len(full) < len(images):
            notes.append("its thumbnails are left out")
        for _, run in groupby(full, _likeness):
            pictures += calibrated(_picture(file, list(run), notes), file)
    kind = file.series[0].kind
    return Dataset(kind if kind in ("lsm", "stk") else "tiff", pictures, notes)
