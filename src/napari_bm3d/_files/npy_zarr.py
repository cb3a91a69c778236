"""NPY files and zarr arrays."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pending_output import PendingOutput
from .picture import FileProblem, Picture, truncated

_LETTERS = {
    "c": "C",
    "channel": "C",
    "channels": "C",
    "s": "S",
    "rgb": "S",
    "t": "T",
    "z": "Z",
    "y": "Y",
    "x": "X",
}
_CHUNK_SIDE = 1024


def read_npy(path: Path, _pending: PendingOutput) -> Picture:
    try:
        data = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, OverflowError) as error:
        raise truncated(error) from None
    return Picture(data, "Q" * data.ndim, "npy")


def write_npy(path: Path, _picture: Picture, data: NDArray[Any]) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, data)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _zarr() -> Any:
    try:
        import zarr
    except ImportError:
        raise FileProblem("zarr is not installed. Install napari-bm3d's 'dask' extra.") from None
    return zarr


def _ome_axes(group: Path) -> list[str]:
    """Return the axis names that an OME-Zarr group gives its arrays, if it is one."""
    for name, keys in (("zarr.json", ["attributes", "ome"]), (".zattrs", [])):
        try:
            attributes = json.loads((group / name).read_bytes())
            for key in keys:
                attributes = attributes[key]
            axes = attributes["multiscales"][0]["axes"]
            return [axis if isinstance(axis, str) else axis["name"] for axis in axes]
        except (OSError, ValueError, LookupError):
            continue
    return []


def read_zarr(path: Path, _pending: PendingOutput) -> Picture:
    zarr = _zarr()
    array = zarr.open(str(path), mode="r")
    if not isinstance(array, zarr.Array):
        inside = ", ".join(str(path / name) for name in sorted(array.keys())[:3])
        raise FileProblem(f"it is a zarr group. Give the path of an array in it: {inside}")
    inherited = _ome_axes(path.parent)
    names = (
        getattr(array.metadata, "dimension_names", None)
        or array.attrs.get("_ARRAY_DIMENSIONS")
        or inherited
    )
    axes = "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)
    picture = Picture(array, axes if len(axes) == array.ndim else "Q" * array.ndim, "zarr", array)
    if picture.channel_axis is not None:
        picture.is_rgb = "S" in picture.axes
    if inherited:
        picture.notes.append(
            "it is written as a plain array, without its OME-Zarr group's metadata"
        )
    return picture


def create_zarr(path: Path, picture: Picture, dtype: np.dtype[Any]) -> Any:
    shape = picture.data.shape
    names = None if "Q" in picture.axes else list(picture.axes.lower())
    plane = [axis for axis in range(len(shape)) if axis != picture.channel_axis][-2:]
    chunks = [
        min(size, _CHUNK_SIDE) if axis in plane else size if letter == "S" else 1
        for axis, (letter, size) in enumerate(zip(picture.axes, shape, strict=True))
    ]
    options: dict[str, Any] = {"chunks": tuple(chunks), "dimension_names": names}
    if picture.format == "zarr":
        source = picture.details
        options = {"chunks": source.chunks, "attributes": dict(source.attrs)}
        options["zarr_format"] = source.metadata.zarr_format
        if source.metadata.zarr_format > 2:
            options.update(
                shards=source.shards, dimension_names=source.metadata.dimension_names or names
            )
    return _zarr().create_array(str(path), shape=shape, dtype=dtype, **options)


def write_zarr(path: Path, picture: Picture, data: NDArray[Any]) -> None:
    create_zarr(path, picture, data.dtype)[...] = data
