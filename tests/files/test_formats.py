"""Each format comes back denoised, with its metadata."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from datasets import copy_as_if_huge
from numpy.testing import assert_array_equal
from PIL import Image
from samples import SIGMA, add_noise, noisy_crop, rms

from napari_bm3d import denoise_bm3d, denoise_nl_bayes

CLEAN, _ = noisy_crop()
CLEAN_RGB, NOISY_RGB = noisy_crop(rgb=True)
RGB = NOISY_RGB.clip(0, 255).astype(np.uint8)
RGBA = np.dstack([RGB, RGB[::-1, :, 0]])
ZCYX = (add_noise(np.broadcast_to(CLEAN, (2, 3, *CLEAN.shape))) * 8 + 900).astype(np.uint16)


def expected(image, channel_axis=None, **options):
    return denoise_bm3d(image, None, channel_axis, out=np.empty_like(image), **options)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">i2", "u4", "i4", "f4", "f8", ">f8"])
@pytest.mark.parametrize("name", ["plain.tif", "shaped.tif", "a.ome.tif", "a.npy"])
def test_every_pixel_type(command, name, dtype):
    image = (ZCYX[0, :2] / 50).astype(dtype)
    if name.endswith("npy"):
        np.save(name, image)
    else:
        metadata = None if name == "plain.tif" else {"axes": "ZYX"}
        tifffile.imwrite(name, image, photometric="minisblack", metadata=metadata)
    assert command(name, "-o", f"out-{name}", "--sigma", 4, "--quiet") == (0, "", "")
    result = (np.load if name.endswith("npy") else tifffile.imread)(f"out-{name}")
    assert_array_equal(result, denoise_bm3d(image, 4, out=np.empty_like(image)))


def test_imagej_hyperstack(command):
    luts = [np.roll(np.indices((3, 256))[1].astype(np.uint8), i) for i in range(3)]
    metadata = {
        "axes": "ZCYX",
        "unit": "um",
        "spacing": 0.4,
        "LUTs": luts,
        "Labels": list("abcdeé"),
    }
    tifffile.imwrite(
        "cellule à 1.TIF",
        ZCYX,
        imagej=True,
        byteorder=">",
        resolution=(3.2, 2.5),
        metadata=metadata,
    )
    status, printed, _ = command("cellule à 1.TIF", "-o", "out.tif")
    assert status == 0
    assert "channel 2: Gaussian, sigma 1" in printed
    with tifffile.TiffFile("cellule à 1.TIF") as before, tifffile.TiffFile("out.tif") as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        assert after.pages[0].resolution == before.pages[0].resolution
        assert after.series[0].axes == "ZCYX"
        assert_array_equal(after.asarray(), expected(ZCYX, 1, color_space="stains"))


def test_ome_keeps_every_series(command):
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.1, "Channel": {"Name": ["DAPI", "α-tub", "GFP"]}}  # noqa: RUF001
    with tifffile.TiffWriter("in.ome.tif", bigtiff=True) as file:
        file.write(
            ZCYX, metadata=metadata, photometric="minisblack", compression="lzw", tile=(32, 32)
        )
        file.write(RGB)
    status, _, errors = command("in.ome.tif", "-o", "out.ome.tif", "--dtype", "float32", "--quiet")
    assert (status, errors.count("error")) == (0, 0)
    with tifffile.TiffFile("out.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][0]["Pixels"]
        assert [channel["Name"] for channel in pixels["Channel"]] == metadata["Channel"]["Name"]
        assert (pixels["PhysicalSizeX"], file.series[0].axes) == (0.1, "ZCYX")
        assert_array_equal(file.asarray(), denoise_bm3d(ZCYX, None, 1, color_space="stains"))
        assert_array_equal(file.series[1].asarray(), denoise_bm3d(RGB, None, -1))


def test_descriptive_tags_are_carried_over(command):
    tags = [(286, "2I", 1, (7, 2), True), (274, "H", 1, 3, True), (315, "s", 0, "the lab", True)]
    tifffile.imwrite(
        "in.tif", RGB, extratags=tags, byteorder=">", metadata=None, description="day 3"
    )
    assert command("in.tif", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        values = [file.pages[0].tags.valueof(code) for code in (286, 274, 315, 270)]
    assert values == [(7, 2), 3, "the lab", "day 3"]


@pytest.mark.parametrize("planar", [False, True])
def test_tiff_alpha_is_untouched(command, planar):
    image = np.moveaxis(RGBA, -1, 0) if planar else RGBA
    layout = "separate" if planar else "contig"
    tifffile.imwrite("in.tif", image, photometric="rgb", planarconfig=layout, compression="zlib")
    assert command("in.tif", "-o", "out.tif")[0] == 0
    result = np.moveaxis(tifffile.imread("out.tif"), 0 if planar else -1, -1)
    assert_array_equal(result, np.dstack([expected(RGB, -1), RGBA[..., 3]]))
    copy_as_if_huge("in.tif", "copy.tif")
    assert_array_equal(tifffile.imread("copy.tif"), image)


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_palette_is_denoised_as_its_colours(command, suffix):
    indexed = Image.fromarray(RGB).quantize()
    indexed.save(f"in{suffix}")
    assert "written as RGB" in command(f"in{suffix}", "-o", f"out{suffix}")[2]
    assert_array_equal(
        imagecodecs.imread(f"out{suffix}"), expected(np.array(indexed.convert("RGB")), -1)
    )


def test_imagej_look_up_table_stays_a_look_up_table(command):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("in.tif", RGB[..., 1], imagej=True, colormap=green)
    assert command("in.tif", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.pages[0].colormap, green)
        assert_array_equal(file.asarray(), expected(RGB[..., 1]))


def test_png_keeps_sixteen_bits_and_alpha(command):
    deep = RGBA.astype(np.uint16) * 200
    imagecodecs.imwrite("in.png", deep)
    assert command("in.png", "-o", "OUT.PNG")[0] == 0
    result = imagecodecs.imread("OUT.PNG", "png")
    assert_array_equal(result, np.dstack([expected(deep[..., :3], -1), deep[..., 3]]))


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_photographs_keep_resolution_and_orientation(command, suffix):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(RGB).save(f"in{suffix}", dpi=(254, 254), exif=exif, quality=100, subsampling=0)
    assert command(f"in{suffix}", "-o", f"out{suffix}", "--sigma", SIGMA)[0] == 0
    with Image.open(f"out{suffix}") as image:
        assert (image.info["dpi"], image.getexif()[274]) == ((254, 254), 6)
        assert rms(np.array(image) - CLEAN_RGB) < 0.5 * SIGMA


def test_npy_with_every_option(command):
    np.save("in.npy", NOISY_RGB)
    options = "--method nl-pca --sigma 10,9,8 --strength 2 --channel-axis -1 --workers 1 --quiet"
    assert command("in.npy", "-o", "OUT.NPY", *options.split()) == (0, "", "")
    assert_array_equal(
        np.load("OUT.NPY"), denoise_nl_bayes(NOISY_RGB, [20, 18, 16], -1, variant="pca")
    )


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_chunks_attributes_and_axes(command, version):
    attributes = {"unit": "um", "_ARRAY_DIMENSIONS": list("zcyx")}
    zarr.create_array(
        "in.zarr", data=ZCYX, chunks=(1, 2, 40, 40), attributes=attributes, zarr_format=version
    )
    for _ in range(2):
        assert (
            command("in.zarr", "-o", "out.zarr", "--profile", "lebrun2012", "--overwrite")[0] == 0
        )
    result = zarr.open_array("out.zarr", mode="r")
    kept = dict(result.attrs)
    assert kept.pop("napari-bm3d")["arguments"]["profile"] == "lebrun2012"
    assert (result.chunks, kept) == ((1, 2, 40, 40), attributes)
    assert_array_equal(result[...], expected(ZCYX, 1, color_space="stains", profile="lebrun2012"))


def test_formats_convert_where_they_can(command):
    Image.fromarray(RGBA).save("in.png")
    for target, read in {"a.tif": tifffile.imread, "b.npy": np.load, "c.zarr": zarr.load}.items():
        assert command("in.png", "-o", target)[0] == 0
        assert_array_equal(read(target)[..., :3], expected(RGB, -1))
    status, _, errors = command("in.png", "-o", "d.png", "--dtype", "float32")
    assert (status, errors.count("Write a .tif file")) == (1, 1)
