"""Take the pictures of the widgets. Run it with a display, or under `xvfb-run -a`."""

import os
import tempfile
from pathlib import Path
from typing import Any

import napari
import numpy as np
import tifffile
from deconvolution_pictures import VOXEL, widefield_stack
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage import color, data

IMAGES = Path(__file__).resolve().parent / "images"


def two_stains() -> Any:
    """Film the stains of scikit-image's tissue sample in low light."""
    stains = np.moveaxis(color.rgb2hed(data.immunohistochemistry())[..., ::2], -1, 0)
    stains = ndimage.gaussian_filter(stains, (0, 1.2, 1.2))
    low, high = np.quantile(stains, [0.3, 0.999], axis=(1, 2), keepdims=True)
    rates = np.broadcast_to(1 + 15 * ((stains - low) / (high - low)).clip(0), (8, *stains.shape))
    random = np.random.default_rng(0)
    return (100 + 4 * random.poisson(rates) + random.normal(0, 3, rates.shape)).astype(np.uint16)


def wait() -> None:
    QTest.qWait(1000)
    while controls.status.value or controls.compiling.isVisible():
        QTest.qWait(1000)


def take(name: str) -> None:
    wait()
    viewer.screenshot(str(IMAGES / name), canvas_only=False, flash=False)


def take_part(name: str, *parts: Any) -> None:
    """Take the stretch of the panel from the first of these parts to the last."""
    QTest.qWait(1000)
    first, last = (each.geometry() for each in (parts[0], parts[-1]))
    parts[0].parentWidget().grab(first.united(last)).save(str(IMAGES / name))


scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)  # so that the pictures show short paths
Path("experiment").mkdir()
known = {"axes": "TCYX", "PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3}
for name in ("control", "treated"):
    metadata = known | {"Channel": {"Name": ["Nuclei", "Marker"]}}
    tifffile.imwrite(f"experiment/{name}.ome.tif", two_stains(), metadata=metadata)
Path("experiment/unfinished.tif").write_bytes(Path("experiment/control.ome.tif").read_bytes()[:999])

viewer = napari.Viewer()
viewer.window.resize(1280, 720)
for layer in viewer.open("experiment/control.ome.tif", plugin="napari-bm3d"):
    layer.contrast_limits = 100, 170
widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
controls = widget.controls
controls.show.value = "side by side"
QTest.qWait(500)
viewer.reset_view()
take("widget.png")

controls.folder.expand(animate=False)
controls.folder.source.line_edit.value = "experiment"
controls.folder.start.native.click()
wait()
take_part("folder.png", controls.folder)

viewer.layers.clear()
controls.folder.collapse(animate=False)
controls.show.value = "denoised"
grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 1.2)
viewer.add_image(data.grass()[:256, :256] + 60 * grain)
wait()
QTest.qWait(3000)
take_part("grain.png", controls.estimate.native, controls.hints.native)

viewer.layers.clear()
viewer.open_sample("napari-bm3d", "low_light")
controls.removed.value = True
controls.run.native.click()
viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 3)
take("result.png")
viewer.reset_view()
viewer.scene.camera.zoom *= 2
take("result.png")

viewer.layers.clear()
viewer.canvas.grid.enabled = False
viewer.window.remove_dock_widget(widget.native)
viewer.add_image(widefield_stack()[1], name="fibres", scale=VOXEL, units="um")
widget = viewer.window.add_plugin_dock_widget("napari-bm3d", "Deconvolve")[1]
controls = widget.controls
controls.microscope.value, controls.na.value = "widefield", "1.4"
controls.immersion.value, controls.wavelength.value = "oil", "520nm"
QTest.qWait(2000)
viewer.reset_view()
take("deconvolve-widget.png")
viewer.close()
