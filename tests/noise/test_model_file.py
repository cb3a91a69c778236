"""`NoiseModel.save` and `load`."""

import dataclasses
import json

import numpy as np
import pytest

from napari_bm3d import NoiseModel

RANDOM = np.random.default_rng(0)
FULL = NoiseModel(
    [0.1, 0],
    [-3, 1 / 3],
    read_noise=0.7,
    level=[50, 9],
    spectrum=RANDOM.uniform(0.5, 2, (2, 8, 8)),
    correlation=RANDOM.uniform(-1, 1, (2, 2, 8, 8)),
    strength=1.1,
    curve=[[], [(0, 1), (20, np.pi)]],
    uneven="both",
    pattern="bayer",
    binning=(2, 3),
    caution=1.2,
    unsure=True,
    hot_pixels=True,
    stripes="rows",
    suspected=["columns"],
    marks=[[0, 2**32 - 1], [(-9.5, -8)]],
    coarse=RANDOM.uniform(0.5, 9, (2, 3)),
)


@pytest.fixture
def saved(tmp_path):
    FULL.save(tmp_path / "noise.json")
    return tmp_path / "noise.json"


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_field_survives_any_encoding(saved, encoding, end):
    assert all(
        getattr(FULL, f.name) != getattr(NoiseModel(), f.name) for f in dataclasses.fields(FULL)
    )
    saved.write_bytes(saved.read_text().replace("\n", end).encode(encoding))
    assert NoiseModel.load(str(saved)) == FULL


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "newer.*Upgrade"),
        ({"version": "1"}, '"version" .* Give it a number'),
        ({"format": "other"}, "no noise model"),
        ({"gian": 1}, '"gian" is unknown'),
        ({"gain": "2"}, '"gain" holds the wrong kind'),
        ({"unsure": "false"}, '"unsure" holds the wrong kind'),
        ({"gain": [1, 2, 3]}, "one per channel"),
        ({"variance": float("nan")}, "finite"),
        ({"strength": None}, '"strength" .* null. Give it a number'),
        ({"caution": [1]}, '"caution" .* Give it a number'),
        ({"binning": None}, '"binning" .* Give it numbers'),
        ({"suspected": None}, '"suspected" .* Give it text'),
    ],
)
def test_bad_content_is_refused(saved, change, words):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        NoiseModel.load(saved)


def test_lost_lines_and_a_cut_end_are_refused(saved):
    lines = saved.read_text().splitlines()
    for i in range(len(lines)):
        saved.write_text("\n".join(lines[:i] + lines[i + 1 :]))
        with pytest.raises(ValueError, match="damaged"):
            NoiseModel.load(saved)


def test_another_file_is_replaced_only_if_asked(saved):
    with pytest.raises(FileExistsError):
        NoiseModel(1).save(saved)
    assert NoiseModel.load(saved) == FULL
    NoiseModel(1).save(saved, overwrite=True)
    assert (NoiseModel.load(saved), list(saved.parent.iterdir())) == (NoiseModel(1), [saved])
