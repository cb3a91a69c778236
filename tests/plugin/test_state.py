"""The state of the widget works without Qt."""

from processes import run_python


def test_choices_become_settings_without_qt():
    script = """
        import sys
        sys.modules.update(dict.fromkeys(["qtpy", "PyQt6", "superqt", "magicgui.backends._qtpy"]))
        import numpy as np
        from napari.components import ViewerModel
        from napari_bm3d._plugin.state import State

        viewer = ViewerModel()
        state, changed = State(viewer), []
        state.changed.connect(changed.append)
        state.chosen.layer, state.chosen.show = viewer.add_image(np.zeros((5, 9, 9))), "original"
        state.enter("sigma", "2")
        state.chosen.neighbours = True
        ((_, _, settings),) = state.targets()
        print(settings.method, settings.sigma[0], state.chosen.show, *changed)
    """
    assert run_python(script)[0].strip() == "stack 2.0 denoised layer show sigma show neighbours"
