"""A folder keeps one treatment, a table of its run, and a log that can be read."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from blurred import gaussian
from datasets import planes

from napari_bm3d import NoiseModel, estimate_noise

SETTINGS, TABLE = Path("out/napari-bm3d settings.json"), Path("out/napari-bm3d results.csv")
RESUME = "in", "-o", "out", "--skip-existing"


@pytest.fixture(autouse=True)
def _inputs(command):
    Path("in").mkdir()
    for level, name in enumerate("abc", 1):
        tifffile.imwrite(f"in/{name}.tif", planes(level, side=48))


def table():
    with TABLE.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    by_file = {row["file"]: row for row in rows}
    assert len(by_file) == len(rows)
    return by_file


def outcomes():
    return {file: row["outcome"] for file, row in table().items()}


def interrupted(command, monkeypatch, *options):
    """Stop a run in its second file."""
    write, calls = tifffile.TiffWriter.write, []

    def failing(*arguments, **keywords):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return write(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(tifffile.TiffWriter, "write", failing)
        status, printed, _ = command("in", "-o", "out", *options)
    assert status == 130
    return printed


@pytest.mark.parametrize("has_settings", [True, False])
@pytest.mark.parametrize(
    ("other", "named"),
    [
        ("--strength 3", "strength"),
        ("--sigma 5", "sigma"),
        ("--method nl-bayes", "method"),
        ("--profile fast", "profile"),
        ("--conserve 8", "conserve"),
        ("--hot-pixels", "hot pixels"),
        ("--dtype uint16", "dtype"),
        ("--noise n.json", "noise model"),
        ("--electrons-per-count 1 --offset 0 --read-noise 2", "electrons per count"),
    ],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_a_resumed_run_has_the_same_settings(command, other, named, is_first, has_settings):
    NoiseModel(variance=30).save("n.json")
    first, second = (other.split(), []) if is_first else ([], other.split())
    assert command("in/a.tif", "-o", "out/", *first)[0] == 0
    if not has_settings:  # as the command of 0.3 left a folder
        SETTINGS.unlink()
    status, _, errors = command(*RESUME, *second)
    assert (status, "other settings" in errors, Path("out/b.tif").exists()) == (1, True, False)
    assert named in errors or (is_first and not has_settings)
    assert "2 written, 1 already there" in command(*RESUME, *first, "--workers", 1)[1]


def test_a_single_output_of_other_settings_is_not_taken_for_done(command):
    assert command("in/a.tif", "-o", "a.tif")[0] == 0
    assert command("in/a.tif", "-o", "a.tif", "--skip-existing")[0] == 0
    status, _, errors = command("in/a.tif", "-o", "a.tif", "--skip-existing", "--strength", 2)
    assert (status, "other settings (strength)" in errors) == (1, True)


def test_a_saved_model_is_the_same_treatment_as_that_model_given(command):
    saving = "--save-noise", "n.json", "--strength", 1.2, "--hot-pixels"
    assert command("in/a.tif", "-o", "out/", *saving)[0] == 0
    assert command("in/b.tif", "-o", "out/", "--noise", "n.json", "--quiet")[0] == 0
    assert "1 written, 2 already there" in command(*RESUME, *saving)[1]
    assert "(noise model)" in command(*RESUME, "--save-noise", "another.json")[2]


def test_a_psf_counts_by_its_pixels(command):
    for name, width in (("psf", 1), ("copy", 1), ("in/psf", 2)):
        np.save(f"{name}.npy", gaussian(width, width))
    assert command("in/a.tif", "-o", "out/", "--psf", "psf.npy")[0] == 0
    resume = "in/a.tif", "-o", "out/", "--skip-existing", "--psf"
    assert [command(*resume, name)[0] for name in ("copy.npy", "in/psf.npy")] == [0, 1]


def test_a_folder_is_mixed_until_all_its_results_are_replaced(command, monkeypatch):
    assert command("in", "-o", "out")[0] == 0
    interrupted(command, monkeypatch, "--overwrite", "--strength", 2)
    assert [command(*RESUME, *each)[0] for each in ((), ("--strength", 2))] == [1, 1]
    again = "-o", "out", "--overwrite", "--strength", 2
    assert "also holds results that were made with other" in command("in/c.tif", *again)[2]
    assert "other settings" not in command("in", *again)[2]
    assert [command(*RESUME, *each)[0] for each in ((), ("--strength", 2))] == [1, 0]


def test_a_folder_whose_results_were_deleted_takes_new_settings(command):
    assert command("in/a.tif", "-o", "out/")[0] == 0
    Path("out/a.tif").unlink()
    assert command(*RESUME, "--strength", 2)[0] == 0
    assert json.loads(SETTINGS.read_bytes())["strength"] == 2


@pytest.mark.parametrize(("text", "said"), [("{", "Delete it"), ('{"version": 9}', "Upgrade")])
def test_settings_that_cannot_be_read_stop_the_run(command, text, said):
    assert command("in/a.tif", "-o", "out/")[0] == 0
    SETTINGS.write_text(text)
    status, _, errors = command(*RESUME)
    assert (status, said in errors, SETTINGS.read_text()) == (1, True, text)


def test_the_table_has_every_file_once_through_a_stop_and_its_resumption(command, monkeypatch):
    Path("in/d.tif").write_bytes(b"II*\0 cut off")
    Path("in/notes.txt").touch()
    assert "1 written, 1 left out, 3 still to do" in interrupted(command, monkeypatch)
    expected = {"in/notes.txt": "left out", "in/a.tif": "written", "in/b.tif": "interrupted"}
    assert outcomes() == expected | dict.fromkeys(("in/c.tif", "in/d.tif"), "still to do")
    assert command(*RESUME, "--quiet")[:2] == (1, "")
    assert outcomes() == expected | {
        "in/b.tif": "written",
        "in/c.tif": "written",
        "in/d.tif": "failed",
    }
    assert table()["in/a.tif"]["noise"] == repr(estimate_noise(planes(1, side=48)))
    assert (table()["in/a.tif"]["result"], "damaged" in table()["in/d.tif"]["notes"]) == (
        "a.tif",
        True,
    )


def test_names_stay_text_in_the_table(command):
    Path("in/a.tif").rename("in/=1+1, µ.tif")
    assert command(*RESUME)[0] == 0
    assert table()["in/=1+1, µ.tif"]["result"] == "'=1+1, µ.tif"


def test_a_table_that_was_edited_or_is_locked_costs_no_result(command):
    assert command("in/a.tif", "-o", "out/")[0] == 0
    TABLE.write_bytes(edited := "file;my column\r\nä;1\r\n".encode("cp1252"))
    assert command("in/b.tif", "-o", "out/")[0] == 0
    assert TABLE.read_bytes().startswith(edited)
    TABLE.unlink()
    TABLE.mkdir()
    status, _, errors = command(*RESUME)
    assert (status, errors.count("could not be written"), Path("out/c.tif").exists()) == (
        0,
        1,
        True,
    )


def test_there_is_a_bar_only_on_a_terminal(command, monkeypatch):
    _, printed, errors = command("in", "-o", "out")
    assert (errors, "\r" in printed) == ("", False)
    assert f"c.tif: written to {Path('out/c.tif')} (3 of 3)" in printed
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Denoising 3/3: 100%" in command("in", "-o", "out", "--overwrite")[2]


@pytest.mark.parametrize("output", ["out/day/d.tif", "out/day/", "out/new.tif"])
def test_one_file_that_is_done_with_other_settings_mixes_the_folder(command, output):
    Path("in/day").mkdir()
    tifffile.imwrite("in/day/d.tif", planes(4, side=48))
    assert command(*RESUME, "--recursive")[0] == 0
    assert command("in/day/d.tif", "-o", output, "--overwrite", "--sigma", 9)[0] == 0
    assert "other settings (sigma)" in command(*RESUME, "--recursive")[2]
    if output == "out/day/d.tif":
        assert [e["noise"] for e in table().values() if e["result"] == "day/d.tif"] == ["sigma 9"]


def test_the_refusal_gives_both_values_and_float32_is_the_default(command):
    assert command("in/a.tif", "-o", "out/")[0] == 0
    assert "1 there, and 3.0 now" in command(*RESUME, "--strength", 3)[2]
    assert command(*RESUME, "--dtype", "float32")[0] == 0


def test_the_result_of_a_namesake_is_not_taken_for_done_but_that_of_a_moved_file_is(command):
    assert command(*RESUME)[0] == 0
    Path("in").rename("moved")
    assert "3 already there" in command("moved", *RESUME[1:])[1]
    tifffile.imwrite("moved/a.tif", planes(9, side=48))
    status, _, errors = command("moved", *RESUME[1:])
    assert (status, "is the result of in/a.tif" in errors) == (1, True)
