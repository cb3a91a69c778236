"""Read any other format through the bioio plug-in that the user has installed for it."""

import importlib
import importlib.util
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import ChannelLabel, Dataset, Image
from .lazy_arrays import LazyArray
from .ome_optics import read_optics
from .problems import FileProblem

_PLUGINS = {
    "bioio-dv": (".dv", ".r3d"),
    "bioio-sldy": (".sldy",),
    "bioio-imageio": (".avi", ".bmp", ".gif", ".mov", ".mp4"),
    "bioio-bioformats": (
        ".dm3",
        ".dm4",
        ".ics",
        ".ims",
        ".mrc",
        ".oib",
        ".oif",
        ".oir",
        ".vsi",
        ".zvi",
    ),
}
#: By suffix, the plug-in that is known to read it.
PLUGIN_FOR = {suffix: plugin for plugin, suffixes in _PLUGINS.items() for suffix in suffixes}
#: By plug-in, the unit of its pixel sizes, if its format always uses the same one.
_UNITS = {"bioio-dv": "um"}


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence bioio, which logs each plug-in that declines a file."""
    logger = logging.getLogger("bioio")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _reader_of(path: Path) -> Any:
    """Return the reader class of the plug-in that accepts the file, or None."""
    if importlib.util.find_spec("bioio") is None:
        return None
    with _quietly(), suppress(Exception):  # a plug-in can raise anything
        return (
            importlib.import_module("bioio")
            .BioImage.determine_plugin(path, use_plugin_cache=True)
            .metadata.get_reader()
        )
    return None


def bioio_reads(path: Path) -> bool:
    return _reader_of(path) is not None


def what_to_install(path: Path) -> str:
    plugin = PLUGIN_FOR.get(path.suffix.lower())
    if plugin is None:
        return "For other formats of microscopes, run: pip install bioio bioio-bioformats"
    if all(map(importlib.util.find_spec, ("bioio", plugin.replace("-", "_")))):
        return f"{plugin} is installed, but cannot read it. Copy or export it again"
    return f"To read it, run: pip install bioio {plugin}"


def _plugin_of(reader_class: type) -> str:
    return reader_class.__module__.partition(".")[0].replace("_", "-")


@contextmanager
def _plugin_errors(reader_class: type) -> Iterator[None]:
    """Turn whatever a plug-in raises into a `FileProblem`. The file may well be valid."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise FileProblem(
            f"{_plugin_of(reader_class)} could not read it ({str(error) or type(error).__name__}). "
            "Copy or export it again if other programs cannot open it either. If they can, upgrade "
            "that plug-in, or export the image as OME-TIFF."
        ) from None


class _DaskPixels(LazyArray):
    def __init__(self, array: Any, reader_class: type) -> None:
        super().__init__(array.shape, array.dtype)
        self._array, self._reader_class = array, reader_class

    def __getitem__(self, key: Any) -> Any:
        with _plugin_errors(self._reader_class):
            return np.asarray(self._array[key].compute(scheduler="synchronous"))


def _pixels(reader: Any) -> Any:
    """Return the current scene as an xarray, with its tiles joined and its axes in OME's order."""
    array = reader.xarray_dask_data
    if "M" in array.dims:  # the tiles of a mosaic
        with suppress(NotImplementedError):
            array = reader.mosaic_xarray_dask_data
    array = array.squeeze([dim for dim, n in array.sizes.items() if n == 1 and dim not in "YX"])
    return array.transpose(..., *"TCZYXS", missing_dims="ignore")


def _ome_of(reader: Any) -> Any:
    with suppress(Exception):  # most plug-ins have no OME metadata
        if len((ome := reader.ome_metadata).images) == len(reader.scenes):
            return ome
    return None


def _pixel_sizes(reader: Any, ome_image: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield each axis's letter, pixel size and unit.

    bioio's `physical_pixel_sizes` are in the file's own unit, which has to be found elsewhere.
    """
    properties = getattr(reader, "dimension_properties", None)
    for letter, step in zip("ZYX", reader.physical_pixel_sizes, strict=True):
        name = f"physical_size_{letter.lower()}"
        if ome_image is not None and getattr(ome_image.pixels, name):
            yield letter, getattr(ome_image.pixels, name), getattr(ome_image.pixels, f"{name}_unit")
        else:
            unit = properties and getattr(properties, letter).unit
            yield letter, step, str(unit) if unit else _UNITS.get(_plugin_of(type(reader)))


def _image(reader: Any, scene: int, ome: Any) -> Image:
    reader.set_scene(scene)
    array, ome_image = _pixels(reader), ome and ome.images[scene]
    # S holds the colours of a pixel, and Q is the letter for an unknown axis.
    axes = "".join(dim if dim in "TCZYXS" else "Q" for dim in array.dims)
    is_rgb = "S" in axes and array.sizes["S"] in (3, 4)
    image = Image(_DaskPixels(array.data, type(reader)), axes, is_rgb=is_rgb)
    image.before_alpha = 3 if is_rgb and array.sizes["S"] == 4 else None  # alpha follows R, G, B
    image.name = reader.current_scene if len(reader.scenes) > 1 else None
    for letter, step, unit in _pixel_sizes(reader, ome_image):
        if letter in axes:
            image.set_step(letter, step, unit)
    if "T" in axes and (interval := getattr(reader, "time_interval", None)):
        seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
        image.set_step("T", seconds, "s")
    # bioio makes up names such as "Channel:0:0" for channels that have none.
    image.channels = [
        ChannelLabel(
            str(name) if isinstance(name, str) and not name.startswith("Channel:") else None
        )
        for name in reader.channel_names or ()
    ]
    if ome_image is not None:
        image.optics = partial(read_optics, ome, ome_image)
    return image


def read_through_bioio(path: Path, _stack: ExitStack) -> Dataset:
    """Read every scene of a file with the plug-in's own reader.

    `BioImage` is avoided because it fails on some valid files, such as a DeltaVision file in which
    two channels are labelled with the same wavelength.
    """
    with _plugin_errors(reader_class := _reader_of(path)):
        reader = reader_class(path)
        ome = _ome_of(reader)
        return Dataset("bioio", [_image(reader, i, ome) for i in range(len(reader.scenes))])
