"""Formats that only a bioio plug-in reads, here DeltaVision's."""

import sys
from pathlib import Path

import pytest
from datasets import planes, read_ome, write_dv
from numpy.testing import assert_array_equal

DATA = planes(1, 2, 3)


def test_a_folder_gives_its_planes_and_their_size(command):
    Path("raw").mkdir()
    write_dv("raw/a.dv", DATA)
    Path("raw/b.oib").touch()
    status, _, errors = command("raw", "-o", "out", "--sigma", 0)
    ((image, values),) = read_ome("out/a.ome.tif")
    assert_array_equal(values.squeeze(), DATA)
    assert (image.pixels.physical_size_x, image.pixels.physical_size_z) == (0.125, 0.5)
    assert (image.pixels.size_c, status) == (2, 0)
    assert "pip install bioio bioio-bioformats" in errors


def test_without_bioio_the_message_names_the_plug_in(command, monkeypatch):
    write_dv("a.dv", DATA)
    monkeypatch.setitem(sys.modules, "bioio", None)
    status, _, errors = command("a.dv", "-o", "out.tif")
    assert (status, "pip install bioio bioio-dv" in errors) == (1, True)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("length", [10, -100])
def test_a_damaged_file_is_refused(command, length):
    write_dv("whole.dv", DATA)
    Path("a.dv").write_bytes(Path("whole.dv").read_bytes()[:length])
    status, _, errors = command("a.dv", "-o", "out.tif", "--sigma", 0)
    assert (status, "Copy or export it again" in errors) == (1, True)
    assert not Path("out.tif").exists()
