"""Several files as one stack: a folder of planes, or what the user opens as a stack."""

import re
from pathlib import Path
from typing import Any

import dask.array as da

from ..._files import FileProblem, OutputPlan
from ..layers import ORIGIN, RECORD, FileOrigin
from .image_layers import LayerData
from .open_file import OpenFile


def _by_numbers(path: Path) -> list[Any]:
    """Plane 2 comes before plane 10."""
    return [int(e) if i % 2 else e for i, e in enumerate(re.split(r"(\d+)", path.name))]


def datasets_in(paths: list[Path]) -> list[Path]:
    """Return a file of each dataset that these files, or this one folder, hold."""
    if len(paths) == 1 and not paths[0].is_dir():
        return paths
    found = [
        each.path for each in OutputPlan(list(map(str, paths)), str(paths[0] / "unused")).tasks
    ]
    is_chosen = len(paths) > 1 and paths != sorted(
        paths
    )  # an order that is not just the alphabet's
    return found if is_chosen else sorted(found, key=_by_numbers)


def _levels(layer: LayerData) -> list[Any]:
    return layer[0] if layer[1]["multiscale"] else [layer[0]]


def _stacked(layers: tuple[LayerData, ...], title: str) -> LayerData:
    """Take one channel's layer of each file."""
    states = [state for _, state, _ in layers]
    first, levels = states[0], [da.stack(each) for each in zip(*map(_levels, layers), strict=True)]
    lows, highs = zip(*(each["contrast_limits"] for each in states), strict=True)
    records = [each["metadata"][RECORD] for each in states if RECORD in each["metadata"]]
    origin = FileOrigin(**first["metadata"][ORIGIN])  # the first file speaks for all
    name = origin.name.removesuffix(f"({origin.title})") + f"({title})"
    name = title if origin.name == origin.title else name
    origin = origin._replace(axes=f"Q{origin.axes}", shape=levels[0].shape, name=name, title=title)
    state = first | {
        "name": name,
        "contrast_limits": (min(lows), max(highs)),
        "metadata": origin.as_metadata() | ({RECORD: records[0]} if records else {}),
        "scale": [1, *first["scale"]],
        "units": ["pixel", *first["units"]],
        "axis_labels": [str(-1 - len(first["scale"])), *first["axis_labels"]],
    }
    return levels if first["multiscale"] else levels[0], state, "image"


def stacked_layers(paths: list[Path], doubts: list[str]) -> list[LayerData]:
    """Return a layer for each channel, with the files along its first axis."""
    every: list[list[LayerData]] = []
    setups: list[object] = []
    for path in paths:
        file = OpenFile(path)
        every.append(file.layers(0, keeps_open=False))  # they may be more than can be open
        doubts += [f"{path.name}: {each}" for each in file.doubts]
        if len(file.images) > 1:
            doubts.append(f"of the {len(file.images)} images in {path.name}, the first is taken")
        first, own = ([_levels(e)[0].shape for e in each] for each in (every[0], every[-1]))
        if own != first:
            raise FileProblem(
                f"{path.name} differs from {paths[0].name} in its size or its channels, so they "
                "make no stack. Open one file. To denoise them all, use “A whole folder”."
            )
        setups.append((every[-1][0][1]["scale"], file.images[0].optics()))
        if setups[-1] != setups[0]:
            doubts.append(f"its files differ in scale or optics. Those of {paths[0].name} are used")
    numbers = zip(*(re.findall(r"\d+", path.name) for path in paths), strict=False)
    if sum(len(set(each)) > 1 for each in numbers) > 1:
        doubts.append(
            "its files are numbered in two ways, as by z and channel, but lie along one axis"
        )
    title = paths[0].absolute().parent.name
    return [_stacked(channel, title) for channel in zip(*every, strict=True)]
