"""Read and write OME-XML, through ome-types.

A record is the account of how a result was made, which is stored in its metadata.
"""

import json
import math
import re
import uuid
import warnings
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .dataset import RECORD_KEY, ChannelLabel, Dataset, Image, Record
from .lazy_arrays import blocks
from .ome_axes import OmeAxes
from .ome_optics import read_optics, write_optics
from .optics import Optics
from .problems import FileProblem
from .units import SYMBOLS, in_base_unit, valid_steps, without_none

#: OME's names for NumPy's dtypes.
_TYPES = {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_TYPES |= {"float32": "float", "float64": "double"}
#: By axis, the field of `Pixels` that holds the step along it: the pixel size or frame interval.
_STEPS = {
    "X": "physical_size_x",
    "Y": "physical_size_y",
    "Z": "physical_size_z",
    "T": "time_increment",
}
#: The characters that XML forbids.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class WrittenImage(NamedTuple):
    """What the OME-XML of an output must say of one image."""

    axes: OmeAxes
    dtype: np.dtype[Any]
    record: Record
    #: The image's first page in the TIFF file, or None for OME-Zarr.
    first_page: int | None
    #: The value for `SignificantBits`, or None if the input has no such attribute.
    bits: int | None

    @staticmethod
    def of(axes: OmeAxes, data: Any, record: Record, first_page: int | None) -> "WrittenImage":
        bits = axes.image.ome and axes.image.ome.pixels.significant_bits
        return WrittenImage(axes, data.dtype, record, first_page, bits and bits_for(data, bits))


def bits_for(data: Any, bits: int) -> int:
    """Return `bits`, or more if the values need it: a result can exceed its camera's range."""
    if data.dtype.kind == "f" or bits >= 8 * data.dtype.itemsize:
        return bits
    for block in blocks(data.shape, getattr(data, "chunks", None)):
        low, high = int((values := data[block]).min()), int(values.max())
        bits = max(bits, max(high, ~low).bit_length() + (low < 0))
    return bits


def has_type(dtype: np.dtype[Any]) -> bool:
    return dtype.name in _TYPES


def check_type(dtype: np.dtype[Any]) -> None:
    if not has_type(dtype):
        raise FileProblem(f"OME has no {dtype.name} pixels. Pass --dtype float32.")


def parsed(xml: bytes, notes: list[str]) -> Any:
    """Return an `ome_types.OME`, or None if the text breaks the schema too badly."""
    import ome_types  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            return ome_types.from_xml(xml, validate=False)
    except Exception as error:  # parser, schema upgrade and model raise different types
        reason = " ".join(str(error).split())[:120]
        notes.append(f"of its invalid OME-XML ({reason}), only sizes, names and steps are read")
        return None


def _quantity(owner: Any, name: str, letter: str) -> float | None:
    """Return an element's field in micrometres or, if the axis `letter` is T, in seconds."""
    return in_base_unit(getattr(owner, name), getattr(owner, f"{name}_unit"), letter)


def _record_of(ome_image: Any) -> Record | None:
    """Return the latest record. A map annotation holds it, with lists and dicts as JSON."""
    with suppress(ValueError):  # a reference that leads nowhere, or a value that was edited
        for annotation in (reference.ref for reference in reversed(ome_image.annotation_refs)):
            if getattr(annotation, "namespace", None) == RECORD_KEY:
                pairs = ((pair.k, pair.value) for pair in annotation.value.ms)
                return {k: json.loads(v) if v.startswith(("[", "{")) else v for k, v in pairs}
    return None


def describe(image: Image, ome: Any, ome_image: Any) -> None:
    """Copy to `image` the metadata of `ome_image`, an element of the `ome_types.OME` `ome`."""
    pixels = ome_image.pixels
    image.ome, image.name = ome_image, ome_image.name or image.name
    image.optics = partial(read_optics, ome, ome_image)
    image.set_record(_record_of(ome_image))
    for letter, name in _STEPS.items():
        image.set_step(letter, getattr(pixels, name), getattr(pixels, f"{name}_unit"))
    # The first plane of each time point.
    firsts = [plane for plane in pixels.planes if not plane.the_c and not plane.the_z]
    times = sorted(t for plane in firsts if (t := _quantity(plane, "delta_t", "T")) is not None)
    if not _quantity(pixels, _STEPS["T"], "T") and len(times) > 1:
        image.steps |= valid_steps({"T": float(np.median(np.diff(times)))})
    for owner, prefix in ((ome_image.stage_label, ""), (next(iter(firsts), None), "position_")):
        if owner is not None:
            position = {k: _quantity(owner, prefix + k.lower(), k) for k in "XYZ"}
            image.position = image.position | without_none(position)
    image.channels = [
        ChannelLabel(
            channel.name,
            channel.color.as_rgb_tuple()[:3] if "color" in channel.model_fields_set else None,
        )
        for channel in pixels.channels
    ] or image.channels


def _xml_safe(name: str | None) -> str | None:
    return name and _NOT_XML.sub("\ufffd", name)


def _new_ome_image(axes: OmeAxes, number: str) -> Any:
    from ome_types import model

    image, sizes = axes.image, axes.sizes
    channels = []
    for c, label in enumerate(axes.channels):
        colour: dict[str, Any] = {"color": label.colour} if label.colour else {}
        channels.append(
            model.Channel(id=f"Channel:{number}:{c}", name=_xml_safe(label.name), **colour)
        )
    fields: dict[str, Any] = {f"size_{letter.lower()}": size for letter, size in sizes.items()}
    # The order and the type are placeholders, which `_point_at_pixels` replaces.
    fields |= {"dimension_order": "XYZCT", "type": "uint8", "channels": channels}
    if image.position:
        position: dict[str, Any] = {}
        for letter, value in image.position.items():
            name = f"position_{letter.lower()}"
            position |= {name: value, f"{name}_unit": SYMBOLS[image.unit(letter)]}
        fields["planes"] = [model.Plane(the_z=0, the_c=0, the_t=0, **position)]
    pixels = model.Pixels(id=f"Pixels:{number}", **fields)
    return model.Image(id=f"Image:{number}", name=_xml_safe(image.name), pixels=pixels)


def _point_at_pixels(pixels: Any, written: WrittenImage) -> None:
    """Update a `Pixels` element to the output's shape, dtype, pages and steps."""
    from ome_types import model

    axes, image, sizes = written.axes, written.axes.image, written.axes.sizes
    samples = 1 if axes.samples is None else image.data.shape[axes.samples]
    for letter, size in sizes.items():
        setattr(pixels, f"size_{letter.lower()}", size * (samples if letter == "C" else 1))
    pixels.dimension_order = "XY" + "".join(reversed(axes.groups))
    pixels.significant_bits = written.bits
    if pixels.type.value != _TYPES[written.dtype.name]:
        pixels.type, pixels.significant_bits = _TYPES[written.dtype.name], None
    if len(pixels.channels) != sizes["C"]:
        pixels.channels = [
            model.Channel(id=f"Channel:{uuid.uuid4().hex}") for _ in range(sizes["C"])
        ]
    for channel in pixels.channels:
        channel.samples_per_pixel = samples
    pixels.big_endian, pixels.bin_data_blocks = None, []
    pixels.interleaved = None if axes.samples is None else axes.samples > axes.plane[0]
    pages = model.TiffData(
        ifd=written.first_page or 0, plane_count=sizes["T"] * sizes["C"] * sizes["Z"]
    )
    pixels.tiff_data_blocks = [] if written.first_page is None else [pages]
    pixels.metadata_only = model.MetadataOnly() if written.first_page is None else None
    for letter, name in _STEPS.items():
        step, stated = image.steps.get(letter), _quantity(pixels, name, letter)
        is_changed = image.is_amended and step and not math.isclose(step, stated or 0)
        if step and (is_changed or not getattr(pixels, name)):
            setattr(pixels, name, image.steps[letter])
            setattr(pixels, f"{name}_unit", SYMBOLS[image.unit(letter)])


def _make_ids_unique(ome_images: list[Any]) -> None:
    """Rename repeated IDs. Some programs give every stage position the same ones."""
    ids: set[str] = set()
    for ome_image in ome_images:
        # The package nd2 even shares the channel objects between images.
        ome_image.pixels.channels = [channel.model_copy() for channel in ome_image.pixels.channels]
        for element in (ome_image, ome_image.pixels, *ome_image.pixels.channels):
            if element.id in ids:
                element.id = f"{element.id}:{len(ids)}"
            ids.add(element.id)


def _document(images: list[WrittenImage], source: Any) -> bytes:
    import ome_types
    from ome_types import model

    ome, ome_images = model.OME() if source is None else source, []
    for number, written in enumerate(images):
        ome_image = None if source is None else written.axes.image.ome
        if ome_image is None:
            ome_image = _new_ome_image(
                written.axes, str(number) if source is None else uuid.uuid4().hex
            )
        _point_at_pixels(ome_image.pixels, written)
        values = {k: v if isinstance(v, str) else json.dumps(v) for k, v in written.record.items()}
        fields: dict[str, Any] = {"namespace": RECORD_KEY, "value": values}
        annotation = model.MapAnnotation(id=f"Annotation:{uuid.uuid4().hex}", **fields)
        if ome.structured_annotations is None:
            ome.structured_annotations = model.StructuredAnnotations()
        ome.structured_annotations.map_annotations.append(annotation)
        ome_image.annotation_refs.append(model.AnnotationRef(id=annotation.id))
        ome_images.append(ome_image)
    _make_ids_unique(ome_images)
    for ome_image, written in zip(ome_images, images, strict=True):
        write_optics(
            ome, ome_image, [Optics(**optics) for optics in written.record.get("optics", [])]
        )
    ome.images, ome.uuid, ome.binary_only = ome_images, uuid.uuid4().urn, None
    xml = ome_types.to_xml(ome, validate=False)
    ome_types.validate_xml(xml.encode())
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + xml.strip().encode()


def document(dataset: Dataset, images: list[WrittenImage]) -> bytes:
    """Return valid OME-XML for the output, based on the dataset's own if that is valid."""
    with warnings.catch_warnings(action="ignore"):
        if dataset.ome is not None:
            try:
                return _document(images, dataset.ome)
            except (ValueError, TypeError):
                dataset.notes.append("its OME-XML is invalid, and is replaced by a short one")
        return _document(images, None)
