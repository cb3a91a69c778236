"""CZI and LIF files of our own making. `benchmarks/datasets.py` checks real ones, and ND2."""

import sys
from pathlib import Path

import numpy as np
import pytest
from datasets import levels, planes, read_ome, write_czi, write_lif
from numpy.testing import assert_array_equal

XML = """<ImageDocument><Metadata><Information><Image><Dimensions>
<Channels><Channel Name="DAPI"><Color>#FF0000FF</Color></Channel><Channel Name="GFP"/></Channels>
<S><Scenes><Scene Index="1" Name="B2"><CenterPosition>10.5,-3</CenterPosition></Scene></Scenes></S>
</Dimensions></Image></Information>
<Scaling><Items><Distance Id="X"><Value>2e-7</Value></Distance></Items></Scaling>
</Metadata></ImageDocument>"""


@pytest.mark.parametrize("compression", [0, 2, 3, 6])
def test_czi_scenes(command, compression):
    data = planes(1, 2, 3, 2)
    places = [{"X": 900 * s, "C": c, "T": t, "S": s} for s, t, c in np.ndindex(2, 3, 2)]
    write_czi("a.czi", [(p, data[p["S"], p["T"], p["C"]], compression) for p in places], XML)
    assert command("a.czi", "-o", "out/", "--sigma", 0)[0] == 0
    found = read_ome("out/a.ome.tif")
    assert_array_equal([each[:, :, 0] for _, each in found], data)
    image, pixels = found[1][0], found[1][0].pixels
    assert (image.name, pixels.physical_size_x, pixels.planes[0].position_x) == ("B2", 0.2, 10.5)
    assert [(c.name, c.color.as_hex()) for c in pixels.channels] == [
        ("DAPI", "#00f"),
        ("GFP", "#fff"),
    ]


@pytest.mark.parametrize("shift", [28, 32])
def test_czi_tiles_are_joined_only_if_they_do_not_overlap(command, shift):
    data = planes(1, 2)
    write_czi("a.czi", [({"X": shift * m - 5, "M": m}, data[m], 0) for m in range(2)], XML)
    assert command("a.czi", "-o", "out.tif", "--sigma", 0)[0] == 0
    found = [each.squeeze() for _, each in read_ome("out.tif")]
    assert_array_equal(found, [np.hstack(data)] if shift == 32 else data)


@pytest.mark.parametrize("is_numbered", [False, True])
@pytest.mark.parametrize("places", [(0, 0), (0, 32, 0, 32), (0, 24, 64)])
def test_no_czi_tile_is_written_over_another(command, places, is_numbered):
    tiles = [{"X": x} | ({"M": m} if is_numbered else {}) for m, x in enumerate(places)]
    write_czi("a.czi", [(tile, planes(m), 0) for m, tile in enumerate(tiles, 1)], XML)
    assert command("a.czi", "-o", "out.tif", "--sigma", 0)[0] == 0
    found = read_ome("out.tif")
    assert sorted(levels(data.squeeze()) for _, data in found) == [*range(1, len(places) + 1)]
    assert len({image.name for image, _ in found}) == len(places)


def test_a_czi_mosaic_that_was_stopped_says_so(command):
    places = {"X": 0, "T": 0}, {"X": 32, "T": 0, "M": 1}, {"X": 0, "T": 1}
    write_czi("a.czi", [(place, planes(1), 0) for place in places], XML)
    assert "no tile" in command("a.czi", "-o", "out.tif", "--sigma", 0)[2]


def test_lif_images_of_one_name(command):
    names = "a", "a", "a (2)", "a"
    write_lif("a.lif", [(name, (2, 1), planes(k), None) for k, name in enumerate(names, 1)])
    assert command("a.lif", "-o", "out.tif")[0] == 0
    assert [levels(data.squeeze()) for _, data in read_ome("out.tif")] == [1, 2, 3, 4]


def test_a_lif_channel_gets_the_dye_of_its_detector(command):
    bands = '<MultiBand Channel="1" DyeName="DAPI"/><MultiBand Channel="3" DyeName="Leica/FITC"/>'
    detectors = '<Detector Channel="1" IsActive="0"/><Detector Channel="3" IsActive="1"/>'
    settings = f"<Spectro>{bands}</Spectro><DetectorList>{detectors}</DetectorList>"
    settings = f"<ATLConfocalSettingDefinition>{settings}</ATLConfocalSettingDefinition>"
    attachment = f'<Attachment Name="HardwareSetting">{settings}</Attachment>'
    write_lif("a.lif", [("a", (2, 1), planes(1), None)], attachment=attachment)
    assert command("a.lif", "-o", "out.tif")[0] == 0
    assert read_ome("out.tif")[0][0].pixels.channels[0].name == "FITC"


def test_lif_tiles_scans_and_a_stopped_series(command):
    tiles, scan, movie = planes(1, 2, 3), planes(7, 2), planes(9, 5)
    images = [("tiles", (10, 3, 2, 1), tiles, None), ("xzy", (2, 3, 1), scan, None)]
    write_lif("a.lif", [("stopped", (4, 2, 1), movie, 2 * 2048), *images])
    status, _, errors = command("a.lif", "-o", "out.tif")
    found = read_ome("out.tif")
    assert [image.name for image, _ in found] == ["stopped", "tiles #1", "tiles #2", "xzy"]
    assert [levels(data.squeeze()) for _, data in found] == [[9, 10], [1, 2, 3], [4, 5, 6], [7, 8]]
    pixels = found[3][0].pixels
    assert (pixels.physical_size_y, pixels.physical_size_z) == pytest.approx((3, 2))
    assert (status, "only 2 of its 5 planned" in errors) == (0, True)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.97])
def test_truncated_files_are_refused(command, share):
    write_czi("a.czi", [({"Z": z}, plane, 0) for z, plane in enumerate(planes(1, 3))], XML)
    write_lif("a.lif", [("z", (3, 2, 1), planes(1, 3), None)])
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(5000))
    for path in Path().iterdir():
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    status, _, errors = command(".", "-o", "out", "--quiet")
    assert (status, errors.count("truncated or damaged")) == (1, 3)


def test_a_missing_library_is_named_with_its_command(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    Path("a.nd2").touch()
    assert "pip install 'napari-bm3d[formats]'" in command("a.nd2", "-o", "out/")[2]


def test_files_of_one_stem_keep_their_suffixes(command):
    write_czi("a.czi", [({}, planes(1), 0)], XML)
    write_lif("a.lif", [("z", (2, 1), planes(2), None)])
    assert command(".", "-o", "out")[0] == 0
    assert [levels(read_ome(f"out/a.{s}.ome.tif")[0][1].squeeze()) for s in ("czi", "lif")] == [
        1,
        2,
    ]


def test_planes_that_are_planned_or_stored_and_not_written_are_named(command):
    xml = XML.replace("<Image>", "<Image><SizeT>10</SizeT><SizeC>1</SizeC>")
    write_czi("a.czi", [({"T": t}, planes(1), 0) for t in range(2)], xml)
    assert "only 2 of its 10 planned time points" in command("a.czi", "-o", "a.tif")[2]
    write_lif("a.lif", [("z", (3, 2, 1), planes(1, 5), None)])
    five, three = (f'NumberOfElements="{n}"'.encode("utf-16-le") for n in (5, 3))
    Path("a.lif").write_bytes(Path("a.lif").read_bytes().replace(five, three))
    assert "2 planes that its header lacks" in command("a.lif", "-o", "b.tif")[2]


def test_czi_tiles_without_stage_positions_keep_their_places(command):
    write_czi("a.czi", [({"X": 28 * m, "Y": 3 * m, "M": m}, planes(1), 0) for m in (0, 1)], XML)
    assert command("a.czi", "-o", "out.tif")[0] == 0
    plane = read_ome("out.tif")[1][0].pixels.planes[0]
    assert (plane.position_x, plane.position_y) == pytest.approx((5.6, 0.6))
