"""Threads, processes and other libraries."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from processes import run_python
from samples import SIGMA, add_noise, noisy_crop, rms
from skimage import restoration

from napari_bm3d import denoise_bm3d

CLEAN, NOISY = noisy_crop(200, 280)


@pytest.mark.parametrize(
    "image", [NOISY, add_noise(np.zeros((30, 24, 24)))], ids=["plane", "stack"]
)
def test_any_number_of_workers_gives_the_same_bits(denoise, image):
    expected = denoise(image, SIGMA, workers=1)
    for workers in (2, 7):
        assert_array_equal(denoise(image, SIGMA, workers=workers), expected)


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_impossible_workers_are_refused(denoise, workers):
    with pytest.raises(ValueError, match="workers"):
        denoise(NOISY, SIGMA, workers=workers)


def test_several_threads_may_call_at_once(denoise):
    images = [NOISY, NOISY[::-1], NOISY.T, NOISY[:90]]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda image: denoise(image, SIGMA), images))
    for image, result in zip(images, results, strict=True):
        assert_array_equal(result, denoise(image, SIGMA))


@pytest.mark.skipif(sys.platform != "linux", reason="forking is only safe on Linux")
def test_fork_after_a_first_call():
    run_python("""
        import multiprocessing
        from napari_bm3d import denoise_bm3d
        from samples import noisy_crop
        _, noisy = noisy_crop(200, 200)
        expected = denoise_bm3d(noisy, 20)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert all((r == expected).all() for r in pool.starmap(denoise_bm3d, [(noisy, 20)] * 3))
    """)


def test_affinity_of_one_core_means_one_thread(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    before, seen = set(threading.enumerate()), set()
    denoise_bm3d(NOISY, SIGMA, progress=lambda *_: seen.update(threading.enumerate()))
    assert seen <= before


def test_functions_need_no_napari_qt_or_dask():
    run_python("""
        import sys
        sys.modules.update(dict.fromkeys(["napari", "magicgui", "qtpy", "dask", "zarr"]))
        from numba.core import event
        with event.install_recorder("numba:compile") as compiles:
            import napari_bm3d
        assert not compiles.buffer
        from samples import noisy_crop
        napari_bm3d.denoise_bm3d(noisy_crop()[1])
    """)


@pytest.mark.filterwarnings("ignore:.*dask.*")
def test_scikit_image_can_drive_our_functions(denoise):
    clean, noisy = CLEAN[:48, :48] / 255, NOISY[:48, :48] / 255
    sigma = {"sigma": SIGMA / 255}
    calibrated = restoration.calibrate_denoiser(noisy, denoise, {"sigma": [0.005, SIGMA / 255]})
    assert calibrated.keywords["denoiser_kwargs"] == sigma
    invariant = restoration.denoise_invariant(noisy, denoise, denoiser_kwargs=sigma)
    assert rms(invariant - clean) < 0.8 * sigma["sigma"]
    spun = restoration.cycle_spin(noisy, denoise, 1, func_kw=sigma)
    assert rms(spun - clean) < 0.5 * sigma["sigma"]
