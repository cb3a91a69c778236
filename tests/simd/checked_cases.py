"""Seeded property tests that `test_bounds.py` runs in checked mode."""

from functools import partial
from itertools import product

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from napari_bm3d import (
    Camera,
    NoiseModel,
    Profile,
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
)
from napari_bm3d._deconvolution.blur import Blur
from napari_bm3d._deconvolution.richardson_lucy import richardson_lucy
from napari_bm3d._simd import workspace
from napari_bm3d._simd.compiling import CHECKED
from napari_bm3d._threads import thread_pool

PROFILES = [
    *["normal", "fast", "dabov2007", "dabov2007-fast"],
    Profile(transform="dct", block_size=(4, 16), step=(1, 9), group_size=(1, 2), window=(1, 63)),
]


def cubes(planes, image, noise, channel_axis, data_range):
    stack = np.stack([np.roll(image[:70], z, axis=1) for z in range(planes)])
    return denoise_stack(stack, noise, channel_axis, scene="changing")


METHODS = [
    *(partial(denoise_bm3d, profile=profile) for profile in PROFILES),
    partial(denoise_nl_bayes, variant="pca"),
    denoise_nl_bayes,
    denoise_ensemble,
    *(partial(cubes, planes) for planes in (2, 19)),
]
SIDES = st.integers(1, 20) | st.integers(1, 140)
COLOURED = np.exp(-np.indices((1, 8, 8)).sum(axis=0) / 3)


@settings(
    derandomize=True, deadline=None, database=None, max_examples=12,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
@given(
    st.tuples(SIDES, SIDES), st.sampled_from([1, 3]), st.sampled_from([10, 45, 80]), st.booleans()
)
@example((1, 1), 1, 10, False)
@example((1, 200), 3, 45, False)
@example((7, 7), 3, 80, True)
@example((8, 8), 1, 10, True)
@example((9, 300), 1, 45, False)
def check(method, shape, channels, sigma, coloured):
    # Scratch memory is not cleared between calls, so nothing may depend on what it holds.
    noise = NoiseModel(variance=sigma**2, spectrum=COLOURED if coloured else None)
    image = np.random.default_rng(0).normal(100, sigma, (*shape, channels))
    results = []
    for filler in (0, 0xFF):
        for idle in workspace._idle:
            for buffer in idle._buffers.values():
                buffer.fill(filler)
        results.append(method(image, noise, -1, data_range=255))
        assert not any(idle._kept_zero.any() for idle in workspace._idle)
    assert abs(results[0] - 100).max() < 8 * sigma
    np.testing.assert_array_equal(*results)


def check_blur():
    for shape, sides, wraps in product([(1, 1, 1), (5, 9, 40)], [(1, 1, 1), (13, 3, 5)], (0, 1)):
        with thread_pool(1, 1, False) as pool:
            blur = Blur(np.ones(sides) / np.prod(sides), shape, [wraps] * 3, pool)
            flat = np.ones(shape, np.float32)
            sharp = next(richardson_lucy(blur, flat, flat))
            np.testing.assert_allclose(sharp[blur.inside], 1, 1e-4)
    hazy = np.pad([[[1.0]]], [(8, 8), (30, 30), (30, 30)]) + 1e-5
    with thread_pool(1, 1, False) as pool:
        blur, flat = (
            Blur(hazy / hazy.sum(), (9, 34, 41), [False] * 3, pool),
            np.ones((9, 34, 41), "f4"),
        )
        np.testing.assert_allclose(next(richardson_lucy(blur, flat, flat))[blur.inside], 1, 1e-3)


def check_camera():
    for shape in ((1, 1), (2, 70), (131, 5)):
        image = np.random.default_rng(0).normal(100, 2, shape)
        evened = denoise_bm3d(image, Camera(100, 4, 1).scaled(0))
        np.testing.assert_allclose(evened, image, 1e-5)


def check_dim_bundles():
    for shape in ((1, 16, 17), (1, 75, 131), (24, 19, 33)):
        counts = np.random.default_rng(0).poisson(0.5, shape)
        assert (
            abs(denoise_bm3d(counts, NoiseModel(gain=1), workers=1).mean() - counts.mean()) < 0.02
        )


def check_all():
    assert CHECKED
    check_dim_bundles()
    check_blur()
    check_camera()
    for method in METHODS:
        check(method)
