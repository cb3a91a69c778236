"""Open several files as one stack: a folder of planes, or files that the user has selected."""

import re
from pathlib import Path
from typing import Any

import dask.array as da

from ..._axes import UNNAMED
from ..._files import FileProblem, OutputPlan
from ..layers import ORIGIN, RECORD, FileOrigin
from .image_layers import LayerData
from .open_file import OpenFile


def _natural_order(path: Path) -> list[Any]:
    """Sort key that puts plane 2 before plane 10."""
    return [int(word) if i % 2 else word for i, word in enumerate(re.split(r"(\d+)", path.name))]


def datasets_in(paths: list[Path]) -> list[Path]:
    """Return one path for each dataset in these files, or in this one folder.

    A dataset may span several files, and is then listed only once.
    """
    if len(paths) == 1 and not paths[0].is_dir():
        return paths
    # The plan serves only to find the datasets. Nothing is written.
    plan = OutputPlan(list(map(str, paths)), str(paths[0] / "unused"))
    files = [task.path for task in plan.tasks]
    # An order other than the alphabetical one is the user's, and is kept.
    is_user_order = len(paths) > 1 and paths != sorted(paths)
    return files if is_user_order else sorted(files, key=_natural_order)


def _levels(layer: LayerData) -> list[Any]:
    return layer[0] if layer[1]["multiscale"] else [layer[0]]


def _stacked(layers: tuple[LayerData, ...], title: str) -> LayerData:
    """Stack one channel's layers, one from each file."""
    states = [state for _, state, _ in layers]
    first = states[0]
    levels = [da.stack(arrays) for arrays in zip(*map(_levels, layers), strict=True)]
    lows, highs = zip(*(state["contrast_limits"] for state in states), strict=True)
    records = [state["metadata"][RECORD] for state in states if RECORD in state["metadata"]]
    origin = FileOrigin(**first["metadata"][ORIGIN])  # the first file stands for the stack
    name = origin.name.removesuffix(f"({origin.title})") + f"({title})"
    name = title if origin.name == origin.title else name
    origin = origin._replace(
        axes=UNNAMED + origin.axes, shape=levels[0].shape, name=name, title=title
    )
    state = first | {
        "name": name,
        "contrast_limits": (min(lows), max(highs)),
        "metadata": origin.as_metadata() | ({RECORD: records[0]} if records else {}),
        "scale": [1, *first["scale"]],
        "units": ["pixel", *first["units"]],
        # The new axis gets napari's default label, its negative index.
        "axis_labels": [str(-1 - len(first["scale"])), *first["axis_labels"]],
    }
    return levels if first["multiscale"] else levels[0], state, "image"


def stacked_layers(paths: list[Path], warnings: list[str]) -> list[LayerData]:
    """Return a layer for each channel, with the files along its first axis. Add to `warnings`."""
    per_file: list[list[LayerData]] = []
    setups: list[object] = []
    for path in paths:
        file = OpenFile(path)
        per_file.append(file.layers(0, keeps_open=False))  # there may be too many to hold open
        warnings += [f"{path.name}: {warning}" for warning in file.warnings]
        if len(file.images) > 1:
            warnings.append(f"of the {len(file.images)} images in {path.name}, the first is taken")
        first, latest = ([_levels(layer)[0].shape for layer in per_file[i]] for i in (0, -1))
        if latest != first:
            raise FileProblem(
                f"{path.name} differs from {paths[0].name} in its size or its channels, so they "
                "make no stack. Open one file. To denoise them all, use “A whole folder”."
            )
        setups.append((per_file[-1][0][1]["scale"], file.images[0].optics()))
        if setups[-1] != setups[0]:
            warnings.append(
                f"its files differ in scale or optics. Those of {paths[0].name} are used"
            )
    # Warn if more than one of the numbers in the files' names varies, as in "z01_c2".
    numbers = zip(*(re.findall(r"\d+", path.name) for path in paths), strict=False)
    if sum(len(set(column)) > 1 for column in numbers) > 1:
        warnings.append(
            "its files are numbered in two ways, as by z and channel, but lie along one axis"
        )
    title = paths[0].absolute().parent.name
    return [_stacked(channel, title) for channel in zip(*per_file, strict=True)]
