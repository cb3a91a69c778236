"""Read a zarr array, or every image of an OME-Zarr group: a plate, a well or a series."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ..dataset import Channel, Dataset, Picture
from ..problems import FileProblem, library, truncated
from ..units import in_base_unit, known, steps_of
from .metadata import attributes_of, is_array, is_zarr

_LETTERS = {"c": "C", "channel": "C", "channels": "C", "s": "S", "rgb": "S", "t": "T", "time": "T"}
_LETTERS |= {"z": "Z", "y": "Y", "x": "X"}
_TYPES = {"channel": "C", "time": "T"}


class Levels(NamedTuple):
    """Where an image lies within its group."""

    image: Path
    #: The finest comes first.
    arrays: list[Path]


def open_array(path: Path, mode: str = "r") -> Any:
    return library("zarr").open_array(path, mode=mode)


def _axes(multiscale: dict[str, Any], ndim: int) -> list[dict[str, Any]]:
    """Before version 0.3, there were always the same five."""
    axes = multiscale.get("axes") or list("tczyx"[-ndim:])
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def _letters(axes: list[dict[str, Any]]) -> str:
    letters = [
        _TYPES.get(str(a.get("type")), _LETTERS.get(str(a.get("name")).lower(), "Q")) for a in axes
    ]
    space = [i for i, axis in enumerate(axes) if axis.get("type") == "space"]
    if any(letters[i] not in "ZYX" for i in space):
        for i, letter in zip(reversed(space), "XYZ", strict=False):
            letters[i] = letter
    return "".join(letters)


def _describe(picture: Picture, attributes: dict[str, Any], multiscale: Any, level: Any) -> None:
    axes = _axes(multiscale, picture.data.ndim)
    if len(axes) != picture.data.ndim:
        raise truncated(f"it names {len(axes)} axes for an array of shape {picture.data.shape}")
    picture.axes = _letters(axes)
    picture.is_rgb = False if "C" in picture.axes else None
    scales, shifts, is_shifted = [1.0] * len(axes), [0.0] * len(axes), False
    for owner in (level, multiscale):
        for step in owner.get("coordinateTransformations") or []:
            for i, factor in enumerate(step.get("scale", [])):
                scales[i], shifts[i] = scales[i] * factor, shifts[i] * factor
            for i, shift in enumerate(step.get("translation", [])):
                shifts[i], is_shifted = shifts[i] + shift, True
    units = [(i, letter, axes[i].get("unit")) for i, letter in enumerate(picture.axes)]
    picture.steps = steps_of({k: in_base_unit(scales[i], unit, k) for i, k, unit in units})
    if is_shifted:
        picture.position = known(
            {k: in_base_unit(shifts[i], u, k) for i, k, u in units if k in "XYZ"}
        )
    for channel in (attributes.get("omero") or {}).get("channels", []):
        colour = re.fullmatch("#?([0-9a-fA-F]{6})", str(channel.get("color")))
        red, green, blue = bytes.fromhex(colour[1]) if colour else bytes(3)
        picture.channels.append(Channel(channel.get("label"), colour and (red, green, blue)))


def _inside(root: Path, group: Path, name: str) -> Path:
    path = Path(os.path.normpath(group / name))
    if not path.is_relative_to(os.path.normpath(root)) or path == Path(os.path.normpath(group)):
        raise FileProblem(f"its metadata names the array {name!r}, which lies outside it.")
    if not is_array(path):
        raise truncated(f"its array {name!r} is missing")
    return path.relative_to(os.path.normpath(root))


def _image_groups(group: Path) -> Iterator[Path]:
    attributes = attributes_of(group)
    if "image-label" in attributes or group.name == "labels":
        return
    if attributes.get("multiscales"):
        yield group
    for each in (
        *attributes.get("plate", {}).get("wells", []),
        *attributes.get("well", {}).get("images", []),
    ):
        if not is_zarr(group / each["path"]):
            raise truncated(f"its part {each['path']!r} is missing")
    # In the order of numbers, so that 2 comes before 10.
    for child in sorted(group.iterdir(), key=lambda path: (len(path.name), path.name)):
        if (
            child.is_dir()
            and not is_array(child)
            and child.resolve() not in group.resolve().parents
        ):
            yield from _image_groups(child)


def _read_group(root: Path) -> Dataset:
    pictures: list[Picture] = []
    taken: set[Path] = set()
    for group in _image_groups(root):
        attributes = attributes_of(group)
        for multiscale in attributes["multiscales"]:
            levels = multiscale["datasets"]
            arrays = [_inside(root, group, level["path"]) for level in levels]
            sizes = [open_array(root / path).size for path in arrays]
            order = sorted(range(len(sizes)), key=lambda i: -sizes[i])
            arrays, image = [arrays[i] for i in order], group.relative_to(root)
            if arrays[0] in taken:  # another pyramid of the same image
                own = next(each.details for each in pictures if arrays[0] in each.details.arrays)
                own.arrays.extend(path for path in arrays if path not in taken)
            else:
                picture = Picture(open_array(root / arrays[0]), "", Levels(image, arrays))
                _describe(picture, attributes, multiscale, levels[order[0]])
                names = [image.as_posix() if len(image.parts) > 1 else "", multiscale.get("name")]
                picture.name = " ".join(str(name) for name in names if name) or None
                pictures.append(picture)
            taken.update(arrays)
    if not pictures:
        inside = ", ".join(str(each) for each in sorted(filter(is_zarr, root.iterdir()))[:3])
        raise FileProblem(
            f"it is a zarr group without OME-Zarr images. Give the path of an array in it: {inside}"
        )
    return Dataset("ome-zarr", pictures, root=root)


def _read_array(path: Path) -> Dataset:
    array = open_array(path)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = _letters([{"name": name} for name in names or []])
    picture = Picture(array, axes if len(axes) == array.ndim else "Q" * array.ndim, path)
    if picture.channel_axis is not None:
        picture.is_rgb = "S" in picture.axes
    dataset, place = Dataset("zarr", [picture]), Path(os.path.abspath(path))  # noqa: PTH100
    for group in place.parents:
        attributes = attributes_of(group) if is_zarr(group) else {}
        for multiscale in attributes.get("multiscales") or []:
            for level in multiscale.get("datasets", []):
                if group / level["path"] == place:
                    _describe(picture, attributes, multiscale, level)
                    dataset.notes.append(
                        f"it is one array of an OME-Zarr image. Give {group.name} to keep the rest"
                    )
                    return dataset
    return dataset


def read_zarr(path: Path, _stack: ExitStack) -> Dataset:
    library("zarr")
    return _read_array(path) if is_array(path) else _read_group(path)
