"""Layers and settings that make the widget write each form of its record and its Python call."""

import json
import time

import numpy as np
from compatibility.surface import IMAGES

GREY, COLOUR, STACK = (IMAGES[name][:2] for name in ("grey", "colour", "stack"))
OPTICS = {"microscope": "widefield", "na": "1.2", "immersion": "water", "wavelength": "520nm"}
#: Truth of the copied call's result, the layer's data and keywords, and the controls' values.
CASES = {
    "plain": (*GREY, {}, {}),
    "typed": (*GREY, {}, {"noise": "20", "strength": 1.1, "profile": "lebrun2012"}),
    "rgba": (COLOUR[0], np.dstack([COLOUR[1], GREY[0]]), {"rgb": True}, {"method": "nl-pca"}),
    "channels": (*STACK, {}, {"channel_axis": 0, "noise": "19 20 21"}),
    "plane": (STACK[0][1:2], STACK[1], {}, {"scope": "plane", "strength": 0.9}),
    "multiscale": (GREY[0], [GREY[1], GREY[1][::2, ::2]], {"multiscale": True}, {}),
    "rolled": (STACK[0].swapaxes(0, 1), STACK[1].swapaxes(0, 1), {}, {"method": "ensemble"}),
    "neighbours": (*IMAGES["movie"][:2], {}, {"neighbours": True}),
    "faults": (*IMAGES["faulty"][:2], {}, {"hot_pixels": True, "stripes": "rows"}),
    "assumed": (*GREY, {}, {"assume": "white"}),
    "conserved": (*GREY, {}, {"conserve": "8"}),
    "deconvolved": (*GREY, {"scale": (150, 150), "units": "nm"}, OPTICS),
}


def add_layer(viewer, case):
    """Open a case's image, and return the truth."""
    truth, data, keywords, _ = CASES[case]
    viewer.add_image(data, name="it's noisy", **keywords)
    if case == "rolled":
        viewer.dims.order = 1, 0, 2
    return truth


def result_in(names):
    """Find the result among the variables of a copied call."""
    return names["deconvolved" if "deconvolved" in names else "denoised"]


def record_and_clipboard(viewer, case):
    """Return the result's record as a writer would store it, and what the copy button gives."""
    from qtpy.QtWidgets import QApplication

    from napari_bm3d._plugin.widget import DeconvolveWidget, DenoiseWidget

    widget = (DeconvolveWidget if case == "deconvolved" else DenoiseWidget)(viewer)
    widget.controls.preview.value = False
    for name, value in CASES[case][3].items():
        getattr(widget.controls, name).value = value
    widget.controls.copy.native.click()
    widget.controls.run.native.click()
    deadline = time.monotonic() + 120
    while len(viewer.layers) < 2 and time.monotonic() < deadline:
        QApplication.processEvents()
        time.sleep(0.01)
    widget.close()
    record = json.loads(json.dumps(viewer.layers[-1].metadata["napari_bm3d"]))
    return record, QApplication.clipboard().text()
