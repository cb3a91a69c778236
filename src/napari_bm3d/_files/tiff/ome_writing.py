"""Write any dataset as one self-contained OME-TIFF file."""

from functools import partial
from typing import Any

import numpy as np
import tifffile

from .. import ome_xml
from ..dataset import Content, Dataset, Image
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

_ORIENTATION = 274  # the number of the TIFF tag


def _axes(image: Image, notes: list[str]) -> OmeAxes:
    """Fit the axes to OME's. A pixel's samples stay in one page only if they belong together."""
    has_samples = details_of(image) is not None or image.axes.endswith("S")
    belong_together = image.is_rgb or image.before_alpha or image.coding or image.ome
    return OmeAxes.of(image, notes, keeps_samples=bool(has_samples and belong_together))


def _options(axes: OmeAxes, dtype: np.dtype[Any], workers: int) -> dict[str, Any]:
    image = axes.image
    options = page_options(image, dtype, workers)
    if axes.samples is None:
        options.update(planarconfig=None, extrasamples=None)
        if options["photometric"] in ("rgb", tifffile.PHOTOMETRIC.RGB):
            options["photometric"] = "minisblack"
    return options | resolution_options(image)


def _write_pages(file: Any, axes: OmeAxes, data: Any, content: Content, *, is_first: bool) -> int:
    """Write a page for each plane of an image, and return the number of pages."""
    image, sizes, options = axes.image, axes.sizes, _options(axes, data.dtype, content.workers)
    tags = [tag for tag in first_tags(image, data.dtype) if tag[0] not in IMAGEJ_TAGS]
    if details_of(image) is None and image.orientation != 1:
        tags.append((_ORIENTATION, 3, 1, image.orientation, True))
    page_axes = sorted([*axes.plane, *([] if axes.samples is None else [axes.samples])])
    shape, is_planar = tuple(data.shape[axis] for axis in page_axes), page_axes[0] == axes.samples
    shape = shape[::-1] if image.is_transposed else shape
    # If samples are split into pages of their own, the input's page tags no longer match.
    keeps_source_pages = "S" not in image.axes or axes.samples is not None
    planes = list(np.ndindex(*(sizes[letter] for letter in axes.groups)))
    for number, plane in enumerate(planes):
        page_tags = tags_of_page(image, number, tags) if keeps_source_pages else []
        if is_first and not number:  # a placeholder, which the OME-XML replaces at the end
            page_tags = [tag for tag in page_tags if tag[0] != DESCRIPTION]
            options["description"] = "OME"
        read = partial(axes.read, data, dict(zip(axes.groups, plane, strict=True)))
        write_page(file, read, shape, is_planar, options | {"extratags": page_tags}, content.limits)
        options.pop("description", None)
    return len(planes)


def write_ome_tiff(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    images, page = [], 0
    for image in dataset.images:
        ome_xml.check_type(content.dtype_of(image))
    with watched_file(pending.path) as stream:
        with tiff_writer(stream, dataset, content) as file:
            for image in dataset.images:
                with pending.filled(image, content) as (data, record):
                    axes = _axes(image, dataset.notes)
                    images.append(ome_xml.WrittenImage.of(axes, data, record, page))
                    page += _write_pages(file, axes, data, content, is_first=not page)
        stream.seek(0)
        tifffile.tiffcomment(stream, ome_xml.document(dataset, images))
