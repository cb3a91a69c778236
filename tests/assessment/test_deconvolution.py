"""The report on a deconvolution."""

import numpy as np
import pytest
from blurred import gaussian, recorded
from scipy import ndimage, signal

from napari_bm3d import assess, deconvolve

PSF = gaussian(1.5, 1.8, 1.8)
STACK = recorded((14, 72, 72), PSF)[1]


@pytest.fixture(scope="module")
def report():
    return assess(STACK, function=deconvolve, psf=PSF)


def test_the_right_psf_explains_the_image(report):
    assert 0.8 < report.residual[0] < 1.15
    assert (report.has_structure, report.concerns) == ((False,), [])
    text = " ".join(str(report).split())
    assert "4.2 voxels in x, 4.2 voxels in y, 3.5 voxels in z" in text
    assert "The pixels are fine enough" in text


def test_the_methods_give_the_count_that_the_call_takes(report, caplog):
    caplog.set_level("INFO")
    deconvolve(STACK, PSF)
    assert caplog.messages[-1].split(": ")[1] in report.methods


def test_too_few_iterations_leave_the_sample_unexplained():
    bright = recorded((128, 128), PSF[5] / PSF[5].sum(), 20_000)[1]
    report = assess(bright, function=deconvolve, psf=PSF[5], iterations=1)
    assert report.residual[0] > 2
    assert any("Some blur is left" in concern for concern in report.concerns)


def test_the_gathered_share_is_that_of_real_points():
    psf, rng = gaussian(2, 2), np.random.default_rng(0)
    options = {"psf": psf, "iterations": 8}
    rows = assess(rng.poisson(50, (160, 160)), function=deconvolve, **options).spots[0]
    for light, share in (rows[2], rows[-2]):
        points = np.zeros((160, 160))
        points[20::30, 20::30] = light
        spots = ndimage.gaussian_filter(points, 0.7)  # a little wider, as real objects are
        result = deconvolve(rng.poisson(50 + signal.fftconvolve(spots, psf, "same")), **options)
        sums = signal.fftconvolve(result - 50, np.ones((11, 11)), "same")[points > 0]
        assert share == pytest.approx(sums.mean() / light, abs=0.1)


def test_the_page_has_the_psf_and_the_sections(report, tmp_path):
    report.save(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.count("<img") == 2 + 3 + 3 + 1
    assert "Deconvolution report" in page


def test_without_a_psf_it_asks_for_one():
    with pytest.raises(TypeError, match="psf=psf"):
        assess(STACK, function=deconvolve)


def test_an_image_that_is_only_denoised_is_reported_as_that():
    report = assess(STACK[0], function=deconvolve, psf=[[1]])
    assert "It was only denoised" in report.methods
    assert "Richardson" not in str(report)
