"""Images of less than a photon per pixel."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import photon_noise, rms
from scipy.ndimage import gaussian_filter
from sections import SEAM, in_small_sections
from skimage import data

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

SCENE = data.camera()[:256, 128:384] / 255
COUNTS = NoiseModel(gain=1)


def counts(rates, seed=0):
    return np.random.default_rng(seed).poisson(rates).astype(np.uint16)


def emccd(rates):
    random = np.random.default_rng(0)
    return (random.gamma(random.poisson(rates), 60) + random.normal(500, 10, rates.shape)).round()


def best_blur(noisy, truth):
    return min(rms(gaussian_filter(1.0 * noisy, w) - truth) for w in np.geomspace(0.7, 12, 14))


@pytest.mark.parametrize("peak", [0.2, 2])
def test_every_method_beats_the_best_blur(denoise, peak):
    noisy = counts(peak * SCENE)
    assert rms(denoise(noisy) - peak * SCENE) < best_blur(noisy, peak * SCENE)


@pytest.mark.parametrize("peak", [0.05, 0.5, 3])
@pytest.mark.parametrize("read_noise", [0, 0.15])
def test_gain_and_offset_are_found_where_most_pixels_are_empty(peak, read_noise):
    model = estimate_noise(photon_noise(peak * data.camera() / 255, 7, 100, read_noise))
    assert model.gain[0] == pytest.approx(7, rel=0.08)
    offset = (model.read_noise[0] ** 2 - model.variance[0]) / model.gain[0]
    assert offset == pytest.approx(100, abs=0.1)


def test_multiplication_noise_doubles_the_gain():
    noisy = emccd(SCENE + 0.05)
    assert estimate_noise(noisy).gain[0] == pytest.approx(120, rel=0.1)
    truth = 60 * SCENE + 503
    assert rms(denoise_bm3d(noisy) - truth) < best_blur(noisy, truth)


@pytest.mark.parametrize("rate", [0.05, 0.5, 5])
def test_the_mean_of_a_dim_region_beside_a_bright_one_is_kept(rate):
    noisy = counts(np.tile(np.repeat([rate, 50], [400, 100]), (500, 1)))
    assert denoise_bm3d(noisy)[:, :370].mean() == pytest.approx(noisy[:, :370].mean(), rel=0.01)


def test_a_dim_background_costs_a_bright_object_no_detail():
    bright = 200 * SCENE[60:188, 60:188] + 20
    alone = counts(bright)
    framed = counts(np.full((256, 256), 0.05))
    framed[64:-64, 64:-64] = alone
    errors = denoise_bm3d(framed, COUNTS)[64:-64, 64:-64], denoise_bm3d(alone, COUNTS)
    within, without = (rms((each - bright)[8:-8, 8:-8]) for each in errors)
    assert within < 1.02 * without


def test_a_very_bright_object_leaves_no_ring():
    radius = np.hypot(*np.indices((200, 200)) - 100)
    result = denoise_bm3d(counts(0.1 + 1e6 * (radius < 30)), COUNTS)
    assert result[(radius >= 30) & (radius < 35)].mean() == pytest.approx(0.1, abs=0.04)
    assert result.min() > -0.05


@pytest.mark.parametrize("shape", [(256, 256), (8, 128, 128)])
def test_empty_lines_are_no_enlargement(shape):
    noisy = counts(np.full(shape, 0.002))
    model = estimate_noise(noisy, assume="white")  # by default, such points would stay
    assert model.pattern is None
    assert denoise_bm3d(noisy, model).sum() == pytest.approx(noisy.sum(), rel=0.02)


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_an_emccd_that_was_clipped_at_its_offset():
    noisy = (emccd(0.4 * SCENE**2) - 500).clip(0)
    assert estimate_noise(noisy).gain[0] == pytest.approx(120, rel=0.15)


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")  # they might be molecules
def test_rare_photons_that_cluster_are_no_hot_pixels():
    rates = 0.03 * (SCENE < 0.2)
    noisy, truth = emccd(rates), 60 * rates + 500
    model = estimate_noise(noisy)
    assert model.gain[0] == pytest.approx(120, rel=0.2)
    assert rms(denoise_bm3d(noisy, model) - truth) < 0.1 * rms(noisy - truth)


@pytest.mark.parametrize("width", [0.5, 0.8, 1.1])
@pytest.mark.parametrize("seed", range(4))
def test_beads_on_an_even_background_are_no_photons(width, seed):
    is_bead = np.random.default_rng(seed).random((256, 256)) < 0.0023
    beads = gaussian_filter(1.0 * is_bead, width)
    beads *= 150 / np.median(beads[is_bead])
    result = denoise_bm3d(counts(beads + 50, seed)) - 50
    assert result[is_bead].sum() > 0.85 * beads[is_bead].sum()


def test_counts_less_a_background_get_a_warning():
    with pytest.warns(UserWarning, match="denoise the raw frames"):
        estimate_noise(counts(0.05 * SCENE) - np.linspace(0, 0.05, 256))


def test_spots_of_a_dozen_photons_stay_and_none_are_invented():
    points = np.zeros((256, 256))
    points[16:128:32, 16::32] = 14
    result = denoise_bm3d(counts(gaussian_filter(points, 1.5) + 0.01))
    assert result[points > 0].mean() > 0.35  # a matched filter leaves 0.5
    assert result[150:].max() < 0.05


def test_the_error_changes_smoothly_with_the_light():
    """Each image adds photons to the one before, so that chance moves them alike."""
    peaks, noisy, errors = np.geomspace(0.1, 60, 25), 0, []
    scenes = np.stack([SCENE, SCENE])  # in one draw, chance moves a step by 0.2 dB
    for seed, (peak, more) in enumerate(zip(peaks, np.diff(peaks, prepend=0), strict=True)):
        noisy = noisy + counts(more * scenes, seed)
        errors.append(20 * np.log10(rms(denoise_bm3d(noisy) / peak - SCENE)))
    assert -0.8 < np.diff(errors).min() <= np.diff(errors).max() < 0


def test_any_workers_out_and_dask_give_the_same_bits():
    noisy = counts(0.3 * SCENE)
    denoise = in_small_sections(denoise_bm3d)
    cut = denoise(noisy, workers=1)
    assert_array_equal(denoise(noisy, workers=3, out=np.empty_like(cut)), cut)
    assert_array_equal(denoise(da.from_array(noisy, 100)), cut)


def test_sections_leave_no_seam():
    result = denoise_bm3d(counts(np.full((200, 2700), 0.3)))
    step = np.diff(result)[:, SEAM - 1]
    assert rms(step) < 0.3 * rms(result - 0.3)


def test_missing_pixels_stay_missing_and_take_no_light():
    noisy = 1.0 * counts(np.full((200, 200), 0.3))
    noisy[np.random.default_rng(1).random(noisy.shape) < 0.1] = noisy[:30, :30] = np.nan
    result = denoise_bm3d(noisy, COUNTS)
    assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert np.nanmean(result) == pytest.approx(np.nanmean(noisy), rel=0.01)
    assert np.nanstd(result) < 0.04


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (17, 19), (33, 130)])
def test_small_and_odd_images_keep_their_light(denoise, shape):
    noisy = counts(np.full(shape, 0.5))
    assert_allclose(denoise(noisy, COUNTS).mean(), noisy.mean(), rtol=0.03, atol=1e-6)


def test_a_dim_channel_beside_bright_ones():
    rates = data.astronaut()[:256, 100:356] / 255 * [50, 0.3, 5]
    noisy = counts(rates)
    result = denoise_bm3d(noisy, None, -1)
    for c in range(3):
        assert rms(result[..., c] - rates[..., c]) < best_blur(noisy[..., c], rates[..., c])
