"""BM3D against its plain NumPy version, and against the clean image."""

from dataclasses import replace

import numpy as np
import pytest
from reference.bm3d import OPPONENT, YCBCR, Step, bm3d
from samples import SIGMA, add_noise, assert_agrees, noisy_crop, psnr, rms
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_bm3d import Profile, denoise_bm3d

NORMAL = [
    Step(
        "bior1.5", 8, 16, 3, 25, np.inf, 2.7, beta=3, round_window=True, shortlist=64,
        softening=0.04, tilt=0.15, chroma_strength=1.3, mean_strength=0.85, last_share=0.5,
    ),
    Step(
        "dct", 7, 32, 4, 45, np.inf, 1.0, round_window=True, shortlist=96, spacing=2, screening=0.5,
        overlap_penalty=0.045, echo_floor=0.0015, tilt=0.3, bend=1.25, oblique_strength=0.55,
        mean_strength=0.3, leak=0.02, last_share=0.5, weight_floor=3,
    ),
]  # fmt: skip


@pytest.mark.parametrize(("stage", "steps"), [("basic", NORMAL[:1]), ("final", NORMAL)])
@pytest.mark.parametrize("shape", [(45, 58), (20, 150), (150, 9)])
def test_grey_agrees_with_the_reference(two_stages, shape, stage, steps):
    _, noisy = noisy_crop(*shape)
    assert_agrees(denoise_bm3d(noisy, SIGMA, stage=stage), bm3d(noisy, SIGMA, steps), SIGMA)


@pytest.mark.parametrize(
    ("color_space", "colours"), [("auto", OPPONENT), ("ycbcr", YCBCR), ("yuv", YCBCR)]
)
def test_colour_agrees_with_the_reference(two_stages, color_space, colours):
    _, noisy = noisy_crop(36, 40, rgb=True)
    result = denoise_bm3d(noisy, SIGMA, -1, color_space=color_space)
    assert_agrees(result, bm3d(noisy, SIGMA, NORMAL, colours), SIGMA)


def test_even_blocks_are_compared_at_every_pixel(two_stages):
    _, noisy = noisy_crop(30, 41)
    steps = [NORMAL[0], replace(NORMAL[1], block=8, spacing=1)]
    result = denoise_bm3d(noisy, SIGMA, profile=Profile().replace(block_size=8))
    assert_agrees(result, bm3d(noisy, SIGMA, steps), SIGMA)


def test_each_stage_improves_a_photograph():
    clean = data.camera().astype(float)
    noisy = add_noise(clean, 25)
    basic, final = (psnr(clean, denoise_bm3d(noisy, 25, stage=s)) for s in ("basic", "final"))
    assert basic > psnr(clean, noisy) + 9
    assert final > basic + 0.1


@pytest.mark.parametrize("profile", ["normal", "fast"])
@pytest.mark.parametrize(("width", "kept"), [(0, 0.9), (0.5, 0.88), (0.7, 0.93)])
def test_bright_sharp_spots_keep_their_peaks(width, kept, profile):
    is_spot = np.random.default_rng(1).random((128, 128)) < 0.002
    clean = gaussian_filter(1.0 * is_spot, width)
    clean *= 25 / np.median(clean[is_spot])
    result = denoise_bm3d(add_noise(clean, 1), 1, profile=profile)
    assert result[is_spot].sum() > kept * clean[is_spot].sum()


def test_rising_sigma_smooths_steadily():
    _, noisy = noisy_crop(96, 96, 40)
    results = np.array([denoise_bm3d(noisy, sigma) for sigma in np.arange(36, 44.1, 0.5)])
    assert (np.diff([rms(result - noisy) for result in results]) > 0).all()
    changes = [rms(change) for change in np.diff(results, axis=0)]
    assert max(changes) < 2 * np.median(changes)


@pytest.mark.parametrize("argument", ["profile", "stage", "color_space"])
def test_unknown_names_are_refused(argument):
    with pytest.raises(ValueError, match=f"{argument}='best'.*Choose one of"):
        denoise_bm3d(np.zeros((8, 8)), 1, **{argument: "best"})
