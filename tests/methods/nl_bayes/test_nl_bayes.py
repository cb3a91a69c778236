"""NL-Bayes and NL-PCA against their plain NumPy versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.nl_bayes import first_bayes, first_pca, nl_bayes
from samples import noisy_crop, rms

from napari_bm3d import denoise_nl_bayes


@pytest.mark.parametrize(
    ("sigma", "rgb", "k1", "k2", "beta2"),
    [
        (10, True, 3, 3, 1.2),
        (20, True, 5, 3, 1.2),
        (50, True, 7, 5, 1.0),
        (10, False, 5, 5, 1.2),
        (70, False, 7, 7, 1.0),
    ],
)
def test_bayes_agrees_with_the_reference(sigma, rgb, k1, k2, beta2):
    _, noisy = noisy_crop(40, 44, sigma, rgb=rgb)
    result = denoise_nl_bayes(noisy, sigma, -1 if rgb else None, data_range=255)
    difference = result - nl_bayes(noisy, sigma, k1, k2, first_bayes, beta2)
    assert np.median(abs(difference)) < 0.0005 * sigma
    assert rms(difference) < 0.01 * sigma  # one near tie changes which patches are pasted


def test_without_paste_every_patch_is_a_reference():
    _, noisy = noisy_crop(30, 34)
    expected = nl_bayes(noisy, 20, 5, 5, first_bayes, 1.2, paste=False)
    assert rms(denoise_nl_bayes(noisy, 20, paste=False, data_range=255) - expected) < 0.003 * 20


@pytest.mark.parametrize(("sigma", "hard"), [(20, False), (45, True)])
def test_pca_agrees_with_the_reference(sigma, hard):
    _, noisy = noisy_crop(40, 44, sigma, rgb=True)
    result = denoise_nl_bayes(noisy, sigma, -1, variant="pca", stage="basic", data_range=255)
    expected = nl_bayes(noisy, sigma, 5, 3, first_pca(1.35, hard))
    # The package's threshold is a steep slope, not a step.
    assert rms(result - expected) < (0.01 if hard else 0.001) * sigma


def test_the_table_is_read_on_the_images_own_scale():
    _, noisy = noisy_crop(rgb=True)
    expected = denoise_nl_bayes(noisy, 20, -1)
    assert_allclose(denoise_nl_bayes(noisy / 255, 20 / 255, -1) * 255, expected, atol=0.01)
    assert_allclose(
        denoise_nl_bayes(noisy * 16, 320, -1, data_range=4080) / 16, expected, atol=0.01
    )
    assert rms(denoise_nl_bayes(noisy, 20, -1, data_range=1000) - expected) > 1


@pytest.mark.parametrize("given", [{"variant": "svd"}, {"data_range": 0}, {"data_range": "255"}])
def test_impossible_arguments_are_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        denoise_nl_bayes(noisy_crop()[1], 20, **given)
