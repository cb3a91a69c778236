"""Each private part of napari that we use, and that the panel works without it."""

from types import SimpleNamespace

import pytest
from driving import Driver, channels
from napari.layers.utils import _link_layers
from napari.settings import get_settings
from napari.utils import resize_dask_cache

from napari_bm3d._plugin.layers import canvas_of, napari_internals


@pytest.mark.parametrize("name", ["_start", "_posttask", "starttimes"])
def test_the_dask_cache_still_has(name):
    assert hasattr(type(resize_dask_cache())(1), name)


def test_settings_still_have_env_settings_and_links_their_module():
    assert isinstance(get_settings().env_settings, dict)
    assert _link_layers.link_layers.__module__.endswith("_link_layers")


def test_the_window_still_has_its_qt_viewer(window):
    assert canvas_of(window).width() > 0


def test_the_panel_denoises_without_them(model, qtbot, monkeypatch):
    monkeypatch.setattr(napari_internals, "resize_dask_cache", SimpleNamespace)
    monkeypatch.setattr(napari_internals, "get_settings", SimpleNamespace)
    napari_internals._make_dask_cache_safe.__wrapped__()
    assert canvas_of(SimpleNamespace(window=SimpleNamespace())) is None
    noisy, clean = channels(1)
    model.add_image(noisy[0])
    with napari_internals.slicing_in_background():
        result = Driver(model, qtbot).denoise()
    assert (result.data - clean[0]).std() < (noisy - clean).std() / 1.5
