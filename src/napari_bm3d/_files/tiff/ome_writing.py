"""Write any dataset as one OME-TIFF file that opens by itself."""

from functools import partial
from typing import Any

import numpy as np
import tifffile

from .. import ome_xml
from ..dataset import Content, Dataset, Picture
from ..ome_axes import OmeAxes
from ..pending_output import PendingOutput, watched_file
from .tags import DESCRIPTION, IMAGEJ_TAGS
from .writing import (
    details_of,
    first_tags,
    page_options,
    resolution_options,
    tags_of_page,
    tiff_writer,
    write_page,
)

_ORIENTATION = 274


def _axes(picture: Picture, notes: list[str]) -> OmeAxes:
    has_own_samples = details_of(picture) is not None or picture.axes.endswith("S")
    is_one_picture = picture.is_rgb or picture.before_alpha or picture.coding or picture.ome
    return OmeAxes.of(picture, notes, keeps_samples=bool(has_own_samples and is_one_picture))


def _options(axes: OmeAxes, dtype: np.dtype[Any], workers: int) -> dict[str, Any]:
    picture = axes.picture
    options = page_options(picture, dtype, workers)
    if axes.samples is None:
        options.update(planarconfig=None, extrasamples=None)
        if options["photometric"] in ("rgb", tifffile.PHOTOMETRIC.RGB):
            options["photometric"] = "minisblack"
    return options | resolution_options(picture)


def _write_pages(file: Any, axes: OmeAxes, data: Any, content: Content, *, is_first: bool) -> int:
    picture, sizes, options = axes.picture, axes.sizes, _options(axes, data.dtype, content.workers)
    tags = [tag for tag in first_tags(picture, data.dtype) if tag[0] not in IMAGEJ_TAGS]
    if details_of(picture) is None and picture.orientation != 1:
        tags.append((_ORIENTATION, 3, 1, picture.orientation, True))
    within = sorted([*axes.plane, *([] if axes.samples is None else [axes.samples])])
    shape, is_planar = tuple(data.shape[axis] for axis in within), within[0] == axes.samples
    shape = shape[::-1] if picture.is_transposed else shape
    has_own_pages = "S" not in picture.axes or axes.samples is not None
    planes = list(np.ndindex(*(sizes[letter] for letter in axes.groups)))
    for number, plane in enumerate(planes):
        own = tags_of_page(picture, number, tags) if has_own_pages else []
        if is_first and not number:  # the XML comes later
            own = [tag for tag in own if tag[0] != DESCRIPTION]
            options["description"] = "OME"
        read = partial(axes.read, data, dict(zip(axes.groups, plane, strict=True)))
        write_page(file, read, shape, is_planar, options | {"extratags": own}, content.limits)
        options.pop("description", None)
    return len(planes)


def write_ome_tiff(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    images, page = [], 0
    for picture in dataset.pictures:
        ome_xml.check_type(content.dtype_of(picture))
    with watched_file(pending.path) as stream:
        with tiff_writer(stream, dataset, content) as file:
            for picture in dataset.pictures:
                with pending.filled(picture, content) as (data, record):
                    axes = _axes(picture, dataset.notes)
                    images.append(ome_xml.Written.of(axes, data, record, page))
                    page += _write_pages(file, axes, data, content, is_first=not page)
        stream.seek(0)
        tifffile.tiffcomment(stream, ome_xml.document(dataset, images))
