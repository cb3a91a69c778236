"""Whatever users do to layers, the dock and the viewer."""

import inspect
import re
import threading
from pathlib import Path

import dask
import dask.array as da
import napari
import numpy as np
import pytest
from driving import Driver
from napari.settings import get_settings
from napari.utils import resize_dask_cache
from numpy.testing import assert_array_equal
from processes import run_python
from qtpy.QtCore import QObject
from random_walk import walk
from samples import add_noise, noisy_crop

from napari_bm3d import denoise_bm3d
from napari_bm3d._plugin.running import Task
from napari_bm3d._plugin.widget import DenoiseWidget

NOISY = noisy_crop()[1]
STACK = add_noise(np.zeros((5, 64, 64)))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_walk_in_a_window(window, seed):
    assert walk(window, seed, 100) == []


def test_hidden_layers_can_be_removed_in_a_window(window, qtbot):
    """Without the guard in `napari_internals`, this ends the process."""
    source = window.add_image(NOISY, blending="additive")
    user = Driver(window, qtbot)
    user.preview().visible = False
    user.controls.strength.value = 1.5
    user.rest()
    for is_on in (False, True):
        user.controls.preview.value = is_on
        user.rest()
    assert user.preview().visible
    result = user.denoise()
    user.rest()
    window.layers.remove(source)
    user.rest()
    assert list(window.layers) == [result]


def test_a_renamed_preview_is_kept_and_can_be_denoised(viewer, qtbot):
    source = viewer.add_image(NOISY, blending="additive")
    user = Driver(viewer, qtbot)
    kept = user.preview()
    kept.name = "mine"
    assert user.controls.layer.choices == (source, kept)
    user.widget.close()
    assert (list(viewer.layers), source.opacity, kept.metadata) == ([source, kept], 1, {})


def test_duplicates_are_ordinary_layers_in_a_window(window, qtbot):
    from napari.layers._layer_actions import _duplicate_layer

    source = window.add_image(NOISY, blending="additive")
    user = Driver(window, qtbot)
    window.layers.selection = [source, user.preview()]
    _duplicate_layer(window.layers)
    assert len(user.controls.layer.choices) == 3
    user.widget.close()
    assert [(each.opacity, each.metadata) for each in window.layers] == [(1, {})] * 3


def test_floating_the_dock_of_a_window_forgets_nothing(window, qtbot):
    window.add_image(STACK)
    user = Driver(window, qtbot)
    user.controls.channel_axis.value = 0
    user.widget.native.parent().setFloating(True)
    user.preview()
    assert user.controls.channel_axis.value == 0


def test_data_of_another_rank_during_a_run(viewer, qtbot):
    long = np.broadcast_to(NOISY, (200, *NOISY.shape))
    layer = viewer.add_image(long, scale=(2, 3, 4))
    user = Driver(viewer, qtbot)
    user.preview()
    user.click(user.controls.run)
    layer.data = NOISY
    user.wait(lambda: not user.controls.cancel.visible)
    assert_array_equal(viewer.layers[-1].data, denoise_bm3d(long))
    assert list(viewer.layers[-1].scale) == [2, 3, 4]
    assert not user.controls.scope.enabled
    layer.data = STACK
    assert user.controls.scope.enabled
    assert user.controls.channel_axis.enabled


def test_a_window_reads_lazy_layers_in_the_background(window, qtbot):
    readers = set()

    def read(block):
        readers.add(threading.current_thread())
        return block

    lazy = da.from_array(STACK, (1, 64, 64)).map_blocks(read, meta=STACK[:0])
    window.add_image(lazy, contrast_limits=(-50, 50), cache=False)
    readers.clear()
    with dask.config.set(scheduler="synchronous"):
        user = Driver(window, qtbot)
        result = user.denoise()
        window.window.remove_dock_widget(user.widget.native)
        window.dims.set_current_step(0, 0)
        user.wait(lambda: result.loaded)
    assert readers
    assert threading.main_thread() not in readers
    window.layers.remove(result)
    assert not get_settings().experimental.async_


def test_two_threads_can_read_through_naparis_cache(viewer, qtbot):
    Driver(viewer, qtbot)
    cache = resize_dask_cache()

    def read_meanwhile(block):
        with cache:  # as the main thread does for a thumbnail, while a task waits for its plane
            da.ones(3).compute()
        return block

    with cache:
        lazy = da.from_array(STACK[0]).map_blocks(read_meanwhile, meta=STACK[0, :0])
        assert_array_equal(lazy.compute(), STACK[0])


def test_work_that_ends_after_its_widget_is_deleted_reports_to_nobody(qtbot):
    owner, may_end, heard = QObject(), threading.Event(), []
    task = Task(lambda _: may_end.wait(10), owner)
    task.returned.connect(heard.append)
    task.start()
    with qtbot.waitSignal(owner.destroyed):
        owner.deleteLater()
    with qtbot.waitSignal(task.ended):
        may_end.set()
    assert heard == []


def test_an_old_napari_is_refused(viewer, monkeypatch):
    monkeypatch.setattr(napari, "__version__", "0.6.4")
    with pytest.raises(RuntimeError, match=r"0\.9\.2 or newer.*upgrade"):
        DenoiseWidget(viewer)


def test_private_parts_of_napari_are_used_in_one_module():
    folder = Path(inspect.getfile(DenoiseWidget)).parent
    private = re.compile(r"__wrapped__|position=|napari\S*\._|(viewer|window|layers?|dims)\._")
    users = [file.name for file in folder.rglob("*.py") if private.search(file.read_text("utf-8"))]
    assert users == ["napari_internals.py"]


@pytest.mark.usefixtures("window")
def test_python_exits_cleanly_with_the_window_open():
    run_python(
        """
        import napari
        from qtpy.QtTest import QTest
        viewer = napari.Viewer()
        viewer.open_sample("napari-bm3d", "low_light")
        widget = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
        while widget.previewer.layer is None:
            QTest.qWait(50)
        widget.controls.show.value = "removed"
        """
    )
