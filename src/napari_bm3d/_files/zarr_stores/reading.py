"""Read a zarr array, or every image of an OME-Zarr group: a plate, a well or a series."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .. import ome_xml
from ..dataset import RECORD_KEY, Dataset, Image
from ..ome_optics import read_optics
from ..optics import Optics
from ..problems import FileProblem, library, truncated
from .layout import OME_XML, attributes_of, is_array, is_zarr, walk
from .multiscales import check_version, describe, letters_of

#: Groups that are laid out as images are, but hold no intensities.
_NOT_IMAGES = "labels", "coordinateTransformations"


class PyramidPaths(NamedTuple):
    """The paths of an image's group and of its levels, relative to the store's root."""

    group: Path
    #: The arrays of the levels, the finest first.
    arrays: list[Path]


def open_array(path: Path, mode: str = "r") -> Any:
    return library("zarr").open_array(path, mode=mode)


def _opened(paths: list[Path]) -> list[Any]:
    return list(map(open_array, paths))


def _inside(root: Path, group: Path, name: str) -> Path:
    """Return the path of a group's array relative to `root`, and refuse one outside the store."""
    path = Path(os.path.normpath(group / name))
    if not path.is_relative_to(os.path.normpath(root)) or path == Path(os.path.normpath(group)):
        raise FileProblem(f"its metadata names the array {name!r}, which lies outside it.")
    if not is_array(path):
        raise truncated(f"its array {name!r} is missing")
    return path.relative_to(os.path.normpath(root))


def _image_groups(root: Path) -> Iterator[Path]:
    def may_hold_images(folder: Path) -> bool:
        is_other = folder.name in _NOT_IMAGES or "image-label" in attributes_of(folder)
        return not (is_other or is_array(folder))

    for group, _ in walk(root, may_hold_images) if may_hold_images(root) else ():
        check_version(attributes := attributes_of(group))
        if attributes.get("multiscales"):
            yield group
        children = [
            *(well["path"] for well in attributes.get("plate", {}).get("wells", [])),
            *(field["path"] for field in attributes.get("well", {}).get("images", [])),
            *attributes_of(group / "OME").get("series", []),
        ]
        for child in children:
            if not is_zarr(group / child):
                raise truncated(f"its part {child!r} is missing")


def _optics(root: Path, number: int, count: int) -> list[Optics]:
    """Return an image's optics from the store's OME-XML, which lists images in the same order."""
    ome = ome_xml.parsed((root / OME_XML).read_bytes(), []) if (root / OME_XML).is_file() else None
    return read_optics(ome, ome.images[number]) if ome and len(ome.images) == count else []


def _read_group(root: Path) -> Dataset:
    images: list[Image] = []
    taken: set[Path] = set()
    for group in _image_groups(root):
        attributes = attributes_of(group)
        for multiscale in attributes["multiscales"]:
            levels = multiscale["datasets"]
            arrays = [_inside(root, group, level["path"]) for level in levels]
            sizes = [open_array(root / path).size for path in arrays]
            order = sorted(range(len(sizes)), key=lambda i: -sizes[i])
            arrays, folder = [arrays[i] for i in order], group.relative_to(root)
            if arrays[0] in taken:  # another pyramid of the same image
                pyramid = next(
                    other.details for other in images if arrays[0] in other.details.arrays
                )
                pyramid.arrays.extend(path for path in arrays if path not in taken)
            else:
                image = Image(open_array(root / arrays[0]), "", PyramidPaths(folder, arrays))
                describe(image, attributes, multiscale, levels[order[0]])
                names = [folder.as_posix() if len(folder.parts) > 1 else "", multiscale.get("name")]
                image.name = " ".join(str(name) for name in names if name) or None
                images.append(image)
            taken.update(arrays)
    if not images:
        inside = ", ".join(str(path) for path in sorted(filter(is_zarr, root.iterdir()))[:3])
        raise FileProblem(
            f"it is a zarr group without OME-Zarr images. Give the path of an array in it: {inside}"
        )
    for number, image in enumerate(images):
        image.optics = partial(_optics, root, number, len(images))
        image.coarser = partial(_opened, [root / path for path in image.details.arrays[1:]])
        image.set_record(attributes_of(root / image.details.group).get(RECORD_KEY))
    return Dataset("ome-zarr", images, root=root)


def _read_array(path: Path) -> Dataset:
    array = open_array(path)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = letters_of([{"name": name} for name in names or []])
    # Q is the letter for an unknown axis.
    image = Image(array, axes if len(axes) == array.ndim else "Q" * array.ndim, path)
    if image.channel_axis is not None:
        image.is_rgb = "S" in image.axes
    image.set_record(array.attrs.get(RECORD_KEY))
    dataset, absolute = Dataset("zarr", [image]), Path(os.path.abspath(path))  # noqa: PTH100
    # If the array is a level of an OME-Zarr image, take its metadata from the group above it.
    for group in absolute.parents:
        attributes = attributes_of(group) if is_zarr(group) else {}
        for multiscale in attributes.get("multiscales") or []:
            for level in multiscale.get("datasets", []):
                if group / level["path"] == absolute:
                    check_version(attributes)
                    describe(image, attributes, multiscale, level)
                    image.set_record(attributes.get(RECORD_KEY))
                    dataset.notes.append(
                        f"it is one array of an OME-Zarr image. Give {group.name} to keep the rest"
                    )
                    return dataset
    return dataset


def read_zarr(path: Path, _stack: ExitStack) -> Dataset:
    library("zarr")
    return _read_array(path) if is_array(path) else _read_group(path)
