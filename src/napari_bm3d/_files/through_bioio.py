"""Any other format, through the bioio plug-in that the user has installed for it."""

import importlib
import importlib.util
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import Channel, Dataset, Picture
from .lazy_arrays import LazyArray
from .optics import Optics, ome_optics
from .problems import parsing
from .units import steps_of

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


@contextmanager
def _quietly() -> Iterator[None]:
    """bioio logs each plug-in that declines a file."""
    logger = logging.getLogger("bioio")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _reader_of(path: Path) -> Any:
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


class _Computed(LazyArray):
    def __init__(self, array: Any) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array

    def __getitem__(self, key: Any) -> Any:
        with parsing():
            return np.asarray(self._array[key].compute(scheduler="synchronous"))


def _optics(image: Any, scene: int) -> list[Optics]:
    with suppress(Exception):  # most plug-ins have no OME metadata
        ome = image.ome_metadata
        if len(ome.images) == len(image.scenes):
            return ome_optics(ome, ome.images[scene])
    return []


def _picture(image: Any, scene: int) -> Picture:
    image.set_scene(scene)
    array = image.xarray_dask_data
    kept = [dim for dim, size in array.sizes.items() if size > 1 or dim in "YX"]
    axes = "".join(dim if dim in "TCZYXS" else "Q" for dim in kept)
    data = _Computed(array.squeeze([dim for dim in array.dims if dim not in kept]).data)
    picture = Picture(data, axes, is_rgb="S" in axes and array.sizes["S"] in (3, 4))
    picture.before_alpha = 3 if picture.is_rgb and array.sizes["S"] == 4 else None
    picture.name = image.current_scene if len(image.scenes) > 1 else None
    steps = dict(zip("ZYX", image.physical_pixel_sizes, strict=True))
    if interval := getattr(image, "time_interval", None):
        steps["T"] = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
    picture.steps = steps_of({k: float(step) for k, step in steps.items() if step and k in axes})
    names = (str(each) for each in image.channel_names)
    picture.channels = [Channel(None if e.startswith("Channel:") else e) for e in names]
    picture.optics = partial(_optics, image, scene)
    return picture


def read_through_bioio(path: Path, _stack: ExitStack) -> Dataset:
    with parsing():
        image = importlib.import_module("bioio").BioImage(path, reader=_reader_of(path))
        return Dataset("bioio", [_picture(image, scene) for scene in range(len(image.scenes))])
