"""Write OME-Zarr: a copy of a group with new pixels, or a new one of version 0.4."""

import re
import shutil
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import ome_xml
from ..dataset import Content, Dataset, Image, Record
from ..lazy_arrays import blocks, chunks_of
from ..ome_axes import OmeAxes
from ..pending_output import PendingOutput
from ..problems import library
from .arrays import CHUNK_SIDE, array_like, awaiting_writes_on_error, check_room
from .layout import OME_XML, add_record, attributes_of, editing_attributes, json_of, walk
from .multiscales import finest_steps, rescale

_AXIS_TYPES = {"T": "time", "C": "channel"}
_COARSEST = 512  # pixels; a new pyramid ends at the first level whose y and x are at most this


def _edges(fine: int, coarse: int) -> NDArray[np.intp]:
    """Return the fine index at which each coarse pixel starts, and the end of the last one.

    `fine` and `coarse` are an axis's lengths in two levels. If the factor between the levels does
    not divide `fine`, programs round `coarse` either up or down.
    """
    for factor in (round(fine / coarse), fine // coarse, -(-fine // coarse)):
        if factor and coarse in (fine // factor, -(-fine // factor)):
            return np.minimum(np.arange(coarse + 1) * factor, fine)
    return np.arange(coarse + 1) * fine // coarse


def shrink_into(fine: Any, coarse: Any) -> None:
    """Fill a pyramid level with the means of the finer level's pixels."""
    edges = [_edges(*sides) for sides in zip(fine.shape, coarse.shape, strict=True)]
    for block in blocks(coarse.shape, chunks_of(coarse)):
        block_edges = [e[span.start : span.stop + 1] for e, span in zip(edges, block, strict=True)]
        values = fine[tuple(slice(bounds[0], bounds[-1]) for bounds in block_edges)]
        for axis, bounds in reversed(list(enumerate(block_edges))):
            if len(bounds) - 1 != values.shape[axis]:
                counts = np.diff(bounds).reshape(-1, *[1] * (values.ndim - axis - 1))
                values = np.add.reduceat(values, bounds[:-1] - bounds[0], axis, float) / counts
        coarse[block] = (values if coarse.dtype.kind == "f" else np.rint(values)).astype(
            coarse.dtype
        )


def _retype_xml(path: Path, dtype: str | None, results: list[Any]) -> None:
    """Update the pixel type and SignificantBits in a copied OME-XML file to suit the results."""

    def enough_bits(match: re.Match[bytes]) -> bytes:
        bits = int(match[1])
        if bits not in needed:
            needed[bits] = max(ome_xml.bits_for(result, bits) for result in results)
        return b"" if dtype else b' SignificantBits="%d"' % needed[bits]

    needed: dict[int, int] = {}
    text = re.sub(rb'\sSignificantBits="(\d+)"', enough_bits, path.read_bytes())
    if dtype:
        kind = {"float32": "float", "float64": "double"}.get(dtype, dtype).encode()
        text = re.sub(rb'(<(?:\w+:)?Pixels\b[^>]*\sType=")\w+', rb"\g<1>" + kind, text)
    path.write_bytes(text)


def _recalibrate(folder: Path, image: Image) -> None:
    """Write the user's voxel size, and rescale the label images so that they stay aligned."""
    stored = finest_steps(attributes_of(folder)["multiscales"][0])
    factors = {k: image.steps[k] / stored[k] for k in "ZYX" if k in image.steps and stored.get(k)}
    for node in (folder, *filter(attributes_of, folder.glob("labels/*/"))):
        with editing_attributes(node) as attributes:
            for multiscale in attributes.get("ome", attributes).get("multiscales", []):
                rescale(multiscale, factors)


def _rewrite(pending: PendingOutput, dataset: Dataset, root: Path, content: Content) -> None:
    """Copy an OME-Zarr group with new pixels. Label images and tables are copied byte for byte."""
    target, results = pending.path, []
    arrays = {root / path for image in dataset.images for path in image.details.arrays}
    for folder, files in walk(root, lambda folder: folder not in arrays):
        (target / folder.relative_to(root)).mkdir(exist_ok=True)
        for file in files:
            shutil.copyfile(file, target / file.relative_to(root))
    for image in dataset.images:
        dtype = content.dtype_of(image)
        levels = [array_like(root / path, target / path, dtype) for path in image.details.arrays]
        record = content.fill(image, levels[0])
        results.append(levels[0])
        add_record(target / image.details.group, record)
        if image.is_amended:
            _recalibrate(target / image.details.group, image)
        for number, level in enumerate(levels[1:], 1):
            finer = (
                e for e in levels[number - 1 :: -1] if np.greater_equal(e.shape, level.shape).all()
            )
            shrink_into(next(finer), level)
    # Mark the root as a result too, so that a later run may replace the store.
    if all(image.details.group != Path() for image in dataset.images):
        add_record(target, {"version": record["version"]})
    if (target / OME_XML).is_file():
        _retype_xml(target / OME_XML, content.dtype, results)
    if (root / ".zmetadata").exists() or json_of(root / "zarr.json").get("consolidated_metadata"):
        with warnings.catch_warnings(action="ignore"):
            library("zarr").consolidate_metadata(target)


def _multiscale(axes: OmeAxes, letters: str, count: int) -> dict[str, Any]:
    image, axis_entries, levels = axes.image, [], []
    for letter in letters:
        axis_entries.append({"name": letter.lower(), "type": _AXIS_TYPES.get(letter, "space")})
        if letter in image.steps and image.unit(letter) != "pixel":
            axis_entries[-1]["unit"] = image.unit(letter)
    steps = np.array([image.steps.get(letter, 1.0) for letter in letters])
    position = np.array([image.position.get(k, 0.0) if k in image.steps else 0.0 for k in letters])
    for level in range(count):
        scale = steps * [2**level if letter in "YX" else 1 for letter in letters]
        # A coarse pixel's centre is the mean of the fine pixels' centres, hence the shift.
        transforms = {
            "scale": scale.tolist(),
            "translation": (position + (scale - steps) / 2).tolist(),
        }
        listed = [{"type": kind, kind: values} for kind, values in transforms.items()]
        levels.append({"path": str(level), "coordinateTransformations": listed})
    name = {"name": image.name} if image.name else {}
    return {"version": "0.4", **name, "axes": axis_entries, "datasets": levels, "type": "mean"}


def _omero(axes: OmeAxes, coarsest: Any, letters: str) -> dict[str, Any]:
    """Return each channel's display settings, with the range of its middle plane in `coarsest`."""
    channels, c_axis = [], letters.find("C")
    for c, channel in enumerate(axes.channels):
        key = [c if axis == c_axis else side // 2 for axis, side in enumerate(coarsest.shape[:-2])]
        values = np.nan_to_num(coarsest[(*key, ...)], posinf=0, neginf=0)
        low, high = float(values.min()), float(values.max())
        limits = np.iinfo(values.dtype) if values.dtype.kind in "ui" else None
        window = {"min": limits.min if limits else low, "max": limits.max if limits else high}
        colour = bytes(channel.colour or (255, 255, 255)).hex().upper()
        label = {"label": channel.name} if channel.name else {}
        window |= {"start": low, "end": high}
        channels.append({**label, "color": colour, "active": True, "window": window})
    return {"channels": channels}


def _write_image(path: Path, axes: OmeAxes, data: Any, record: Record) -> None:
    sizes = axes.sizes
    letters = "".join(letter for letter in "TCZ" if axes.groups[letter]) + "YX"
    group, shape = (
        library("zarr").open_group(path, mode="w", zarr_format=2),
        [sizes[k] for k in letters],
    )
    levels: list[Any] = []
    while not levels or max(levels[-1].shape[-2:]) > _COARSEST:
        chunks = [*[1] * (len(shape) - 2), *(min(side, CHUNK_SIDE) for side in shape[-2:])]
        levels.append(
            group.create_array(
                str(len(levels)), shape=shape, dtype=data.dtype, chunks=tuple(chunks),
                chunk_key_encoding={"name": "v2", "separator": "/"},
                compressors={"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
            )
        )  # fmt: skip
        shape = [*shape[:-2], *(-(-side // 2) for side in shape[-2:])]
    windows = blocks(levels[0].shape[-2:], levels[0].chunks[-2:])
    for plane in np.ndindex(levels[0].shape[:-2]):
        index = dict.fromkeys("TCZ", 0) | dict(zip(letters, plane, strict=False))
        for rows, columns in windows:
            levels[0][(*plane, rows, columns)] = axes.read(data, index, rows, columns)
    for fine, coarse in pairwise(levels):
        shrink_into(fine, coarse)
    multiscale = _multiscale(axes, letters, len(levels))
    group.attrs.update({"multiscales": [multiscale], "omero": _omero(axes, levels[-1], letters)})
    add_record(path, record)


@awaiting_writes_on_error()
def write_ome_zarr(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    """Write a dataset as OME-Zarr.

    An OME-Zarr input keeps its layout. Several images from another format get the layout of
    bioformats2raw, which Fiji and napari read.
    """
    zarr = library("zarr")
    check_room(pending, dataset, content)
    if dataset.root is not None:
        _rewrite(pending, dataset, dataset.root, content)
        return
    images, is_series = [], len(dataset.images) > 1
    for number, image in enumerate(dataset.images):
        with pending.filled(image, content) as (data, record):
            axes = OmeAxes.of(image, dataset.notes, keeps_samples=False)
            _write_image(
                pending.path / str(number) if is_series else pending.path, axes, data, record
            )
            images.append(ome_xml.WrittenImage.of(axes, data, record, None))
    if is_series:
        zarr.open_group(pending.path, mode="a", zarr_format=2).attrs["bioformats2raw.layout"] = 3
        add_record(pending.path, {"version": record["version"]})
    has_metadata = dataset.ome is not None or any("optics" in written.record for written in images)
    if (is_series or has_metadata) and all(ome_xml.has_type(written.dtype) for written in images):
        group = zarr.open_group(pending.path / OME_XML.parent, mode="w", zarr_format=2)
        if is_series:
            group.attrs["series"] = [str(number) for number in range(len(images))]
        (pending.path / OME_XML).write_bytes(ome_xml.document(dataset, images))
