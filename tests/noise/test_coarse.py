"""The levels of the coarse bands, which describe noise that is wider than a block."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import rms
from scipy import fft, ndimage

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise
from napari_bm3d._noise import channel_of, halved_model, joined_model, laws_of, unit_noise

SIDE = 512


def blotchy(amount):
    """Return a camera's fine grain with blotches on it, at a variance of one."""
    fine, wide = (
        ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), width)
        for seed, width in enumerate((0.6, 3))
    )
    noise = fine / fine.std() + amount * wide / wide.std()
    return noise / noise.std()


def levels(noise):
    powers = fft.dctn(noise, norm="ortho") ** 2 / noise.var()
    periods = 2 * len(noise) / (np.hypot(*np.indices(noise.shape)) + 1e-9)
    return [
        powers[(periods > a) & (periods <= b)].mean() for a, b in ((8, 16), (16, 32), (32, 256))
    ]


def true_model(noise):
    blocks = fft.dctn(noise.reshape(-1, 8, SIDE // 8, 8), axes=(1, 3), norm="ortho")
    return NoiseModel(variance=1, spectrum=[(blocks**2).mean(axis=(0, 2))], coarse=[levels(noise)])


def test_simulated_noise_has_the_levels_of_its_model():
    model = replace(true_model(blotchy(0.4)), coarse=[[5, 12, 9]])
    noise = unit_noise((1, 1, SIDE, SIDE), laws_of(model, 1), np.random.default_rng(0))[0, 0]
    assert_allclose(np.multiply(levels(noise), noise.var()), [5, 12, 9], rtol=0.15)


def test_halving_gives_the_levels_of_binned_noise():
    noise = blotchy(0.4)
    binned = noise.reshape(-1, 2, SIDE // 2, 2).mean(axis=(1, 3))
    assert_allclose(halved_model(true_model(noise)).coarse[0], levels(binned), rtol=0.25)


def test_the_filters_follow_the_levels():
    model = true_model(noise := blotchy(0.4))
    weaker = replace(model, coarse=np.divide(model.coarse, 3))
    assert rms(denoise_bm3d(noise, model)) < 0.8 * rms(denoise_bm3d(noise, weaker))


def test_the_estimate_tells_blotches_from_fine_grain():
    seeds = np.random.default_rng(2).random((SIDE, SIDE)) < 1e-4
    cells = 6 * ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(~seeds) < 20), 2)
    fine, wide = (np.array(estimate_noise(cells + blotchy(n)).coarse[0]) for n in (0, 0.35))
    assert_allclose(fine, levels(blotchy(0)), rtol=0.25)
    # Blotches could be the sample, so only a part of them counts.
    assert (1.05 * fine < wide).all()
    assert (wide < 1.2 * np.array(levels(blotchy(0.35)))).all()


def test_channels_part_and_join_with_their_levels():
    wide, white = true_model(blotchy(0.4)), NoiseModel(variance=1)
    joined = joined_model([wide, white])
    assert (channel_of(joined, 0), joined.coarse[1]) == (wide, (1, 1, 1))


def test_a_file_keeps_them_and_one_of_version_2_has_none(tmp_path):
    (model := true_model(blotchy(0.4))).save(path := tmp_path / "a.json")
    assert NoiseModel.load(path) == model
    fields = json.loads(path.read_text())
    del fields["coarse"]
    path.write_text(json.dumps(fields | {"version": 2}))
    assert NoiseModel.load(path) == replace(model, coarse=None)


def test_levels_that_cannot_be_used_are_refused():
    with pytest.raises(ValueError, match="without a spectrum"):
        NoiseModel(variance=1, coarse=[[1, 2, 3]])
    for coarse in ([[1, 2]], [[1, 2, 0]]):
        with pytest.raises(ValueError, match="coarse"):
            NoiseModel(variance=1, spectrum=np.ones((1, 8, 8)), coarse=coarse)
