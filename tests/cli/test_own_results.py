"""One of our results is recognised, and is not denoised a second time unasked."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
from blurred import gaussian
from datasets import planes, write_czi
from numpy.testing import assert_array_equal

from napari_bm3d._files import open_images

RAW = planes(1, side=48, dtype="u1")


@pytest.fixture(autouse=True)
def _raw(command):
    Path("in").mkdir()
    tifffile.imwrite("in/raw.tif", RAW)


def pixels(path):
    with ExitStack() as stack:
        return np.squeeze(open_images(Path(path), stack)[0].data[...])


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "png", "jpg", "zarr", "ome.zarr"])
def test_it_is_copied_alone_and_left_out_of_a_folder(command, suffix):
    result = f"in/result.{suffix}"
    assert command("in/raw.tif", "-o", result, "--sigma", 5)[0] == 0
    for source, target in ((result, "copy.ome.tif"), ("copy.ome.tif", "copy.tif")):
        status, printed, errors = command(source, "-o", target)
        assert (status, printed) == (0, "")
        assert "already denoised" in errors
        assert "method bm3d; noise: Gaussian, sigma 5" in errors
        assert_array_equal(pixels(target), pixels(result))
    status, printed, errors = command("in", "-o", "out")
    assert f"result.{suffix}: skipped: it was already denoised" in errors
    assert (status, "1 written, 1 left out" in printed) == (0, True)
    assert not list(Path("out").glob("result*"))


def test_a_typed_sigma_denoises_it_again(command):
    assert command("in/raw.tif", "-o", "once.tif", "--sigma", 2)[0] == 0
    assert "a second time" in command("once.tif", "-o", "twice.tif", "--sigma", 4)[2]
    assert pixels("twice.tif").std() < pixels("once.tif").std() / 2


def test_a_conversion_is_still_raw(command):
    assert command("in/raw.tif", "-o", "converted.ome.tif", "--sigma", 0)[0] == 0
    assert "already" not in command("converted.ome.tif", "-o", "out.tif")[2]
    assert pixels("out.tif").std() < RAW.std() / 2


def test_it_is_not_deconvolved(command):
    np.save("psf.npy", gaussian(1, 1))
    assert command("in/raw.tif", "-o", "sharp.tif", "--psf", "psf.npy")[0] == 0
    status, _, errors = command("sharp.tif", "-o", "out.tif", "--psf", "psf.npy")
    assert (status, "already deconvolved" in errors, "raw image" in errors) == (1, True, True)


def test_results_beside_their_raw_files_are_resumed(command):
    write_czi("in/cells.czi", [({}, planes(1, side=48), 0)], "<a/>")
    Path("in/raw.tif").unlink()
    assert command("in", "-o", "in")[0] == 0
    status, printed, _ = command("in", "-o", "in", "--skip-existing")
    assert (status, "0 written, 1 already there, 1 left out" in printed) == (0, True)


def test_an_npy_result_is_known_by_its_folders_table(command):
    np.save("in/a.npy", RAW)
    assert command("in", "-o", "out")[0] == 0
    assert "0 written, 2 left out" in command("out", "-o", "again")[1]
