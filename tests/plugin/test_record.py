"""A result's record keeps the keys that each release wrote."""

import pytest
from compatibility.test_releases import recorded
from compatibility.widget_cases import add_layer, record_and_clipboard
from napari.components import ViewerModel


@recorded("widget")
@pytest.mark.usefixtures("qtbot", "notices")
def test_record_keeps_its_keys(release, name, promised):
    viewer = ViewerModel()
    add_layer(viewer, name)
    now, then = record_and_clipboard(viewer, name)[0], promised["record"]
    assert {key: type(now[key]) for key in then} == {key: type(then[key]) for key in then}
    assert set(then["noise_model"]) <= set(now["noise_model"])
    assert now["method"] == then["method"]
    # Where the plugin chose "independent" by itself, it now chooses "stains".
    arguments = {k: "stains" if v == "independent" else v for k, v in then["arguments"].items()}
    assert {key: now["arguments"][key] for key in arguments} == arguments
