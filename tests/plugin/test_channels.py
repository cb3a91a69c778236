"""Channels as layers and on a slider, neighbouring planes, and the noise's hints."""

import numpy as np
import pytest
import tifffile
from driving import Driver, channels
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QFileDialog
from samples import add_noise, ambiguous_grain, drifting, noisy_crop, rms

from napari_bm3d import NoiseModel, denoise_bm3d, denoise_stack, estimate_noise

NOISY, CLEAN = channels()
ZCYX = channels(2, (5,))[0]
ALIKE = add_noise(np.broadcast_to(noisy_crop()[0], (3, 2, *noisy_crop()[0].shape)))


def by_channel(image, axis):
    return denoise_bm3d(image, None, axis, color_space="stains")


def test_split_channels_are_denoised_together_each_with_its_own_model(viewer, qtbot):
    layers = viewer.add_image(NOISY, channel_axis=0, name=list("abc"))
    viewer.add_image(NOISY[0] * 2, name="other", visible=False, translate=(96, 0))
    layers[0].visible, viewer.layers.selection = False, [layers[1]]
    user = Driver(viewer, qtbot)
    user.denoise()
    copied = user.copied()
    names = [name for each in "abc" for name in (each, f"{each} denoised")]
    assert [each.name for each in viewer.layers] == [*names, "other"]
    assert [each.visible for each in viewer.layers[1:6:2]] == [False, True, True]
    for name, expected in zip("abc", by_channel(NOISY, 0), strict=True):
        assert_array_equal(viewer.layers[f"{name} denoised"].data, expected)
        assert_array_equal(copied["channels"][name], expected)
    assert copied["denoised"] is copied["channels"]["b"]


def test_typed_noise_goes_to_its_channel_and_a_layer_can_go_alone(viewer, qtbot):
    viewer.add_image(NOISY, channel_axis=0)
    user = Driver(viewer, qtbot)
    user.controls.noise.value = "12 48 190"
    assert_array_equal(user.preview().data, denoise_bm3d(NOISY[2], 190))
    user.controls.noise.value, user.controls.together.value = "", False
    user.denoise()
    user.rest()
    assert len(viewer.layers) == 4


@pytest.mark.parametrize("hint", ["label", "file", "noise", "shape"])
def test_a_channel_axis_is_guessed_and_shown(viewer, qtbot, tmp_path, hint):
    image = {"noise": ZCYX, "shape": add_noise(channels(2, (5,))[1] / [[[1]], [[4]]], 5)}.get(
        hint, ALIKE
    )
    if hint == "file":
        tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata={"axes": "ZCYX"})
        viewer.open(tmp_path / "a.ome.tif", plugin="napari")
    else:
        viewer.add_image(image, axis_labels=list("ZCYX") if hint == "label" else None)
    user = Driver(viewer, qtbot)
    assert_array_equal(user.denoise().data, by_channel(image, 1))
    user.rest()
    assert user.controls.channel_axis.value == 1
    assert hint in user.controls.estimate.value


def test_planes_of_unlike_noise_get_their_own_level_without_a_channel_axis(viewer, qtbot):
    noisy, clean = channels(2, (5,))
    viewer.add_image(noisy, axis_labels=list("tzyx"))
    result = Driver(viewer, qtbot).denoise()
    assert "channel_axis" not in result.metadata["napari_bm3d"]["arguments"]
    best = by_channel(noisy, 1)
    for c in range(2):
        assert rms((result.data - clean)[:, c]) < 1.1 * rms((best - clean)[:, c])


def test_the_users_channel_axis_is_remembered_for_its_layer(viewer, qtbot):
    other, layer = viewer.add_image(ALIKE[0]), viewer.add_image(ZCYX)
    user = Driver(viewer, qtbot)
    user.rest()
    user.controls.channel_axis.value = 0
    user.controls.layer.value = other
    assert user.controls.channel_axis.value == -1
    user.controls.layer.value = layer
    user.widget.hide()
    user.widget.show()
    user.rest()
    assert user.controls.channel_axis.value == 0


@pytest.mark.parametrize("neighbours", [False, True])
@pytest.mark.parametrize("scope", ["layer", "plane"])
def test_the_copied_call_gives_the_layer_in_every_mode(viewer, qtbot, scope, neighbours):
    viewer.add_image(ZCYX.transpose(2, 1, 0, 3))
    viewer.dims.order = 1, 2, 0, 3
    user = Driver(viewer, qtbot)
    user.rest()
    controls = user.controls
    controls.scope.value, controls.neighbours.value = scope, neighbours
    controls.hot_pixels.value, controls.strength.value = True, 1.1
    result = user.denoise()
    assert result.data.shape[1:3] == ((2, 5) if scope == "layer" else (1, 1))
    assert_array_equal(user.copied()["denoised"], result.data)


def test_neighbouring_planes_along_a_chosen_axis(viewer, qtbot):
    clean = np.stack([drifting(10, 64, 64, speed=0)] * 2, 1)
    layer = viewer.add_image(add_noise(clean), axis_labels=list("tzyx"))
    user = Driver(viewer, qtbot)
    alone = rms(user.preview().data - clean[0, 0])
    user.controls.neighbours.value, user.controls.along.value = True, 0
    assert rms(user.preview().data - clean[0, 0]) < 0.7 * alone
    assert_array_equal(user.denoise().data, denoise_stack(layer.data, axis=0))


def test_the_panel_finds_the_axis_and_says_how_far_the_frames_move(viewer, qtbot):
    movie = drifting(12, 64, 64, speed=0)
    movie[1::2] = np.roll(movie[1::2], 5, axis=2)
    layer = viewer.add_image(add_noise(np.stack([movie, movie[:, ::-1]], 1)), axis_labels=[*"tzyx"])
    user = Driver(viewer, qtbot)
    user.controls.neighbours.value, user.controls.along.value = True, (0, 1)
    preview = user.preview().data
    assert "move by up to 5 px" in user.controls.neighbours_note.value
    result = user.denoise()
    assert_array_equal(result.data, denoise_stack(layer.data, axis=0))
    assert_array_equal(user.copied()["denoised"], result.data)
    assert rms(preview - result.data[tuple(viewer.dims.current_step[:2])]) < 1
    assert "move by up to 5 px" in result.metadata["napari_bm3d"]["neighbours"][0]
    assert user.widget.state.settings_for_files().axis == "t,z"


def faulty(kind):
    image = noisy_crop(200, 200)[1].copy()
    random = np.random.default_rng(1)
    if kind == "hot":
        image[random.random(image.shape) < 0.003] += 900
    return image + (random.normal(0, 20, (200, 1)) if kind == "striped" else 0)


@pytest.mark.parametrize(
    ("image", "button", "argument"),
    [
        (faulty("hot"), "Replace", {"hot_pixels": True}),
        (faulty("striped"), "Remove", {"stripes": "rows"}),
        (ambiguous_grain(), "Keep the grain", {"assume": "white"}),
        (ambiguous_grain(), "Remove the grain", {"assume": "correlated"}),
    ],
)
@pytest.mark.usefixtures("notices")
def test_a_hint_has_a_button_that_acts_on_it(viewer, qtbot, image, button, argument):
    viewer.add_image(image)
    user = Driver(viewer, qtbot)
    user.rest()
    user.wait(lambda: button in user.controls.hints.buttons)
    user.controls.hints.buttons[button].click()
    user.rest()
    assert button not in user.controls.hints.buttons
    assert_array_equal(user.denoise().data, denoise_bm3d(image, estimate_noise(image, **argument)))


def test_an_image_without_noise_is_said_to_be_so(viewer, qtbot, notices):
    viewer.add_image(np.indices((64, 64)).sum(0).astype(float))
    user = Driver(viewer, qtbot)
    user.rest()
    assert "Look harder" in user.controls.hints.buttons
    assert any("no noise" in each and "estimate_noise" not in each for each in notices)


def test_the_plot_follows_the_camera(viewer, qtbot):
    photons = np.random.default_rng(0).poisson(noisy_crop(300, 300)[0] / 3 + 5)
    viewer.add_image(4 * photons + 100)
    user = Driver(viewer, qtbot)
    user.controls.noise_model.expand(animate=False)
    user.rest()
    (line,) = user.controls.plot.lines
    assert_allclose(line.variances[10:], 4 * (line.signals[10:] - 100), rtol=0.15)
    assert len(line.measured.signals) > 6
    assert_allclose(line.measured.variances, 4 * (line.measured.signals - 100), rtol=0.25)
    assert not user.controls.plot.grab().isNull()


@pytest.mark.parametrize("count", [1, 3])
def test_a_saved_model_serves_other_images(viewer, qtbot, notices, monkeypatch, tmp_path, count):
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "a.json"), ""))
    layers = viewer.add_image(NOISY[:count], channel_axis=0)
    user = Driver(viewer, qtbot)
    user.rest()
    user.controls.save_model.native.click()
    assert NoiseModel.load(tmp_path / "a.json").sigma == tuple(
        estimate_noise(e).sigma[0] for e in NOISY[:count]
    )
    layers[-1].data = other = NOISY[count - 1, ::-1] / 2
    user.controls.load_model.native.click()
    user.denoise()
    expected = denoise_bm3d(other, estimate_noise(NOISY[count - 1]))
    result = viewer.layers[-1].data
    assert rms(result - expected) < 0.05 * rms(result - denoise_bm3d(other))
    assert_array_equal(user.copied()["denoised"], result)
    (tmp_path / "a.json").write_text("{")
    user.controls.load_model.native.click()
    assert "damaged" in notices[-1]


def test_half_transparent_and_shifted_layers_are_channels(viewer, qtbot):
    layers = viewer.add_image(NOISY, channel_axis=0, blending="translucent", opacity=0.5)
    layers[1].translate = 1.5, 2
    Driver(viewer, qtbot).denoise()
    assert [list(each.translate) for each in viewer.layers[1::2]] == [[0, 0], [1.5, 2], [0, 0]]


@pytest.mark.parametrize("scope", ["layer", "plane"])
def test_a_dim_layer_keeps_its_light_in_a_bright_layers_objects(viewer, qtbot, scope):
    nuclei = np.hypot(*(np.indices((300, 300)) % 30 - 15)) < 9
    noisy = np.random.default_rng(0).poisson(2 + np.array([6, 0.2])[:, None, None, None] * nuclei)
    viewer.add_image(np.repeat(noisy, 2, axis=1), channel_axis=0, name=["dna", "reporter"])
    user = Driver(viewer, qtbot)
    user.controls.scope.value = scope
    user.denoise()
    result = viewer.layers["reporter denoised"]
    heights = [
        plane[nuclei].mean() - plane[~nuclei].mean() for plane in (result.data[0], noisy[1, 0])
    ]
    assert heights[0] == pytest.approx(heights[1], rel=0.25)
    assert_array_equal(user.copied()["denoised"], result.data)
    exec(result.metadata["napari_bm3d"]["python"], names := {"viewer": viewer})
    assert_array_equal(names["denoised"], result.data)


def test_what_was_removed_is_shown_in_grey_for_the_chosen_channel_alone(viewer, qtbot):
    layers = viewer.add_image(channels()[0], channel_axis=0, name=["a", "b", "c"])
    user = Driver(viewer, qtbot)
    user.controls.layer.value, user.controls.show.value = layers[1], "removed"
    user.wait(lambda: "This is b alone" in user.controls.status.value)
    shown = [each for each in viewer.layers if each.visible and each.opacity]
    assert [(each.name, each.colormap.name) for each in shown] == [("b preview", "gray")]
