"""Take the pictures of the widgets. Run it with a display, or under `xvfb-run -a`."""

from pathlib import Path
from typing import Any

import napari
import numpy as np
from deconvolution_pictures import VOXEL, widefield_stack
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage import color, data

IMAGES = Path(__file__).parent / "images"


def two_stains() -> Any:
    """Film the stains of scikit-image's tissue sample in low light."""
    stains = np.moveaxis(color.rgb2hed(data.immunohistochemistry())[..., ::2], -1, 0)
    stains = ndimage.gaussian_filter(stains, (0, 1.2, 1.2))
    low, high = np.quantile(stains, [0.3, 0.999], axis=(1, 2), keepdims=True)
    rates = np.broadcast_to(1 + 15 * ((stains - low) / (high - low)).clip(0), (8, *stains.shape))
    random = np.random.default_rng(0)
    return (100 + 4 * random.poisson(rates) + random.normal(0, 3, rates.shape)).astype(np.uint16)


def take(name: str) -> None:
    QTest.qWait(1000)
    while controls.status.value:
        QTest.qWait(1000)
    viewer.screenshot(str(IMAGES / name), canvas_only=False, flash=False)


viewer = napari.Viewer()
viewer.window.resize(1280, 720)
names, limits = ["nuclei", "marker"], (100, 170)
viewer.add_image(two_stains(), channel_axis=1, name=names, contrast_limits=limits)
widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
controls = widget.controls
controls.noise_model.expand(animate=False)
QTest.qWait(500)
viewer.reset_view()
take("widget.png")

viewer.layers.clear()
viewer.open_sample("napari-bm3d", "low_light")
controls.noise_model.collapse(animate=False)
controls.advanced.expand(animate=False)
controls.removed.value = True
controls.denoise.native.click()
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
