"""What worked with a release still works. Results may get better, so they are not pinned to bits.

Never edit a folder of `releases`: `record_release.py` adds one for each release.
"""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from compatibility import stored_files, surface
from compatibility.surface import RELEASES
from compatibility.widget_cases import CASES, result_in
from samples import psnr

from napari_bm3d import Camera, NoiseModel, Profile

# A blind call on a small crop moves by this much with any change of the estimator.
GIVEN_TOLERANCE, BLIND_TOLERANCE = 0.1, 0.25  # dB
#: Hidden flags of the releases up to 0.3.0, which no manual has shown.
ABBREVIATIONS = [f"--{each}" for each in (*"cdhmnprvw", "re", "sa", "st", "str")]


def recorded(part):
    """Run a test on every entry of one part of every release's record."""
    entries = [
        pytest.param(release, name, value, id=f"{release.name}-{name}")
        for release in RELEASES
        for path in release.glob(f"{part}.json")  # older releases lack some
        for name, value in json.loads(path.read_text()).items()
    ]
    assert entries
    return pytest.mark.parametrize(("release", "name", "promised"), entries)


def still_accepts(old, new):
    """Tell whether every call with the `old` parameters means the same with the `new` ones."""
    required = {(name, kind) for name, kind, default in old if default is None}
    # A parameter that had to be given may gain a default.
    new = [type(each)([*each[:2], None]) if tuple(each[:2]) in required else each for each in new]
    positional = [parameter for parameter in old if "POSITIONAL" in parameter[1]]
    added = [parameter for parameter in new if parameter not in old]
    return (
        new[: len(positional)] == positional
        and [parameter for parameter in new if parameter in old] == old
        and all(default is not None for _, _, default in added)
    )


@recorded("names")
def test_names_keep_their_parameters_and_defaults(release, name, promised):
    now = surface.public_names()[name]
    assert now is None if promised is None else still_accepts(promised, now)


@pytest.mark.parametrize(
    ("changed", "is_accepted"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a=0, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_check_of_parameters_can_fail(changed, is_accepted):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert still_accepts(old, surface.parameters(changed)) == is_accepted


@recorded("flags")
def test_flags_keep_their_defaults_and_choices(release, name, promised):
    if name in ABBREVIATIONS:
        assert name not in surface.flags()
        return
    now = surface.flags()[name]
    assert set(promised["choices"]) <= set(now["choices"])
    assert {**now, "choices": None} == {**promised, "choices": None}


@recorded("manifest")
def test_manifest_keeps_its_commands_and_samples(release, name, promised):
    assert name in surface.manifest()


@recorded("scores")
def test_results_are_no_worse(release, name, promised):
    now = surface.scores(name)
    for call, score in promised.items():
        assert now[call] > score - (BLIND_TOLERANCE if "None" in call else GIVEN_TOLERANCE), call


@recorded("pickles")
def test_pickles_load_whole_compare_equal_and_denoise(release, name, promised):
    stored = surface.load(release, name)
    kind = Profile if name.startswith("profile") else NoiseModel
    assert type(stored) is kind
    fields = json.loads(json.dumps(dataclasses.asdict(stored)))
    assert {field: fields[field] for field in promised["fields"]} == promised["fields"]
    given = {key: tuple(v) if isinstance(v, list) else v for key, v in promised["fields"].items()}
    assert {stored} == {kind(**given), pickle.loads(pickle.dumps(stored))}
    assert repr(stored).startswith(kind.__name__)
    assert surface.stored_score(stored, promised["image"]) > promised["psnr"] - GIVEN_TOLERANCE


def test_noise_model_files_load_as_the_models_that_they_were_saved_from():
    paths = [path for release in RELEASES for path in release.glob("*.model.json")]
    assert paths
    for path in paths:
        assert NoiseModel.load(path) == surface.load(path.parent, path.name.split(".")[0]), path


@recorded("cameras")
def test_camera_files_and_pickles_load_whole_and_denoise(release, name, promised):
    for camera in (Camera.load(release / f"{name}.camera.tif"), surface.load(release, name)):
        assert surface.camera_fields(camera).items() >= promised["fields"].items()
        assert surface.camera_score(camera) > promised["psnr"] - BLIND_TOLERANCE


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.parametrize("name", ["dabov2007", "dabov2007-fast", "lebrun2012", "dai2013"])
def test_papers_profiles_stay_as_published(release, name):
    assert surface.load(release, f"profile-{name}") == Profile.named(name)


@recorded("widget")
@pytest.mark.filterwarnings("ignore:.*PSF")  # the image has no blur
def test_copied_calls_and_records_of_layers_still_run(release, name, promised):
    truth, data, *_ = CASES[name]
    for code in (promised["clipboard"], promised["record"]["python"]):
        names = {"viewer": SimpleNamespace(layers={"it's noisy": SimpleNamespace(data=data)})}
        exec(code, names)
        assert np.shape(result_in(names)) == truth.shape
        assert psnr(truth, result_in(names)) > promised["psnr"] - BLIND_TOLERANCE
    assert repr(NoiseModel(**promised["record"]["noise_model"])) == promised["record"]["noise"]


@pytest.mark.parametrize("kind", [NoiseModel, Profile])
def test_new_pickles_name_no_private_module(kind):
    assert b"napari_bm3d._" not in pickle.dumps(kind())


@pytest.mark.parametrize("kind", [NoiseModel, Profile])
def test_field_that_a_pickle_lacks_gets_its_default(kind):
    for field in dataclasses.fields(kind):
        older = kind()
        del vars(older)[field.name]
        assert vars(pickle.loads(pickle.dumps(older))) == vars(kind())


class OurCamera(NoiseModel):
    def __init__(self):
        super().__init__(gain=5)
        self.name = "left port"


def test_subclass_with_its_own_constructor_and_attributes_pickles():
    again = pickle.loads(pickle.dumps(OurCamera()))
    assert (type(again), again.gain, again.name) == (OurCamera, (5,), "left port")


def stored(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda e: f"{e.parents[1].name}-{e.name}")


@stored("results/*")
def test_results_are_recognised_by_their_records(command, path):
    source = path
    if path.name.endswith(".ome.zarr"):  # the record leaves out Zarr's marker of a group
        source = shutil.copytree(path, Path(path.name))
        (source / ".zgroup").write_text(json.dumps({"zarr_format": 2}))
    status, _, errors = command(source, "-o", "copy.tif")
    assert status == 0
    assert f"napari-bm3d {path.parents[1].name}; method bm3d; noise: Gaussian, sigma 6" in errors


@stored("folders/*")
def test_the_command_resumes_a_folder_of_the_panel(command, path):
    release = path.parents[1]
    typed = (word for name, value in stored_files.OPTICS.items() for word in (f"--{name}", value))
    options = {
        "plain": [],
        "typed": ["--sigma", 6, "--strength", 1.2, "--conserve", "800nm", "--profile", "fast"],
        "neighbours": ["--method", "stack", "--axis", "T", "--hot-pixels"],
        "model": ["--noise", release / "camera.model.json", "--strength", 1.1 * 1.1],
        "camera": ["--camera", release / "data-sheet.camera.tif"],
        "deconvolved": [*typed],
    }[path.name]
    for name in "ab":
        stored_files.write_raw(Path(f"raw/{name}.ome.tif"))
    resume = "raw", "-o", shutil.copytree(path, "out"), "--skip-existing", *options
    assert "other settings (dtype)" in command(*resume, "--dtype", "same")[2]
    assert "1 written, 1 already there" in command(*resume)[1]
