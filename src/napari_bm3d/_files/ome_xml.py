"""Read and write OME-XML, through ome-types."""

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
from .units import SYMBOLS, in_base_unit, known, steps_of

_TYPES = {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_TYPES |= {"float32": "float", "float64": "double"}
_STEPS = {
    "X": "physical_size_x",
    "Y": "physical_size_y",
    "Z": "physical_size_z",
    "T": "time_increment",
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Written(NamedTuple):
    """One image of an output."""

    axes: OmeAxes
    dtype: np.dtype[Any]
    record: Record
    #: Its first page in a TIFF file, or None if its pixels are elsewhere.
    first_page: int | None
    #: What its `SignificantBits` must say, if it has them.
    bits: int | None

    @staticmethod
    def of(axes: OmeAxes, data: Any, record: Record, first_page: int | None) -> "Written":
        bits = axes.image.ome and axes.image.ome.pixels.significant_bits
        return Written(axes, data.dtype, record, first_page, bits and bits_for(data, bits))


def bits_for(data: Any, least: int) -> int:
    """Return the bits that hold every value: a result can exceed the range of its camera."""
    if data.dtype.kind == "f" or least >= 8 * data.dtype.itemsize:
        return least
    for block in blocks(data.shape, getattr(data, "chunks", None)):
        low, high = int((values := data[block]).min()), int(values.max())
        least = max(least, max(high, ~low).bit_length() + (low < 0))
    return least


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
    except Exception as error:  # the parser, the upgrade and the model each have their own
        reason = " ".join(str(error).split())[:120]
        notes.append(f"of its invalid OME-XML ({reason}), only sizes, names and steps are read")
        return None


def _measure(owner: Any, name: str, letter: str) -> float | None:
    return in_base_unit(getattr(owner, name), getattr(owner, f"{name}_unit"), letter)


def _record_of(image: Any) -> Record | None:
    """Return the latest. Its map holds text, and JSON for all else."""
    with suppress(ValueError):  # a reference that leads nowhere, or a value that was edited
        for annotation in (each.ref for each in reversed(image.annotation_refs)):
            if getattr(annotation, "namespace", None) == RECORD_KEY:
                pairs = ((each.k, each.value) for each in annotation.value.ms)
                return {k: json.loads(v) if v.startswith(("[", "{")) else v for k, v in pairs}
    return None


def describe(image: Image, ome: Any, ome_image: Any) -> None:
    """Give a picture what one of the images of an `ome_types.OME` says of it."""
    pixels = ome_image.pixels
    image.ome, image.name = ome_image, ome_image.name or image.name
    image.optics = partial(read_optics, ome, ome_image)
    image.set_record(_record_of(ome_image))
    for letter, name in _STEPS.items():
        image.set_step(letter, getattr(pixels, name), getattr(pixels, f"{name}_unit"))
    firsts = [plane for plane in pixels.planes if not plane.the_c and not plane.the_z]
    times = sorted(t for plane in firsts if (t := _measure(plane, "delta_t", "T")) is not None)
    if not _measure(pixels, _STEPS["T"], "T") and len(times) > 1:
        image.steps |= steps_of({"T": float(np.median(np.diff(times)))})
    for owner, prefix in ((ome_image.stage_label, ""), (next(iter(firsts), None), "position_")):
        if owner is not None:
            places = {letter: _measure(owner, prefix + letter.lower(), letter) for letter in "XYZ"}
            image.position = image.position | known(places)
    image.channels = [
        ChannelLabel(
            each.name, each.color.as_rgb_tuple()[:3] if "color" in each.model_fields_set else None
        )
        for each in pixels.channels
    ] or image.channels


def _text(name: str | None) -> str | None:
    return name and _NOT_XML.sub("\ufffd", name)


def _new_image(axes: OmeAxes, number: str) -> Any:
    from ome_types import model

    image, sizes = axes.image, axes.sizes
    channels = []
    for c, each in enumerate(axes.channels):
        colour: dict[str, Any] = {"color": each.colour} if each.colour else {}
        channels.append(model.Channel(id=f"Channel:{number}:{c}", name=_text(each.name), **colour))
    fields: dict[str, Any] = {f"size_{letter.lower()}": size for letter, size in sizes.items()}
    fields |= {"dimension_order": "XYZCT", "type": "uint8", "channels": channels}
    if image.position:
        place: dict[str, Any] = {}
        for letter, value in image.position.items():
            name = f"position_{letter.lower()}"
            place |= {name: value, f"{name}_unit": SYMBOLS[image.unit(letter)]}
        fields["planes"] = [model.Plane(the_z=0, the_c=0, the_t=0, **place)]
    pixels = model.Pixels(id=f"Pixels:{number}", **fields)
    return model.Image(id=f"Image:{number}", name=_text(image.name), pixels=pixels)


def _point_at_pixels(pixels: Any, written: Written) -> None:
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
        step, stated = image.steps.get(letter), _measure(pixels, name, letter)
        is_other = image.is_amended and step and not math.isclose(step, stated or 0)
        if step and (is_other or not getattr(pixels, name)):
            setattr(pixels, name, image.steps[letter])
            setattr(pixels, f"{name}_unit", SYMBOLS[image.unit(letter)])


def _make_ids_unique(images: list[Any]) -> None:
    """Some writers give every position the same IDs, and nd2 the very same channels."""
    seen: set[str] = set()
    for image in images:
        image.pixels.channels = [channel.model_copy() for channel in image.pixels.channels]
        for part in (image, image.pixels, *image.pixels.channels):
            if part.id in seen:
                part.id = f"{part.id}:{len(seen)}"
            seen.add(part.id)


def _document(images: list[Written], source: Any) -> bytes:
    import ome_types
    from ome_types import model

    ome, own = model.OME() if source is None else source, []
    for number, written in enumerate(images):
        image = None if source is None else written.axes.image.ome
        if image is None:
            image = _new_image(written.axes, str(number) if source is None else uuid.uuid4().hex)
        _point_at_pixels(image.pixels, written)
        values = {k: v if isinstance(v, str) else json.dumps(v) for k, v in written.record.items()}
        fields: dict[str, Any] = {"namespace": RECORD_KEY, "value": values}
        annotation = model.MapAnnotation(id=f"Annotation:{uuid.uuid4().hex}", **fields)
        if ome.structured_annotations is None:
            ome.structured_annotations = model.StructuredAnnotations()
        ome.structured_annotations.map_annotations.append(annotation)
        image.annotation_refs.append(model.AnnotationRef(id=annotation.id))
        own.append(image)
    _make_ids_unique(own)
    for image, written in zip(own, images, strict=True):
        write_optics(ome, image, [Optics(**each) for each in written.record.get("optics", [])])
    ome.images, ome.uuid, ome.binary_only = own, uuid.uuid4().urn, None
    xml = ome_types.to_xml(ome, validate=False)
    ome_types.validate_xml(xml.encode())
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + xml.strip().encode()


def document(dataset: Dataset, images: list[Written]) -> bytes:
    """Return valid OME-XML for the output, with all of the dataset's own that is valid."""
    with warnings.catch_warnings(action="ignore"):
        if dataset.ome is not None:
            try:
                return _document(images, dataset.ome)
            except (ValueError, TypeError):
                dataset.notes.append("its OME-XML is invalid, and is replaced by a short one")
        return _document(images, None)
