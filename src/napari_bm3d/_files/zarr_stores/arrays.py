"""Write a plain zarr array. If the source was one too, keep its layout."""

import asyncio
import importlib
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..dataset import Content, Dataset, Image
from ..lazy_arrays import chunks_of
from ..pending_output import PendingOutput
from ..problems import library
from .layout import METADATA_FILES, add_record
from .reading import open_array

#: The most pixels that a new chunk has along y and along x.
CHUNK_SIDE = 1024
_BEST_COMPRESSION = 100  # an optimistic ratio, so that only a hopeless lack of room is refused


@contextmanager
def awaiting_writes_on_error() -> Iterator[None]:
    """On an error, wait for zarr's pending writes, which would recreate the deleted folder."""

    async def wait_for_the_others() -> None:
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*others, return_exceptions=True)

    library("zarr")
    try:
        yield
    except BaseException:
        with suppress(ImportError, AttributeError):  # a private API; at worst the folder stays
            importlib.import_module("zarr.core.sync").sync(wait_for_the_others())
        raise


def check_room(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    for image in dataset.images:
        size = math.prod(image.data.shape) * content.dtype_of(image).itemsize
        pending.check_room(size // _BEST_COMPRESSION, image.data.shape)


def _holds(dtype: np.dtype[Any], value: Any) -> bool:
    if dtype.kind == "f":
        return not float(np.finfo(dtype).max) < abs(float(value)) < math.inf
    return float(value).is_integer() and np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max


def array_like(source: Path, path: Path, dtype: np.dtype[Any]) -> Any:
    """Create an empty array with the shape, chunks and attributes of the one at `source`.

    The codecs are kept only if the dtype is the same, and the fill value only if `dtype` holds it.
    """
    old = open_array(source)
    if dtype == old.dtype.newbyteorder("="):
        path.mkdir(parents=True, exist_ok=True)
        for name in METADATA_FILES:
            if (source / name).is_file():
                shutil.copyfile(source / name, path / name)
        return open_array(path, "r+")
    metadata, options = old.metadata, {"attributes": dict(old.attrs)}
    if old.fill_value is not None and _holds(dtype, old.fill_value):
        options["fill_value"] = dtype.type(old.fill_value)
    if chunks_of(old) is not None:
        options.update(chunks=old.chunks, shards=old.shards)
    if metadata.zarr_format == 2:
        separator = metadata.dimension_separator
        options["chunk_key_encoding"] = {"name": "v2", "separator": separator}
    else:
        options["dimension_names"] = metadata.dimension_names
    return library("zarr").create_array(
        path, shape=old.shape, dtype=dtype, zarr_format=metadata.zarr_format, **options
    )


def _new_array(path: Path, image: Image, dtype: np.dtype[Any]) -> Any:
    shape, plane = image.data.shape, image.layout.plane(image.channel_axis)
    # A chunk is part of one plane, with all the colours of its pixels (the axis S).
    chunks = tuple(
        min(size, CHUNK_SIDE) if axis in plane else size if letter == "S" else 1
        for axis, (letter, size) in enumerate(zip(image.axes, shape, strict=True))
    )
    names = None if "Q" in image.axes else list(image.axes.lower())  # Q is an unknown axis
    zarr = library("zarr")
    return zarr.create_array(path, shape=shape, dtype=dtype, chunks=chunks, dimension_names=names)


@awaiting_writes_on_error()
def write_array(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    (image,) = dataset.images
    check_room(pending, dataset, content)
    dtype = content.dtype_of(image)
    if dataset.format == "zarr":
        array = array_like(image.details, pending.path, dtype)
    else:
        array = _new_array(pending.path, image, dtype)
    add_record(pending.path, content.fill(image, array))
