"""The widget on every kind of layer. None of this needs a canvas."""

import json

import dask.array as da
import numpy as np
import pytest
from driving import Driver
from napari.utils import progress
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication
from samples import SIGMA, add_noise, ambiguous_grain, noisy_crop, rms

import napari_bm3d
from napari_bm3d import denoise_bm3d, denoise_nl_bayes, estimate_noise

CLEAN, NOISY = noisy_crop()
STACK = add_noise(np.broadcast_to(CLEAN, (5, *CLEAN.shape)))
RGB = noisy_crop(rgb=True)[1].clip(0, 255).astype(np.uint8)
LONG = np.broadcast_to(noisy_crop(300, 300)[1], (500, 300, 300))


def replay(code, viewer):
    names = {"viewer": viewer}
    exec(code, names)
    return names["denoised"]


def test_result_sits_on_its_source_and_says_how_it_was_made(viewer, qtbot):
    layer = viewer.add_image(
        STACK, scale=(3, 0.5, 0.25), translate=(1, 2, 3), rotate=20, affine=np.diag([1, 2, 3, 1]),
        units=("s", "um", "um"), axis_labels=("t", "y", "x"), colormap="green",
        contrast_limits=(5, 90),
    )  # fmt: skip
    result = Driver(viewer, qtbot).denoise()
    assert_array_equal(result.data, denoise_bm3d(STACK))
    assert_allclose(result.data_to_world((2, 30, 40)), layer.data_to_world((2, 30, 40)))
    for name in ("units", "axis_labels", "colormap", "contrast_limits"):
        assert getattr(result, name) == getattr(layer, name)
    made = json.loads(json.dumps(result.metadata["napari_bm3d"]))
    assert (made["method"], made["version"]) == ("bm3d", napari_bm3d.__version__)
    assert napari_bm3d.NoiseModel(**made["noise_model"]) == estimate_noise(STACK)
    assert_array_equal(replay(made["python"], viewer), result.data)


@pytest.mark.parametrize("shape", [(), (2, 3), (2, 1, 2)])
def test_any_number_of_axes(viewer, qtbot, shape):
    viewer.add_image(np.zeros((2, 2, 2, 8, 8)))  # the viewer has more axes than the layer
    image = add_noise(np.broadcast_to(CLEAN, (*shape, *CLEAN.shape)))
    viewer.add_image(image)
    user = Driver(viewer, qtbot)
    assert user.preview().data.shape == (1,) * len(shape) + CLEAN.shape
    assert_array_equal(user.denoise().data, denoise_bm3d(image))


@pytest.mark.parametrize("alpha", [False, True])
def test_colours_are_denoised_together_and_alpha_is_untouched(viewer, qtbot, alpha):
    image = np.dstack([RGB, RGB[::-1, :, 0]]) if alpha else RGB
    viewer.add_image(image, rgb=True)
    user = Driver(viewer, qtbot)
    previewed, result = user.preview().data, user.denoise()
    assert result.rgb
    assert_array_equal(result.data[..., :3], denoise_bm3d(RGB, None, -1, out=np.empty_like(RGB)))
    assert_array_equal(result.data[..., 3:], image[..., 3:])
    assert_array_equal(previewed, result.data)


def test_fluorescence_channels_are_stains(viewer, qtbot):
    image = STACK[:3] * np.array([1, 10, 100])[:, None, None]
    viewer.add_image(image)
    user = Driver(viewer, qtbot)
    user.controls.channel_axis.value = 0
    expected = denoise_bm3d(image, None, 0, color_space="stains")
    assert_array_equal(user.preview().data[0], expected[viewer.dims.current_step[0]])
    assert_array_equal(user.denoise().data, expected)


@pytest.mark.parametrize("order", [(1, 0, 2), (1, 2, 0)])
def test_the_plane_is_the_one_on_screen(viewer, qtbot, order):
    viewer.add_image(STACK.swapaxes(0, 1))
    user = Driver(viewer, qtbot)
    viewer.dims.order = order
    viewer.reset_view()
    result = user.denoise()
    assert_array_equal(result.data, denoise_bm3d(STACK).swapaxes(0, 1))
    assert_array_equal(replay(result.metadata["napari_bm3d"]["python"], viewer), result.data)


def test_3d_view_has_no_preview_but_runs(viewer, qtbot):
    viewer.add_image(STACK)
    user = Driver(viewer, qtbot)
    user.preview()
    viewer.dims.ndisplay = 3
    user.wait(lambda: "2-D view" in user.controls.status.value)
    assert len(viewer.layers) == 1
    assert_array_equal(user.denoise().data, denoise_bm3d(STACK))
    viewer.dims.ndisplay = 2


@pytest.mark.parametrize("kind", ["dask", "zarr", "multiscale"])
def test_lazy_and_multiscale_layers_give_lazy_results(viewer, qtbot, kind):
    data = {
        "dask": lambda: da.from_array(STACK, (2, 30, 30)),
        "zarr": lambda: pytest.importorskip("zarr").array(STACK),
        "multiscale": lambda: [STACK, STACK[:, ::2, ::2], STACK[:, ::16, ::16]],
    }[kind]()
    viewer.add_image(data, rgb=False)
    result = Driver(viewer, qtbot).denoise()
    assert result.multiscale == (kind == "multiscale")
    full = result.data[0] if result.multiscale else result.data
    assert isinstance(full, da.Array)
    assert_array_equal(full, denoise_bm3d(STACK))


def test_current_plane_with_typed_noise_and_what_was_removed(viewer, qtbot):
    layer = viewer.add_image(STACK * 1e-8, scale=(2, 1, 1))
    user = Driver(viewer, qtbot)
    viewer.dims.set_current_step(0, 3)
    qtbot.keyClicks(user.controls.noise.native, "2e-7")
    user.controls.method.value, user.controls.scope.value = "nl-bayes", "plane"
    user.controls.removed.value = True
    result = user.denoise()
    assert_allclose(result.data, denoise_nl_bayes(layer.data, 2e-7)[3:4], atol=1e-11)
    assert result.data_to_world((0, 5, 5)) == layer.data_to_world((3, 5, 5))
    assert_allclose(viewer.layers[f"{layer.name} removed"].data + result.data, layer.data[3:4])


def test_copied_call_reproduces_the_result(viewer, qtbot, notices):
    viewer.add_image(STACK, name="it's noisy")
    user = Driver(viewer, qtbot)
    user.controls.strength.value, user.controls.profile.value = 1.2, "lebrun2012"
    user.controls.copy.native.click()
    assert_array_equal(replay(QApplication.clipboard().text(), viewer), user.denoise().data)


def test_overtaken_previews_never_show(viewer, qtbot):
    _, noisy = noisy_crop(300, 300)
    viewer.add_image(noisy)
    user = Driver(viewer, qtbot)
    model, is_current = estimate_noise(noisy), []

    def check():
        expected = denoise_bm3d(noisy, model.scaled(round(user.controls.strength.value, 2)))
        is_current.append(rms(preview.data - expected) < 1e-6 * SIGMA)

    preview = user.preview()
    preview.events.data.connect(check)
    for step, pause in enumerate([0, 0, 45, 50, 55, 60, 70]):
        user.controls.strength.value = 1.1 + step / 10
        qtbot.wait(pause)
    user.preview()
    assert 0 < len(is_current) < 7
    assert all(is_current)


def test_preview_follows_the_contrast_and_leaves_nothing_behind(viewer, qtbot):
    layer = viewer.add_image(NOISY)
    user = Driver(viewer, qtbot)
    preview = user.preview()
    layer.contrast_limits = (20, 60)
    assert preview.contrast_limits == [20, 60]
    assert user.controls.layer.choices == (layer,)
    user.controls.preview.value = False
    user.wait(lambda: len(viewer.layers) == 1)
    user.controls.preview.value = True
    viewer.layers.remove(user.preview())
    assert not user.controls.preview.value
    user.controls.preview.value = True
    user.preview()
    viewer.layers.remove(layer)
    user.wait(lambda: not viewer.layers)
    assert not user.controls.run.enabled


@pytest.mark.parametrize("way", ["button", "progress bar", "removing the layer"])
def test_cancelling_stops_the_work_and_adds_nothing(viewer, qtbot, way):
    layer = viewer.add_image(LONG)
    user = Driver(viewer, qtbot)
    user.controls.preview.value = False
    user.click(user.controls.run)
    user.wait(lambda: "1 %" in user.controls.status.value)
    (bar,) = progress._all_instances
    task = user.widget.state.chosen.job.task
    if way == "button":
        user.click(user.controls.cancel)
    elif way == "progress bar":
        bar.cancel()
    else:
        viewer.layers.remove(layer)
    user.wait(lambda: not task.thread_.is_alive() and not user.controls.cancel.visible)
    assert task._percent < 20
    assert not progress._all_instances
    assert all(each is layer for each in viewer.layers)


@pytest.mark.parametrize(
    ("image", "typed", "advice"),
    [
        (NOISY, "1,5", "Type one like 25"),
        (NOISY, "-3", "Type one like 25"),
        (NOISY, "1e200", "Type one like 25"),
        (NOISY, "1e99", "wrong unit"),
        (NOISY, "1 2", "one per channel"),
        (NOISY[:9, :9], "", "Type its sigma"),
        (NOISY / 255, "25", "wrong unit"),
    ],
)
def test_problems_become_notifications_that_say_what_to_do(
    viewer, qtbot, notices, image, typed, advice
):
    viewer.add_image(image)
    user = Driver(viewer, qtbot)
    user.controls.noise.value = typed
    user.click(user.controls.run)
    user.wait(lambda: any(advice in message for message in notices))
    user.wait(lambda: not user.controls.cancel.visible)


def test_an_unsure_estimate_is_shown_and_announced_once(viewer, qtbot, notices):
    viewer.add_image(ambiguous_grain())
    user = Driver(viewer, qtbot)
    user.wait(lambda: "unsure" in user.controls.estimate.value and notices)
    user.denoise()
    assert sum("unsure" in message for message in notices) == 1


def test_the_preview_resumes_for_the_next_image(viewer, qtbot):
    viewer.add_image(NOISY)
    user = Driver(viewer, qtbot)
    user.denoise()
    assert not user.controls.preview.value
    user.controls.layer.value = viewer.add_image(NOISY[::-1])
    assert_array_equal(user.preview().data, denoise_bm3d(NOISY[::-1]))
