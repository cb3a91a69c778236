"""A damaged file is refused, or said to be so. It never gives fewer planes, or hangs a batch."""

import logging
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from datasets import (
    levels,
    planes,
    results,
    write_czi,
    write_lif,
    write_micro_manager,
    write_ome_zarr,
    write_pages,
)
from numpy.testing import assert_array_equal
from PIL import Image

DATA = planes(1, 6)


def by_pillow(path, **options):
    """libtiff puts each page's header after its pixels."""
    first, *others = map(Image.fromarray, DATA)
    first.save(path, save_all=True, append_images=others, **options)


WRITERS = {
    "pages.tif": lambda path: write_pages(path, DATA),
    "big.tif": lambda path: write_pages(path, DATA, bigtiff=True),
    "tiles.tif": lambda path: write_pages(path, DATA, tile=(16, 16)),
    "zlib.tif": lambda path: write_pages(path, DATA, compression="zlib", rowsperstrip=8),
    "lzw.tif": lambda path: by_pillow(path, compression="tiff_lzw"),
    "scan.tif": lambda path: write_pages(path, DATA, description="state.configPath=C:"),
    "shaped.tif": lambda path: tifffile.imwrite(path, DATA),
    "imagej.tif": lambda path: tifffile.imwrite(path, DATA, imagej=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, DATA),
    "a_MMStack.ome.tif": lambda path: write_micro_manager(path, planned_frames=3, count=6),
    "a.npy": lambda path: np.save(path, DATA),
    "a.lif": lambda path: write_lif(path, [(f"i{k}", (3, 2, 1), DATA[k::2], None) for k in (0, 1)]),
    "a.czi": lambda path: write_czi(path, [({"Z": z}, p, 0) for z, p in enumerate(DATA)], "<a/>"),
}


@pytest.mark.parametrize("is_reserved", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_a_copy_that_stopped_anywhere(command, name, is_reserved):
    WRITERS[name](name)
    whole = Path(name).read_bytes()
    for end in range(len(whole) - 40, 0, -701):
        Path(name).write_bytes(whole[:end].ljust(len(whole) * is_reserved, b"\0"))
        status, _, errors = command(name, "-o", "b.tif", "--sigma", 0, "--quiet", "--overwrite")
        if status:
            assert "damaged" in errors, end
        elif "unfinished copy" not in errors:
            with tifffile.TiffFile("b.tif", is_scanimage=False) as file:
                # Black rows at the very end of a file look just like sound ones.
                corners = sorted(page.asarray()[0, 0] for page in file.pages)
            assert corners["left black" in errors :] == DATA[:, 0, 0].tolist(), end


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_jpeg_data_that_ends_in_zeros(command, name):
    image = planes(1, side=64, dtype="u1")
    if name == "a.jpg":
        Image.fromarray(image).save(name, quality=95)
    else:
        write_pages(name, [image], compression="jpeg")
    Path(name).write_bytes(Path(name).read_bytes()[:-300] + bytes(300))
    assert "damaged" in command(name, "-o", "b.png", "--sigma", 0)[2]


@pytest.mark.parametrize(("count", "back_to"), [(1, 0), (5, 1), (150, 120)])
@pytest.mark.parametrize("options", [{}, {"bigtiff": True, "byteorder": ">"}, {"ome": True}])
def test_pages_in_a_circle(command, count, back_to, options):
    tifffile.imwrite("a.tif", planes(1, count), photometric="minisblack", **options)
    whole = bytearray(Path("a.tif").read_bytes())
    with tifffile.TiffFile("a.tif") as file:
        link, place = file.pages.next_page_offset, file.pages[back_to].offset
        struct.pack_into(file.tiff.offsetformat, whole, link, place)
    Path("a.tif").write_bytes(whole)
    np.save("b.npy", DATA)
    status, _, errors = command(".", "-o", "out", "--sigma", 0)
    assert (status, "in a circle" in errors, results("out")) == (1, True, [Path("out/b.npy")])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="has no named pipes")
def test_pipes_and_links_hang_no_batch(command):
    write_ome_zarr("in/links.zarr", DATA[:2])
    for name in "xy":
        Path("in/links.zarr", name).symlink_to(".")
    zarr.create_array("in/chunk.zarr", data=DATA[0], zarr_format=2)
    Path("in/chunk.zarr/0.0").unlink()
    write_micro_manager("in/run_MMStack_Pos0.ome.tif")
    pipes = "a.tif", "a.npy", "a.czi", "a.ome", "chunk.zarr/0.0", "run_MMStack_Pos1.ome.tif"
    for name in pipes:
        os.mkfifo(f"in/{name}")
    status, _, errors = command("in", "-o", "out", "--sigma", 0)
    assert (status, errors.count("a pipe")) == (1, len(pipes))
    assert {path.name for path in results("out")} == {
        "links.zarr",
        "run_MMStack_Pos0.ome.tif",
    }


@pytest.mark.parametrize("count", [1, 3])
def test_a_whole_file_with_the_header_of_a_longer_stack(command, count):
    text = "ImageJ=1.49i\nimages=3500\nslices=3500\nunit=nm\nspacing=5\n"
    write_pages("a.tif", DATA[:count], {"description": text}, resolution=(0.5, 0.5))
    status, _, errors = command("a.tif", "-o", "b.tif", "--sigma", 0)
    assert (status, "lists 3500 planes" in errors) == (0, True)
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.asarray(), DATA[:count].squeeze())
        assert (file.imagej_metadata["unit"], file.series[0].kind) == ("nm", "imagej")


def test_channels_that_share_a_page_are_no_missing_planes(command):
    text = "ImageJ=1.53\nimages=3\nchannels=3\nmode=composite\n"
    text += "hyperstack=true\n"
    write_pages("a.tif", [DATA[:3]], description=text, planarconfig="separate")
    assert command("a.tif", "-o", "b.tif", "--sigma", 0, "--quiet") == (0, "", "")
    assert tifffile.tiffcomment("b.tif").strip() == text.strip()


def test_a_stack_without_later_headers_that_is_cut_is_refused(command):
    tifffile.imwrite("a.tif", DATA, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    assert command("a.tif", "-o", "b.npy")[0] == 0
    assert levels(np.load("b.npy")) == levels(DATA)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[: -9 * DATA[0].nbytes // 2])
    assert "damaged" in command("a.tif", "-o", "c.npy")[2]


def test_pages_that_no_link_leads_to_get_a_note(command):
    write_pages("a.tif", DATA)
    whole = bytearray(Path("a.tif").read_bytes())
    with tifffile.TiffFile("a.tif") as file:
        struct.pack_into("<I", whole, file.pages[2].offset + 2 + 12 * len(file.pages[2].tags), 0)
    Path("a.tif").write_bytes(whole)
    assert "no planes are missing" in command("a.tif", "-o", "b.tif")[2]


def test_black_planes_at_the_end_are_written_with_a_note(command):
    write_pages("a.tif", [DATA[0], 0 * DATA[0]])
    status, _, errors = command("a.tif", "-o", "b.npy", "--sigma", 0)
    assert (status, "ends in" in errors, levels(np.load("b.npy"))) == (0, True, [1, 0])


@pytest.mark.parametrize("is_under", [False, True])
def test_planes_under_a_page_or_beyond_a_hyperstack_are_written(command, is_under):
    text = "ImageJ=1.53\nimages=4\nchannels=2\nslices=2\nhyperstack=true\n"
    write_pages("a.tif", DATA, {"subifds": 1} if is_under else {"description": text})
    status, _, errors = command("a.tif", "-o", "b.tif", "--sigma", 0)
    assert (status, "pyramid" in errors) == (0, False)
    with tifffile.TiffFile("b.tif") as file:
        assert [levels(page.asarray()) for page in file.pages] == levels(DATA)


@pytest.mark.parametrize("name", ["pages.tif", "lzw.tif", "shaped.tif", "a.ome.tif"])
def test_damage_is_found_whatever_tifffile_logs(command, monkeypatch, name):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    WRITERS[name](name)
    whole = Path(name).read_bytes()
    with tifffile.TiffFile(name) as file:
        ends = [file.pages[3].offset, len(whole) - 100]
    for end in ends:
        Path(name).write_bytes(whole[:end])
        status, _, errors = command(name, "-o", "b.tif", "--sigma", 0)
        assert (status, "damaged" in errors) == (1, True), end
