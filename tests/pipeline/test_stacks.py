"""The arguments of `denoise_stack`, and its sections in memory, through `out=` and through dask."""

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from processes import run_python
from samples import SIGMA, add_noise, drifting, rms
from sections import stack_in_small_sections

from napari_bm3d import denoise_bm3d, denoise_stack, estimate_noise

CLEAN = drifting(10, 48, 56, speed=0)
MOVIE = add_noise(CLEAN)


@pytest.mark.parametrize("image", [MOVIE[0], MOVIE[:1], MOVIE[:0]])
def test_a_single_plane_gives_the_result_of_denoise_bm3d(image):
    assert_array_equal(denoise_stack(image, SIGMA, scene="still"), denoise_bm3d(image, SIGMA))


@pytest.mark.parametrize("scene", ["auto", "still", "changing"])
@pytest.mark.parametrize("planes", [2, 3])
def test_short_stacks_gain(scene, planes):
    results = denoise_stack(MOVIE[:planes], SIGMA, scene=scene), denoise_bm3d(MOVIE[:planes], SIGMA)
    assert rms(results[0] - CLEAN[0]) < 0.95 * rms(results[1] - CLEAN[0])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"axis": -1}, ValueError, "within the planes.*Give 0 or 1"),
        ({"axis": 4}, ValueError, "out of range"),
        ({"axis": 1, "channel_axis": 1}, ValueError, "is the channel axis.*Give 0"),
        ({"axis": "z"}, TypeError, "number of an axis"),
        ({"axis": True}, TypeError, "number of an axis"),
        ({"scene": "moving"}, ValueError, "'still', 'changing'"),
        ({"scene": None}, ValueError, "'still', 'changing'"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        denoise_stack(np.zeros((3, 2, 16, 16)), 1, **options)


def test_other_stack_axes_stay_independent():
    both = np.stack([MOVIE, MOVIE[::-1] * 2], axis=1)
    alone = denoise_stack(MOVIE, SIGMA, scene="still")
    assert_array_equal(denoise_stack(both, SIGMA, axis=0, scene="still")[:, 0], alone)
    assert_array_equal(denoise_stack(both.swapaxes(0, 1), SIGMA, scene="still")[0], alone)
    assert_array_equal(denoise_stack(MOVIE[:, None], SIGMA, scene="still")[:, 0], alone)


def test_blind_is_the_estimate_for_any_workers_and_leaves_the_input():
    before = MOVIE.copy()
    assert_array_equal(
        denoise_stack(MOVIE, workers=1), denoise_stack(MOVIE, estimate_noise(MOVIE), workers=3)
    )
    assert_array_equal(MOVIE, before)


def test_integers_and_their_scaling():
    image = MOVIE.clip(0, 255).astype(np.uint8)
    image[3] = 51
    result = denoise_stack(image, SIGMA)
    assert result.dtype == np.float32
    assert_allclose(denoise_stack(image, SIGMA, preserve_range=False), result / 255, rtol=1e-6)


@pytest.mark.parametrize("scene", ["still", "changing"])
def test_missing_pixels_and_blank_planes_stay_and_do_not_spread(scene):
    image = add_noise(drifting(24, 48, 56, speed=0))
    image[2], image[12], image[11, 5, 5], image[13, 20:30, 9] = 0, np.nan, np.inf, np.nan
    masked = np.ma.masked_array(image, np.random.default_rng(0).random(image.shape) < 0.01)
    masked.data[masked.mask] = 1e6
    result = stack_in_small_sections(masked, SIGMA, scene=scene)
    kept = masked.mask | ~np.isfinite(image) | (image == 0)
    assert_array_equal(result.data[kept], masked.data[kept])
    assert_array_equal(result.mask, masked.mask)
    assert rms((result.data - CLEAN[0])[~kept]) < 0.35 * SIGMA
    lazy = stack_in_small_sections(
        da.from_array(masked, 20, asarray=False), SIGMA, scene=scene
    ).compute()
    assert_array_equal(lazy.data, result.data)
    assert_array_equal(lazy.mask, result.mask)


def test_progress_rises_to_the_total_and_can_cancel():
    seen = []
    denoise_stack(MOVIE, SIGMA, progress=lambda *both: seen.append(both))
    done = [each for each, _ in seen]
    assert done == sorted(done)
    assert done[-1] == MOVIE.size
    assert done[-2] > 0.9 * MOVIE.size

    def cancel(done, _):
        if done:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        denoise_stack(MOVIE, SIGMA, progress=cancel)


def test_sections_leave_no_seam():
    clean = drifting(30, 40, 170, speed=0)
    errors = np.square(stack_in_small_sections(add_noise(clean), SIGMA, scene="still") - clean)
    assert errors.mean(axis=(1, 2)).max() < 1.5 * errors.mean()
    assert errors[..., 86:94].mean() < 1.5 * errors[..., [*range(78, 86), *range(94, 102)]].mean()


@pytest.mark.parametrize("channel_axis", [1, 3])
def test_out_and_dask_give_the_same_bits(channel_axis):
    clean = np.stack([drifting(20, 24, 130, speed) for speed in (0, 1)], channel_axis)
    image = add_noise(clean).astype(np.float32)
    expected = stack_in_small_sections(image, None, channel_axis)
    out = zarr.zeros(image.shape, chunks=(3, 9, 9, 50), dtype="f4")
    stack_in_small_sections(zarr.array(image), None, channel_axis, out=out)
    assert_array_equal(out[...], expected)
    source = da.from_array(image, (7, 10, 11, 60))
    lazy = stack_in_small_sections(source, None, channel_axis)
    assert lazy.chunks == source.chunks
    assert_array_equal(lazy, expected)


def test_a_cluster_gives_the_same_bits():
    run_python(
        """
        import numpy as np, dask.array as da
        from distributed import Client, LocalCluster
        from napari_bm3d import denoise_stack
        from samples import add_noise, drifting
        movie = add_noise(drifting(70, 32, 32, speed=0))
        expected = denoise_stack(movie)
        options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with LocalCluster(**options) as cluster, Client(cluster):
            np.testing.assert_array_equal(denoise_stack(da.from_array(movie, 16)), expected)
        """
    )
