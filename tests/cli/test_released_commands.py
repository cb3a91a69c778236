"""Shell commands that were written for a release keep their meaning and their exit status."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import noisy_crop

from napari_bm3d import NoiseModel, denoise_bm3d, denoise_nl_bayes, estimate_noise

IMAGE = noisy_crop(rgb=True)[1].astype(np.float32)
COMMON = "in.npy -o out.npy --channel-axis -1 "


@pytest.fixture(autouse=True)
def _input(command):
    np.save("in.npy", IMAGE)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ("", lambda: denoise_bm3d(IMAGE, None, -1)),
        ("--strength 2", lambda: denoise_bm3d(IMAGE, estimate_noise(IMAGE, -1).scaled(2), -1)),
        ("--sigma 9,10,11 --strength 2", lambda: denoise_bm3d(IMAGE, [18, 20, 22], -1)),
        ("--sigma 20 --profile fast", lambda: denoise_bm3d(IMAGE, 20, -1, profile="fast")),
        ("--method nl-pca --workers 1", lambda: denoise_nl_bayes(IMAGE, None, -1, variant="pca")),
        ("--dtype uint8 --quiet", lambda: denoise_bm3d(IMAGE, None, -1).round().clip(0, 255)),
    ],
)
def test_options_stand_for_the_same_call(command, options, call):
    assert command(*(COMMON + options).split())[0] == 0
    assert_array_equal(np.load("out.npy"), call())


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("--version", 0),
        ("--help", 0),
        ("missing.npy -o out.npy", 1),
        ("in.npy --output in.npy --overwrite", 1),
        ("in.npy", 2),
        (COMMON + "--sigma -1", 2),
        (COMMON + "--method ensemble --profile fast", 2),
    ],
)
def test_exit_status(command, arguments, status):
    try:
        returned = command(*arguments.split())[0]
    except SystemExit as stop:
        returned = stop.code
    assert returned == status


def test_exit_status_when_interrupted(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    assert command(*COMMON.split())[0] == 130


@pytest.mark.parametrize("abbreviation", ["--c", "--sa", "--h", "--over"])
def test_flags_are_not_abbreviated(command, capsys, abbreviation):
    with pytest.raises(SystemExit, match="2"):
        command(*COMMON.split(), abbreviation)
    assert f"unrecognized arguments: {abbreviation}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "keywords", "strength"),
    [
        ("--assume white", {"assume": "white"}, 1),
        ("--hot-pixels --stripes rows", {"hot_pixels": True, "stripes": "rows"}, 1),
        ("--recursive --skip-existing --strength 2", {}, 2),
    ],
)
def test_flags_of_0_2_give_and_reuse_the_same_model(command, options, keywords, strength):
    model = estimate_noise(IMAGE, -1, **keywords).scaled(strength)
    assert command(*(COMMON + options).split(), "--save-noise", "m.json")[0] == 0
    assert NoiseModel.load("m.json") == model
    assert command("in.npy", "-o", "again.npy", "--channel-axis", -1, "--noise", "m.json")[0] == 0
    for name in ("out.npy", "again.npy"):
        assert_array_equal(np.load(name), denoise_bm3d(IMAGE, model, -1))
