"""Read every image of a TIFF file that is not part of a multi-file set."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tifffile import COMPRESSION

from ..dataset import Dataset, Image, OutputNote
from ..lazy_arrays import FileArray
from ..problems import MAX_COMPRESSION, FileProblem, check_claim, truncated
from .calibration import calibrated
from .chain import check_ending, note_unreached
from .imagej import check_hyperstack, has_stale_header, mend_header
from .loose_pages import (
    by_pages,
    description_of,
    full_size_sub_pages,
    images_among,
    keep_page_tags,
    loose_images,
    unlisted_images,
)
from .pages import noting_tifffile_log, open_alone
from .scan_image import describe_scan_image, scan_image_images, settings_of
from .tags import image_of

#: tifffile's names for the kinds of file whose headers say how their pages belong together.
#: A "shaped" file is one that tifffile wrote, with its shape in a JSON description.
_WITH_SERIES = (
    *("shaped", "imagej", "lsm", "stk", "fluoview", "sis", "svs", "scn", "qpi", "ndpi", "bif"),
    *("avs", "eer", "philips", "nih", "mdgel"),
)


def _series_pages(file: Any, series: Any) -> list[Any]:
    """Return the pages of a series, each reread with all its tags.

    LSM pages are not reread, since that would undo tifffile's repairs to them.
    """
    pages = [page for page in series if page is not None][: series.size // series.keyframe.size]
    return pages if file.is_lsm else [page.aspage() for page in pages]


def _pixels(file: Any, series: Any) -> Any:
    keyframe, size = series.keyframe, file.filehandle.size
    is_encoded = (
        keyframe.compression != COMPRESSION.NONE or keyframe.is_tiled or keyframe.is_subsampled
    )
    check_claim(
        series.shape, keyframe.bitspersample / 8, size, MAX_COMPRESSION if is_encoded else 1
    )
    if series.dataoffset is not None:  # the pixels are contiguous and uncompressed
        if series.dataoffset + series.nbytes > size:
            raise truncated("it ends before its pixels do")
        dtype = series.dtype.newbyteorder(file.byteorder)
        return FileArray(file.filehandle.path, series.shape, dtype, series.dataoffset)
    pages = _series_pages(file, series)
    if len(pages) * keyframe.size != series.size:
        raise truncated(f"it has {len(pages)} of its {series.size // keyframe.size} planes")
    return by_pages(pages, series.shape)


def _shaped(page: Any) -> dict[str, Any]:
    """Return the JSON description that tifffile wrote, or an empty dict."""
    try:
        return dict(json.loads(page.shaped_description))
    except (TypeError, ValueError):
        return {}


def _image(file: Any, series: Any, notes: list[str]) -> Image:
    keyframe = series.keyframe
    image = image_of(_pixels(file, series), series.axes, keyframe, series.kind, notes)
    image.name, image.details.description = series.name or None, description_of(keyframe)
    if series.kind == "shaped":
        image.details.shaped = _shaped(keyframe)
        describe_scan_image(
            image, settings_of(keyframe, str(_shaped(keyframe).get("ScanImage", "")))
        )
        if not series.is_truncated:
            keep_page_tags(image, _series_pages(file, series))
    if len(series.levels) > 1:
        image.coarser = lambda: [_pixels(file, level) for level in series.levels[1:]]
        notes.append(OutputNote("only the full resolution of its pyramid is written"))
    return image


def _has_no_structure(series: Any) -> bool:
    """Whether a series is plain pages, or a single plane that tifffile appended to a file."""
    keyframe = series.keyframe
    states_only_shape = (
        series.kind == "shaped"
        and set(_shaped(keyframe)) == {"shape"}
        and not keyframe.description1
    )
    return series.kind in ("generic", "uniform") or (
        states_only_shape and series.shape == keyframe.shape
    )


def _listed_pages(file: Any) -> set[int]:
    """Return the indices of the pages that belong to a series."""
    listed: set[int] = set()
    for level in (level for series in file.series for level in series.levels):
        first = level.keyframe.index
        if level.dataoffset is None:
            indices = [page.index for page in level if page is not None]
            listed.update(indices[: level.size // level.keyframe.size])
        else:  # contiguous data need not have a header (IFD) for each page, so only count
            listed.update(
                range(
                    first, first + (1 if level.is_truncated else level.size // level.keyframe.size)
                )
            )
    return listed


def _images(file: Any, notes: list[str]) -> list[Image]:
    def pages(left_out: set[int]) -> list[Any]:
        return [file.pages.get(i).aspage() for i in range(len(file.pages)) if i not in left_out]

    def image_pages() -> list[Any]:
        note_unreached(file, notes)
        all_pages = (ifd for page in pages(set()) for ifd in (page, *full_size_sub_pages(page)))
        return images_among(all_pages, notes, is_all=True)

    if has_stale_header(file) and (images := loose_images(image_pages(), notes)):
        mend_header(images[0], file, notes)
        return [view for image in images for view in calibrated(image, file)]
    if not (file.is_shaped or file.is_imagej) and settings_of(file.pages.first):
        return scan_image_images(image_pages(), notes)
    if not any(getattr(file, f"is_{kind}", False) for kind in _WITH_SERIES):
        # To find series here, tifffile would compare each page with every other.
        return loose_images(image_pages(), notes)
    check_hyperstack(file)
    if all(map(_has_no_structure, file.series)):
        return loose_images(image_pages(), notes)
    keyframes = images_among((series.keyframe for series in file.series), notes, is_all=True)
    kept = {id(keyframe) for keyframe in keyframes}
    images = [_image(file, series, notes) for series in file.series if id(series.keyframe) in kept]
    images = [view for image in images for view in calibrated(image, file)]
    return images + unlisted_images(pages(_listed_pages(file)), notes)


def read_tiff(path: Path, stack: ExitStack) -> Dataset:
    notes: list[str] = []
    with noting_tifffile_log(notes):
        file = stack.enter_context(open_alone(path))
        if not file.pages:
            raise truncated("it holds no image")
        check_ending(file, notes)
        images = _images(file, notes)
        kind = file.series[0].kind if file.is_lsm or file.is_stk else "tiff"
    if not images:
        raise FileProblem(
            "it has one bit per pixel, and so no noise that could be removed, or pixels of an "
            "unknown type. Export the raw image with 8, 16 or 32 bits."
        )
    # Whether the file has no metadata that another format could lose.
    is_bare = kind not in ("lsm", "stk") and all(image.details.is_bare for image in images)
    return Dataset(kind if kind in ("lsm", "stk") else "tiff", images, notes, is_bare=is_bare)
