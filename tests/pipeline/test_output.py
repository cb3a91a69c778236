"""`out` and `progress`."""

import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import SIGMA, add_noise, noisy_crop

from napari_bm3d import denoise_bm3d

_, NOISY = noisy_crop()


def test_memmap_is_filled_and_returned(denoise, tmp_path):
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", float, NOISY.shape)
    assert denoise(NOISY, SIGMA, out=out) is out
    assert_array_equal(out, denoise(NOISY, SIGMA))


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.int64, np.uint64])
def test_integer_out_is_rounded_and_saturated(dtype):
    image = np.array([[-1e30, -0.6, 0.4, 1.6, 1e30, np.nan, np.inf]], np.float32)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    out = denoise_bm3d(image, 0, out=np.empty(image.shape, dtype))
    assert out[0].tolist() == [low, max(low, -1), 0, 2, high, 0, high]


def test_out_may_overlap_the_image():
    stack = add_noise(np.zeros((3, 32, 32)))
    expected = denoise_bm3d(stack, SIGMA)
    assert_array_equal(denoise_bm3d(stack, SIGMA, out=stack[::-1], workers=1), expected)


@pytest.mark.parametrize(
    ("out", "error"),
    [
        (np.zeros((3, 3)), ValueError),
        (np.broadcast_to(0.0, NOISY.shape), ValueError),
        (np.zeros(NOISY.shape, bool), TypeError),
        (NOISY.tolist(), TypeError),
    ],
)
def test_unusable_out_is_refused(denoise, out, error):
    with pytest.raises(error, match="out "):
        denoise(NOISY, SIGMA, out=out)


def test_result_beyond_memory_is_refused(denoise):
    with pytest.raises(MemoryError, match=r"out=.*dask"):
        denoise(np.broadcast_to(np.uint8(1), (10**4, 10**5, 10**5)))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("shape", [(200, 300), (20, 32, 32)])
def test_progress_rises_to_the_total_in_the_calling_thread(denoise, shape, workers):
    calls = []
    report = lambda *call: calls.append((*call, threading.get_ident()))  # noqa: E731
    denoise(add_noise(np.zeros(shape)), SIGMA, progress=report, workers=workers)
    done, totals, threads = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert len(set(done)) > 3
    assert set(totals) == {done[-1]}
    assert set(threads) == {threading.get_ident()}


def test_progress_bar(denoise, capsys):
    denoise(NOISY, SIGMA, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("shape", [(1200, 1200), (30, 300, 300)])
def test_exception_in_progress_stops_the_work(denoise, shape, error):
    def cancel(done, total):
        if done:
            raise error

    out = np.full(shape, np.nan)
    with pytest.raises(error):
        denoise(add_noise(np.zeros(shape)), SIGMA, progress=cancel, workers=2, out=out)
    while any(thread.name.startswith("napari-bm3d") for thread in threading.enumerate()):
        time.sleep(0.01)
    assert np.isnan(out).mean() > 0.8
