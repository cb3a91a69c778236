"""Write a TIFF file that other programs open in the same way as its source.

A record is the account of how a result was made, which is stored in its metadata.
"""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray

from ..dataset import RECORD_KEY, Content, Dataset, Image, Limits, Record
from ..pending_output import PendingOutput, watched_file
from ..png_jpeg import upright
from ..units import in_base_unit
from .imagej import is_imagej, recalibrate
from .tags import COLOUR_MAP, HISTORY, PAGE_TAGS, Tag, TiffDetails, rational

_LARGEST_CLASSIC = 2**32 - 2**27  # bytes; classic TIFF's limit of 4 GiB, less a margin
_MAX_QUEUED = 1 << 25  # the most bytes that wait for compression at a time
#: Returns a window (rows, columns) of a page, with its samples.
ReadPage = Callable[[slice, slice], NDArray[Any]]


def details_of(image: Image) -> TiffDetails | None:
    return image.details if isinstance(image.details, TiffDetails) else None


@contextmanager
def tiff_writer(stream: BinaryIO, dataset: Dataset, content: Content) -> Iterator[Any]:
    images, details = dataset.images, details_of(dataset.images[0])
    size = sum(math.prod(image.data.shape) * content.dtype_of(image).itemsize for image in images)
    # Allow for each page's header (IFD) too. Micro-Manager's are long.
    size += (
        sum(math.prod(image.data.shape[:-2]) for image in images if "S" not in image.axes) * 8192
    )
    is_big = details is not None and details.is_big
    if size > _LARGEST_CLASSIC and not is_big:
        is_big = True
        dataset.notes.append("it is written as BigTIFF, which Fiji opens through Bio-Formats")
    byteorder: Any = details and details.byteorder  # the copied tags are in this byte order
    with tifffile.TiffWriter(stream, bigtiff=is_big, byteorder=byteorder, ome=False) as file:
        yield file


def _outgrows_palette(image: Image, dtype: np.dtype[Any]) -> bool:
    """Whether the image has a palette that its new dtype cannot index."""
    has_palette = (details := details_of(image)) is not None and "colormap" in details.options
    return has_palette and dtype != image.data.dtype.newbyteorder("=")


def _display_table(image: Image) -> Tag:
    """Return the palette as ImageJ stores it for any dtype: 256 colours over the display range."""
    palette = image.details.options["colormap"]
    table = palette[:, np.linspace(0, palette.shape[1] - 1, 256).round().astype(int)].astype(int)
    table *= 1 if table.max() > 255 else 257  # from 8 bits to 16
    return COLOUR_MAP, 3, table.size, table.ravel().tolist(), True


def page_options(image: Image, dtype: np.dtype[Any], workers: int) -> dict[str, Any]:
    """Return tifffile's keywords for the photometric interpretation, samples and compression."""
    if (details := details_of(image)) is None:
        has_samples = image.axes.endswith("S")
        return {
            "photometric": "rgb" if has_samples and image.is_rgb else "minisblack",
            "planarconfig": "contig" if has_samples else None,
            "extrasamples": ["unassalpha"] if image.before_alpha else None,
            "software": RECORD_KEY,
        }
    options = dict(details.options, software=RECORD_KEY)
    if _outgrows_palette(image, dtype):
        del options["colormap"]
        options["photometric"] = "minisblack"
    elif "colormap" in options:  # a palette for 4-bit values, say, must grow to fit the dtype
        missing = 2 ** (8 * dtype.itemsize) - details.options["colormap"].shape[1]
        options["colormap"] = np.pad(options["colormap"], [(0, 0), (0, missing)])
    if details.kind == "imagej":  # ImageJ reads only contiguous, uncompressed stacks
        options["compression"] = None
    if options["compression"]:  # higher levels save a few percent, but outlast the denoising
        options.update(compressionargs={"level": 1}, maxworkers=workers, buffersize=_MAX_QUEUED)
    return options


def resolution_options(image: Image) -> dict[str, Any]:
    """Return the keywords that put the pixel size in the resolution tags, per centimetre.

    Return none if the tags copied from the input already hold it, or if it is unknown or too
    extreme for them.
    """
    steps = [in_base_unit(image.steps.get(k), image.unit(k), k) or 0 for k in "XY"]
    is_there = (details := details_of(image)) is not None and details.tag_steps == steps
    if is_there or not all(1e-5 < step < 1e5 for step in steps):
        return {}
    return {"resolution": [rational(1e4 / step) for step in steps], "resolutionunit": 3}


def first_tags(image: Image, dtype: np.dtype[Any], record: Record | None = None) -> list[Tag]:
    """Return the tags of an image's first page, with `record` appended to any earlier records."""
    details = details_of(image)
    tags, history = (details.tags, details.history) if details else ([], "")
    if _outgrows_palette(image, dtype):
        tags = [*tags, _display_table(image)]
    text = "\n".join(filter(None, [history, json.dumps(record) if record else ""]))
    return [*tags, (HISTORY, 2, 0, text.encode(), True)] if text else list(tags)


def tags_of_page(image: Image, number: int, first: list[Tag]) -> list[Tag]:
    """Return the extra tags of the page with this number. `first` comes from `first_tags`."""
    details = details_of(image)
    if details is None or details.page_tags is None:
        return [] if number else first
    shared = [] if number else [tag for tag in first if tag[0] not in PAGE_TAGS]
    return shared + details.page_tags(number)


def write_page(
    file: Any,
    read: ReadPage,
    shape: tuple[int, ...],
    is_planar: bool,
    options: dict[str, Any],
    limits: Limits,
) -> None:
    """Write one page; a very large one in tiles, so that it is never whole in memory."""
    height, width = shape[1:] if is_planar else shape[:2]
    if height * width <= limits.untiled:
        file.write(read(slice(None), slice(None)), metadata=None, **options)
        return
    side = limits.tile
    tiles = (
        read(slice(y, y + side), slice(x, x + side))[sample]
        for sample in (range(shape[0]) if is_planar else [...])
        for y in range(0, height, side)
        for x in range(0, width, side)
    )
    dtype = read(slice(1), slice(1)).dtype
    file.write(tiles, shape=shape, dtype=dtype, tile=(side, side), metadata=None, **options)


def _series_options(image: Image, notes: list[str]) -> dict[str, Any]:
    """Return the keywords that describe a whole series."""
    details = details_of(image)
    if details is None:
        return {"metadata": {"axes": image.axes}}
    description = details.description or None
    if details.kind == "shaped":
        metadata = {k: v for k, v in details.shaped.items() if k not in ("shape", "truncated")}
        # Replace the input's axis letters if their number does not match the shape.
        if len(metadata.get("axes", "")) not in (0, len(details.shaped.get("shape", ()))) or (
            "axes" in metadata and len(metadata["axes"]) != len(image.axes)
        ):
            metadata["axes"] = image.axes
        return {"metadata": metadata, "description": description}
    if details.kind in ("imagej", "uniform", "generic"):
        return {"metadata": None, "description": description}
    notes.append(f"of its {details.kind} metadata, only the description is carried over")
    return {"metadata": {"axes": image.axes}, "description": description}


def _write_image(
    file: Any, image: Image, data: Any, record: Record, notes: list[str], content: Content
) -> None:
    details, tags = details_of(image), first_tags(image, data.dtype, record)
    if image.is_amended and is_imagej(image):
        recalibrate(image)
    options = page_options(image, data.dtype, content.workers)
    # ImageJ has its unit in the description.
    if not image.is_transposed and not is_imagej(image):
        options |= resolution_options(image)
    if details is None and image.orientation != 1:
        data = upright(data[...], image.orientation)
    shape = data.shape
    page_shape = shape[-3:] if image.axes.endswith("S") else shape[-2:]
    size = details.page_size if details else math.prod(page_shape)
    # The number of leading axes that run across pages. The others lie within a page.
    outer = next((n for n in range(len(shape), -1, -1) if math.prod(shape[n:]) == size), 0)
    is_planar, pages = options["planarconfig"] == 2, list(np.ndindex(shape[:outer]))

    def read(page: tuple[int, ...], rows: slice, columns: slice) -> NDArray[Any]:
        samples = [slice(None)] if is_planar else []
        return np.asarray(data[(*page, *samples, rows, columns)])

    if details is not None and details.page_tags is not None:
        for number, page in enumerate(pages):
            with_tags = options | {"extratags": tags_of_page(image, number, tags)}
            write_page(
                file, partial(read, page), shape[outer:], is_planar, with_tags, content.limits
            )
        return
    options |= _series_options(image, notes) | {"extratags": tags}
    if isinstance(data, np.ndarray):
        file.write(data, **options)
    elif len(pages) == 1 and not is_imagej(image):
        del options["metadata"]
        write_page(file, partial(read, pages[0]), shape[outer:], is_planar, options, content.limits)
    else:
        file.write((data[page] for page in pages), shape=shape, dtype=data.dtype, **options)


def write_tiff(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    with watched_file(pending.path) as stream, tiff_writer(stream, dataset, content) as file:
        for image in dataset.images:
            with pending.filled(image, content) as (data, record):
                _write_image(file, image, data, record, dataset.notes, content)
            # After pages written without its JSON description, tifffile would omit that for later
            # images too. This private flag turns it back on.
            file._tifffile = True
