"""Hot pixels and stripes on the command line."""

import numpy as np
import tifffile
from numpy.testing import assert_array_equal
from samples import add_noise, noisy_crop

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

IMAGE = noisy_crop(160, 160)[1] + add_noise(np.zeros(160), 15, seed=1)
IMAGE[10::30, 20::30] = 3000
FLAGS = "--hot-pixels", "--stripes", "columns"
FAULTS = {"hot_pixels": True, "stripes": "columns"}


def test_the_printed_model_names_the_flags_and_they_mend(command):
    np.save("in.npy", IMAGE)
    printed = command("in.npy", "-o", "a.npy")[1]
    assert "--hot-pixels replaces" in printed
    assert "--stripes columns removes" in printed
    assert "seems" not in command("in.npy", "-o", "b.npy", *FLAGS)[1]
    assert_array_equal(np.load("b.npy"), denoise_bm3d(IMAGE, estimate_noise(IMAGE, **FAULTS)))


def test_the_flags_work_with_a_sigma(command):
    np.save("in.npy", IMAGE)
    assert command("in.npy", "-o", "a.npy", "--sigma", "20", *FLAGS)[0] == 0
    assert_array_equal(np.load("a.npy"), denoise_bm3d(IMAGE, NoiseModel(variance=400, **FAULTS)))


def test_rows_run_along_x_however_the_file_stores_them(command):
    striped = np.random.default_rng(0).normal(0, 5, (64, 48)) + np.arange(64)[:, None] % 7 * 5
    tifffile.imwrite("a.tif", striped.T, metadata={"axes": "XY"})
    assert command("a.tif", "-o", "b.tif", "--stripes", "rows")[0] == 0
    expected = denoise_bm3d(striped, estimate_noise(striped, stripes="rows"))
    assert_array_equal(tifffile.imread("b.tif"), expected.T)
