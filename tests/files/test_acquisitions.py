"""ScanImage and NDTiff: every plane that exists, along its own axes."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile
from datasets import levels, planes, read_ome, results, write_nd_tiff, write_pages

OLD = "state.configPath=C:\rstate.acq.numberOfChannelsSave=2\r"
TWO = "SI.hChannels.channelSave = [1;3]\n"
STACK = "SI.hStackManager.framesPerSlice = {}\nSI.hStackManager.numSlices = {}\n"
FAST = "SI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 3\n"


@pytest.mark.parametrize(
    ("settings", "count", "series"),
    [
        (OLD, 10, [("TC", 5, 2)]),
        (OLD, 11, [("TC", 5, 2), ("",)]),
        ("state.configPath=C:\r", 9, [("T", 9)]),
        (TWO + "SI.hStackManager.framesPerSlice = 1000\n", 12, [("TC", 6, 2)]),
        (TWO + STACK.format("Inf", 1), 12, [("TC", 6, 2)]),
        (TWO + STACK.format(3, 40), 12, [("ZTC", 2, 3, 2)]),
        (TWO + STACK.format(3, 40), 16, [("ZTC", 2, 3, 2), ("TC", 2, 2)]),
        (TWO + STACK.format(1, 3) + FAST, 12, [("TZC", 2, 3, 2)]),
        ("SI.hChannels.channelSave = 2\n" + STACK.format(1, 5), 5, [("Z", 5)]),
    ],
)
def test_scan_image(command, settings, count, series):
    is_old = settings.startswith("state")
    texts = [(settings * is_old + f"frameNumbers = {k}").ljust(79, ".") for k in range(count)]
    with tifffile.TiffWriter("a.tif", bigtiff=not is_old) as file:
        for text, plane in zip(texts, planes(1, count, dtype="i2"), strict=True):
            file.write(plane, description=text, software=not is_old and settings, metadata=None)
    assert command("a.tif", "-o", "b.tif")[0] == command("b.tif", "-o", "c.tif")[0] == 0
    for name in ("b.tif", "c.tif"):
        with tifffile.TiffFile(name) as file:
            assert [(each.axes[:-2], *each.shape[:-2]) for each in file.series] == series
            pages = [file.pages[k].aspage() for k in range(len(file.pages))]
            assert [levels(page.asarray()) for page in pages] == list(range(1, count + 1))
            assert [page.description for page in pages] == texts


def test_scan_image_settings_give_steps_names_and_what_was_planned(command):
    more = "SI.hRoiManager.scanFramePeriod = 0.1\nSI.hStackManager.stackZStepSize = 5\n"
    more += "SI.hChannels.channelName = {'green' 'unused' 'red'}\n"
    write_pages("a.tif", planes(1, 12), software=TWO + STACK.format(3, 4) + more, bigtiff=True)
    notes = command("a.tif", "-o", "b.tif")[2]
    assert ("only 12 of 24 planned" in notes, "not carried" in notes) == (True, False)
    assert command("b.tif", "-o", "c.ome.tif")[0] == 0
    pixels = read_ome("c.ome.tif")[0][0].pixels
    assert (pixels.time_increment, pixels.physical_size_z) == (0.1, 5)
    assert [channel.name for channel in pixels.channels] == ["green", "red"]


def test_other_pages_are_no_scan_image_movie(command):
    write_pages("a.tif", planes(1, 4), description="day 3")
    assert command("a.tif", "-o", "b.tif")[0] == 0
    with tifffile.TiffFile("b.tif") as file:
        assert not file.is_bigtiff


AXES = [
    {"z": z, "channel": channel, "time": t, "position": position}
    for t, position, channel, z in product((0, 1), ("B2", "A1"), ("GFP", "DAPI"), (-1, 0, 1))
]


@pytest.mark.parametrize("per_file", [24, 10])
def test_nd_tiff(command, per_file):
    write_nd_tiff("in", AXES, per_file)
    status, _, errors = command("in", "-o", "out")
    assert (status, "skipped" in errors) == (0, False)
    (output,) = results("out")
    found, expected = read_ome(output), np.arange(1, 25).reshape(2, 2, 2, 3).swapaxes(0, 1)
    assert [levels(data) for _, data in found] == expected.tolist()
    assert [image.name for image, _ in found] == ["position B2", "position A1"]
    pixels = found[0][0].pixels
    assert ([c.name for c in pixels.channels], pixels.physical_size_x) == (["GFP", "DAPI"], 0.5)


@pytest.mark.parametrize(("share", "words"), [(0.6, "does not list"), (0, "no NDTiff.index")])
def test_nd_tiff_planes_that_the_index_lacks_are_written_too(command, share, words):
    write_nd_tiff("in", AXES[:6])
    index = Path("in/NDTiff.index")
    index.write_bytes(index.read_bytes()[: int(share * index.stat().st_size)])
    assert words in command("in/run_NDTiffStack.tif", "-o", "b.tif")[2]
    found = [level for _, data in read_ome("b.tif") for level in np.ravel(levels(data))]
    assert sorted(found) == [1, 2, 3, 4, 5, 6]


def test_nd_tiff_that_lacks_planes(command):
    write_nd_tiff("in", AXES[:6], 3)
    Path("in/run_NDTiffStack_1.tif").unlink()
    assert "missing: run_NDTiffStack_1.tif" in command("in", "-o", "out")[2]
    path = Path("in/run_NDTiffStack.tif")
    path.write_bytes(path.read_bytes()[:3000])
    assert "damaged" in command("in", "-o", "again")[2]


def test_nd_tiff_of_an_unknown_version_is_refused(command):
    write_nd_tiff("in", AXES[:2])
    whole = (path := Path("in/run_NDTiffStack.tif")).read_bytes()
    path.write_bytes(whole[:12] + b"\x09" + whole[13:])
    assert "version 9" in command("in", "-o", "out")[2]
