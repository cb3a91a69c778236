"""The blur and the solvers, against their plain NumPy versions."""

from itertools import islice

import numpy as np
import pytest
from blurred import gaussian
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import deconvolution as reference
from scipy import ndimage, signal

from napari_bm3d import model_psf
from napari_bm3d._deconvolution.blur import Blur
from napari_bm3d._deconvolution.plug_and_play import ROUNDS, plug_and_play
from napari_bm3d._deconvolution.richardson_lucy import richardson_lucy
from napari_bm3d._threads import thread_pool


def triple(values):
    return st.tuples(values, values, values)


def skewed(sides):
    psf = np.random.default_rng(1).random(sides) ** 3
    return psf / psf.sum()


@given(triple(st.integers(4, 11)), triple(st.sampled_from([1, 3, 7])), triple(st.booleans()))
def test_the_blur_is_a_convolution_and_back_is_its_transpose(shape, sides, wraps):
    psf, random = skewed(sides), np.random.default_rng(0)
    with thread_pool(2, 1, False) as pool:
        blur = Blur(psf, shape, wraps, pool)
        sharp, image = (random.random(each, np.float32) for each in (blur.size, shape))
        forward, back = blur.forward(sharp), blur.back(image)
    # Of one type with the PSF, or SciPy casts its uninitialised output, and may warn of that.
    periodic = np.pad(sharp.astype(float), [(side // 2,) * 2 for side in sides], "wrap")
    assert_allclose(forward, signal.convolve(periodic, psf, "valid")[blur.inside], atol=1e-5)
    assert np.sum(forward * image) == pytest.approx(np.sum(sharp * back), 1e-4)


@pytest.mark.parametrize("shape", [(1, 100, 6), (1, 46, 131), (3, 71, 86), (1, 700, 500)])
def test_the_fft_of_long_lines(shape):
    psf, random = skewed((1, 5, 5)), np.random.default_rng(0)
    with thread_pool(2, 1, False) as pool:
        blur = Blur(psf, shape, [False] * 3, pool)
        image = random.random(shape, np.float32)
        assert_allclose(blur.back(image), signal.fftconvolve(image, psf[:, ::-1, ::-1]), atol=1e-5)


def test_a_hazy_psf_is_split_with_little_error():
    psf = model_psf((0.3, 0.13, 0.13), na=1.4, wavelength=0.52)
    random, shape = np.random.default_rng(0), (41, 80, 83)
    sample = np.pad(
        ndimage.gaussian_filter(1.0 * (random.random((35, 60, 63)) < 0.002), 1),
        [(3, 3), (10, 10), (10, 10)],
    )
    with thread_pool(2, 1, False) as pool:
        blur = Blur(psf, shape, [False] * 3, pool)
        blurred = blur.forward(blur.extended(sample.astype(np.float32)))
        sharp, image = (random.random(each, np.float32) for each in (blur.size, shape))
        forward, back = blur.forward(sharp), blur.back(image)
    assert np.prod(blur.size) < np.prod(np.add(shape, psf.shape)) / 5
    expected = signal.fftconvolve(sample, psf, "same")
    assert abs(blurred - expected).max() < 0.01 * expected.max()
    # A node of the far sample stands for 16 pixels.
    near, far = np.split(sharp * back, [len(blur.near(sharp))])
    assert np.sum(forward * image) == pytest.approx(near.sum() + 16 * far.sum(), 1e-4)


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize(("shape", "sides"), [((1, 12, 9), (1, 5, 3)), ((6, 7, 8), (5, 3, 3))])
def test_richardson_lucy(shape, sides, wraps):
    psf, start = skewed(sides), np.full(shape, 3, np.float32)
    light = 20 * np.random.default_rng(0).random(shape, np.float32) ** 4 - 0.2
    light[0, 2:4, 3] = np.nan
    with thread_pool(1, 1, False) as pool:
        blur = Blur(psf, shape, [wraps] * 3, pool)
        result = next(islice(richardson_lucy(blur, light, start), 7, None))
    matrix = reference.blur_matrix(psf, shape, blur.size, blur.inside)
    expected = reference.richardson_lucy(matrix, light, blur.extended(start), 8)
    assert_allclose(result[blur.inside], expected[blur.inside], 2e-3, 1e-3)


@pytest.mark.parametrize(("wraps", "tolerance"), [(True, 1e-4), (False, 0.02)])
def test_plug_and_play(wraps, tolerance):
    def denoise(sharp, level):
        return ndimage.gaussian_filter(sharp, (0, level / 4, level / 4), mode="wrap")

    psf, shape = (gaussian(1, 0.7, sides=(5, 5)) + skewed((5, 5)))[None] / 2, (1, 20, 16)
    data = denoise(np.random.default_rng(0).random(shape, np.float32), 4) * 10
    with thread_pool(1, 1, False) as pool:
        blur = Blur(psf, shape, [wraps] * 3, pool)
        *_, result = plug_and_play(blur, data, blur.extended(data), denoise, 2.0)
    matrix = reference.blur_matrix(psf, shape, blur.size, blur.inside)
    expected = reference.plug_and_play(matrix, data, blur.extended(data), denoise, 2.0, ROUNDS)
    assert_allclose(result[blur.inside], expected[blur.inside], atol=tolerance * data.max())
