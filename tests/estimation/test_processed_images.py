"""Blind calls on images that were processed, against the truth and the best plain sigma."""

import io

import dask.array as da
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, blurred_noise, rms
from scipy import ndimage
from skimage import data

from napari_bm3d import denoise_bm3d, estimate_noise

SCENE = ndimage.gaussian_filter(data.camera() / 255, 3)[::2, ::2]
COLOUR = data.astronaut()[:256, 128:384] / 255
DOWN, ACROSS = np.indices(SCENE.shape) / 256


def frame(process, photons=30, scene=SCENE):
    """Return a camera frame and its truth, after the same processing."""
    rate = photons * scene + 2
    return process(1.0 * np.random.default_rng(0).poisson(rate)), process(rate)


def zoomed(factors, order):
    return lambda image: ndimage.zoom(image[:256, :256], factors, order=order)[:256, :256]


def jpeg():
    truth, file = 20 + 200 * SCENE, io.BytesIO()
    noisy = truth + blurred_noise(truth.shape, 0.7, 8)
    PIL.Image.fromarray(noisy.round().astype("u1")).save(file, "JPEG", quality=85)
    return np.asarray(PIL.Image.open(file)), truth


def speckle():
    truth = (SCENE + 0.1) ** 2
    return truth * np.random.default_rng(0).gamma(2, 1 / 2, truth.shape), truth


def vignetted():
    sigmas = 5 + 15 * (DOWN**2 + ACROSS**2)
    return add_noise(255 * SCENE, sigmas), 255 * SCENE


def bleached():
    truth = np.stack([255 * SCENE[:128, :128]] * 4)
    return add_noise(truth, np.array([5, 9, 16, 30])[:, None, None]), truth


def registered():
    shifts = [(0, 0), (0.5, 0.5), (0.1, 0.4), (0.5, 0)]
    return frame(
        lambda stack: np.array(
            [
                ndimage.shift(*each, order=1, mode="reflect")
                for each in zip(stack, shifts, strict=True)
            ]
        ),
        scene=np.stack([SCENE[:160, :160]] * 4),
    )


def bayer():
    colours = np.array([[0, 1], [1, 2]])[tuple(np.indices(SCENE.shape) % 2)]
    mosaic = np.take_along_axis(COLOUR**2.2 * [0.5, 1, 0.6], colours[..., None], 2)[..., 0]
    return frame(lambda image: image, 150, mosaic)


#: The image and its truth, and words of the printed model.
CASES = {
    "JPEG": (jpeg, "neighbours correlate"),
    "stretched": (lambda: frame(zoomed((3, 1), 1)), "neighbours correlate 0.8"),
    "enlarged": (lambda: frame(zoomed(4, 3), scene=SCENE[24:, 48:]), "neighbours correlate"),
    "repeated": (lambda: frame(zoomed(2.5, 0)), "repeating pixels"),
    "inverted": (lambda: frame(lambda image: 4095 - 20 * image), "curve"),
    "speckle": (speckle, "curve"),
    "vignetted": (vignetted, "over the field"),
    "bleached": (bleached, "from plane to plane"),
    "registered": (registered, "from plane to plane"),
    "Bayer": (bayer, "Bayer"),
}


@pytest.mark.parametrize("case", CASES)
def test_blind_call_is_about_as_good_as_the_best_sigma_and_says_why(case):
    build, words = CASES[case]
    noisy, truth = build()
    sigmas = rms(noisy - truth) * np.array([0.8, 1, 1.3, 1.7, 2.3, 3.2, 4.5])
    best = min(rms(denoise_bm3d(1.0 * noisy, sigma) - truth) for sigma in sigmas)
    assert 20 * np.log10(rms(denoise_bm3d(noisy) - truth) / best) < 1
    assert words in repr(estimate_noise(noisy))


@pytest.mark.parametrize("case", CASES)
def test_every_method_and_every_way_gives_the_same_bits(denoise, case):
    noisy, truth = CASES[case][0]()
    model = estimate_noise(noisy)
    noisy, truth = noisy[..., :100, :130], truth[..., :100, :130]
    expected = denoise(noisy, model, workers=1)
    assert rms(expected - truth) < 0.8 * rms(noisy - truth)
    assert_array_equal(denoise(noisy, model, workers=3, out=np.empty_like(expected)), expected)
    assert_array_equal(denoise(da.from_array(noisy, 50), model), expected)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 9), (25, 31)])
def test_any_model_serves_a_tiny_image_and_one_with_nothing_in_it(case, shape):
    noisy = 1.0 * CASES[case][0]()[0]
    model, tiny = estimate_noise(noisy), noisy[..., : shape[0], : shape[1]]
    result, slack = denoise_bm3d(tiny, model), max(model.sigma)
    assert tiny.min() - slack <= result.min() <= result.max() <= tiny.max() + slack
    blank = np.full(shape, noisy.mean())
    assert_allclose(denoise_bm3d(blank, model), blank, atol=0.02 * max(model.sigma))
    assert np.isnan(denoise_bm3d(blank * np.nan, model)).all()


def test_grain_far_wider_than_a_block_stays_in_doubt_and_goes_on_request(denoise):
    noisy, truth = frame(zoomed(9, 3), scene=SCENE[40:, 90:])
    with pytest.warns(UserWarning, match="unsure"):
        assert rms(denoise(noisy) - noisy) < 0.1 * rms(noisy - truth)
    model = estimate_noise(noisy, assume="correlated")
    result = denoise(noisy, model)
    assert rms(result - truth) < 0.5 * rms(noisy - truth)
    assert_array_equal(denoise(da.from_array(noisy, 50), model), result)


@pytest.mark.parametrize("case", ["inverted", "speckle"])
def test_a_curve_keeps_the_mean_of_dim_and_bright_regions(case):
    noisy, truth = CASES[case][0]()
    result = denoise_bm3d(noisy)
    for region in (truth < np.quantile(truth, 0.3), truth > np.quantile(truth, 0.7)):
        inner = ndimage.binary_erosion(region, iterations=4)  # a blurred edge biases its sides
        assert abs(np.mean((result - noisy)[inner])) < 0.05 * rms((noisy - truth)[inner])


def test_jpeg_noise_is_found_wherever_a_crop_puts_its_grid():
    noisy, truth = jpeg()
    sigmas = [estimate_noise(noisy[crop:, crop:]).sigma[0] for crop in range(8)]
    assert_allclose(sigmas, rms(noisy - truth), rtol=0.1)


@pytest.mark.parametrize(
    ("blur", "share"), [(0, 0.01), (0, 0.1), (0, 0.3), (0.8, 0.01), (0.8, 0.1)]
)
def test_scattered_missing_pixels_do_not_spoil_the_estimate(share, blur):
    image = 255 * SCENE + blurred_noise(SCENE.shape, blur)
    image[np.random.default_rng(1).random(image.shape) < share] = np.nan
    assert estimate_noise(image).sigma[0] == pytest.approx(SIGMA, rel=0.08)


def test_differences_between_planes_tell_texture_that_looks_like_noise():
    texture = blurred_noise((200, 200), 1.5, 30, seed=1)
    grain = blurred_noise((12, 200, 200), (0, 1, 1), 10)
    assert estimate_noise(add_noise(np.stack([texture] * 4), 3)).sigma[0] == pytest.approx(3, 0.2)
    assert estimate_noise(texture + grain).sigma[0] == pytest.approx(10, rel=0.2)


def test_noise_that_planes_share_is_not_taken_for_texture():
    noise = ndimage.zoom(add_noise(np.zeros((3, 200, 200))), (4, 1, 1), order=1)
    assert estimate_noise(255 * SCENE[:200, :200] + noise).sigma[0] > 0.8 * noise.std()


@pytest.mark.parametrize("case", ["bleached", "registered"])
@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("plane", range(4))
def test_a_plane_with_nothing_to_measure_does_not_spoil_an_uneven_stack(case, filler, plane):
    noisy, truth = CASES[case][0]()
    others = np.arange(4) != plane
    noisy[plane] = filler
    assert rms((denoise_bm3d(noisy) - truth)[others]) < 0.5 * rms((noisy - truth)[others])
