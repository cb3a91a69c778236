"""Hot pixels and stripes: mended when asked for, named when seen, and nothing else touched."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import add_noise, photon_noise, rms
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from sections import SEAM, in_small_sections
from skimage import data

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

CLEAN = gaussian_filter(1.0 * data.camera()[:256, 128:384], 1)
SOUND = add_noise(CLEAN, 10)


def with_spikes(image, share=0.005, sizes=(150, 2000)):
    random = np.random.default_rng(1)
    return image + (random.random(image.shape) < share) * random.uniform(*sizes, image.shape)


def offsets(size=6.0, length=256):
    return np.random.default_rng(2).normal(0, size, length)


FAULTS = {
    "hot": (with_spikes(SOUND), {"hot_pixels": True}),
    "dead": (with_spikes(SOUND, sizes=(-300, -150)), {"hot_pixels": True}),
    "rows": (SOUND + offsets()[:, None], {"stripes": "rows"}),
    "columns": (SOUND + offsets(), {"stripes": "columns"}),
    "both": (SOUND + offsets(4) + offsets(4)[::-1, None], {"stripes": "both"}),
}


def mended(image, denoise=denoise_bm3d, **faults):
    return denoise(image, estimate_noise(image, **faults))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_stays_until_its_option_is_given(fault):
    image, option = FAULTS[fault]
    ((name, value),) = option.items()
    assert f"{name}={value!r}" in repr(estimate_noise(image))
    model = estimate_noise(image, **option)
    assert "seems" not in repr(model)
    assert model.sigma[0] == pytest.approx(estimate_noise(SOUND).sigma[0], rel=0.03)
    sound, before = rms(denoise_bm3d(SOUND) - CLEAN), image.copy()
    assert rms(denoise_bm3d(image) - CLEAN) > 1.6 * sound
    assert rms(denoise_bm3d(image, model) - CLEAN) < (1.02 if fault == "hot" else 1.3) * sound
    assert_array_equal(image, before)


def test_a_sound_image_is_neither_suspected_nor_changed():
    assert not estimate_noise(SOUND).suspected
    assert rms(mended(SOUND, hot_pixels=True, stripes="both") - denoise_bm3d(SOUND)) < 0.1


@pytest.mark.parametrize("scene", [np.zeros((384, 384)), data.moon()[:384, :384] / 6])
def test_hot_pixels_on_an_even_field_are_not_taken_for_photons(scene):
    image = with_spikes(photon_noise(scene + 2, 1, 100, 2), 0.01, (40, 400))
    assert rms(mended(image, hot_pixels=True) - scene - 102) < 1
    assert "hot_pixels" in estimate_noise(image).suspected


def test_very_many_single_pixels_get_a_warning():
    image = with_spikes(photon_noise(CLEAN + 20, 1, 100, 2), 0.03, (1000, 4000))
    with pytest.warns(UserWarning, match="single pixels|unsure") as caught:
        estimate_noise(image)
    assert "Very many single pixels" in str(caught[0].message)


@pytest.mark.parametrize("read_noise", [0, 0.3])
@pytest.mark.parametrize("sizes", [(14, 20), (50, 60), (150, 2000)])
def test_lone_photons_are_told_from_hot_pixels(sizes, read_noise):
    sound = photon_noise(CLEAN / 1000, 1, 0, read_noise)
    result = mended(with_spikes(sound, 0.002, sizes), hot_pixels=True)
    assert result.mean() == pytest.approx(sound.mean(), rel=0.01)


@pytest.mark.parametrize("pattern", [None, "bayer"])
@pytest.mark.parametrize("peak", [30, 300, 30000])
def test_spots_of_one_pixel_keep_their_flux(peak, pattern):
    points = np.zeros((128, 128))
    points[15::25, 15::25] = 2 * np.pi * peak
    image = with_spikes(photon_noise(gaussian_filter(points, 1) + 10, 1, 0), 0.001)
    result = denoise_bm3d(image, NoiseModel(gain=1, pattern=pattern, hot_pixels=True))
    assert (result - 10).sum() == pytest.approx(points.sum(), rel=0.02 + 2 / peak)


def test_a_thin_line_is_no_row_of_hot_pixels_even_at_its_ends():
    image = add_noise(np.zeros((64, 64)), 1)
    image[20, 10:50] = image[30:, -1] = image[range(30, 50), range(5, 25)] = 100
    assert_array_equal(
        denoise_bm3d(image, NoiseModel(variance=1, hot_pixels=True)), denoise_bm3d(image, 1)
    )


def test_stripes_that_vary_along_the_line_are_removed():
    waves = gaussian_filter1d(add_noise(np.zeros(CLEAN.shape), seed=3), 50, mode="wrap")
    image = SOUND + 8 * waves / waves.std()
    assert rms(mended(image, stripes="rows") - CLEAN) < 0.65 * rms(denoise_bm3d(image) - CLEAN)


def test_one_bad_line_is_removed_whichever_way_it_errs():
    image = SOUND.copy()
    image[100] += 40
    image[180] += 120 * np.cos(np.arange(256) / 40)
    errors = mended(image, stripes="rows") - CLEAN
    assert max(rms(errors[100]), rms(errors[180])) < 6


def test_edges_and_bands_along_the_stripes_stay():
    clean = np.repeat([0.0, 80, 20, 120, 20], [70, 60, 50, 12, 64])[:, None] * np.ones(256)
    result = mended(add_noise(clean, 10) + offsets(4)[:, None], stripes="rows")
    assert abs((result - clean).mean(axis=1)).max() < abs(offsets(4)).max()
    assert np.diff(result.mean(axis=1))[[69, 129, 179, 191]] == pytest.approx(
        [80, -60, 100, -100], rel=0.15
    )


BOTH = with_spikes(FAULTS["rows"][0])
MODEL = NoiseModel(variance=100, hot_pixels=True, stripes="both")


def test_any_workers_out_and_dask_give_the_same_bits(denoise):
    denoise = in_small_sections(denoise)
    image = BOTH[:200, :150]
    expected = denoise(image, MODEL, workers=1)
    assert rms(expected - CLEAN[:200, :150]) < 4
    assert_array_equal(denoise(image, MODEL, workers=3, out=np.empty_like(expected)), expected)
    assert_array_equal(denoise(da.from_array(image, 70), MODEL), expected)


def test_sections_leave_no_seam():
    image = add_noise(np.zeros((200, 2700)), 10) + offsets(6, 200)[:, None]
    steps = np.diff(denoise_bm3d(image, MODEL))
    assert rms(steps[:, SEAM - 1]) < 1.5 * rms(steps)


@pytest.mark.parametrize("hide", [np.ma.masked_array, lambda a, gaps: np.where(gaps, np.nan, a)])
def test_missing_pixels_stay_and_spoil_nothing(hide):
    gaps = np.random.default_rng(5).random(CLEAN.shape) < 0.05
    gaps[40:43] = gaps[:, :20] = True
    result = np.ma.filled(denoise_bm3d(hide(BOTH, gaps), MODEL), np.nan)
    assert_array_equal(np.isnan(result), gaps)
    assert rms((result - CLEAN)[~gaps]) < 4


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (5, 5), (20, 31)])
@pytest.mark.parametrize("pattern", [None, "bayer"])
def test_a_tiny_image_is_served(shape, pattern):
    model = NoiseModel(variance=100, pattern=pattern, hot_pixels=True, stripes="both")
    image = SOUND[: shape[0], : shape[1]]
    assert rms(denoise_bm3d(image, model) - image) < 12


@pytest.mark.parametrize("make", [NoiseModel, lambda **faults: estimate_noise(SOUND, **faults)])
def test_wrong_options_are_refused(make):
    with pytest.raises(ValueError, match=r"stripes.*'rows'"):
        make(stripes="horizontal")
    with pytest.raises(TypeError, match="True or False"):
        make(hot_pixels="no")
