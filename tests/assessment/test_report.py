"""A report as text and as a page, from Python and from the command."""

import base64
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal
from samples import noisy_crop, photon_noise

import napari_bm3d
from napari_bm3d import NoiseModel, assess, denoise_bm3d, denoise_nl_bayes

FRAME = photon_noise(noisy_crop(128, 128)[0] / 4 + 3, 2, 100, 1.5).astype(np.float32)
HOSTILE = '<script>alert("x")</script> & $a_{'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_methods_paragraph_has_version_settings_noise_and_citations():
    text = assess(FRAME, function=denoise_nl_bayes, variant="pca", conserve=8, workers=1).methods
    for words in (napari_bm3d.__version__, "variant='pca', conserve=8)", "estimated", "ipol.2013"):
        assert words in text
    assert "Anscombe" in text
    assert "given as: Gaussian, sigma 7" in assess(FRAME, 7).methods


def test_the_page_stands_alone_and_says_what_is_printed(tmp_path):
    report = assess(FRAME, 30)
    report.save(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    for sentence in (*report.concerns, report.methods):
        assert sentence in page.text
        assert sentence in " ".join(str(report).split())
    files = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links]
    before, after, _, _ = (np.asarray(PIL.Image.open(io.BytesIO(each))) for each in files)
    assert np.corrcoef(before.ravel(), FRAME.ravel())[0, 1] > 0.99
    assert np.corrcoef(after.ravel(), denoise_bm3d(FRAME, 30).ravel())[0, 1] > 0.999
    assert report._repr_html_().count("<img") == 4


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (path := tmp_path / "report.html").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        assess(FRAME).save(path)
    assert path.read_text() == "mine"
    assess(FRAME).save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_the_command_writes_a_page_in_which_names_stay_text(command):
    names = {"axes": "CYX", "Channel": {"Name": [HOSTILE, "GFP"]}}
    tifffile.imwrite("in.ome.tif", np.stack([FRAME, FRAME.T]), metadata=names)
    status, _, notes = command("in.ome.tif", "-o", "a&b.ome.tif", "--report", "--sigma", 30)
    page = Page("a&b.ome.tif.report.html")
    assert (status, "script" in page.tags) == (0, False)
    for words in (HOSTILE, "a&b.ome.tif", "GFP: The noise that was given", "Leave out --sigma"):
        assert words in page.text
    assert "GFP: The noise that was given does not fit" in notes


def test_the_command_keeps_a_page_and_names_one_that_is_out_of_date(command):
    np.save("in.npy", FRAME)
    Path("out.npy.report.html").write_text("mine")
    assert command("in.npy", "-o", "out.npy", "--report")[0] == 1
    assert not Path("out.npy").exists()
    assert "earlier run" in command("in.npy", "-o", "out.npy")[2]
    assert Path("out.npy.report.html").read_text() == "mine"
    assert "no report" in command("in.npy", "-o", "out.npy", "--report", "--skip-existing")[2]


def test_the_page_says_what_rounding_did_to_the_saved_file(command):
    np.save("in.npy", np.random.default_rng(0).poisson(0.1, (128, 128)).astype(np.uint16))
    assert (
        command("in.npy", "-o", "out.npy", "--report", "--conserve", 8, "--dtype", "same")[0] == 0
    )
    assert np.load("out.npy").mean() < 0.05
    assert "rounding to uint16 shifts local means" in Page("out.npy.report.html").text


def test_an_image_too_small_to_assess_is_still_denoised(command):
    np.save("in.npy", FRAME[:20])
    status, _, notes = command("in.npy", "-o", "out.npy", "--report", "--sigma", 7)
    assert (status, "not in the report" in notes) == (0, True)
    assert_array_equal(np.load("out.npy"), denoise_bm3d(FRAME[:20], 7))


@pytest.mark.parametrize(("gain", "is_named"), [(2, False), (20, True), (0.2, True)])
def test_the_command_says_if_a_saved_model_does_not_fit(command, gain, is_named):
    np.save("in.npy", FRAME)
    NoiseModel.from_camera(gain, 100, 3).scaled(2).save("camera.json")
    status, _, notes = command("in.npy", "-o", "out.npy", "--noise", "camera.json", "--quiet")
    assert (status, "does not fit this image" in notes) == (0, is_named)


@pytest.mark.parametrize("width", ["8", "8px", "2um", "2 \N{MICRO SIGN}m", "2000nm"])
def test_the_command_conserves_in_pixels_or_micrometres(command, width):
    tifffile.imwrite("in.tif", FRAME, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    assert command("in.tif", "-o", "out.tif", "--conserve", width)[0] == 0
    assert_array_equal(tifffile.imread("out.tif"), denoise_bm3d(FRAME, conserve=8))


@pytest.mark.parametrize(("width", "words"), [("2um", "no pixel size"), ("0.5", "at least one")])
def test_the_command_guesses_no_pixel_size(command, width, words):
    np.save("in.npy", FRAME)
    status, _, notes = command("in.npy", "-o", "out.npy", "--conserve", width)
    assert (status, words in notes, Path("out.npy").exists()) == (1, True, False)


def test_the_methods_paragraph_names_what_ran_and_nothing_else():
    dim, bright = (np.random.default_rng(0).poisson(n, (96, 96)) for n in (0.5, 80))
    photons = napari_bm3d.NoiseModel(gain=1)
    for image, noise, is_binned in (
        (dim, None, True),
        (dim, photons, True),
        (bright, photons, False),
    ):
        text = assess(image, noise).methods
        assert ("Azzari and Foi (2016" in text, "estimated" in text) == (is_binned, noise is None)
        assert "weights, between 0 and 1" in text
    assert "network" not in assess(bright, photons, profile="dabov2007").methods
