"""`--method stack` and `--axis`."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from samples import add_noise, drifting

from napari_bm3d import denoise_stack

TZYX = add_noise(np.stack([drifting(2, 48, 48, speed=60)] * 8)).astype(np.float32)
STACK = "--method", "stack"


@pytest.mark.parametrize(
    ("given", "axis", "said"),
    [("t", 0, "t"), ("Z", 1, "z"), ("-4", 0, "t"), ("t,z", 0, "t"), ("1, 0", 0, "t")],
)
def test_the_axis_may_be_named_and_the_choice_is_printed(command, given, axis, said):
    tifffile.imwrite("in.tif", TZYX, imagej=True, metadata={"axes": "TZYX"})
    status, printed, _ = command("in.tif", "-o", "out.tif", *STACK, "--axis", given)
    assert status == 0
    assert f"in.tif: along {said}: " in printed
    assert_array_equal(tifffile.imread("out.tif"), denoise_stack(TZYX, axis=axis))


def test_of_several_axes_a_file_may_lack_some(command):
    tifffile.imwrite("in.tif", TZYX[:, 0], imagej=True, metadata={"axes": "TYX"})
    assert "along t: " in command("in.tif", "-o", "out.tif", *STACK, "--axis", "t,z")[1]
    assert "'w', but" in command("in.tif", "-o", "other.tif", *STACK, "--axis", "t,w")[2]


def test_an_axis_that_the_file_lacks_is_refused(command):
    np.save("in.npy", TZYX)
    assert "names none of its axes" in command("in.npy", "-o", "a.npy", *STACK, "--axis", "t")[2]
    assert "--axis 3 lies within" in command("in.npy", "-o", "a.npy", *STACK, "--axis", "3")[2]
    assert command("in.npy", "-o", "a.npy", *STACK, "--quiet") == (0, "", "")
    with pytest.raises(SystemExit):
        command("in.npy", "-o", "b.npy", "--axis", "0")
