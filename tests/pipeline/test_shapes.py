"""Memory layouts, sizes, stacks and channels."""

import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, noisy_crop, psnr, rms
from sections import in_small_sections

from napari_bm3d import denoise_bm3d

CLEAN, NOISY = noisy_crop()
CLEAN_RGB, NOISY_RGB = noisy_crop(rgb=True)


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


LAYOUTS = {
    "big-endian": lambda image: image.astype(">f8"),
    "float16": lambda image: image.astype(np.float16),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda image: image.repeat(2, axis=1)[:, ::2],
    "flipped": lambda image: image[::-1].copy()[::-1],
    "lists": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_changes_nothing_and_compiles_nothing(denoise, layout):
    plain = NOISY.round()
    expected, image = denoise(plain, SIGMA), LAYOUTS[layout](plain)
    with event.install_recorder("numba:compile") as compiles:
        assert_allclose(denoise(image, SIGMA), expected, atol=1e-4)
    assert not compiles.buffer
    assert_array_equal(image, NOISY.round())


@pytest.mark.parametrize("shape", [(1, 1), (1, 200), (200, 1), (7, 7), (8, 8), (9, 300)])
def test_tiny_images(denoise, shape):
    result = denoise(add_noise(np.full(shape, 100.0)), SIGMA)
    assert result.shape == shape
    assert rms(result - 100) < SIGMA


@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [((), None), ((9,), None), ((9, 3), -1), ((9, 9, 3), 3), ((9, 9), -3)],
)
def test_too_few_axes_are_refused(denoise, shape, channel_axis):
    with pytest.raises(ValueError, match="shape"):
        denoise(np.zeros(shape), 1, channel_axis)


@pytest.mark.parametrize("sigma", [None, 1])
@pytest.mark.parametrize("shape", [(0, 64, 64), (5, 0)])
def test_empty_input_gives_an_empty_result(denoise, shape, sigma):
    assert denoise(np.zeros(shape), sigma).shape == shape


def test_last_rows_and_columns_of_odd_sizes_are_denoised(denoise):
    errors = denoise(add_noise(np.zeros((12, 101, 67))), SIGMA)
    first = max(rms(errors[:, :2]), rms(errors[:, :, :2]))
    assert max(rms(errors[:, -2:]), rms(errors[:, :, -2:])) < min(1.4 * first, 0.3 * SIGMA)


def test_axes_of_length_one_change_nothing(denoise):
    expected = denoise(NOISY, SIGMA)
    assert_array_equal(denoise(NOISY[None], SIGMA)[0], expected)
    assert_array_equal(denoise(NOISY[..., None], SIGMA, -1)[..., 0], expected)


@pytest.mark.parametrize("channels", [3, 4])
def test_forgotten_channel_axis_warns(denoise, channels):
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        denoise(add_noise(np.zeros((5, 16, channels))), SIGMA)


@pytest.mark.parametrize("axis", [0, 1, 2, -2])
def test_channels_may_be_on_any_axis(denoise, axis):
    stack = np.stack([NOISY_RGB, NOISY_RGB[::-1]])
    result = denoise(np.moveaxis(stack, -1, axis), SIGMA, axis)
    assert_array_equal(np.moveaxis(result, axis, -1), denoise(stack, SIGMA, -1))


def test_stack_is_denoised_plane_by_plane():
    stack = add_noise(np.broadcast_to(CLEAN, (3, 4, *CLEAN.shape)))
    expected = [[denoise_bm3d(plane, SIGMA) for plane in planes] for planes in stack]
    assert_array_equal(denoise_bm3d(stack, SIGMA), expected)


def test_colour_transform_beats_independent_channels(denoise):
    apart = denoise(NOISY_RGB, SIGMA, -1, color_space="independent")
    assert_array_equal(apart[..., 1], denoise(NOISY_RGB[..., 1], SIGMA))
    assert psnr(CLEAN_RGB, denoise(NOISY_RGB, SIGMA, -1)) > psnr(CLEAN_RGB, apart) + 0.5


def test_colour_transform_needs_three_channels(denoise):
    with pytest.raises(ValueError, match="needs 3 channels"):
        denoise(NOISY_RGB[..., :2], SIGMA, -1, color_space="opponent")


def test_blank_channel_stays_blank(denoise):
    result = denoise(NOISY_RGB * [1, 0, 1], None, -1)
    assert not result[..., 1].any()
    assert rms((result - CLEAN_RGB)[..., ::2]) < 0.5 * SIGMA


def test_far_end_of_a_long_strip_is_as_good_as_the_near_end(denoise):
    clean = np.tile(CLEAN[:, :50], 400) + 3000
    errors = denoise(add_noise(clean).astype(np.float32), SIGMA) - clean
    assert rms(errors[:, -2000:]) == pytest.approx(rms(errors[:, :2000]), rel=0.05)


def test_tiles_leave_no_seams(denoise, two_stages):
    errors = denoise(add_noise(np.zeros((4, 300, 300))), SIGMA)
    for profile in (errors.std(axis=(0, 1)), errors.std(axis=(0, 2))):
        assert profile[10:-10].max() < 1.6 * np.median(profile)


def test_sections_leave_no_seams():
    _, noisy = noisy_crop(301, 290)
    whole = denoise_bm3d(noisy, SIGMA)
    difference = in_small_sections(denoise_bm3d)(noisy, SIGMA) - whole
    assert 0 < rms(difference) < 0.003 * SIGMA
    assert max(map(rms, [*difference, *difference.T])) < 0.01 * SIGMA


@pytest.mark.parametrize("shape", [(160, 160, 6), (128, 128, 10, 1)])
def test_a_volume_with_z_last_is_told_to_put_y_and_x_there(denoise, shape):
    with pytest.raises(ValueError, match="Put y and x last"):
        denoise(np.random.default_rng(0).normal(size=shape))
