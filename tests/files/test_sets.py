"""Several images in a file, and several files to an image: each plane comes out once."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from datasets import (
    OME,
    PLAIN,
    levels,
    ome_image,
    planes,
    read_ome,
    results,
    write_micro_manager,
    write_ome_set,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

RUNS = itertools.count()


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(
    shapes=st.lists(st.tuples(*[st.integers(1, 3)] * 3), min_size=1, max_size=3),
    apart=st.sets(st.integers(0, 3)),
    order=st.permutations("ZCT"),
    keeper=st.sampled_from(["every file", "master", "companion"]),
    compression=st.sampled_from([None, "lzw"]),
)
def test_every_plane_comes_out_once_under_its_own_name(
    command, shapes, apart, order, keeper, compression
):
    def file_of(*index):
        return "f" + "_".join(str(index[i]) for i in sorted(apart))

    run = f"run{next(RUNS)}"
    expected = write_ome_set(run, shapes, file_of, "XY" + "".join(order), keeper, compression)
    assert command(run, "-o", f"{run}-out", "--sigma", 5, "--quiet") == (0, "", "")
    found = [each for path in results(f"{run}-out") for each in read_ome(path)]
    assert sorted(image.name for image, _ in found) == [f"pos{i}" for i in range(len(shapes))]
    for image, data in found:
        i = int(image.name[3:])
        assert levels(data) == expected[i]
        assert data.std(axis=(3, 4)).max() < 2
        assert [each.name for each in image.pixels.channels] == [
            f"dye{c}" for c in range(shapes[i][1])
        ]
        assert (image.pixels.physical_size_x, image.pixels.physical_size_x_unit.value) == (
            i + 1,
            "nm",
        )


def test_one_position_gives_its_own_pixels_and_names_the_others(command):
    expected = write_ome_set(".", [(1, 1, 3)] * 2, lambda i, *_: f"pos{i}")
    assert "pos0.ome.tif" in command("pos1.ome.tif", "-o", "out.ome.tif", "--quiet")[2]
    ((image, data),) = read_ome("out.ome.tif")
    assert (image.name, levels(data)) == ("pos1", expected[1])


@pytest.mark.parametrize("apart", [0, 2])
def test_no_file_of_a_set_is_replaced(command, apart):
    write_ome_set(".", [(1, 2, 1)] * 2, lambda *index: f"f{index[apart]}")
    before = Path("f1.ome.tif").read_bytes()
    assert "would change an input" in command("f0.ome.tif", "-o", "f1.ome.tif", "--overwrite")[2]
    assert Path("f1.ome.tif").read_bytes() == before


def test_a_renamed_channel_that_was_copied_alone_keeps_its_name(command):
    write_ome_set("set", [(1, 3, 2)], lambda i, t, c, z: f"c{c}")
    shutil.copy("set/c1.ome.tif", "mine.tif")
    status, _, errors = command("mine.tif", "-o", "out.tif")
    ((image, data),) = read_ome("out.tif")
    assert (status, levels(data), image.pixels.channels[0].name) == (0, [[[3, 4]]], "dye1")
    assert "missing: c0.ome.tif, c2.ome.tif" in errors


def test_a_file_from_another_set_is_refused(command):
    for folder in "ab":
        write_ome_set(folder, [(1, 2, 1)], lambda i, t, c, z: f"c{c}")
    shutil.copy("b/c1.ome.tif", "a")
    assert "belongs to another set" in command("a/c0.ome.tif", "-o", "out.tif")[2]


def test_several_images_go_to_ome_zarr_and_not_to_npy(command):
    expected = write_ome_set(".", [(2, 2, 1), (1, 1, 3)], lambda *_: "a")
    assert command("a.ome.tif", "-o", "out.zarr")[0] == 0
    group = zarr.open_group("out.zarr", mode="r")
    assert group.attrs["bioformats2raw.layout"] == 3
    for i in range(2):
        assert levels(group[f"{i}/0"][...]) == np.squeeze(expected[i]).tolist()
    assert "cannot hold its 2 images" in command("a.ome.tif", "-o", "out.npy")[2]


def test_micro_manager_positions(command):
    for i in range(3):
        write_micro_manager(f"run_MMStack_Pos{i}.ome.tif", i, 3)
    assert command(".", "-o", "out", "--sigma", 0)[0] == command("out", "-o", "again")[0] == 0
    for i in range(3):
        ((image, data),) = read_ome(f"again/run_MMStack_Pos{i}.ome.tif")
        assert levels(data[:, :, 0]) == [[4 * i + 1, 4 * i + 2], [4 * i + 3, 4 * i + 4]]
        assert [each.name for each in image.pixels.channels] == ["DAPI", "GFP"]
        assert (image.name, image.pixels.physical_size_x) == (f"Pos{i}", 0.1)
    with Image.open("out/run_MMStack_Pos0.ome.tif") as file:
        file.seek(3)
        assert (json.loads(file.tag_v2[51123]), file.tag_v2[296]) == ({"a": 3}, 3)


def test_micro_manager_stopped_within_a_frame(command):
    write_micro_manager("run_MMStack_Pos1.ome.tif", 1, 3, planned_frames=100, count=3)
    status, _, errors = command("run_MMStack_Pos1.ome.tif", "-o", "out.tif", "--quiet")
    assert (status, levels(read_ome("out.tif")[0][1][:, :, 0])) == (0, [[5, 6], [7, 0]])
    for words in ("3 of 200 planned planes", "left black: 1", "1 of its run's 3 positions"):
        assert words in errors


def test_appended_frames_and_other_series_are_all_written(command):
    for plane in planes(1, 5):
        tifffile.imwrite("a.tif", plane, append=True)
    tifffile.imwrite("a.tif", planes(6, 2, side=40), append=True)
    assert command("a.tif", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert [levels(page.asarray()) for page in file.pages] == [1, 2, 3, 4, 5, 6, 7]
        with tifffile.TiffFile("a.tif") as source:
            assert [each.shape for each in file.series] == [each.shape for each in source.series]


def test_a_thumbnail_is_not_the_image(command):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.zeros((16, 16, 3), "u1"), subfiletype=1, metadata=None)
        file.write(planes(1), metadata=None)
    assert "thumbnails or pyramid levels are left out" in command("a.tif", "-o", "out.png")[2]
    assert levels(np.array(Image.open("out.png"))) == 1


def missing_planes(path, **sizes):
    xml = OME.format("", ome_image(0, "<TiffData/>", **sizes))
    tifffile.imwrite(path, planes(1, 4), description=xml, ome=False, compression="zlib", **PLAIN)


def unfinished_copy(path, compression):
    tifffile.imwrite(path, planes(1, 4), compression=compression, **PLAIN)
    Path(path).write_bytes(Path(path).read_bytes()[:-400] + bytes(400))


def short_hyperstack(path, compression):
    text = "ImageJ=1.53\nimages=12\nchannels=2\nframes=6\nhyperstack=true\n"
    tifffile.imwrite(path, planes(1, 4), compression=compression, description=text, **PLAIN)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda path: missing_planes(path, T=6), "4 of the 6"),
        (lambda path: missing_planes(path, T=2_000_000_000), "2000000000 x"),
        *((lambda p, c=c: unfinished_copy(p, c), "") for c in ("lzw", "zlib", "packbits")),
        *((lambda p, c=c: short_hyperstack(p, c), "") for c in (None, "zlib")),
    ],
)
def test_damage_is_refused(command, write, words):
    write("a.tif")
    status, _, errors = command("a.tif", "-o", "out.tif", "--quiet")
    assert (status, "damaged" in errors, words in errors) == (1, True, True)
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


@pytest.mark.parametrize(
    "odd", [{"compression": "zlib"}, {"dtype": "f4"}, {"side": 40}, {"side": 16}]
)
def test_a_page_that_is_unlike_the_others_is_read_by_its_own_tags(command, odd):
    with tifffile.TiffWriter("a.tif") as file:
        for level in range(1, 11):
            own = dict(odd) if level == 4 else {}
            file.write(
                planes(level, **{k: own.pop(k) for k in {"dtype", "side"} & {*own}}), **own, **PLAIN
            )
    assert command("a.tif", "-o", "out.tif", "--sigma", 0)[0] == 0
    assert pages_by_pillow("a.tif") == pages_by_pillow("out.tif")


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
def test_pages_that_the_header_does_not_list_are_written_too(command, kind):
    tifffile.imwrite("a.tif", planes(1, 2), **kind)
    tifffile.imwrite("a.tif", planes(3, 2), append="force", **PLAIN)
    assert command("a.tif", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert [levels(page.asarray()) for page in file.pages] == [1, 2, 3, 4]


def test_swapped_names_and_stray_copies_double_nothing(command):
    write_ome_set("in", [(1, 2, 1)], lambda i, t, c, z: f"c{c}")
    shutil.copy("in/c1.ome.tif", "in/c1 - Copy.ome.tif")
    assert "a copy or a stray" in command("in", "-o", "out")[2]
    assert [path.name for path in results("out")] == ["c0.ome.tif"]
    shutil.move("in/c0.ome.tif", "in/c1.ome.tif")
    shutil.move("in/c1 - Copy.ome.tif", "in/c0.ome.tif")
    assert command("in", "-o", "again")[0] == 1
    assert not results("again")


def pages_by_pillow(path):
    """Pillow 11.0 crashes if it decodes unlike pages from one opening."""

    def page(number):
        with Image.open(path) as file:
            file.seek(number)
            return file.tobytes()

    with Image.open(path) as file:
        return sorted(map(page, range(file.n_frames)))
