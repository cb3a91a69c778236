"""What needs a real window: the menus, the canvas and closing."""

import numpy as np
import pytest
from driving import Driver, choose
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, noisy_crop, rms

from napari_bm3d import denoise_bm3d, estimate_noise


def where(preview, layer):
    """Return the part of `layer` that the preview covers."""
    corner = np.round(layer.world_to_data(preview.data_to_world([0] * layer.ndim))).astype(int)
    return tuple(slice(i, i + n) for i, n in zip(corner, preview.data.shape, strict=True))


def test_the_story(window, qtbot):
    choose(window.window.file_menu, "Open Sample", "BM3D", "Low-light stack")
    stack = window.layers[0]
    user = Driver(window, qtbot)
    user.preview()
    assert "Photon noise, about" in user.controls.estimate.value
    assert window.layers.selection.active is stack

    user.controls.strength.value = 1.3
    window.dims.set_current_step(0, 11)
    window.scene.camera.zoom *= 4
    window.scene.camera.center = (0, 300, 150)
    preview = user.preview()
    part, previewed = where(preview, stack), preview.data
    assert part[0] == slice(11, 12)
    assert part[1].start < 300 < part[1].stop
    assert previewed.size < 448**2 / 4

    result = user.denoise()
    model = estimate_noise(stack.data)
    assert_array_equal(result.data, denoise_bm3d(stack.data, model.scaled(1.3)))
    assert rms(previewed - result.data[part]) < 0.005 * model.sigma[0]
    user.wait(lambda: len(window.layers) == 2)


def test_preview_of_a_rotated_layer_sits_on_it(window, qtbot):
    _, noisy = noisy_crop(300, 340)
    affine = [[1, 0.2, 5], [0, 1, -9], [0, 0, 1]]
    layer = window.add_image(noisy, scale=(2, 3), rotate=30, translate=(50, 7), affine=affine)
    user = Driver(window, qtbot)
    window.scene.camera.zoom *= 5
    preview = user.preview()
    assert where(preview, layer)[0].start > 0
    assert rms(preview.data - denoise_bm3d(noisy)[where(preview, layer)]) < 0.005 * SIGMA
    far = np.array(preview.data.shape)
    assert_allclose(
        preview.data_to_world(far), layer.data_to_world([s.stop for s in where(preview, layer)])
    )


def test_preview_of_a_pyramid_follows_the_level_on_screen(window, qtbot):
    full = add_noise(np.zeros((4096, 4096))).astype(np.float32)
    layer = window.add_image([full, full[::4, ::4], full[::16, ::16]])
    user = Driver(window, qtbot)
    coarse = user.preview()
    assert coarse.scale[0] > 1
    assert_allclose(coarse.extent.world.mean(axis=0), layer.extent.world.mean(axis=0), atol=1)
    window.scene.camera.zoom = 3
    user.wait(lambda: user.preview().scale[0] == 1)
    assert user.preview().data.shape < (512, 512)


def test_preview_reads_only_what_it_shows(window, qtbot):
    import dask.array as da

    read = []

    def make(block_id):
        read.append(block_id)
        return add_noise(np.zeros((1, 256, 256)))

    chunks = ((1,) * 200, (256,) * 8, (256,) * 8)
    window.add_image(
        da.map_blocks(make, chunks=chunks, meta=np.empty((0, 0, 0))), contrast_limits=(-50, 50)
    )
    user = Driver(window, qtbot)
    window.scene.camera.zoom = 6
    user.preview()
    read.clear()
    user.controls.strength.value = 1.5
    user.preview()
    assert len(read) <= 9
    assert {block[0] for block in read} <= {window.dims.current_step[0]}


def test_menu_action_denoises_the_selected_layers(window, qtbot, notices):
    choose(window.window.layers_menu, "Filter", "Denoise Selected")
    assert "Select one or more image layers" in notices[0]
    for sample in ("Noisy grey", "Noisy colour"):
        choose(window.window.file_menu, "Open Sample", "BM3D", sample)
    window.add_points()
    window.layers.select_all()
    choose(window.window.layers_menu, "Filter", "Denoise Selected")
    qtbot.waitUntil(lambda: len(window.layers) == 5, timeout=120_000)
    assert_array_equal(
        window.layers["noisy camera denoised"].data, denoise_bm3d(window.layers[0].data)
    )


def test_closing_the_dock_leaves_no_layer(window, qtbot):
    window.add_image(noisy_crop()[1])
    user = Driver(window, qtbot)
    user.preview()
    window.window.remove_dock_widget(user.widget.native)
    window.scene.camera.zoom *= 2
    qtbot.wait(300)
    assert len(window.layers) == 1


@pytest.mark.parametrize("previewing", [False, True])
def test_closing_the_viewer_mid_run_is_safe(window, qtbot, previewing):
    window.add_image(np.broadcast_to(noisy_crop(300, 300)[1], (500, 300, 300)))
    user = Driver(window, qtbot)
    if previewing:
        user.preview()
    user.click(user.controls.run)
    user.wait(lambda: "%" in user.controls.status.value)
    window.close()
    qtbot.wait(300)
    assert not window.layers
