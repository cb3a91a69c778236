"""Simulated noise has the spectrum that is asked for, and its score ranks as the truth does."""

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data

from napari_bm3d._noise import Law, Recorruption, significance, unit_noise


def test_simulated_noise_has_the_laws_spectrum():
    spectrum = np.outer(0.8 ** np.arange(8), 0.9 ** np.arange(8))
    noise = unit_noise((1, 1, 512, 512), [Law(spectrum=spectrum)], np.random.default_rng(0))
    blocks = noise.reshape(64, 8, 64, 8).swapaxes(1, 2)
    measured = np.mean(fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2, axis=(0, 1))
    assert measured == pytest.approx(spectrum / spectrum.mean(), rel=0.15)


def test_the_score_finds_the_gain_that_the_truth_shows():
    clean, recorruption = data.camera().astype(float), Recorruption(0.4)
    noise, added = np.random.default_rng(0).normal(0, 20, (2, *clean.shape))
    noisier, target = (f(clean + noise, added) for f in (recorruption.input, recorruption.target))
    good, blurry = (ndimage.gaussian_filter(noisier, width) for width in (1, 4))
    gains = (blurry - target) ** 2 - (good - target) ** 2
    true_gain = np.mean((blurry - clean) ** 2 - (good - clean) ** 2)
    assert gains.mean() == pytest.approx(true_gain, rel=0.05)
    assert significance(gains.ravel()) > 10 > abs(significance(added.ravel()))
