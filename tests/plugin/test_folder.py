"""A folder from the widget."""

import json
import shutil

import numpy as np
import pytest
import tifffile
from compatibility import stored_files
from compatibility.surface import RELEASES
from driving import DeconvolveDriver, Driver, channels
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

from napari_bm3d import (
    NoiseModel,
    deconvolve,
    denoise_bm3d,
    denoise_stack,
    estimate_noise,
    model_psf,
)

TZYX = (channels(1, (4, 2), 64)[0][:, :, 0] + 300).astype(np.uint16)

pytestmark = pytest.mark.usefixtures("notices")


def write(path, data, axes, size=0.1):
    path.parent.mkdir(exist_ok=True, parents=True)
    known = {"axes": axes, "PhysicalSizeX": size, "PhysicalSizeY": size}
    tifffile.imwrite(path, data, photometric="minisblack", metadata=known)
    return path


def run(user, source):
    folder = user.controls.folder
    folder.source.value = source
    folder.start.native.click()
    user.wait(lambda: not user.controls.cancel.visible)
    return folder.log.toPlainText()


def test_it_has_the_settings_on_screen_lists_failures_and_resumes(model, qtbot, tmp_path):
    raw, out = tmp_path / "raw", tmp_path / "raw denoised"
    model.open(write(raw / "a.ome.tif", TZYX[0, 0], "YX"), plugin="napari-bm3d")
    write(raw / "day 2/b.ome.tif", TZYX[1, 0], "YX", size=0.2)
    (raw / "c.tif").write_bytes(b"II*\0 cut off")
    user = Driver(model, qtbot)
    user.controls.strength.value, user.controls.conserve.value = 1.2, "1.6"
    log = run(user, raw)
    assert "Failed: c.tif: it is truncated" in log
    assert log.endswith("2 written, 1 failed.")
    for name, image, width in (("a", TZYX[0, 0], 16), ("day 2/b", TZYX[1, 0], 8)):
        expected = denoise_bm3d(image, estimate_noise(image).scaled(1.2), conserve=width)
        assert_array_equal(tifffile.imread(out / f"{name}.ome.tif"), expected)
    tifffile.imwrite(raw / "c.tif", TZYX[2, 0])
    assert "no pixel size" in run(user, raw)
    write(raw / "c.ome.tif", TZYX[2, 0], "YX")
    assert run(user, raw).endswith("1 written, 2 already there, 1 failed.")
    user.controls.strength.value = 1
    assert "other settings (strength)" in run(user, raw)


def test_the_stacks_axis_goes_by_its_name(model, qtbot, tmp_path):
    model.open(write(tmp_path / "raw/a.ome.tif", TZYX, "TZYX"), plugin="napari-bm3d")
    write(tmp_path / "raw/b.ome.tif", TZYX[:, 0], "TYX")
    write(tmp_path / "raw/snapshot.ome.tif", TZYX[0, 0], "YX")
    user = Driver(model, qtbot)
    user.controls.preview.value = False
    user.controls.neighbours.value, user.controls.along.value = True, 0
    assert "snapshot.ome.tif: it has no axis t" in run(user, tmp_path / "raw")
    for name, image in (("a", TZYX), ("b", TZYX[:, 0])):
        found = tifffile.imread(tmp_path / f"raw denoised/{name}.ome.tif")
        assert_array_equal(found, denoise_stack(image, axis=0))


def test_files_that_name_no_channels_have_those_of_the_layer(model, qtbot, tmp_path):
    (tmp_path / "raw").mkdir()
    np.save(tmp_path / "raw/a.npy", image := channels(2, (3,), 64)[0])
    model.add_image(image, axis_labels=list("zcyx"))
    user = Driver(model, qtbot)
    user.rest()
    run(user, tmp_path / "raw")
    assert_array_equal(
        np.load(tmp_path / "raw denoised/a.npy"), denoise_bm3d(image, channel_axis=1)
    )


def test_cancelling_keeps_what_is_whole(viewer, qtbot, tmp_path):
    write(tmp_path / "raw/a.ome.tif", TZYX[0, 0], "YX")
    write(tmp_path / "raw/b.ome.tif", np.tile(TZYX[0], (200, 4, 4)), "TYX")
    user = Driver(viewer, qtbot)
    folder, out = user.controls.folder, tmp_path / "raw denoised"
    folder.source.value = tmp_path / "raw"
    folder.start.native.click()
    user.wait(lambda: (out / "a.ome.tif").exists() and "%" in user.controls.status.value)
    user.click(user.controls.cancel)
    user.wait(lambda: not user.controls.cancel.visible)
    assert "1 written, 1 still to do" in folder.log.toPlainText()
    assert [each.name for each in out.glob("*.tif")] == ["a.ome.tif"]
    assert "b.ome.tif,interrupted" in (out / "napari-bm3d results.csv").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:.*PSF")  # the image has no blur
def test_deconvolving_and_a_target_among_the_raw_files(model, qtbot, tmp_path, notices):
    write(tmp_path / "raw/a.ome.tif", TZYX[0, 0], "YX")
    user = DeconvolveDriver(model, qtbot)
    controls = user.controls
    controls.microscope.value, controls.na.value = "widefield", "1.2"
    controls.immersion.value, controls.wavelength.value = "water", "520nm"
    run(user, tmp_path / "raw")
    psf = model_psf((0.1, 0.1), na=1.2, wavelength=0.52)
    expected = deconvolve(TZYX[0, 0], psf, iterations=count_in(tmp_path / "raw deconvolved")[0])
    assert_array_equal(tifffile.imread(tmp_path / "raw deconvolved/a.ome.tif"), expected)
    controls.folder.target.value = tmp_path / "raw"
    run(user, tmp_path / "raw")
    assert "among the raw images" in notices[-1]


def count_in(folder):
    """Return the shared iterations of two channels. An image that is only denoised stores none."""
    stored = json.loads((folder / "napari-bm3d settings.json").read_text())
    counts = {key[:9]: count for key, count in stored.get("chosen_iterations", {}).items()}
    return [counts.get(f"channel {c}", 1) for c in range(2)]


def unlike_channels():
    """White noise, and noise that neighbouring pixels share: one model cannot hold both whole."""
    noisy, clean = channels(2, (), 96)
    noisy[1] = clean[1] + 4 * gaussian_filter(noisy[1] - clean[1], 1.5)
    return (noisy + 300).astype(np.uint16)


@pytest.mark.parametrize("typed", ["", "10 50"])
def test_channels_come_out_as_on_screen_however_the_layers_lie(model, qtbot, save, tmp_path, typed):
    model.open(write(tmp_path / "raw/a.ome.tif", unlike_channels(), "CYX"), plugin="napari-bm3d")
    model.layers.reverse()
    user = Driver(model, qtbot)
    user.controls.noise.value = typed
    user.denoise()
    on_screen = tifffile.imread(save(user, "screen.ome.tif"))
    assert run(user, tmp_path / "raw").endswith("1 written.")
    assert_array_equal(tifffile.imread(tmp_path / "raw denoised/a.ome.tif"), on_screen)
    assert_array_equal(on_screen[0], denoise_bm3d(unlike_channels()[0], 10 if typed else None))


@pytest.mark.filterwarnings("ignore:.*PSF")  # the image has no blur
def test_each_channel_gets_its_own_of_a_loaded_model_and_of_the_optics(model, qtbot, tmp_path):
    write(tmp_path / "raw/a.ome.tif", image := unlike_channels(), "CYX")
    write(tmp_path / "raw/b.ome.tif", image[[0, 1, 1]], "CYX")
    NoiseModel(variance=[144, 900]).save(tmp_path / "noise.json")
    user = DeconvolveDriver(model, qtbot)
    user.widget.state.use_model(tmp_path / "noise.json")
    controls = user.controls
    controls.microscope.value, controls.na.value = "widefield", "1.2"
    controls.immersion.value, controls.wavelength.value = "water", "450nm,650nm"
    assert "given for 2 channels, but the image has 3" in run(user, tmp_path / "raw")
    found = tifffile.imread(tmp_path / "raw deconvolved/a.ome.tif")
    counts = count_in(tmp_path / "raw deconvolved")
    for c, (sigma, wavelength) in enumerate([(12, 0.45), (30, 0.65)]):
        psf = model_psf((0.1, 0.1), na=1.2, wavelength=wavelength)
        assert_array_equal(found[c], deconvolve(image[c], psf, sigma, iterations=counts[c]))


def test_the_command_and_the_panel_go_on_with_each_others_runs(model, qtbot, command, tmp_path):
    write(tmp_path / "raw/a.ome.tif", unlike_channels(), "CYX")
    user, resume = Driver(model, qtbot), ("raw", "-o", "raw denoised", "--skip-existing")
    user.controls.strength.value = 1.5
    assert run(user, tmp_path / "raw").endswith("1 written.")
    write(tmp_path / "raw/b.ome.tif", unlike_channels(), "CYX")
    assert "other settings (strength)" in command(*resume)[2]
    assert command(*resume, "--strength", 1.5)[0] == 0
    assert_array_equal(*(tifffile.imread(f"raw denoised/{name}.ome.tif") for name in "ab"))
    assert run(user, tmp_path / "raw").endswith("0 written, 2 already there.")
    rows = (tmp_path / "raw denoised/napari-bm3d results.csv").read_text("utf-8").splitlines()
    assert [row.split(",")[:3] for row in rows[1:]] == [
        [f"raw/{name}.ome.tif", f"{name}.ome.tif", "written"] for name in "ab"
    ]


@pytest.mark.parametrize(
    "stored",
    [folder for release in RELEASES for folder in release.glob("folders/*")],
    ids=lambda folder: f"{folder.parents[1].name}-{folder.name}",
)
def test_a_folder_that_a_release_began_is_resumed(qtbot, tmp_path, stored):
    for name in "ab":
        source = stored_files.write_raw(tmp_path / f"raw/{name}.ome.tif").parent
    target, release = shutil.copytree(stored, tmp_path / "out"), stored.parents[1]
    other = "typed" if stored.name == "plain" else "plain"
    assert "other settings" in stored_files.run_panel(release, other, source, target)
    listed = stored_files.run_panel(release, stored.name, source, target)
    assert listed.endswith("1 written, 1 already there.")


def test_hot_pixels_get_a_note(model, qtbot, tmp_path):
    rng = np.random.default_rng(0)
    hot = rng.poisson(50, (128, 128)) + 900 * (rng.random((128, 128)) < 0.003)
    write(tmp_path / "raw/a.ome.tif", hot.astype(np.uint16), "YX")
    assert "a.ome.tif: it seems to have hot pixels" in run(Driver(model, qtbot), tmp_path / "raw")
