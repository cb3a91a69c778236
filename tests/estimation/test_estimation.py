"""`estimate_noise` against simulated noise whose parameters are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import SIGMA, add_noise, blurred_noise, photon_noise, psnr
from scipy import fft
from scipy.ndimage import rotate
from skimage import data

from napari_bm3d import denoise_bm3d, estimate_noise

CAMERA = data.camera().astype(float)
KINDS = {
    "white": add_noise(CAMERA),
    "photons": photon_noise(CAMERA / 5, read_noise=1),
    "correlated": CAMERA + blurred_noise(CAMERA.shape, 0.7),
}


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("name", ["camera", "astronaut", "gravel", "cell"])
def test_white_noise_comes_out_white_and_gaussian(name, sigma):
    image = add_noise(getattr(data, name)(), sigma)
    model = estimate_noise(image, -1 if image.ndim == 3 else None)
    assert_allclose(model.sigma, sigma, rtol=0.06)
    assert not any(model.gain)
    assert model.spectrum is model.correlation is None


@pytest.mark.parametrize(("peak", "read_noise"), [(4, 0), (20, 1), (200, 3)])
def test_gain_and_dark_level_are_found(peak, read_noise):
    model = estimate_noise(photon_noise(CAMERA / 255 * peak, 3, 100, read_noise))
    assert model.gain[0] == pytest.approx(3, rel=0.06)
    dark_photons = (model.gain[0] * 100 + model.variance[0]) / 9
    assert dark_photons == pytest.approx(read_noise**2, abs=0.1 + peak / 100)
    assert model.spectrum is None


def test_read_noise_is_told_from_shot_noise():
    model = estimate_noise(photon_noise(CAMERA / 25, read_noise=1))
    assert model.read_noise[0] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("blur", [0.6, 1.0, (0, 0.8)])
def test_spectrum_of_correlated_noise_is_not_biased_low(blur):
    noise = blurred_noise(CAMERA.shape, blur)
    blocks = noise.reshape(64, 8, 64, 8).swapaxes(1, 2)
    true = (fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2).mean(axis=(0, 1))
    model = estimate_noise(CAMERA + noise)
    found = np.array(model.spectrum[0]) * model.sigma[0] ** 2
    true[0, 0] = 0  # the coarse bands take its place
    ratios = found[true > SIGMA**2] / true[true > SIGMA**2]
    assert 0.85 < ratios.min() < ratios.max() < 1.5  # some of the scene always remains
    assert model.sigma[0] == pytest.approx(SIGMA, rel=0.1)


def test_correlation_between_channels_is_found():
    clean = data.astronaut()
    shared = add_noise(np.zeros((512, 512, 1)), 12, seed=1)
    model = estimate_noise(add_noise(clean + shared, 12), -1)
    assert_allclose(np.array(model.correlation)[0, 1:], 0.5, atol=0.07)


@pytest.mark.parametrize("kind", KINDS)
@given(exponent=st.floats(-9, 9), offset=st.floats(-3e4, 3e4))
def test_estimate_follows_scale_and_offset(kind, exponent, offset):
    image, a = KINDS[kind][:256, :256], 10**exponent
    plain, moved = estimate_noise(image), estimate_noise(a * (image + offset))
    assert_allclose(np.divide(moved.sigma, a), plain.sigma, rtol=1e-6)
    assert_allclose(np.divide(moved.gain, a), plain.gain, rtol=1e-6)
    assert (moved.spectrum is None) == (plain.spectrum is None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("filler", [0, 400, np.nan])
def test_padding_and_saturation_are_left_out(kind, filler):
    image = KINDS[kind]
    padded = np.pad(image, [(0, 0), (0, 256)], constant_values=filler)
    assert_allclose(estimate_noise(padded).sigma, estimate_noise(image).sigma, rtol=0.03)


def test_clipped_noise_is_left_out():
    model = estimate_noise(add_noise(CAMERA * 1.4 - 20).clip(0, 255))
    assert model.gain == (0,)
    assert model.sigma[0] == pytest.approx(SIGMA, rel=0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_hot_pixels_do_not_move_the_estimate(kind):
    image = KINDS[kind].copy()
    image.flat[np.random.default_rng(0).choice(image.size, 40)] = 65535
    assert_allclose(estimate_noise(image).sigma, estimate_noise(KINDS[kind]).sigma, rtol=0.02)


@pytest.mark.parametrize(
    "name",
    ["grass", "gravel", "brick", "camera", "astronaut", "immunohistochemistry", "checkerboard"],
)
@pytest.mark.filterwarnings("ignore:Next to no noise", "ignore:The noise estimate is unsure")
def test_clean_images_are_barely_changed(name):
    image = getattr(data, name)()
    assert abs(denoise_bm3d(image, None, -1 if image.ndim == 3 else None) - image).mean() < 2.2


def test_light_noise_on_texture_is_not_overestimated():
    noisy = add_noise(data.gravel(), 4)
    assert psnr(data.gravel(), denoise_bm3d(noisy)) > psnr(data.gravel(), noisy)


@pytest.mark.parametrize("shape", [(2, 2), (16, 16), (3, 500)])
def test_too_small_an_image_asks_for_sigma(shape):
    with pytest.raises(ValueError, match=r"too small.*Pass sigma"):
        denoise_bm3d(add_noise(np.zeros(shape)))


def test_stack_gets_one_model_per_channel_from_a_bounded_sample():
    class Counting:
        shape, dtype, pixels = (10_000, 2, 700, 900), np.dtype(float), 0

        def __getitem__(self, key):
            shape = np.broadcast_to(0, self.shape)[key].shape
            self.pixels += np.prod(shape)
            return add_noise(np.zeros(shape), np.array([5, 10])[:, None, None], key[0])

    stack = Counting()
    assert_allclose(estimate_noise(stack, 1).sigma, [5, 10], rtol=0.02)
    assert stack.pixels < 3e6


def test_fibres_are_not_taken_for_correlated_noise():
    fibres = rotate(blurred_noise((500, 500), (0.7, 3)), 30)[200:-200, 200:-200]
    assert estimate_noise(add_noise(fibres, 2)).sigma[0] < 3


@pytest.mark.parametrize("rate", [0.5, 2, 8])
def test_gain_of_an_evenly_lit_field_is_found_from_its_skew(rate):
    frames = (photon_noise(np.full((400, 400), rate), seed=seed) for seed in range(5))
    assert np.median([estimate_noise(frame).gain for frame in frames]) == pytest.approx(3, rel=0.1)
    assert estimate_noise(add_noise(np.full((400, 400), rate))).gain == (0,)


@pytest.mark.parametrize(
    "padding", [[(40, 0), (0, 0), (0, 0)], [(0, 0), (1200, 1200), (1200, 1200)]]
)
def test_noise_is_found_in_a_mostly_blank_image(padding):
    image = np.pad(add_noise(np.zeros((3, 500, 500))).astype(np.float32), padding)
    assert estimate_noise(image).sigma[0] == pytest.approx(SIGMA, rel=0.05)


@pytest.mark.parametrize("side", [64, 80, 96])
def test_a_small_crop_shows_its_gain(side):
    noisy = photon_noise(CAMERA[90:, 170:][:side, :side] / 4, 4, 0, 0.5)
    assert estimate_noise(noisy).gain[0] == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("channel_axis", [None, 0])
@pytest.mark.parametrize("faults", [{}, {"hot_pixels": True, "stripes": "both"}])
def test_infinite_regions_count_as_missing(channel_axis, faults):
    image = add_noise(np.stack([CAMERA[:150, :150]] * 3))
    image[0, :40, :40], image[1, 30:70, :60] = np.inf, -np.inf
    gaps = np.where(np.isinf(image), np.nan, image)
    models = [estimate_noise(each, channel_axis, **faults) for each in (image, gaps)]
    assert models[0] == models[1]
