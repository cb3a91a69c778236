"""Values keep their meaning, and metadata crosses formats."""

import json
import struct
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from datasets import PLAIN, copy_as_if_huge, levels, planes, read_ome
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from samples import noisy_crop

from napari_bm3d import NoiseModel, __version__, denoise_bm3d, estimate_noise

GREY = noisy_crop()[1].clip(0, 255).astype(np.uint8)
RAMP = np.arange(256, dtype="u2") * 257
HI_LO = np.stack([RAMP] * 3)
HI_LO[:, 0], HI_LO[:, 255] = (0, 0, 65535), (65535, 0, 0)


@pytest.mark.parametrize(
    ("data", "table", "options"),
    [
        (
            GREY.astype("u2") + 500,
            np.outer([0, 1, 0], range(65536)).astype("u2"),
            {"metadata": None},
        ),
        (GREY, np.outer([0, 1, 0], RAMP).astype("u2"), {"ome": True}),
        (GREY, HI_LO, {"imagej": True}),
        (GREY, np.random.default_rng(0).choice(RAMP, (3, 16)).repeat(16, 1), {"imagej": True}),
    ],
)
def test_look_up_tables_stay_tables(command, data, table, options):
    tifffile.imwrite("a.tif", data, colormap=table, **options)
    assert command("a.tif", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.pages[0].colormap, table)
        assert_array_equal(file.asarray(), denoise_bm3d(data, out=np.empty_like(data)))


def test_each_page_keeps_its_description_and_time(command):
    with tifffile.TiffWriter("a.tif") as file:
        for i, plane in enumerate(planes(1, 4)):
            file.write(plane, description=f"t={i}s", datetime=f"2020:01:01 00:00:0{i}", **PLAIN)
    tifffile.imwrite("b.tif", planes(1, 2), description="day 3", metadata={"axes": "TYX", "n": 1})
    assert command(".", "-o", "out")[0] == 0
    with tifffile.TiffFile("out/a.tif") as a, tifffile.TiffFile("out/b.tif") as b:
        assert [(p.description, p.datetime.second) for p in a.pages] == [
            (f"t={i}s", i) for i in range(4)
        ]
        assert (b.pages[0].description, b.series[0].axes, b.shaped_metadata[0]["n"]) == (
            "day 3",
            "TYX",
            1,
        )


def test_the_plane_is_y_and_x_wherever_they_are(command):
    movie = planes(1, 6)
    zarr.create_array("a.zarr", data=np.moveaxis(movie, 0, -1), dimension_names=["y", "x", "t"])
    tifffile.imwrite("b.tif", GREY[..., None])
    np.save("c.npy", np.asfortranarray(GREY[..., None]))
    assert command(".", "-o", "out", "--dtype", "float32")[0] == 0
    assert_array_equal(np.moveaxis(zarr.load("out/a.zarr"), -1, 0), denoise_bm3d(movie))
    for result in (tifffile.imread("out/b.tif"), np.load("out/c.npy")):
        assert_array_equal(result, denoise_bm3d(GREY)[..., None])


def test_grey_saved_as_rgb_gives_the_grey_result(command):
    tifffile.imwrite("a.tif", np.dstack([GREY] * 3))
    assert command("a.tif", "-o", "out.tif", "--sigma", 20, "--dtype", "float32")[0] == 0
    assert_array_equal(tifffile.imread("out.tif")[..., 1], denoise_bm3d(GREY, 20))


@pytest.mark.parametrize(("kind", "samples"), [("miniswhite", ()), ("separated", (4,))])
def test_png_refuses_what_it_would_show_wrongly(command, kind, samples):
    data = np.dstack([GREY] * 4) if samples else GREY
    tifffile.imwrite("a.tif", data, photometric=kind)
    assert "would not show" in command("a.tif", "-o", "out.png")[2]


@pytest.mark.parametrize("turn", range(1, 9))
def test_a_turned_photograph_looks_the_same_in_another_format(command, turn):
    exif = Image.Exif()
    exif[274] = turn
    Image.fromarray(GREY).save("a.jpg", exif=exif)
    for target in ("out.png", "out.tif"):
        assert command("a.jpg", "-o", target, "--sigma", 0)[0] == 0
        with Image.open("a.jpg") as before, Image.open(target) as after:
            assert_array_equal(ImageOps.exif_transpose(after), ImageOps.exif_transpose(before))


def test_an_unknown_kind_of_extra_sample_is_unspecified(command):
    tifffile.imwrite("a.tif", np.dstack([GREY] * 2), photometric="minisblack", extrasamples=[2])
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["ExtraSamples"].overwrite(999)
    assert command("a.tif", "-o", "out.tif")[0] == 0
    assert tifffile.imread("out.tif").shape == (*GREY.shape, 2)


def test_saturation_gets_a_note_with_its_share(command):
    np.save("a.npy", planes(1, 4))
    assert (
        "50 % of its values do not fit uint8"
        in command("a.npy", "-o", "b.npy", "--dtype", "uint8")[2]
    )


def test_a_jpeg_of_absurd_size_is_refused_by_that_size(command):
    Image.fromarray(GREY).save("a.jpg")
    content = Path("a.jpg").read_bytes()
    Path("a.jpg").write_bytes(content.replace(struct.pack(">HH", *GREY.shape), b"\xfd\xe8" * 2, 1))
    assert "65000 x 65000" in command("a.jpg", "-o", "out.jpg")[2]


def test_a_jpeg_over_the_limit_of_pillow_is_read_and_the_limit_stays(command, monkeypatch):
    Image.fromarray(GREY).save("a.jpg")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert command("a.jpg", "-o", "out.npy")[0] == 0
    assert np.load("out.npy").shape == GREY.shape
    assert Image.MAX_IMAGE_PIXELS == 10


def test_calibration_and_names_go_from_imagej_through_both_ome_formats(command):
    names, luts = (
        ['a<b>&"c"', "../../é\x01"],
        [np.outer(c, range(256)).astype("u1") for c in ([0, 1, 0], [1, 0, 1])],
    )
    metadata = {"axes": "TZCYX", "unit": "nm", "spacing": 400, "finterval": 2, "tunit": "min"}
    metadata |= {"LUTs": luts, "Labels": names * 6}
    data = planes(1, 2, 3, 2)
    tifffile.imwrite("a.tif", data, imagej=True, resolution=((1, 50), (1, 80)), metadata=metadata)
    assert (
        command("a.tif", "-o", "b.ome.zarr")[0]
        == command("b.ome.zarr", "-o", "c.tif", "--sigma", 0)[0]
        == 0
    )
    assert command("a.tif", "-o", "d.ome.tif")[0] == 0
    for path in ("c.tif", "d.ome.tif"):
        ((image, result),) = read_ome(path)
        p = image.pixels
        assert (p.physical_size_x, p.physical_size_y, p.physical_size_z, p.time_increment) == (
            0.05,
            0.08,
            0.4,
            120,
        )
        assert [each.name for each in p.channels] == [names[0], "../../é\ufffd"]
        assert [each.color.as_rgb_tuple() for each in p.channels] == [(0, 255, 0), (255, 0, 255)]
        assert levels(result) == levels(data.swapaxes(1, 2))


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.png", "b.jpg", "b.zarr", "b.ome.zarr"])
def test_outputs_record_how_they_were_made(command, target):
    np.save("a.npy", GREY)
    assert command("a.npy", "-o", target, "--profile", "fast")[0] == 0
    if target.endswith("zarr"):
        record = zarr.open(target, mode="r").attrs["napari-bm3d"]
    elif target == "b.ome.tif":
        values = dict(ome_types.from_tiff(target).structured_annotations.map_annotations[0].value)
        record = values | {key: json.loads(values[key]) for key in ("arguments", "noise_model")}
    else:
        with Image.open(target) as file:
            record = json.loads(
                file.info.get("napari-bm3d") or file.info.get("comment") or file.tag_v2[37395]
            )
    assert (record["version"], record["method"]) == (__version__, "bm3d")
    assert record["arguments"] == {"profile": "fast"}
    assert NoiseModel(**record["noise_model"]) == estimate_noise(GREY)


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.npy", "b.ome.zarr"])
@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"tile": (16, 16), "compression": "zstd"},
        {"rowsperstrip": 5, "compression": "lzw", "predictor": True},
    ],
)
@pytest.mark.parametrize("count", [(), (2,)])
def test_large_images_go_through_files_and_tiles(command, target, options, count):
    data = planes(1, *count, side=50)
    tifffile.imwrite("a.tif", data, metadata={"axes": "ZYX"[-data.ndim :]}, **options)
    copy_as_if_huge("a.tif", target)
    read = {"f": tifffile.imread, "y": np.load, "r": lambda path: zarr.load(f"{path}/0")}[
        target[-1]
    ]
    assert_array_equal(read(target), data)
