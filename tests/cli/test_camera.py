"""Making a camera file, and using it."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from sensors import scene, sensor

from napari_bm3d import Camera, denoise_bm3d

SENSOR = sensor()
DARK, LIT, IMAGE = SENSOR.record(0, 30), SENSOR.record(500, 10), SENSOR.record(scene(), seed=5)
FLOATS = "--dtype", "float32"


def test_from_a_folder_of_dark_frames_to_a_denoised_crop(command):
    Path("dark").mkdir()
    for name, frames in {"dark/a": DARK[:20], "dark/b": DARK[20:], "lit": LIT}.items():
        tifffile.imwrite(f"{name}.tif", frames)
    making = "dark", "--make-camera", "--lit", "lit.tif", "-o"
    assert "128 x 160 pixels" in command(*making, "camera.tif")[1]
    assert "exists" in command(*making, "camera.tif")[2]
    assert "change an input" in command(*making, "lit.tif", "--overwrite")[2]
    tifffile.imwrite("in.tif", crop := IMAGE[10:, 20:140])
    using = "in.tif", "--camera", "camera.tif", *FLOATS
    status, printed, _ = command(*using, "-o", "out.tif", "--strength", 1.2, "--report")
    assert status == 0
    assert "--origin 10,20" in printed
    expected = denoise_bm3d(crop, Camera.from_frames(DARK, [LIT]).scaled(1.2))
    assert_array_equal(tifffile.imread("out.tif"), expected)
    with tifffile.TiffFile("out.tif") as file:
        assert "camera.tif" in file.pages[0].tags[37395].value
    assert "Give --origin 10,20" in command(*using, "-o", "b.tif", "--origin", "0,0")[2]
    assert "change an input" in command(*using, "-o", "camera.tif", "--overwrite")[2]


def test_a_data_sheet(command):
    np.save("in.npy", IMAGE)
    sheet = "--electrons-per-count", 0.5, "--offset", 100, "--read-noise", 1.5
    assert command("in.npy", "-o", "out.npy", *FLOATS, *sheet)[0] == 0
    assert_array_equal(np.load("out.npy"), denoise_bm3d(IMAGE, Camera(100, 9, 2)))


@pytest.mark.parametrize(
    "flags",
    [
        ("--offset", 100),
        ("--origin", "1,2"),
        ("--lit", "a.tif"),
        ("--camera", "a.tif", "--sigma", 3),
        ("--make-camera", "--strength", 2),
    ],
)
def test_flags_that_do_not_go_together(command, flags):
    with pytest.raises(SystemExit):
        command("in.tif", "-o", "out.tif", *flags)
