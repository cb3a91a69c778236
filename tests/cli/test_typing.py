"""Values as people type them are understood, or the error names what is wrong."""

import numpy as np
import pytest
import tifffile
from datasets import planes

from napari_bm3d._cli.flags import make_parser


def parse(flag, text):
    options = make_parser().parse_args(["in", "-o", "out", flag, text])
    return getattr(options, flag[2:].replace("-", "_"))


@pytest.mark.parametrize(
    ("flag", "text", "value"),
    [
        ("--method", "BM3D", "bm3d"),
        ("--method", "NL_Bayes", "nl-bayes"),
        ("--microscope", "Widefield", "widefield"),
        ("--microscope", "wide-field", "widefield"),
        ("--microscope", "TIRF", "widefield"),
        ("--stripes", "Rows", "rows"),
        ("--dtype", "Float32", "float32"),
        ("--immersion", "dry", 1),
        ("--immersion", "Glycerin", 1.47),
        ("--immersion", "silicone oil", 1.406),
        ("--pinhole", "1AU", (1,)),
        ("--pinhole", "0.8 Airy units,12au", (0.8, 12)),
        ("--voxel-size", "0.1x0.1", (0.1, 0.1)),
        ("--voxel-size", "0.3 X 0.1 X 0.1 um", (0.3, 0.1, 0.1)),
        ("--voxel-size", "2000,65,65nm", (2, 0.065, 0.065)),
        ("--voxel-size", "2,65nm,65nm", (2, 0.065, 0.065)),
        ("--wavelength", "460,520nm", (0.46, 0.52)),
        ("--wavelength", "0.46,,none,520 nm", (0.46, None, "none", 0.52)),
    ],
)
def test_accepted(flag, text, value):
    assert parse(flag, text) == value


@pytest.mark.parametrize(
    ("flag", "text", "said"),
    [
        ("--na", "1,4", "decimal comma. Write 1.4"),
        ("--wavelength", "0,52", "decimal comma. Write 0.52"),
        ("--voxel-size", "0,3,0,1,0,1", "decimal comma. Write 0.3,0.1,0.1"),
        ("--voxel-size", "0,1x0,1", "decimal comma. Write 0.1x0.1"),
        ("--immersion", "1,33", "decimal comma. Write 1.33"),
        ("--strength", "1,5", "decimal comma. Write 1.5"),
        ("--conserve", "2,5um", "decimal comma. Write 2.5um"),
        ("--wavelength", "460,520", "Write 460nm"),
        ("--pinhole", "25", "looks like micrometres"),
        ("--pinhole", "5um", "looks like micrometres"),
        ("--method", "bm5d", "invalid choice"),
    ],
)
def test_refused(capsys, flag, text, said):
    with pytest.raises(SystemExit):
        parse(flag, text)
    assert said in capsys.readouterr().err


def test_two_values_for_one_channel_may_be_one_with_a_comma(command):
    np.save("a.npy", planes(1))
    assert "takes a point" in command("a.npy", "-o", "b.npy", "--pinhole", "1,5")[2]
    assert "takes a point" in command("a.npy", "-o", "b.npy", "--sigma", "2,5")[2]


def test_two_unlike_steps_for_a_stack(command):
    tifffile.imwrite("a.tif", planes(1, 5))
    optics = "--microscope", "widefield", "--na", 0.5, "--immersion", "dry", "--wavelength", "0.5"
    status, _, errors = command("a.tif", "-o", "b.tif", *optics, "--voxel-size", "0.3,0.1")
    assert (status, "0.3,0.1,0.1" in errors) == (1, True)
    assert command("a.tif", "-o", "b.tif", *optics, "--voxel-size", "0.2,0.2")[0] == 0
