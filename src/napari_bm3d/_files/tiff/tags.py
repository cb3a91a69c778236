"""What a TIFF page's tags say of its image, and which of them an output gets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ..dataset import ChannelLabel, Image, OutputNote
from .palettes import apply_palette, colour_of_table

#: A tag as tifffile's `extratags` takes it: code, data type, count, value and whether to write
#: once.
Tag = tuple[int, int, int, Any, bool]
DESCRIPTION, COLOUR_MAP, HISTORY, MICRO_MANAGER = 270, 320, 37395, 51123
#: ImageJ's binary metadata, such as look-up tables and slice labels.
IMAGEJ_TAGS = 50838, 50839
#: Tags that can differ from page to page: description, name, x and y position, time, and
#: Micro-Manager's metadata.
PAGE_TAGS = DESCRIPTION, 285, 286, 287, 306, MICRO_MANAGER
#: The tags that are copied from a TIFF input to a TIFF output.
_CARRIED_TAGS = {
    "DocumentName", "Make", "Model", "Orientation", "PageName", "XPosition", "YPosition",
    "DateTime", "Artist", "HostComputer", "WhitePoint", "PrimaryChromaticities", "XMP",
    "Copyright", "IPTCNAA", "InterColorProfile", "IJMetadataByteCounts", "IJMetadata",
    "ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag", "GeoKeyDirectoryTag",
    "GeoDoubleParamsTag", "GeoAsciiParamsTag", "MicroManagerMetadata",
}  # fmt: skip
_FIRST_PRIVATE_TAG = 32768
_UNITS = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}
#: What messages call these photometric interpretations.
_CODINGS = {PHOTOMETRIC.MINISWHITE: "inverted grey", PHOTOMETRIC.SEPARATED: "CMYK"}
#: The photometric interpretations that are treated as ordinary grey or RGB.
_PLAIN = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA


@dataclass
class TiffDetails:
    """What is kept from a TIFF input in order to write its output in the same way."""

    #: "imagej", "ome", "shaped" or another of tifffile's kinds of series.
    kind: str
    #: Keywords for `TiffWriter.write`.
    options: dict[str, Any]
    #: The tags to copy to the output's first page.
    tags: list[Tag]
    byteorder: str
    #: Whether the output must be BigTIFF, as it must if the input is.
    is_big: bool
    #: The number of values in one page.
    page_size: int
    #: The ImageHistory tag, to which each of our runs appends a line on how it made its result.
    history: str
    description: bytes = b""
    #: The pixel size along x and y according to the resolution tags, in micrometres.
    tag_steps: list[float | None] = field(default_factory=list)
    #: The JSON description of a file that tifffile wrote.
    shaped: dict[str, Any] = field(default_factory=dict)
    #: Gives the `PAGE_TAGS` of the page with this number, if the pages differ in them.
    page_tags: Callable[[int], list[Tag]] | None = None

    @property
    def is_bare(self) -> bool:
        """Whether the image has no metadata that another format could lose."""
        has_more = set(self.shaped) - {"shape"} or "colormap" in self.options
        return not (self.description or self.tags or self.history or self.page_tags or has_more)


def rational(value: float) -> tuple[int, int]:
    """Return a numerator and a denominator that both fit a TIFF rational's 32 bits."""
    return Fraction(value).limit_denominator(max(1, 2**31 // (int(value) + 1))).as_integer_ratio()


def raw_tags(page: Any, is_wanted: Callable[[Any], bool]) -> list[Tag]:
    """Return the wanted tags with their values as stored, so that they can be copied exactly."""
    handle, tags = page.parent.filehandle, []
    for tag in filter(is_wanted, page.tags):
        # tifffile miscounts rationals that it is given as bytes.
        if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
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
        extra if extra in list(EXTRASAMPLE) else EXTRASAMPLE.UNSPECIFIED
        for extra in page.extrasamples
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


def _calibrate(image: Image, page: Any) -> None:
    """Take the pixel size from the resolution, or from the tags of an electron microscope."""
    options = image.details.options
    if "resolution" in options:
        across, down = (pixels / length for pixels, length in options["resolution"])
        image.set_resolution(across, down, _UNITS.get(options["resolutionunit"]))
        image.details.tag_steps = [image.steps.get(letter) for letter in "XY"]
    for name in ("FEI_SFEG", "FEI_HELIOS"):
        if isinstance(fei := page.tags.valueof(name), dict):
            image.set_step("X", fei.get("Scan", {}).get("PixelWidth"), "m")
            image.set_step("Y", fei.get("Scan", {}).get("PixelHeight"), "m")
    if isinstance(zeiss := page.tags.valueof("CZ_SEM"), dict):
        # Zeiss's plain "Pixel Size" assumes an image 1024 pixels wide, so use other entries.
        for name, count in (("ap_width", page.imagewidth), ("ap_image_pixel_size", 1)):
            if len(entry := zeiss.get(name, ())) == 3 and isinstance(entry[1], int | float):
                for letter in "XY":
                    image.set_step(letter, entry[1] / count, entry[2])


def image_of(data: Any, axes: str, page: Any, kind: str, notes: list[str]) -> Image:
    """Wrap `data` in an `Image`, with the metadata of its first page."""
    file, options = page.parent, _options(page)
    tags = raw_tags(page, lambda tag: tag.name in _CARRIED_TAGS)
    history = str(page.tags.valueof(HISTORY, ""))
    details = TiffDetails(kind, options, tags, file.byteorder, file.is_bigtiff, page.size, history)
    image = Image(data, axes, details)
    image.set_record_from_text(history)
    _calibrate(image, page)
    if page.tags.valueof("Orientation") in range(1, 9):
        image.orientation = int(page.tags.valueof("Orientation"))
    if (photometric := options["photometric"]) not in _PLAIN:
        image.coding = _CODINGS.get(photometric, getattr(photometric, "name", "unknown"))
    extras = options["extrasamples"] or []
    if alphas := [i for i, extra in enumerate(extras) if extra != EXTRASAMPLE.UNSPECIFIED]:
        image.before_alpha = page.samplesperpixel - len(extras) + alphas[0]
    if image.channel_axis is not None:
        image.is_rgb = photometric == PHOTOMETRIC.RGB and "S" in axes
    if data.dtype.kind == "u" and page.bitspersample in range(8 * data.dtype.itemsize):
        image.largest = 2**page.bitspersample - 1
    if (
        photometric == PHOTOMETRIC.PALETTE
        and page.samplesperpixel == 1
        and page.colormap is not None
    ):
        apply_palette(image, page.colormap, notes)
    elif photometric == PHOTOMETRIC.PALETTE:
        options["photometric"] = PHOTOMETRIC.MINISBLACK
    elif page.samplesperpixel == 1 and np.shape(page.colormap) == (3, 256):
        # ImageJ stores its look-up table like this.
        tags += raw_tags(page, lambda tag: tag.code == COLOUR_MAP)
        image.channels = [ChannelLabel(colour=colour_of_table(image, page.colormap.T >> 8))]
    if image.largest:
        notes.append(
            OutputNote(f"its {page.bitspersample}-bit values are stored unpacked, unscaled")
        )
    private = {t.name for t in page.tags if t.code >= _FIRST_PRIVATE_TAG and t.code != HISTORY}
    if private - _CARRIED_TAGS:
        notes.append(
            OutputNote(
                f"these tags are not carried over: {', '.join(sorted(private - _CARRIED_TAGS))}"
            )
        )
    return image
