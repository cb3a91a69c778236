"""Each test runs on a bare viewer model, and where there is a display, in a real window too."""

import gc
import importlib.util
import os
import sys
import threading

import pytest

# napari saves each change of its settings. Tests must neither read nor change the user's.
os.environ["NAPARI_CONFIG"] = ""
HAS_DISPLAY = sys.platform != "linux" or bool(os.environ.get("DISPLAY"))
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
if not all(map(importlib.util.find_spec, ["napari", "pytestqt"])):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(autouse=True)
def _older_objects_are_not_searched_for_garbage():
    """napari collects garbage whenever a layer comes or goes, and that is slow."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def window(request, qtbot):
    """A viewer in a real window."""
    if not HAS_DISPLAY or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("needs a display")
    viewer = request.getfixturevalue("make_napari_viewer")(show=True)
    viewer.window.resize(1200, 800)
    yield viewer
    # A slice that is still on its way would keep the window alive, which napari takes for a leak.
    viewer._layer_slicer.shutdown()
    qtbot.wait(1)


@pytest.fixture
def model(qtbot):
    """A viewer without a window."""
    from napari.components import ViewerModel
    from npe2 import PluginManager

    PluginManager.instance().discover()  # the readers
    return ViewerModel()


@pytest.fixture(params=["model", "window"])
def viewer(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def notices(monkeypatch):
    """The messages of napari's notifications."""
    from napari.utils.notifications import notification_manager

    messages = []
    monkeypatch.setattr(notification_manager, "dispatch", lambda n: messages.append(n.message))
    return messages


@pytest.fixture
def save(monkeypatch, tmp_path):
    from qtpy.QtWidgets import QFileDialog

    def press(user, name):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        user.click(user.controls.save)
        user.wait(lambda: not user.controls.cancel.visible)
        return tmp_path / name

    return press


@pytest.fixture(autouse=True)
def _no_task_outlives_its_test(qtbot):
    yield
    busy = lambda: any(t.name.startswith("napari-bm3d") for t in threading.enumerate())  # noqa: E731
    qtbot.waitUntil(lambda: not busy(), timeout=60_000)
