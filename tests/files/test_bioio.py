"""Formats that only a bioio plug-in reads, here DeltaVision's."""

import sys
from pathlib import Path

import ome_types
import pytest
import xarray
from datasets import OME, ome_image, planes, read_ome, write_dv
from numpy.testing import assert_array_equal

from napari_bm3d._files import through_bioio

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


def test_a_sound_file_whose_channels_have_one_wavelength_is_read(command):
    """`BioImage` raises on it."""
    write_dv("a.dv", DATA, waves=(520, 520))
    assert command("a.dv", "-o", "out.tif", "--sigma", 0)[0] == 0
    assert_array_equal(read_ome("out.tif")[0][1].squeeze(), DATA)


def with_plug_in(monkeypatch, **members):
    """Stand in for a plug-in that reads MRC, whose `physical_pixel_sizes` are in ångströms."""
    usual = {
        "__init__": lambda *_: None,
        "set_scene": lambda *_: None,
        "scenes": ("Image:0",),
        "channel_names": None,
        "physical_pixel_sizes": (None, 1.5, 1.5),
        "xarray_dask_data": xarray.DataArray(DATA[0, 0], dims=("Y", "X")).chunk(),
    }
    reader = type("Reader", (), usual | members | {"__module__": "bioio_bioformats.reader"})
    monkeypatch.setattr(through_bioio, "_reader_of", lambda _: reader)
    Path("a.mrc").touch()


def test_a_size_has_the_unit_of_the_ome_metadata(command, monkeypatch):
    image = ome_image(0, "<MetadataOnly/>").replace('"1" PhysicalSizeXUnit="nm"', '"1.5" {}')
    sizes = 'PhysicalSizeXUnit="Å" PhysicalSizeY="1.5" PhysicalSizeYUnit="Å"'
    with_plug_in(monkeypatch, ome_metadata=ome_types.from_xml(OME.format("", image.format(sizes))))
    assert command("a.mrc", "-o", "out.tif", "--sigma", 0)[0] == 0
    pixels = read_ome("out.tif")[0][0].pixels
    assert (pixels.physical_size_y, pixels.physical_size_y_unit.value) == (1.5e-4, "µm")


def test_a_size_without_a_unit_is_no_size(command, monkeypatch):
    with_plug_in(monkeypatch)
    assert "1.5 without a unit" in command("a.mrc", "-o", "out.tif", "--sigma", 0)[2]
    assert read_ome("out.tif")[0][0].pixels.physical_size_x is None


def test_a_plug_ins_error_is_not_blamed_on_the_file(command, monkeypatch):
    with_plug_in(monkeypatch, xarray_dask_data=property(lambda _: {}["C"]))
    status, _, errors = command("a.mrc", "-o", "out.tif")
    assert (status, "bioio-bioformats could not read it" in errors) == (1, True)
    assert "damaged" not in errors
