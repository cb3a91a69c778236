"""Write a TIFF file that opens as its source did."""

import math
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile
from numpy.typing import NDArray

from .picture import Picture

_LARGEST_CLASSIC = 2**32 - 2**27
_OME_TYPES = {"float32": "float", "float64": "double"}


def _ome_description(xml: str, data: NDArray[Any], planes: int) -> bytes:
    """Keep the first image's metadata, and point it at this file's pages."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag.removesuffix("OME")
    first, *others = root.findall(f"{namespace}Image")
    dropped = {image.get("ID") for image in others}
    for parent in list(root.iter()):
        for child in list(parent):
            is_link = child.tag.endswith("ImageRef") and child.get("ID") in dropped
            if child in others or is_link or child.tag.endswith("TiffData"):
                parent.remove(child)
    pixels = next(first.iter(f"{namespace}Pixels"))
    kind = _OME_TYPES.get(data.dtype.name, data.dtype.name)
    if pixels.get("Type") != kind:
        pixels.set("Type", kind)
        pixels.attrib.pop("SignificantBits", None)
    pages = ElementTree.Element(f"{namespace}TiffData", IFD="0", PlaneCount=str(planes))
    pixels.insert(len(pixels.findall(f"{namespace}Channel")), pages)
    root.set("UUID", uuid.uuid4().urn)
    ElementTree.register_namespace("", namespace.strip("{}"))
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _like_source(picture: Picture, data: NDArray[Any]) -> dict[str, Any]:
    details = picture.details
    options = dict(details.options)
    if "colormap" in options and data.dtype != "uint8":
        del options["colormap"]
        options["photometric"] = "minisblack"
    if details.kind == "ome":
        sizes = zip(picture.axes, data.shape, strict=True)
        planes = math.prod(size for axis, size in sizes if axis not in "YXS")
        return options | {"description": _ome_description(details.description, data, planes)}
    if details.kind == "shaped":
        return options | {"metadata": {k: v for k, v in details.shaped.items() if k != "shape"}}
    if details.kind in ("imagej", "uniform", "generic"):
        return options | {"description": details.description.encode() or None}
    picture.notes.append(
        f"of its {details.kind} metadata, only the axes and the resolution are kept"
    )
    return options | {"metadata": {"axes": picture.axes}}


def _from_elsewhere(picture: Picture) -> dict[str, Any]:
    has_samples = picture.axes.endswith("S")
    return {
        "photometric": "rgb" if has_samples and picture.is_rgb else "minisblack",
        "planarconfig": "contig" if has_samples else None,
        "extrasamples": ["unassalpha"] if picture.before_alpha else None,
        "metadata": {"axes": picture.axes},
    }


def write_tiff(path: Path, picture: Picture, data: NDArray[Any]) -> None:
    options = _like_source(picture, data) if picture.format == "tiff" else _from_elsewhere(picture)
    if data.nbytes > _LARGEST_CLASSIC and not options.get("bigtiff"):
        options["bigtiff"] = True
        picture.notes.append("it is written as BigTIFF, which Fiji opens through Bio-Formats")
    tifffile.imwrite(
        path, data, **{"metadata": None, "ome": False, "software": "napari-bm3d", **options}
    )
