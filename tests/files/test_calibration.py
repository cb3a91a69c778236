"""A pixel size, a name or a meaning of the values is kept, or named as lost, and never guessed."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from datasets import OME, PLAIN, ome_image, planes, read_ome, write_lif, write_ome_zarr
from numpy.testing import assert_array_equal
from PIL import Image

from napari_bm3d._files.tiff import writing

PLANE, GREY = planes(1), planes(1, dtype="u1")
RAMP = np.arange(256)


def convert(command, source, target="b.ome.tif", *options):
    """Return the notes."""
    status, _, notes = command(source, "-o", target, "--sigma", 0, "--quiet", *options)
    assert status == 0
    return notes


def pixels_of(path="b.ome.tif"):
    return read_ome(path)[0][0].pixels


def imagej(unit, pixels=0.5):
    options = {"resolution": (pixels, pixels), "metadata": {"unit": unit}}
    return "a.tif", lambda: tifffile.imwrite("a.tif", PLANE, imagej=True, **options)


def tiff(pixels, unit, tags=()):
    options = {"resolution": (pixels, pixels), "resolutionunit": unit, "extratags": tags}
    return "a.tif", lambda: tifffile.imwrite("a.tif", PLANE, **options, **PLAIN)


def photograph(name, dpi):
    return name, lambda: Image.fromarray(GREY).save(name, dpi=(dpi, dpi))


def lif(unit):
    return "a.lif", lambda: write_lif("a.lif", [("z", (2, 1), PLANE, None)], unit)


def ome_zarr(unit):
    def write():
        write_ome_zarr("a.zarr", PLANE[None], "0.4")
        path = Path("a.zarr/.zattrs")
        path.write_text(path.read_text().replace('"nanometer"', unit))

    return "a.zarr", write


FEI = 34682, "s", 0, "[Scan]\r\nPixelWidth=2e-09\r\nPixelHeight=2e-09\r\n", True
ZEISS = 34118, "s", 0, "AP_PIXEL_SIZE\nPixel Size = 1 nm\nAP_WIDTH\nWidth = 1024 nm\n", True


@pytest.mark.parametrize(
    ("file", "size"),
    [
        (imagej("\\u00C5"), 2e-4),
        (imagej("\\u03BCm"), 2),
        (imagej("cm", 100), 100),
        (tiff(500, "centimeter"), 20),
        (tiff(64, "inch", [FEI]), 0.002),
        (tiff(1, "none", [ZEISS]), 0.032),
        (photograph("a.png", 50800), 0.5),
        (photograph("a.jpg", 50800), 0.5),
    ],
)
def test_a_pixel_size_is_kept(command, file, size):
    file[1]()
    assert "Kept: its pixel size" in convert(command, file[0])
    assert pixels_of().physical_size_x == pytest.approx(size)
    assert "not carried over to tiff" not in convert(command, file[0], "c.tif")
    convert(command, "c.tif", "d.ome.tif")
    assert pixels_of("d.ome.tif").physical_size_y == pytest.approx(size)
    assert "not carried over to npy: its pixel size" in convert(command, file[0], "e.npy")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (tiff(28.35, "centimeter"), "printing of 72 dpi"),
        (tiff(118, "centimeter"), "printing of 300 dpi"),
        (tiff(96, "inch"), "printing of 96 dpi"),
        (imagej("inch", 72), "printing of 72 dpi"),
        (photograph("a.png", 72), "printing of 72 dpi"),
        *((imagej(unit), f"2 {unit} along x") for unit in ("furlong", "Mm", "ms")),
        (imagej("pixel"), "2 without a unit along x"),
        (lif(""), "1e-06 without a unit along x"),
        (ome_zarr("null"), "200 without a unit along x"),
        (ome_zarr('"parsec"'), "200 parsec along x"),
    ],
)
def test_what_is_no_known_length_is_named_and_gives_no_size(command, file, words):
    file[1]()
    convert(command, file[0])
    assert pixels_of().physical_size_x is None
    assert "Kept: its pixel size" not in (notes := convert(command, file[0], "c.npy"))
    assert words in notes


def test_the_note_tells_what_the_output_holds(command, monkeypatch):
    photograph("a.png", 50800)[1]()
    monkeypatch.setattr(writing, "resolution_options", lambda _: {})  # a writer that forgets it
    assert "not carried over to tiff: its pixel size" in convert(command, "a.png", "b.tif")


@pytest.mark.parametrize(
    ("target", "options"),
    [("b.ome.tif", ()), ("b.npy", ()), ("b.tif", ("--dtype", "float32")), ("b.tif", ())],
)
def test_imagej_signed_values_are_those_that_it_shows(command, target, options):
    shown, header = PLANE.astype("i4") - 1000, {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("a.tif", (shown + 32768).astype("u2"), imagej=True, metadata=header)
    convert(command, "a.tif", target, *options)
    if target == "b.npy":
        assert_array_equal(np.load(target), shown)
        return
    with tifffile.TiffFile(target) as file:
        assert_array_equal(file.asarray() + (file.imagej_metadata or {}).get("c0", 0), shown)


def test_another_calibration_of_the_values_is_named(command):
    tifffile.imwrite("a.tif", PLANE, imagej=True, metadata={"cf": 0, "c0": -5, "c1": 2})
    assert convert(command, "a.tif", "b.tif") == ""
    assert "-5 + 2 * value" in convert(command, "a.tif")


@pytest.mark.parametrize(("top", "bits"), [(4095, 12), (4108, 13)])
def test_significant_bits_hold_the_result(command, top, bits):
    data = np.where(np.eye(32), top, PLANE).astype("u2")
    tifffile.imwrite("a.ome.tif", data, metadata={"SignificantBits": 12})
    convert(command, "a.ome.tif")
    assert pixels_of().significant_bits == bits
    convert(command, "a.ome.tif", "c.ome.zarr")
    xml = Path("c.ome.zarr/OME/METADATA.ome.xml")
    xml.write_bytes(xml.read_bytes().replace(b'Bits="%d"' % bits, b'Bits="12"'))
    convert(command, "c.ome.zarr", "d.ome.zarr")
    assert b'Bits="%d"' % bits in Path("d.ome.zarr/OME/METADATA.ome.xml").read_bytes()


@pytest.mark.parametrize("colour", [(255, 255, 255), (0, 255, 0)])
@pytest.mark.parametrize("is_composite", [False, True])
def test_an_inverted_table_gives_no_black_channel(command, colour, is_composite):
    table = np.outer(colour, RAMP[::-1]) // 255
    if is_composite:
        header = {"axes": "CYX", "LUTs": [table.astype("u1")] * 2}
        tifffile.imwrite("a.tif", planes(1, 2), imagej=True, metadata=header)
    else:
        tifffile.imwrite("a.tif", GREY, colormap=(table * 257).astype("u2"), metadata=None)
    assert "inversion of its look-up table" in convert(command, "a.tif", "b.ome.zarr")
    channel = zarr.open_group("b.ome.zarr", mode="r").attrs["omero"]["channels"][0]
    assert tuple(bytes.fromhex(channel["color"])) == colour


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_grey_palette_picture_stays_grey(command, is_shuffled):
    order = np.random.default_rng(0).permutation(256) if is_shuffled else RAMP
    table = np.stack([order * 257] * 3).astype("u2")
    if not is_shuffled:  # as Zeiss keeps entries for annotations
        table[:, 9:250:9] = [[65535], [0], [0]]
    tifffile.imwrite("a.tif", order.argsort()[GREY].astype("u1"), colormap=table, metadata=None)
    convert(command, "a.tif", "b.tif")
    with Image.open("b.tif") as file:
        assert_array_equal(file, GREY)
        assert file.mode == "L"


def test_positions_that_share_their_channels_ids_keep_their_metadata(command):
    images = (ome_image(i, f'<TiffData IFD="{i}" PlaneCount="1"/>') for i in range(2))
    xml = OME.format("", "".join(images)).replace("Channel:1:0", "Channel:0:0")
    xml = xml.replace('Name="dye0"', 'Name="dye0" EmissionWavelength="520"')
    tifffile.imwrite("a.ome.tif", planes(1, 2), description=xml, ome=False, **PLAIN)
    assert convert(command, "a.ome.tif") == ""
    channels = [image.pixels.channels[0] for image, _ in read_ome("b.ome.tif")]
    assert [channel.emission_wavelength for channel in channels] == [520, 520]


def test_channels_that_are_rgb_pictures_keep_their_names(command):
    data = np.moveaxis(planes(1, 2, 3, step=30, dtype="u1"), 1, -1)
    header = {"axes": "CYXS", "Channel": {"Name": ["Bright", "Pol"]}}
    tifffile.imwrite("a.ome.tif", data, photometric="rgb", metadata=header)
    assert "not carried over" not in convert(command, "a.ome.tif", "b.ome.zarr")
    channels = zarr.open_group("b.ome.zarr", mode="r").attrs["omero"]["channels"]
    assert [each["label"] for each in channels[2:4]] == ["Bright blue", "Pol red"]
    assert_array_equal(zarr.load("b.ome.zarr/0")[2:4], [data[0, ..., 2], data[1, ..., 0]])
