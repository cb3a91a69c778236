"""`assume`, and the warnings of an estimate that should not be relied on."""

import numpy as np
import pytest
from samples import SIGMA, add_noise, ambiguous_grain, blurred_noise, rms
from scipy import ndimage
from skimage import data

from napari_bm3d import denoise_bm3d, estimate_noise


def test_assume_settles_the_reading():
    image = add_noise(blurred_noise((256, 256), 1.2), 4, seed=1)
    white, correlated = (estimate_noise(image, assume=word) for word in ("white", "correlated"))
    assert white.spectrum is None
    assert white.sigma[0] < 5
    assert correlated.sigma[0] == pytest.approx(SIGMA, rel=0.15)


def test_assuming_correlation_invents_none():
    assert estimate_noise(add_noise(np.zeros((256, 256))), assume="correlated").spectrum is None


def test_unknown_assumption_is_refused():
    with pytest.raises(ValueError, match="'white', 'correlated'"):
        estimate_noise(np.zeros((64, 64)), assume="pink")


def test_thin_evidence_warns_once_and_names_the_fix():
    image = np.stack([ambiguous_grain(), ambiguous_grain()[::-1]])
    with pytest.warns(UserWarning, match="unsure.*assume='white'") as caught:
        denoise_bm3d(image, None, 0)
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(UserWarning, match="unsure"):
        model = estimate_noise(image, 0)
    assert "unsure" in repr(model)
    denoise_bm3d(image, model, 0)  # warnings are errors here
    assert not estimate_noise(image, 0, assume="correlated").unsure


@pytest.mark.parametrize(
    "image", [data.checkerboard(), data.camera(), np.hypot(*np.indices((200, 200))).round()]
)
def test_a_result_that_would_be_the_input_warns(image):
    with pytest.warns(UserWarning, match="no noise was found.*give sigma") as caught:
        assert abs(denoise_bm3d(image) - image).mean() < 0.5
    assert len(caught) == 1


def test_white_texture_in_part_of_the_field_is_kept():
    clean = data.camera()[::2, ::2]  # skipping pixels makes its grass as white as noise
    noisy = add_noise(clean, 5)
    known = rms(denoise_bm3d(noisy, 5) - clean)
    assert rms(denoise_bm3d(noisy) - clean) < 1.02 * known
    assert rms(denoise_bm3d(noisy, estimate_noise(noisy, assume="white")) - clean) < 1.02 * known


def test_faint_noise_that_is_removed_gives_no_warning():
    clean = data.astronaut().mean(axis=2)
    assert rms(denoise_bm3d(add_noise(clean, 2)) - clean) < 1.8


@pytest.mark.parametrize("seed", range(3))
def test_cells_that_fill_the_image_are_kept(seed):
    centres = np.random.default_rng(seed).random((512, 512)) < 0.003
    walls = -ndimage.gaussian_laplace(ndimage.distance_transform_edt(~centres), 1.5)
    clean = ndimage.gaussian_filter(walls.clip(0), 2.4)[::2, ::2]
    clean *= 255 / clean.max()
    assert rms(denoise_bm3d(add_noise(clean, 4)) - clean) < 4


def test_an_image_that_is_nothing_but_grain_stays_with_a_warning():
    texture = 128 + blurred_noise((256, 256), 1.5, 30)
    with pytest.warns(UserWarning, match="unsure.*assume='correlated'"):
        assert rms(denoise_bm3d(texture.round()) - texture) < 1.05 * rms(texture.round() - texture)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_whose_variance_no_float_holds_are_refused(scale):
    with pytest.raises(ValueError, match="Multiply them"):
        estimate_noise(scale * add_noise(data.camera()))


def test_texture_that_hides_the_noise_is_not_fitted_as_a_gain():
    rates = (data.camera()[100:300, 150:353] / 255 + 0.02) * 6e4
    counts = np.random.default_rng(0).poisson(rates)
    assert rms(denoise_bm3d(counts) - rates) < 1.06 * rms(counts - rates)


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
@pytest.mark.parametrize("seed", range(3))
def test_a_raster_of_traces_is_not_taken_for_streaky_noise(seed):
    events = np.random.default_rng(seed).random((200, 300)) < 0.02
    clean = ndimage.convolve1d(1.0 * events, np.exp(-np.arange(30) / 5), axis=1)
    noisy = add_noise(clean, 0.08, seed)
    assert rms(denoise_bm3d(noisy) - clean) < 1.06 * rms(noisy - clean)
