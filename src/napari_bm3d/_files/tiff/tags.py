"""What a TIFF page's tags say of its picture, and which of them an output gets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ..dataset import Channel, Picture
from ..lazy_arrays import FrameArray

Tag = tuple[int, int, int, Any, bool]
DESCRIPTION, HISTORY, MICRO_MANAGER = 270, 37395, 51123
IMAGEJ_TAGS = 50838, 50839
#: Tags that can differ from page to page: the page's name, position and time.
PAGE_TAGS = DESCRIPTION, 285, 286, 287, 306, MICRO_MANAGER
_CARRIED_TAGS = {
    "DocumentName", "Make", "Model", "Orientation", "PageName", "XPosition", "YPosition",
    "DateTime", "Artist", "HostComputer", "WhitePoint", "PrimaryChromaticities", "XMP",
    "Copyright", "IPTCNAA", "InterColorProfile", "IJMetadataByteCounts", "IJMetadata",
    "ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag", "GeoKeyDirectoryTag",
    "GeoDoubleParamsTag", "GeoAsciiParamsTag", "MicroManagerMetadata",
}  # fmt: skip
_FIRST_PRIVATE_TAG = 32768
_LARGEST_RAMP_STEP = 40
_LEAST_DPI = 2500  # under it, a resolution is for printing
_CODINGS = {PHOTOMETRIC.MINISWHITE: "inverted grey", PHOTOMETRIC.SEPARATED: "CMYK"}
_PLAIN = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA


@dataclass
class TiffDetails:
    #: "imagej", "ome", "shaped" or another of tifffile's kinds of series.
    kind: str
    #: Keywords for `TiffWriter.write`.
    options: dict[str, Any]
    tags: list[Tag]
    byteorder: str
    is_big: bool
    #: The values in one page.
    page_size: int
    #: How earlier runs made it.
    history: str
    description: bytes = b""
    shaped: dict[str, Any] = field(default_factory=dict)
    #: Gives the `PAGE_TAGS` of the page with this number, if the pages differ in them.
    page_tags: Callable[[int], list[Tag]] | None = None


def raw_tags(page: Any, is_wanted: Callable[[Any], bool]) -> list[Tag]:
    handle, tags = page.parent.filehandle, []
    for tag in filter(is_wanted, page.tags):
        if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # tifffile miscounts them as bytes
            value = tag.value
        else:
            handle.seek(tag.valueoffset)
            value = handle.read(tag.valuebytecount)
        tags.append((tag.code, tag.dtype, tag.count, value, True))
    return tags


def page_tags(page: Any) -> list[Tag]:
    return raw_tags(page, lambda tag: tag.code in PAGE_TAGS)


def _options(page: Any) -> dict[str, Any]:
    is_decoded_to_rgb = (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    )
    extras = [
        each if each in list(EXTRASAMPLE) else EXTRASAMPLE.UNSPECIFIED for each in page.extrasamples
    ]
    options = {
        "photometric": PHOTOMETRIC.RGB if is_decoded_to_rgb else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": extras or None,
        "compression": None if page.compression == COMPRESSION.NONE else "zlib",
    }
    resolution = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in resolution):
        options.update(resolution=resolution, resolutionunit=page.resolutionunit)
    return options


def _steps(options: dict[str, Any]) -> dict[str, float]:
    units = {
        RESUNIT.INCH: 25400,
        RESUNIT.CENTIMETER: 1e4,
        RESUNIT.MILLIMETER: 1e3,
        RESUNIT.MICROMETER: 1,
    }
    if (unit := units.get(options.get("resolutionunit", RESUNIT.NONE))) is None:
        return {}
    steps = {k: unit * b / a for k, (a, b) in zip("XY", options["resolution"], strict=True)}
    return steps if unit != 25400 or steps["X"] < 25400 / _LEAST_DPI else {}


def _is_look_up_table(picture: Picture, colours: Any) -> bool:
    """Tell a table over intensities from the palette of a colour picture."""
    if len(colours) > 256 or picture.details.kind in ("ome", "lsm"):
        return True
    # Its ends may mark saturation.
    if len(colours) > 3 and abs(np.diff(colours[1:-1], axis=0)).max() <= _LARGEST_RAMP_STEP:
        return True
    if picture.details.kind != "imagej":
        return False
    # Intensities change less between neighbours than a stepped table's colours; indices do not.
    values = picture.data[(0,) * (len(picture.axes) - 2)][:1024, :1024].astype(int)
    own, shown = (
        np.square(np.diff(each, axis=0)).mean() / (each.var(axis=(0, 1)).mean() + 1e-9)
        for each in (values, colours[values])
    )
    return bool(own <= shown)


def _apply_palette(picture: Picture, colormap: Any, notes: list[str]) -> None:
    options, indices = picture.details.options, picture.data
    colours = (colormap >> 8 if colormap.max() > 255 else colormap).T.astype(int)
    if _is_look_up_table(picture, colours):
        options["colormap"] = colormap
        red, green, blue = map(int, colours[-2] * 255 // max(1, colours[-2].max()))
        picture.channels = [Channel(colour=(red, green, blue))]
        return
    picture.data = FrameArray(
        indices.shape[:-2],
        (*indices.shape[-2:], 3),
        np.uint8,
        lambda frame, window: colours[indices[(*frame, *window[:2])]][..., window[2]],
    )
    picture.axes, picture.is_rgb, picture.largest = picture.axes + "S", True, None
    picture.details.page_size *= 3
    options.update(photometric=PHOTOMETRIC.RGB, planarconfig="contig")
    notes.append("its palette colours are written as RGB")


def picture_of(data: Any, axes: str, page: Any, kind: str, notes: list[str]) -> Picture:
    """Describe pixels whose first page is `page`."""
    file, options = page.parent, _options(page)
    tags = raw_tags(page, lambda tag: tag.name in _CARRIED_TAGS)
    history = str(page.tags.valueof(HISTORY, ""))
    details = TiffDetails(kind, options, tags, file.byteorder, file.is_bigtiff, page.size, history)
    picture = Picture(data, axes, details, steps=_steps(options))
    if page.tags.valueof("Orientation") in range(1, 9):
        picture.orientation = int(page.tags.valueof("Orientation"))
    if (photometric := options["photometric"]) not in _PLAIN:
        picture.coding = _CODINGS.get(photometric, getattr(photometric, "name", "unknown"))
    extras = options["extrasamples"] or []
    if alphas := [i for i, extra in enumerate(extras) if extra != EXTRASAMPLE.UNSPECIFIED]:
        picture.before_alpha = page.samplesperpixel - len(extras) + alphas[0]
    if picture.channel_axis is not None:
        picture.is_rgb = photometric == PHOTOMETRIC.RGB and "S" in axes
    if data.dtype.kind == "u" and page.bitspersample in range(8 * data.dtype.itemsize):
        picture.largest = 2**page.bitspersample - 1
    if (
        photometric == PHOTOMETRIC.PALETTE
        and page.samplesperpixel == 1
        and page.colormap is not None
    ):
        _apply_palette(picture, page.colormap, notes)
    elif photometric == PHOTOMETRIC.PALETTE:
        options["photometric"] = PHOTOMETRIC.MINISBLACK
    if picture.largest:
        notes.append(f"its {page.bitspersample}-bit values are stored unpacked, unscaled")
    private = {t.name for t in page.tags if t.code >= _FIRST_PRIVATE_TAG and t.code != HISTORY}
    if private - _CARRIED_TAGS:
        notes.append(
            f"these tags are not carried over: {', '.join(sorted(private - _CARRIED_TAGS))}"
        )
    return picture
