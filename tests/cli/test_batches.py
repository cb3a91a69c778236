"""Folder trees, resuming, and one noise model for a whole run."""

import errno
import os
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from datasets import planes, write_ome_set
from numpy.testing import assert_array_equal
from samples import blurred_noise, noisy_crop

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

IMAGE = noisy_crop(96, 96)[0] + blurred_noise((96, 96), 0.8)


def is_result(path):
    return path.is_file() and not path.name.startswith("napari-bm3d ")


def outputs(folder="out"):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if is_result(p))


@pytest.fixture
def tree(command):
    Path("in/day 1/deep").mkdir(parents=True)
    for name in ("in/a.npy", "in/day 1/a.npy", "in/day 1/deep/b.npy"):
        np.save(name, planes(1))
    Path("in/notes.txt").touch()


def test_what_is_skipped_is_named_also_when_quiet(command, tree):
    status, printed, errors = command("in", "-o", "out", "--quiet")
    assert (status, printed, outputs()) == (0, "", ["a.npy"])
    assert "day 1: skipped: it is a folder. Pass --recursive" in errors
    assert "notes.txt: skipped" in errors


def test_the_tree_is_mirrored_and_a_run_resumes(command, tree):
    arguments = "in", "-o", "in/out", "--recursive"
    assert "3 written" in command(*arguments)[1]
    assert outputs("in/out") == ["a.npy", "day 1/a.npy", "day 1/deep/b.npy"]
    Path("in/out/a.npy").write_text("kept")
    Path("in/out/day 1/a.npy").unlink()
    status, _, errors = command(*arguments, "--skip-existing", "--quiet")
    assert (status, errors.count("exists"), len(outputs("in/out"))) == (0, 2, 3)
    assert Path("in/out/a.npy").read_text() == "kept"


def test_a_wildcard_may_match_a_folder(command, tree):
    assert command("in/day*", "-o", "out")[0] == 0
    assert outputs() == ["a.npy"]


@pytest.mark.parametrize("again", [(), ("--strength", 1.5)])
def test_a_saved_model_gives_the_bits_of_the_blind_run(command, again):
    np.save("a.npy", IMAGE)
    assert command("a.npy", "-o", "b.npy", "--save-noise", "n.json", "--strength", 1.5)[0] == 0
    assert command("a.npy", "-o", "c.npy", "--noise", "n.json", *again)[0] == 0
    assert NoiseModel.load("n.json") == estimate_noise(IMAGE).scaled(1.5)
    assert_array_equal(np.load("c.npy"), np.load("b.npy"))


def test_the_saved_model_serves_the_whole_run_and_its_resumption(command):
    np.save("a.npy", IMAGE)
    np.save("b.npy", 2 * IMAGE)
    arguments = "*.npy", "-o", "out", "--save-noise", "n.json"
    for resume in ((), ("--skip-existing",)):
        assert command(*arguments, *resume)[0] == 0
        assert_array_equal(np.load("out/b.npy"), denoise_bm3d(2 * IMAGE, estimate_noise(IMAGE)))
        Path("out/b.npy").unlink()
    assert "n.json exists" in command(*arguments)[2]
    assert "would change an input" in command(*arguments[:-1], "a.npy", "--overwrite")[2]


@pytest.mark.parametrize(("options", "strength"), [((), 2), (("--strength", 1), 1)])
def test_a_given_strength_overrules_that_of_the_model(command, options, strength):
    np.save("a.npy", IMAGE)
    estimate_noise(IMAGE).scaled(2).save("n.json")
    assert command("a.npy", "-o", "b.npy", "--noise", "n.json", *options)[0] == 0
    assert_array_equal(
        np.load("b.npy"), denoise_bm3d(IMAGE, estimate_noise(IMAGE).scaled(strength))
    )


def test_an_edited_input_is_noticed_where_ctime_is_the_time_of_creation(command):
    np.save("a.npy", IMAGE)
    Path("b.npy").touch()
    later = time.time() + 100
    os.utime("b.npy", (later, later))
    assert "older" not in command("a.npy", "-o", "b.npy", "--skip-existing")[2]
    os.utime("a.npy", (later + 10, later + 10))
    assert "older than a.npy" in command("a.npy", "-o", "b.npy", "--skip-existing")[2]


def test_a_model_that_does_not_fit_is_refused(command):
    np.save("a.npy", IMAGE)
    NoiseModel(variance=[1, 2]).save("n.json")
    assert (
        "has 2 channels, but the image has 1"
        in command("a.npy", "-o", "b.npy", "--noise", "n.json")[2]
    )
    assert "damaged" in command("a.npy", "-o", "b.npy", "--noise", "a.npy")[2]
    assert not Path("b.npy").exists()


@pytest.mark.parametrize(
    ("stop", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "Full"), 1)]
)
def test_a_stop_in_the_middle_of_a_set_leaves_whole_files(command, monkeypatch, stop, status):
    write_ome_set("in", [(1, 2, 2)] * 2, lambda i, t, c, z: f"p{i}c{c}")
    before, write, pages = (
        [p.read_bytes() for p in Path("in").iterdir()],
        tifffile.TiffWriter.write,
        [],
    )

    def failing(*arguments, **options):
        pages.append(1)
        if len(pages) == 7:
            raise stop
        return write(*arguments, **options)

    monkeypatch.setattr(tifffile.TiffWriter, "write", failing)
    assert command("in", "-o", "out")[0] == status
    assert outputs() == ["p0c0.ome.tif"]
    assert [path.read_bytes() for path in Path("in").iterdir()] == before


def test_raw_files_in_an_output_folder_among_the_inputs_are_kept(command):
    Path("in/sub").mkdir(parents=True)
    for name in ("in/a.tif", "in/sub/a.tif"):
        tifffile.imwrite(name, planes(1))
    arguments = "in", "-o", "in/sub", "--recursive", "--overwrite"
    assert "is no result" in command(*arguments)[2]
    Path("in/sub/a.tif").unlink()
    assert command(*arguments)[0] == command(*arguments)[0] == 0
