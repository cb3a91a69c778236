"""Choose the reader or the writer for a path, and check that a format can hold a dataset."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from .dataset import Content, Dataset, Image, Record, Source
from .losses import compare
from .npy import read_npy, write_npy
from .pending_output import PendingOutput, atomic_write
from .png_jpeg import read_jpeg, read_png, write_jpeg, write_png
from .problems import FileProblem, MissingLibrary, note_zero_tail
from .through_bioio import bioio_reads, read_through_bioio, what_to_install
from .tiff import TiffFinder, as_signed, is_imagej, write_ome_tiff, write_tiff
from .vendors import read_czi, read_lif, read_nd2
from .zarr_stores import check_chunks, is_zarr, read_zarr, write_array, write_ome_zarr

_TIFF = ".tif", ".tiff", ".btf", ".tf2", ".tf8"
#: By suffix, the name of the format that is written.
_WRITABLE = dict.fromkeys(_TIFF, "tiff") | {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg"}
_WRITABLE |= {".npy": "npy", ".zarr": "zarr"}
#: The readers by suffix. TIFF files, which can come in multi-file sets, go through `TiffFinder`.
_READERS: dict[str, Callable[[Path, ExitStack], Dataset]] = {
    ".png": read_png,
    ".jpg": read_jpeg,
    ".jpeg": read_jpeg,
    ".npy": read_npy,
    ".zarr": read_zarr,
    ".nd2": read_nd2,
    ".czi": read_czi,
    ".lif": read_lif,
}
_WRITERS: dict[str, Callable[[PendingOutput, Dataset, Content], None]] = {
    "tiff": write_tiff,
    "ome-tiff": write_ome_tiff,
    "png": write_png,
    "jpeg": write_jpeg,
    "npy": write_npy,
    "zarr": write_array,
    "ome-zarr": write_ome_zarr,
}
SUFFIXES = [*_TIFF, ".lsm", ".stk", ".ome", *_READERS]
#: For formats that hold one plane only: their dtypes, and the lengths that a colour axis can have.
_PLANE_LIMITS = {"png": (("uint8", "uint16"), (2, 3, 4)), "jpeg": (("uint8",), (3,))}
#: The formats that can be read but not written, and are converted to OME-TIFF or OME-Zarr.
_VENDORS = "nd2", "czi", "lif", "lsm", "stk", "ndtiff", "bioio"


def _read(path: Path, suffix: str, stack: ExitStack) -> Dataset:
    try:
        dataset = _READERS[suffix](path, stack)
    except MissingLibrary:
        if not bioio_reads(path):
            raise
        return read_through_bioio(path, stack)
    if suffix == ".zarr":
        check_chunks(dataset)
    elif dataset.format in ("npy", *_VENDORS):  # no checksum would reveal an unfinished copy
        last = dataset.images[-1].data
        note_zero_tail(
            path, math.prod(sorted(last.shape)[-2:]) * last.dtype.itemsize, dataset.notes
        )
    return dataset


def find_sources(path: Path, tiffs: TiffFinder) -> list[Source]:
    suffix = ".zarr" if is_zarr(path) else path.suffix.lower()
    if not (path.is_file() or (suffix == ".zarr" and path.is_dir())):  # opening a pipe would block
        raise FileProblem("it is a pipe or a device, and no file. Save its content as a file.")
    if suffix not in SUFFIXES:
        if bioio_reads(path):
            return [Source((path,), partial(read_through_bioio, path), is_converted=True)]
        raise FileProblem(
            f"the format of {path.name} is not known. {what_to_install(path)}. These need no "
            f"plug-in: {', '.join(SUFFIXES)}."
        )
    if suffix not in _READERS:
        return tiffs(path)
    return [Source((path,), partial(_read, path, suffix), is_converted=suffix not in _WRITABLE)]


def open_datasets(path: Path, stack: ExitStack) -> list[Dataset]:
    return [source.open(stack) for source in find_sources(path, TiffFinder())]


def open_images(path: Path, stack: ExitStack) -> list[Image]:
    return [image for dataset in open_datasets(path, stack) for image in dataset.images]


def described_images(path: Path) -> list[Image]:
    """Return a file's images for their metadata only. Do not read pixels: the file is closed."""
    with ExitStack() as stack:
        if is_zarr(path):  # metadata needs no check of the chunks
            return read_zarr(path, stack).images
        return open_images(path, stack)


def can_write(path: Path) -> bool:
    return path.suffix.lower() in _WRITABLE


def holds_floats(target: Path) -> bool:
    return _WRITABLE.get(target.suffix.lower()) not in _PLANE_LIMITS


def _target_format(dataset: Dataset, target: Path) -> str:
    """Return a key of `_WRITERS`: the suffix's format, or its OME variant if that is needed."""
    name = "zarr" if is_zarr(target) else _WRITABLE.get(target.suffix.lower())
    if name is None:
        raise FileProblem(
            f"{target.name} cannot be written. Use .ome.tif, or {', '.join(_WRITABLE)}."
        )
    is_named_ome = target.stem.lower().endswith(".ome")
    # A plain TIFF has no place for a z spacing or optics that the user gave.
    needs_ome = any(image.is_amended and not is_imagej(image) for image in dataset.images)
    needs_ome |= dataset.format in ("ome-tiff", "ome-zarr", *_VENDORS)
    if name == "tiff" and (is_named_ome or needs_ome):
        return "ome-tiff"
    is_group = len(dataset.images) > 1 or dataset.format in ("ome-zarr", *_VENDORS)
    return "ome-zarr" if name == "zarr" and (is_named_ome or is_group) else name


def _check_holds(name: str, dataset: Dataset, content: Content) -> None:
    """Raise if the format `name` cannot hold the dataset."""
    if name in ("png", "jpeg", "npy") and len(dataset.images) > 1:
        raise FileProblem(
            f"{name.upper()} cannot hold its {len(dataset.images)} images. Write a .ome.tif file."
        )
    if name not in _PLANE_LIMITS:
        return
    (image,), (dtypes, samples) = dataset.images, _PLANE_LIMITS[name]
    shape, dtype = image.data.shape, content.dtype_of(image)
    is_plane = len(shape) == 2 or (
        len(shape) == 3 and image.channel_axis == 2 and shape[2] in samples
    )
    if not is_plane or dtype.name not in dtypes:
        other_way = f", or pass --dtype {dtypes[-1]}" if is_plane else ""
        raise FileProblem(
            f"{name.upper()} cannot hold {dtype.name} pixels of shape {shape}. "
            f"Write a .tif file{other_way}."
        )
    coding = image.coding
    if len(shape) == 3 and shape[2] != 3 and image.before_alpha != shape[2] - 1:
        coding = coding or f"{shape[2]} channels without alpha"
    if coding:
        raise FileProblem(f"{name.upper()} would not show its {coding} rightly. Write a .tif file.")


def _read_back(path: Path, dataset: Dataset) -> list[Image]:
    """Return the images of an output, which must hold as many values as the dataset."""
    try:
        written = described_images(path)
        before, after = (
            sum(math.prod(image.data.shape) for image in images)
            for images in (dataset.images, written)
        )
        if before != after:
            raise FileProblem(f"it holds {after:,} of {before:,} values")
    except FileProblem as problem:
        raise FileProblem(
            f"its result does not read back whole, and is not kept. Try another format. ({problem})"
        ) from None
    return written


def _note_losses(name: str, dataset: Dataset, written: list[Image]) -> None:
    """Add notes on the metadata that the output, in the format `name`, does not have."""
    source_format, notes = dataset.format, dataset.notes
    kept, lost = compare(dataset.images, written)
    if lost:
        notes.append(f"not carried over to {name}: {', '.join(lost)}")
    if source_format in (name, "npy") or (source_format, name) == ("ome-tiff", "ome-zarr"):
        return
    wordings = {"ome-zarr": "labels, tables and attributes", "bioio": "metadata"}
    metadata = wordings.get(source_format, f"{source_format} metadata")
    if kept:
        notes.append(f"not all of its {metadata} can go into {name}. Kept: {', '.join(kept)}")
    elif not dataset.is_bare:  # the input may have metadata that we do not read
        notes.append(f"not all of its {metadata} can go into {name}")
    if "tiff" not in name and (codings := {image.coding for image in dataset.images} - {None}):
        notes.append(f"its values are {codings.pop()}, which {name} cannot say")


def _with_optics(fill: Callable[[Image, Any], Record], image: Image, out: Any) -> Record:
    """Fill `out`, and add the optics to the record of the run: formats store only some of them."""
    optics = [{k: v for k, v in channel._asdict().items() if v} for channel in image.optics()]
    return fill(image, out) | ({"optics": optics} if any(optics) else {})


def write_dataset(
    dataset: Dataset,
    target: Path,
    content: Content,
    *,
    overwrite: bool,
    before_publish: Callable[[], object] = lambda: None,
) -> None:
    """Write all of a dataset in the format that `target` names, or nothing if anything raises."""
    name = _target_format(dataset, target)
    # ImageJ stores int16 as uint16 plus an offset, which only a uint16 ImageJ TIFF can state.
    if name != "tiff" or content.dtype not in (None, "uint16"):
        dataset.images = [
            as_signed(image) if image.is_offset else image for image in dataset.images
        ]
    _check_holds(name, dataset, content)
    with atomic_write(target) as pending:
        _WRITERS[name](pending, dataset, content._replace(fill=partial(_with_optics, content.fill)))
        _note_losses(name, dataset, _read_back(pending.path, dataset))
        before_publish()
        pending.publish(overwrite=overwrite)
