"""How quickly the widget answers. Needs the `gui` extra, and a display or `xvfb-run -a`."""

import time
from collections.abc import Callable
from typing import Any

import dask.array as da
import napari
import numpy as np
from _common import parser
from _tables import Table
from qtpy.QtCore import QEventLoop, QTimer
from skimage.data import camera


def turns_until(condition: Callable[[], object]) -> list[float]:
    """Run the event loop, and return the times at which it served a 2 ms timer."""
    times, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()

    def tick() -> None:
        times.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(2)
    loop.exec()
    return times


def rest() -> None:
    end = time.perf_counter() + 0.5
    turns_until(lambda: time.perf_counter() > end)


def preview_delay(widget: Any, strength: float) -> float:
    rest()
    old = widget.previewer.layer.data
    widget.controls.strength.value = strength
    times = turns_until(lambda: widget.previewer.layer.data is not old)
    return times[-1] - times[0]


def longest_pause(action: Callable[[], object], is_done: Callable[[], object]) -> float:
    """Return it in ms, from the action until half a second after it is done."""
    rest()
    QTimer.singleShot(0, action)
    start = time.perf_counter()
    times = turns_until(lambda: time.perf_counter() > start + 0.2 and is_done())
    end = time.perf_counter() + 0.5
    return float(np.diff(times + turns_until(lambda: time.perf_counter() > end)).max() * 1e3)


def run_pause(controls: Any) -> float:
    return longest_pause(controls.run.native.click, lambda: not controls.cancel.visible)


def opened(viewer: Any, widget: Any, data: Any, **keywords: Any) -> None:
    viewer.layers.clear()
    viewer.add_image(data, contrast_limits=(0, 255), **keywords)
    rest()
    viewer.reset_view()
    turns_until(lambda: widget.previewer.layer is not None)
    rest()


def mean_colour(viewer: Any) -> Any:
    rest()
    return viewer.screenshot(flash=False)[..., :3].mean(axis=(0, 1))


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    viewer, table = napari.Viewer(), Table()
    widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
    controls, random = widget.controls, np.random.default_rng(0)
    movie = camera() + random.normal(0, 25, (60, 512, 512)).astype(np.float32)
    opened(viewer, widget, movie)
    slowest = max(preview_delay(widget, strength) for strength in np.arange(1.05, 1.55, 0.05))
    table.row(
        "Preview of 512 x 512 after a change, slowest of 10", slowest * 1e3, "ms", goal="<= 300"
    )
    controls.neighbours.value = True
    rest()
    turns_until(lambda: not controls.status.value)
    slowest = max(preview_delay(widget, strength) for strength in (1.2, 1.1, 1))
    table.row(
        "The same with neighbouring planes, slowest of 3", slowest * 1e3, "ms", goal="<= 1500"
    )
    controls.neighbours.value = False
    name = "Longest pause of the event loop"
    table.row(f"{name}, from Denoise to the new layer", run_pause(controls), "ms", goal="<= 100")

    opened(viewer, widget, da.from_array(movie, (1, 512, 512)))
    table.row("The same on a lazy layer", run_pause(controls), "ms", goal="<= 100")
    pause = longest_pause(lambda: viewer.dims.set_current_step(0, 7), lambda: True)
    table.row(f"{name}, as a slider moves on a lazy result", pause, "ms", goal="<= 100")

    opened(viewer, widget, movie[:30].reshape(10, 3, 512, 512) / 2, channel_axis=1)
    colours = [mean_colour(viewer)]
    table.row(
        f"{name}, from Denoise to three new channels", run_pause(controls), "ms", goal="<= 100"
    )
    colours.append(mean_colour(viewer))
    controls.show.value = "original"
    change = abs(np.array(colours) / mean_colour(viewer) - 1).max() * 100
    table.row(
        "Mean colour of three channels, in preview and result: change", change, "%", goal="<= 3"
    )
    pause = longest_pause(
        lambda: viewer.add_image(movie[:10], contrast_limits=(0, 255)), lambda: True
    )
    table.row(f"{name}, when napari adds any layer", pause, "ms")
    viewer.close()
    table.finish(options)
