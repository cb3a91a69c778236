"""`assess` against what is known of simple filters, and against the truth."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, blurred_noise, noisy_crop, photon_noise, rms
from scipy import ndimage

from napari_bm3d import NoiseModel, assess, denoise_bm3d, denoise_stack, estimate_noise

CLEAN, NOISY = noisy_crop(200, 200)
FRAME = photon_noise(CLEAN / 4 + 3, 2, 100, 1.5)
CAMERA = NoiseModel.from_camera(2, 100, 3)


def with_spots(flux, side=384):
    """Return a frame with spots on 20 photons, and weights that find 1 in its truth."""
    rng, spots = np.random.default_rng(2), np.zeros((side, side))
    down, across = np.mgrid[12:side:24, 12:side:24]
    spots[down + rng.integers(-2, 3, down.shape), across + rng.integers(-2, 3, down.shape)] = flux
    circles = ndimage.distance_transform_edt(spots == 0) < 3.9
    weights = circles - circles.mean() / (1 - circles.mean()) * ~circles
    spots = ndimage.gaussian_filter(spots, 1.3)
    return photon_noise(spots + 20, 2, 100, 1.5), weights / np.sum(2 * spots * weights)


@pytest.mark.parametrize("share", [0.25, 1])
def test_a_filter_that_keeps_a_known_share(share):
    report = assess(NOISY, SIGMA, function=lambda image, *_: share * image + (1 - share) * CLEAN)
    assert report.noise_left[0] == pytest.approx(share**0.5)
    light, kept = np.array(report.spots[0]).T
    assert (np.diff(light) > 0).all()
    assert_allclose(kept, share)
    assert report.residual[0] == pytest.approx(1 - share, abs=0.02)


def test_the_noise_that_is_left_tells_the_true_gain():
    gain = rms(denoise_bm3d(NOISY) - CLEAN) / SIGMA
    assert assess(NOISY).noise_left[0] == pytest.approx(gain, rel=0.25)


@pytest.mark.parametrize("flux", [60, 180, 500])
@pytest.mark.parametrize("conserve", [None, 8])
def test_spots_keep_what_real_ones_keep(flux, conserve):
    frame, weights = with_spots(flux)
    kept = np.sum(denoise_bm3d(frame, CAMERA, conserve=conserve) * weights) / np.sum(
        frame * weights
    )
    light, said = np.array(assess(frame, CAMERA, conserve=conserve).spots[0]).T
    assert np.interp(np.log(2 * flux), np.log(light), said) == pytest.approx(kept, abs=0.15)


def test_faint_spots_are_a_concern_until_they_are_conserved():
    frame = with_spots(100)[0]
    (concern,) = assess(frame, profile="dabov2007").concerns
    assert "conserve=8" in concern
    assert not assess(frame, profile="dabov2007", conserve=8).concerns
    assert not assess(frame).concerns  # by default they keep their light


def test_a_faint_channel_beside_a_clear_one_is_a_concern_unless_it_is_guided():
    nuclei = np.hypot(*(np.indices((384, 384)) % 32 - 15.5)) < 9
    stains = add_noise(np.stack([2.0 * nuclei, 0.12 * nuclei]), 1)
    assert not assess(stains, 1, 0).concerns
    (concern,) = assess(stains, 1, 0, color_space="independent").concerns
    assert concern.startswith("Channel 1: ")
    assert "ratios" in concern


@pytest.mark.parametrize(
    ("image", "sigma"),
    [
        (NOISY, None),
        (NOISY, SIGMA),
        (FRAME, CAMERA),
        (CLEAN + blurred_noise(CLEAN.shape, 0.8), None),
        (np.random.default_rng(0).poisson(CLEAN / 200), None),
        (np.pad(NOISY, 60), None),
        (np.where(CLEAN > 200, np.nan, NOISY), None),
    ],
)
def test_a_right_call_raises_no_concern(image, sigma):
    report = assess(image, sigma)
    assert (report.concerns, report.has_structure) == ([], (False,))
    assert 0.6 < report.residual[0] < 1.05


@pytest.mark.parametrize(
    ("image", "sigma", "words"),
    [
        (NOISY, 2.3 * SIGMA, "too strong"),
        (NOISY, 0.4 * SIGMA, "too weak"),
        (FRAME, CAMERA.scaled(2.3), "too strong"),
        (FRAME, CAMERA.scaled(0.4), "too weak"),
        (FRAME, NoiseModel.from_camera(20, 100, 3), "does not fit"),
        (FRAME, NoiseModel.from_camera(2, 1000, 3), "does not fit"),
        (CLEAN + blurred_noise(CLEAN.shape, 1.2), SIGMA, "grain is coarser"),
        (np.hypot(*np.indices((200, 200))) // 20, 1, "shows none"),
    ],
)
def test_a_wrong_call_raises_one(image, sigma, words):
    assert words in assess(image, sigma).concerns[0]


def test_a_blur_leaves_structure_in_the_residual():
    report = assess(NOISY, function=lambda image, *_: ndimage.gaussian_filter(image, 4))
    assert report.has_structure == (True,)
    assert "Part of the sample" in report.concerns[0]


@pytest.mark.parametrize(
    "build", [lambda a: np.dstack([a] * 3), lambda a: a.repeat(2, 0).repeat(2, 1)]
)
def test_copies_of_pixels_get_the_same_additions(build):
    image = build(NOISY)
    report = assess(image, None, -1 if image.ndim == 3 else None)
    assert report.noise_left[0] == pytest.approx(assess(NOISY).noise_left[0], rel=0.1)


def test_a_stack_also_gets_events_and_its_neighbours_count():
    movie = add_noise(np.broadcast_to(CLEAN[:64, :64], (2, 16, 64, 64))).swapaxes(0, 1)
    alone, along = (
        assess(movie, SIGMA, 1, function=each)
        for each in (denoise_bm3d, partial(denoise_stack, axis=0, scene="still"))
    )
    assert assess(NOISY).events is None
    assert alone.events == alone.spots
    assert max(along.noise_left) < 0.7 * min(alone.noise_left)
    light, brief = np.array(along.events[1]).T
    assert brief[1] < np.interp(light[1], *np.array(along.spots[1]).T) - 0.15
    assert brief[-1] > 0.9


def test_it_is_the_same_on_every_run_and_leaves_the_image_alone():
    image = FRAME.copy()
    first, again = assess(image, workers=1), assess(da.from_array(image, 70), estimate_noise(image))
    assert repr(first) == repr(again)
    assert first.spots == again.spots
    assert_array_equal(image, FRAME)


@pytest.mark.parametrize("function", [denoise_bm3d, partial(denoise_stack, scene="still")])
def test_it_reads_a_bounded_part_of_any_stack(function):
    class Counting:
        shape, dtype, pixels = (100_000, 30_000, 40), np.dtype(float), 0

        def __getitem__(self, key):
            shape = np.broadcast_to(0, self.shape)[key].shape
            self.pixels += np.prod(shape)
            return add_noise(np.zeros(shape), seed=self.pixels)

    assert assess(stack := Counting(), function=function).noise_left[0] < 0.3
    assert stack.pixels < 4e6


def test_an_image_without_noise_has_nothing_to_try():
    report = assess(np.zeros((64, 64)))
    assert (report.noise_left, report.spots) == ((1,), ((),))


@pytest.mark.parametrize(
    ("image", "arguments", "words"),
    [
        (NOISY, {"function": "bm3d"}, "denoiser itself"),
        (NOISY, {"spot_size": 0}, "standard deviation in pixels"),
        (NOISY, {"out": NOISY}, "no result"),
        (NOISY, {"conserv": 8}, "conserv"),
        (NOISY[:20], {}, "too small"),
        (NOISY[:0], {}, "empty"),
    ],
)
def test_bad_arguments_are_refused(image, arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        assess(image, **arguments)
