"""Read the first image of a TIFF file, and what is needed to write one like it."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC

from .pending_output import PendingOutput
from .picture import FileProblem, Picture, check_claim, truncated

_CARRIED_TAGS = {
    "DocumentName", "Make", "Model", "Orientation", "PageName", "XPosition", "YPosition",
    "DateTime", "Artist", "HostComputer", "WhitePoint", "PrimaryChromaticities", "ColorMap", "XMP",
    "Copyright", "IPTCNAA", "InterColorProfile", "IJMetadataByteCounts", "IJMetadata",
    "ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag", "GeoKeyDirectoryTag",
    "GeoDoubleParamsTag", "GeoAsciiParamsTag",
}  # fmt: skip
_FIRST_PRIVATE_TAG = 32768
_SIGNS_OF_DAMAGE = re.compile("corrupt|invalid page offset|missing|failed to read|incompatible")
_LARGEST_RAMP_STEP = 40 * 256


@dataclass
class TiffDetails:
    #: "imagej", "ome", "shaped" or another of tifffile's kinds of series.
    kind: str
    description: str
    shaped: dict[str, Any]
    #: Keywords for `tifffile.imwrite`.
    options: dict[str, Any]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs that pages are missing, and goes on with the rest."""
    logger, records = logging.getLogger("tifffile"), BufferingHandler(10_000)
    logger.addHandler(records)
    try:
        yield
    finally:
        logger.removeHandler(records)
    for message in (record.getMessage() for record in records.buffer):
        if _SIGNS_OF_DAMAGE.search(message) and "TiffTag" not in message:
            raise truncated(message.rpartition("> ")[2])


def _check_whole(file: Any, series: Any) -> None:
    page, size = series.keyframe, file.filehandle.size
    if getattr(series, "is_multifile", False):
        return
    claimed = math.prod(series.shape) * page.bitspersample // 8
    check_claim(claimed, size, compressed=page.compression != COMPRESSION.NONE)
    if series.dataoffset is not None:
        ends = [series.dataoffset + series.nbytes]
    else:
        if len(page.dataoffsets) < math.prod(page.chunked):
            raise truncated("its header claims more strips or tiles than it lists")
        ends = [
            max(map(sum, zip(p.dataoffsets, p.databytecounts, strict=False))) for p in series if p
        ]
    if max(ends) > size:
        raise truncated("it ends before its pixels do")


def _pixels(path: Path, file: Any, series: Any, pending: PendingOutput) -> Any:
    if series.dataoffset is not None and not getattr(series, "is_multifile", False):
        dtype = series.dtype.newbyteorder(file.byteorder)
        return np.memmap(path, dtype, "r", series.dataoffset, series.shape)
    return series.asarray(out=pending.empty(series.shape, series.dtype)).reshape(series.shape)


def _raw_tag(file: Any, tag: Any) -> tuple[int, int, int, Any, bool]:
    if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # tifffile miscounts them as bytes
        return tag.code, tag.dtype, tag.count, tag.value, True
    file.filehandle.seek(tag.valueoffset)
    return tag.code, tag.dtype, tag.count, file.filehandle.read(tag.valuebytecount), True


def _details(file: Any, series: Any) -> TiffDetails:
    page = series.keyframe
    is_decoded_to_rgb = (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    )
    options = {
        "byteorder": file.byteorder,  # the copied tags are in it
        "bigtiff": file.is_bigtiff,
        "photometric": PHOTOMETRIC.RGB if is_decoded_to_rgb else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        # ImageJ reads a stack only if it is one uncompressed run.
        "compression": None if page.compression == COMPRESSION.NONE or file.is_imagej else "zlib",
        "extratags": [_raw_tag(file, tag) for tag in page.tags if tag.name in _CARRIED_TAGS],
    }
    resolution = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in resolution):
        options.update(resolution=resolution, resolutionunit=page.resolutionunit)
    shaped = file.shaped_metadata[0] if series.kind == "shaped" else {}
    return TiffDetails(series.kind, file.pages.first.description, dict(shaped), options)


def _notes(file: Any, series: Any) -> list[str]:
    page, notes = series.keyframe, []
    if len(file.series) > 1:
        notes.append(f"only the first of its {len(file.series)} series is written")
    if len(series.levels) > 1:
        notes.append("only the full resolution of its pyramid is written")
    private = {t.name for t in page.tags if t.code >= _FIRST_PRIVATE_TAG} - _CARRIED_TAGS
    if private:
        notes.append(f"these tags are not carried over: {', '.join(sorted(private))}")
    return notes


def _apply_palette(picture: Picture, colormap: Any) -> None:
    """Show the colours, unless the palette is an ImageJ look-up table over intensities."""
    options = picture.details.options
    options["extratags"] = [tag for tag in options["extratags"] if tag[0] != 320]
    is_ramp = np.abs(np.diff(colormap.astype(int))).max() <= _LARGEST_RAMP_STEP
    if picture.details.kind == "imagej" and is_ramp:
        options["colormap"] = colormap
        return
    colours = colormap >> 8 if colormap.max() > 255 else colormap
    picture.data = colours.T.astype(np.uint8)[picture.data]
    picture.axes, picture.is_rgb, picture.largest = picture.axes + "S", True, None
    options.update(photometric=PHOTOMETRIC.RGB, planarconfig="contig")
    picture.notes.append("its palette colours are written as RGB")


def read_tiff(path: Path, pending: PendingOutput) -> Picture:
    with tifffile.TiffFile(path) as file:
        with _refusing_damage():
            if not file.series:
                raise truncated("it holds no image")
            series: Any = file.series[0]
            _check_whole(file, series)
        page, details = series.keyframe, _details(file, series)
        if series.dtype == bool:
            raise FileProblem(
                "it has one bit per pixel, so it holds no noise that could be removed."
            )
        with _refusing_damage():
            picture = Picture(_pixels(path, file, series, pending), series.axes, "tiff", details)
        picture.notes = _notes(file, series)
        extras = list(page.extrasamples)
        if any(extra != EXTRASAMPLE.UNSPECIFIED for extra in extras):
            first_alpha = next(
                i for i, extra in enumerate(extras) if extra != EXTRASAMPLE.UNSPECIFIED
            )
            picture.before_alpha = page.samplesperpixel - len(extras) + first_alpha
        is_composite = (file.imagej_metadata or {}).get("channels", 1) > 1
        if picture.channel_axis is not None:
            picture.is_rgb = details.options["photometric"] == PHOTOMETRIC.RGB and not is_composite
        if series.dtype.kind == "u" and page.bitspersample < 8 * series.dtype.itemsize:
            picture.largest = 2**page.bitspersample - 1
        if page.photometric == PHOTOMETRIC.PALETTE:
            _apply_palette(picture, page.colormap)
        if picture.largest:
            picture.notes.append(
                f"its {page.bitspersample}-bit values are stored unpacked, unscaled"
            )
        return picture
