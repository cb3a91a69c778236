"""Open real files in napari, beside the command. Needs `gui`, and a display or `xvfb-run -a`."""

import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import napari
import numpy as np
import ome_types
import tifffile
from _common import parser
from _tables import Table
from datasets import planes
from qtpy.QtWidgets import QFileDialog
from widget import longest_pause, rest, turns_until

from napari_bm3d._cli import run_command

Described = Counter[tuple[Any, ...]]
ROUND_TRIPS = "example-multichannel.nd2", "example-zstack.nd2", "xyz__multiple_images.czi"
HUGE = 40_000, 512, 512  # 21 GB


def open_all(path: Path) -> list[Any]:
    viewer.layers.clear()
    viewer.open(path, plugin="napari-bm3d")
    rest()
    chooser = viewer.window.add_plugin_dock_widget("napari-bm3d", "Images in File")[1]
    for row in range(1, chooser.images.count()):
        chooser.images.setCurrentRow(row)
        chooser.add.click()
    return [each for each in viewer.layers if "preview" not in each.name]


def shown_planes(layers: list[Any]) -> Counter[bytes]:
    arrays = (
        np.moveaxis(np.asarray(e.data), -1, 0) if e.rgb else np.asarray(e.data) for e in layers
    )
    return Counter(p.tobytes() for each in arrays for p in each.reshape(-1, *each.shape[-2:]))


def rounded(*steps: float | None) -> tuple[float, ...]:
    return tuple(float(f"{step or 1:.5g}") for step in steps)


def shown_channels(layers: list[Any]) -> Described:
    """List each channel's name, and its steps along t, z, y and x."""
    found: Described = Counter()
    for layer in layers:
        steps = dict(zip(layer.axis_labels, layer.scale, strict=True))
        name = layer.metadata["napari_bm3d_origin"]["channel_name"]
        found[name, *rounded(*map(steps.get, "TZYX"))] += 1
    return found


def written_channels(path: Path) -> Described:
    found: Described = Counter()
    for own in (each.pixels for each in ome_types.from_tiff(path).images):
        lengths = [getattr(own, f"physical_size_{axis}_quantity") for axis in "zyx"]
        z, y, x = (each and each.m_as("um") for each in lengths)
        t = own.time_increment_quantity and own.time_increment_quantity.m_as("s")
        steps = rounded(t if own.size_t > 1 else None, z if own.size_z > 1 else None, y, x)
        found.update((channel.name, *steps) for channel in own.channels)
    return found


def unlike(one: Counter[Any], other: Counter[Any]) -> int:
    return (one - other).total() + (other - one).total()


def unlike_the_command(source: Path, folder: Path) -> int:
    is_set = source.is_dir() and source.suffix != ".zarr"
    given, target = max(source.glob("*.tif*")) if is_set else source, folder / "out.ome.tif"
    unchanged = "--sigma", "0", "--dtype", "same"
    run_command([str(given), "-o", str(target), *unchanged, "--quiet", "--overwrite"])
    layers = open_all(source)
    wrong = unlike(shown_planes(layers), planes(target))
    if "Wavelength" not in layers[0].axis_labels:  # which the command stores as channels
        wrong += unlike(shown_channels(layers), written_channels(target))
    return wrong


def lost_in_a_round_trip(source: Path, target: Path) -> int:
    viewer.layers.clear()
    before = shown_channels(viewer.open(source, plugin="napari-bm3d"))
    QFileDialog.getSaveFileName = lambda *_: (str(target), "")
    for button in (controls.run, controls.save):
        rest()
        button.native.click()
        turns_until(lambda: not controls.cancel.visible)
    return unlike(before, shown_channels(open_all(target)))


def open_huge(path: Path) -> None:
    """Most of the file is a hole, which takes no room on the disk."""
    movie = tifffile.memmap(
        path, shape=HUGE, dtype="u2", imagej=True, truncate=True, metadata={"axes": "TYX"}
    )
    for index in (0, HUGE[0] // 2 - 1, HUGE[0] - 1):
        movie[index] = np.random.default_rng(index).poisson(20, HUGE[1:])
    del movie
    viewer.layers.clear()
    start = time.perf_counter()
    (layer,) = viewer.open(path, plugin="napari-bm3d")
    turns_until(lambda: layer.loaded and viewer.screenshot(flash=False)[..., :3].any())
    table.row(
        "The first plane of a movie of 21 GB, most of which is a hole in the file",
        time.perf_counter() - start,
        "s",
        goal="<= 5",
    )
    pause = longest_pause(
        lambda: viewer.dims.set_current_step(0, HUGE[0] - 1), lambda: layer.loaded
    )
    table.row(
        "Longest pause of the window, on going to its last plane", pause, "ms", goal="<= 1000"
    )


if __name__ == "__main__":
    options, table = parser(__doc__, needs_data=True).parse_args(), Table()
    viewer = napari.Viewer()
    with tempfile.TemporaryDirectory() as name:
        real = sorted([*options.data.glob("datasets/*"), *options.data.glob("acquisitions/*")])
        wrong = sum(unlike_the_command(each, Path(name)) for each in real)
        title = f"Planes, names and steps of {len(real)} datasets that differ from the command's"
        table.row(title, wrong, "", goal="<= 0")
        widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
        controls = widget.controls
        wrong = sum(
            lost_in_a_round_trip(options.data / "datasets" / file, Path(name, f"{file}.ome.tif"))
            for file in ROUND_TRIPS
        )
        title = "Names and steps lost when two ND2 files and a CZI are denoised, saved and opened"
        table.row(title, wrong, "", goal="<= 0")
        open_huge(Path(name, "huge.tif"))
        viewer.close()
    table.finish(options)
