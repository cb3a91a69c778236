"""Results in every format, and folders that the panel has begun, as a release leaves them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

RAW = np.random.default_rng(0).poisson(40, (3, 40, 40)).astype(np.uint8) + 100
SUFFIXES = "tif", "ome.tif", "png", "jpg", "zarr", "ome.zarr"
OPTICS = {"microscope": "widefield", "na": "1.2", "immersion": "water", "wavelength": "520nm"}
#: The controls' values.
FOLDERS = {
    "plain": {},
    "typed": {"noise": "6", "strength": 1.2, "conserve": "0.8um", "profile": "fast"},
    "neighbours": {"neighbours": True, "hot_pixels": True},
    "model": {"strength": 1.1},
    "camera": {},
    "deconvolved": OPTICS,
}


def write_raw(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    described = {"axes": "TYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(path, RAW, photometric="minisblack", metadata=described)
    return path


def record_results(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        Image.fromarray(RAW[0]).save(raw := Path(scratch, "raw.png"))
        for suffix in SUFFIXES:
            options = "-o", folder / f"result.{suffix}", "--sigma", "6", "--dtype", "uint8"
            subprocess.run([sys.executable, "-m", "napari_bm3d", raw, *options], check=True)


def run_panel(release, case, source, target):
    """Press the button for a folder whose first file is open. Return what the panel lists."""
    from napari.components import ViewerModel
    from npe2 import PluginManager
    from qtpy.QtWidgets import QApplication

    from napari_bm3d._plugin.widget import DeconvolveWidget, DenoiseWidget

    PluginManager.instance().discover()
    viewer = ViewerModel()
    viewer.open(source / "a.ome.tif", plugin="napari-bm3d")
    widget = (DeconvolveWidget if case == "deconvolved" else DenoiseWidget)(viewer)
    controls = widget.controls
    controls.preview.value = False
    if case == "model":
        widget.state.use_model(release / "camera.model.json")
    if case == "camera":
        widget.state.use_camera(release / "data-sheet.camera.tif")
    for name, value in FOLDERS[case].items():
        getattr(controls, name).value = value
    controls.folder.source.value, controls.folder.target.value = source, target
    controls.folder.start.native.click()
    deadline = time.monotonic() + 120
    while widget.state.chosen.job is not None and time.monotonic() < deadline:
        QApplication.processEvents()
        time.sleep(0.01)
    widget.close()
    return controls.folder.log.toPlainText()


def record_folders(release):
    """The release's noise models and cameras must be there already."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from qtpy.QtWidgets import QApplication

    _application = QApplication.instance() or QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        source = write_raw(Path(scratch, "a.ome.tif")).parent
        for case in FOLDERS:
            listed = run_panel(release, case, source, release / "folders" / case)
            assert "1 written." in listed, listed
