"""How quickly the widget answers. Needs the `gui` extra, and a display or `xvfb-run -a`."""

import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from _common import Table, parser, photograph
from qtpy.QtCore import QEventLoop, QTimer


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


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    viewer = napari.Viewer()
    viewer.add_image(np.stack([photograph()] * 60))
    widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
    rest()
    viewer.reset_view()
    turns_until(lambda: widget.previewer.layer is not None)

    table = Table()
    slowest = max(preview_delay(widget, strength) for strength in np.arange(1.05, 1.55, 0.05))
    table.row("Preview of 512 x 512 after a change, slowest of 10", slowest * 1e3, "ms", "<= 300")
    rest()
    QTimer.singleShot(0, widget.controls.denoise.native.click)
    times = turns_until(lambda: "denoised" in viewer.layers[-1].name)
    pauses = np.diff(times) * 1e3
    table.row("Longest pause of the event loop during a run", pauses[:-1].max(), "ms", "<= 100")
    table.row("Pause while napari adds the finished layer", pauses[-1], "ms")
    viewer.close()
    table.finish(check=options.check)
