"""PSFs and images as people have them give about the result of sound ones."""

import logging

import numpy as np
import pytest
from blurred import GAIN, OFFSET, bead_stack, gaussian, recorded
from numpy.testing import assert_allclose, assert_array_equal
from samples import photon_noise, rms
from scipy import ndimage, signal

from napari_bm3d import NoiseModel, deconvolve, model_psf
from napari_bm3d._psf import checked_psfs, trimmed

PSF = gaussian(1.6, 1.6, sides=(31, 31))
TRUTH, IMAGE = recorded((112, 112), PSF, 1000)
Y, X = np.indices(IMAGE.shape)
NOISE = np.random.default_rng(0).normal(0, PSF.max() / 200, PSF.shape)
BEAD = bead_stack(PSF, [(21.4, 18.7)], (41, 41), 2e5)
GLOW = 700 * gaussian(14, 14, sides=(41, 41)) / gaussian(14, 14, sides=(41, 41)).max()


@pytest.fixture(scope="module")
def sound_error():
    return rms(deconvolve(IMAGE, PSF) - TRUTH)


@pytest.mark.parametrize(
    "psf",
    [
        PSF + NOISE,
        (PSF + NOISE).clip(0),
        PSF + PSF.max() / 50,
        np.roll(PSF, 1, 0),
        np.pad(PSF, [(6, 0), (0, 3)]),
        np.fft.ifftshift(PSF),
        BEAD,
        BEAD + GLOW,
        np.pad(BEAD, [(9, 3), (2, 8)]),
        bead_stack(PSF, [(20.3, 20), (60, 25.5), (40, 70)], (90, 90)),
    ],
    ids=[
        "noisy",
        "clipped",
        "offset",
        "shifted",
        "padded",
        "corner",
        "bead",
        "glow",
        "zero-filled",
        "beads",
    ],
)
def test_a_faulty_psf_is_cleaned(psf, sound_error):
    assert rms(deconvolve(IMAGE, psf) - TRUTH) < 1.3 * sound_error


@pytest.mark.filterwarnings("ignore:.*undersampled")
@pytest.mark.parametrize(
    "psf",
    [
        model_psf((0.3, 0.12, 0.12), na=1.4, wavelength=0.52),
        model_psf((0.2, 0.1, 0.1), na=1.3, wavelength=0.52, sample_index=1.33, depth=20),
        1 / (1 + np.add.outer(*[np.arange(-7, 8) ** 2] * 2)),
        np.ones((9, 9)),
        np.pad(np.ones((1, 8)), [(7, 7), (7, 0)]),
        ndimage.gaussian_filter(np.pad(np.ones((1, 12)), [(15, 15), (15, 4)]), 1),
        np.pad(np.tri(6) - np.pad(np.tri(4), [(1, 1), (1, 1)]), [(5, 0), (5, 0)]),
    ],
    ids=["widefield", "aberrated", "long-tailed", "box", "motion", "blurred-motion", "shake"],
)
def test_an_exact_or_lopsided_psf_stays(psf):
    assert_allclose(checked_psfs(psf)[0], trimmed(psf), atol=1e-12)


def test_a_psf_that_is_too_wide_is_narrowed_with_a_warning():
    with pytest.warns(UserWarning, match="too wide.*(73|81|90)% of its width"):
        result = deconvolve(IMAGE, gaussian(2, 2))
    assert rms(result - TRUTH) < 0.5 * rms(IMAGE - TRUTH)


def test_an_image_that_no_such_blur_explains_is_only_denoised():
    sharp = 100 + 5000 * ndimage.gaussian_filter(np.random.default_rng(0).random(IMAGE.shape), 0.6)
    image = photon_noise(sharp * (Y // 16 % 2 + 0.2), GAIN, OFFSET)
    with pytest.warns(UserWarning, match="only denoised"):
        result = deconvolve(image, gaussian(3, 3), NoiseModel.from_camera(GAIN, OFFSET))
    assert rms(result - image) < 0.1 * image.std()


def test_a_run_that_ends_at_the_limit_says_so():
    psf = model_psf((0.3, 0.1, 0.1), na=1.4, wavelength=0.52)
    psf = psf[
        tuple(
            slice(side // 2 - n, side // 2 + n + 1)
            for side, n in zip(psf.shape, (7, 15, 15), strict=True)
        )
    ]
    with pytest.warns(UserWarning, match="limit of 70 iterations.*iterations=140"):
        deconvolve(recorded((14, 40, 40), psf, 2e4)[1], psf)


def test_hot_pixels_are_not_sharpened(sound_error):
    spikes = 5000 * (np.random.default_rng(1).random(IMAGE.shape) < 0.002)
    assert rms(deconvolve(IMAGE + spikes, PSF) - TRUTH) < 1.3 * sound_error


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_stripes_are_not_sharpened():
    striped = IMAGE + np.random.default_rng(1).normal(0, 15, (len(IMAGE), 1))
    empty = np.where(TRUTH < 110, deconvolve(striped, PSF), np.nan)
    assert np.std(np.nanmedian(empty, axis=1)) < 8


def test_padding_and_its_faded_border_stay_and_harm_nothing():
    inside = (X - 0.2 * Y - 5.4).clip(0, 1)
    padded, masked = inside * IMAGE, np.where(inside < 1, np.nan, IMAGE)
    result, expected = deconvolve(padded, PSF), deconvolve(masked, PSF)
    assert_allclose(result[inside < 1], padded[inside < 1], rtol=1e-6)
    assert rms((result - TRUTH)[inside == 1]) < 1.5 * rms((expected - TRUTH)[inside == 1])


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_clipped_zeros_are_upper_bounds():
    image, truth = ((each - 250.0).clip(0) for each in (IMAGE, TRUTH))
    result = deconvolve(image, PSF)
    assert result.min() > -1
    assert rms(result - truth) < 0.5 * rms(image - truth)


def test_a_cell_on_a_clipped_ground_gets_no_grain():
    cell = ndimage.gaussian_filter(40.0 * (np.hypot(Y - 56, X - 56) < 35), 2)
    image = (photon_noise(ndimage.convolve(cell, PSF) + 5, 1, 0, 2) - 25).clip(0)
    assert np.std(deconvolve(image, PSF)[40:72, 40:72]) < 0.5 * np.std(image[40:72, 40:72])


@pytest.mark.parametrize("mark", [np.s_[30:32, 50:52], (np.arange(30, 42), np.arange(50, 62))])
def test_clusters_and_cosmic_rays_are_not_sharpened(mark, sound_error):
    image, elsewhere = IMAGE.astype(float), np.ones(IMAGE.shape, bool)
    image[mark] += 30_000
    elsewhere[mark] = False
    result = deconvolve(image, PSF)
    assert result.max() <= image.max()
    assert rms((result - TRUTH)[elsewhere]) < 1.3 * sound_error


@pytest.mark.filterwarnings("ignore:.*PSF is too wide")
@pytest.mark.parametrize("seed", range(3))
def test_dense_nuclei_survive_a_psf_that_is_a_fifth_too_wide(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(128, 128)), 7)
    truth = 5 + ndimage.gaussian_filter(100.0 * (field > 0.01), 0.7)
    image = photon_noise(ndimage.gaussian_filter(truth, 2), 1, 0, 2, seed)
    assert rms(deconvolve(image, gaussian(2.4, 2.4)) - truth) < 0.9 * rms(image - truth)


@pytest.mark.filterwarnings("ignore:Next to no noise")
def test_an_image_without_noise_is_sharpened():
    blurred = ndimage.convolve(TRUTH, PSF)
    assert rms(deconvolve(blurred, PSF) - TRUTH) < 0.5 * rms(blurred - TRUTH)


def test_points_on_a_glow_get_no_dark_rings():
    glow, points = 50 + 400 * np.sin(X / 35) ** 2 * np.cos(Y / 45) ** 2, np.zeros(IMAGE.shape)
    points[20::36, 20::36] = 2e5
    sharp = glow + ndimage.gaussian_filter(points, 0.8)
    result = (
        deconvolve(photon_noise(ndimage.convolve(sharp, PSF), GAIN, OFFSET), PSF) - OFFSET
    ) / 2
    distances = ndimage.distance_transform_edt(points == 0).round()
    rings = [result[distances == r].mean() / glow[distances == r].mean() for r in range(4, 10)]
    assert min(rings) > 0.8  # a level background gives 0.45


def test_faint_and_bright_spots_are_gathered_alike():
    psf, points = gaussian(1.8, 1.5, 1.5), np.zeros((2, 16, 72, 72))
    points[:, 8, 12::24, 12::24] = np.array([2000, 400])[:, None, None] / psf.max()
    rates = signal.fftconvolve(points, psf[None], "same").clip(0) + 300
    result = deconvolve(photon_noise(rates, 1, 0), psf, channel_axis=0) - 300
    bright, faint = ndimage.uniform_filter(result, (1, 3, 3, 3))[:, 8, 12::24, 12::24].mean((1, 2))
    assert bright / faint == pytest.approx(5, rel=0.2)


def test_a_given_count_is_used_for_each_channel(caplog):
    with caplog.at_level(logging.INFO, "napari_bm3d.deconvolve"):
        both = deconvolve([IMAGE, IMAGE], PSF, channel_axis=0, iterations=[3, 25])
    assert [message.split(": ")[1][:13] for message in caplog.messages] == [
        "3 iterations ",
        "25 iterations",
    ]
    assert_array_equal(both[0], deconvolve(IMAGE, PSF, iterations=3))
    assert both[1].max() > 1.2 * both[0].max()
