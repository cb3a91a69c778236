"""The noise network's weights, and the code that fits them."""

import os
import subprocess
import sys
from importlib.resources import files

import numpy as np
import PIL.Image
import pytest
from _examples import simulate
from _scenes import Scenes, credits_of, load_sources
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

from napari_bm3d._noise_network import inference, network

ESTIMATE = """
import numpy as np
from dataclasses import astuple
from napari_bm3d import estimate_noise
from scipy.ndimage import gaussian_filter
from skimage.data import astronaut
noise = gaussian_filter(np.random.default_rng(0).normal(0, 40, (1024, 1024, 3)), 0.7)
image = np.tile(astronaut(), (2, 2, 1)) + noise
counts = np.random.default_rng(0).poisson(astronaut().T)
print(astuple(estimate_noise(image, -1)), astuple(estimate_noise(counts)))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    rows = ["file\trepository\tcommit\tpath\tlicence\tkind"]
    for name in ("photo_cat_1.png", "photo_cat_2.png", "photo_sk_cat.png"):
        PIL.Image.fromarray(data.chelsea()).save(folder / name)
        rows.append(f"{name}\tsome/where\t123\t{name}\tCC0-1.0\tphoto")
    (folder / "files.tsv").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="module")
def examples(folder):
    return simulate(Scenes(load_sources(folder)), 0, 60)


def test_the_weights_are_small_plain_arrays_with_credits():
    package = files("napari_bm3d._noise_network")
    assert len(package.joinpath("weights.npz").read_bytes()) < 1e6
    assert all(np.isfinite(each).all() for each in inference.weights().values())
    assert "CC-BY-4.0" in package.joinpath("credits.tsv").read_text("utf-8")


def test_the_estimate_has_the_same_bits_for_any_number_of_threads():
    def printed(threads):
        names = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"
        variables = os.environ | dict.fromkeys(names, threads)
        return subprocess.check_output([sys.executable, "-c", ESTIMATE], env=variables)

    assert printed("1") == printed("4")


def test_scenes_of_the_benchmarks_are_neither_fitted_on_nor_credited(folder):
    assert len(load_sources(folder)) == 2
    assert credits_of(folder).count("CC0") == 2


def test_the_simulation_is_seeded(folder, examples):
    again = simulate(Scenes(load_sources(folder)), 0, 5)
    for name, values in again.items():
        assert_array_equal(values, examples[name][:5])


def test_the_weights_fit_todays_features(examples):
    """A change to the features, without a new fit, fails here."""
    rows = examples["rows"].astype(np.float32)
    said = network.forward(inference.NUMPY, rows, np.zeros((len(rows), 2), np.float32))
    errors = abs(said.levels - examples["levels"])[examples["form"] > 0]
    assert np.median(errors) < 0.15
    assert np.mean((said.whiteness > 0) == examples["is_white"]) > 0.85


def test_numpy_runs_what_pytorch_fitted(examples, monkeypatch):
    torch = pytest.importorskip("torch")
    from _training import Layers

    layers, rows = Layers(), examples["rows"][:3].astype(np.float32)
    assumed = np.float32([[0, 0], [1, 0], [0, 1]])
    expected = network.forward(layers.backend, torch.tensor(rows), torch.tensor(assumed))
    monkeypatch.setattr(inference, "weights", layers.arrays)
    for ours, theirs in zip(network.forward(inference.NUMPY, rows, assumed), expected, strict=True):
        assert_allclose(ours, theirs.detach(), atol=0.03)
