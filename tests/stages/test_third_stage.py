"""Faint things keep their light by default, and nothing is drawn where there is nothing."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import SIGMA, noisy_crop, rms
from scipy import ndimage

from napari_bm3d import (
    NoiseModel,
    Profile,
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
)
from napari_bm3d._gate_network import network

PHOTONS = NoiseModel(gain=1)
FAST = partial(denoise_bm3d, profile="fast")


def spots(side, width=1.5, pitch=21, seed=0):
    """Return spots of unit sum, and weights that measure their mean light over the background."""
    rng = np.random.default_rng(seed)
    grid = np.mgrid[pitch // 2 : side - 6 : pitch, pitch // 2 : side - 6 : pitch].reshape(2, -1)
    points = np.zeros((side, side))
    points[tuple(grid + rng.integers(-3, 4, grid.shape))] = 1
    distances = ndimage.distance_transform_edt(points == 0)
    circles, ground = distances < 3 * width, distances > 4.5 * width
    weights = (circles - ground * circles.sum() / ground.sum()) / points.sum()
    return ndimage.gaussian_filter(points, width), weights


def share_kept(denoise, truth, weights, model=PHOTONS):
    rng = np.random.default_rng(1)
    noisy = rng.poisson(truth) if model is PHOTONS else truth + rng.normal(0, model, truth.shape)
    return np.sum(denoise(noisy, model) * weights) / np.sum(noisy * weights)


@pytest.mark.parametrize("denoise", [denoise_bm3d, FAST, denoise_ensemble])
def test_spots_at_the_edge_of_visibility_keep_their_light(denoise):
    pattern, weights = spots(210)
    assert share_kept(denoise, 30 + 140 * pattern, weights) > 0.7


@pytest.mark.parametrize(("background", "photons"), [(0.1, 16), (1, 32), (300, 440)])
def test_they_do_in_any_light(background, photons):
    pattern, weights = spots(252)
    assert share_kept(denoise_bm3d, background + photons * pattern, weights) > 0.7


@pytest.mark.parametrize("light", [25, -25])
def test_bright_and_dark_spots_do_under_gaussian_noise(light):
    pattern, weights = spots(252)
    assert share_kept(denoise_bm3d, light * pattern, weights, 1.0) > 0.6


def test_spots_that_show_only_in_the_mean_of_a_movie_do():
    pattern, weights = spots(168)
    movie = np.broadcast_to(30 + 35 * pattern, (16, 168, 168))
    assert share_kept(partial(denoise_stack, scene="still"), movie, weights) > 0.7


@pytest.mark.parametrize("background", [0.2, 3, 50])
def test_an_empty_field_stays_empty(background):
    noisy = np.random.default_rng(0).poisson(background, (300, 300))
    errors = (denoise_bm3d(noisy, PHOTONS) - background) / background**0.5
    assert errors.std() < 0.04
    assert ndimage.label(errors > 1)[1] <= 2


def test_an_empty_half_gets_few_spots_from_a_crowded_one():
    truth = np.hstack([30 + 140 * spots(252)[0], np.full((252, 252), 30)])
    result = denoise_bm3d(np.random.default_rng(0).poisson(truth), PHOTONS)
    assert ndimage.label(result[:, 252 + 66 :] > 30 + 30**0.5)[1] <= 2


@pytest.mark.parametrize(
    "denoise",
    [
        denoise_nl_bayes,
        partial(denoise_bm3d, stage="basic"),
        partial(denoise_bm3d, profile=Profile(refined=False)),
        partial(denoise_bm3d, profile="dabov2007"),
    ],
)
def test_untrained_methods_never_read_the_weights(denoise, monkeypatch):
    monkeypatch.delattr(network, "fitted_layers")
    clean, noisy = noisy_crop()
    assert rms(denoise(noisy, SIGMA) - clean) < 0.6 * SIGMA
    with pytest.raises(NameError):
        denoise_bm3d(noisy, SIGMA)


def nuclei(side=384):
    """Return discs, and weights that measure their mean height over the background."""
    pattern, _ = spots(side, 0.01, 30)
    distances = ndimage.distance_transform_edt(pattern < 0.5)
    inside, ground = distances < 7, distances > 12
    discs = ndimage.gaussian_filter(1.0 * (distances < 9), 1)
    return discs, inside / inside.sum() - ground / ground.sum()


@pytest.mark.parametrize("others", [0, 1, 2])
@pytest.mark.parametrize("height", [0.15, -0.15])
def test_a_dim_stain_keeps_its_light_in_a_bright_stains_objects(others, height):
    discs, weights = nuclei()
    truth = 2 + np.array([6 * discs, height * discs, *others * [0 * discs]])
    noisy = np.random.default_rng(0).poisson(truth)
    guided, alone = (
        denoise_bm3d(noisy, PHOTONS, 0, color_space=space)[1] for space in ("auto", "independent")
    )
    assert np.sum(guided * weights) == pytest.approx(np.sum(noisy[1] * weights), rel=0.15)
    assert abs(np.sum(alone * weights)) < 0.7 * abs(height)
    assert_array_equal(alone, denoise_bm3d(noisy[1], PHOTONS))


def test_a_dim_stain_does_in_a_movie_too():
    discs, weights = nuclei(240)
    truth = np.broadcast_to(2 + np.array([6 * discs, 0.06 * discs]), (8, 2, 240, 240))
    noisy = np.random.default_rng(0).poisson(truth)
    found = np.sum(denoise_stack(noisy, PHOTONS, 1, scene="still")[:, 1] * weights)
    assert found == pytest.approx(np.sum(noisy[:, 1] * weights), rel=0.15)


def test_a_guides_spots_do_not_come_along_with_their_cells():
    (discs, weights), (foci, at_foci) = nuclei(), spots(384, 1.2, 30)
    truth = 2 + np.array([6 * discs + 150 * foci, 0.2 * discs])
    noisy = np.random.default_rng(0).poisson(truth)
    result = denoise_bm3d(noisy, PHOTONS, 0)[1]
    assert np.sum(result * weights) > 0.16
    # Against the nucleus around it, a focus in proportion to the nuclei would stand 0.55 high.
    peaks = foci > 0.9 * foci.max()
    around = ndimage.binary_dilation(peaks, iterations=6) & (at_foci <= 0)
    assert abs(result[peaks].mean() - result[around].mean()) < 0.055


def test_objects_without_light_get_none_from_those_with_it():
    discs, weights = nuclei()
    is_lit = np.indices(discs.shape)[1] // 30 % 2 == 0
    noisy = np.random.default_rng(0).poisson(2 + np.array([6 * discs, 0.3 * discs * is_lit]))
    result = denoise_bm3d(noisy, PHOTONS, 0)[1]
    lit, dark = (2 * np.sum((result - 2) * weights * where) for where in (is_lit, ~is_lit))
    assert lit > 0.24
    assert abs(dark) < 0.05


def test_missing_pixels_of_either_stain_stay_and_spoil_nothing():
    discs, weights = nuclei()
    noisy = 1.0 * np.random.default_rng(0).poisson(2 + np.array([6 * discs, 0.2 * discs]))
    noisy[0, :9, :200], noisy[1, 100:103, 7] = np.nan, np.inf
    result = denoise_bm3d(noisy, PHOTONS, 0)
    assert_array_equal(np.isfinite(result), np.isfinite(noisy))
    assert np.sum(np.nan_to_num(result[1], posinf=2) * weights) > 0.16


def test_stains_that_look_like_a_picture_do_not_leak():
    (discs, _), (foci, _) = nuclei(256), spots(256, 1.3, 32, seed=1)
    truth = 20 + np.array([60 * discs + 120 * foci, 60 * discs, 60 * discs])
    result = denoise_bm3d(truth + np.random.default_rng(0).normal(0, 6, truth.shape), 6, 0)
    leaks = np.sum((result - truth[1]) * foci, (1, 2)) / np.sum(120 * foci**2)
    assert leaks[0] > 0.5
    assert abs(leaks[1:]).max() < 0.03


def test_spots_without_a_partner_get_none_from_the_other_stain():
    pattern, _ = spots(384)
    has_partner = np.indices(pattern.shape)[1] // 21 % 3 == 0
    truth = 20 + np.array([600 * pattern, 70 * has_partner * pattern])
    noisy = np.random.default_rng(0).poisson(truth)
    assert_array_equal(denoise_bm3d(noisy, PHOTONS, 0)[1], denoise_bm3d(noisy[1], PHOTONS))


def test_a_stain_of_the_rims_is_not_spread_over_the_nuclei():
    discs, _ = nuclei()
    rims = ndimage.gaussian_gradient_magnitude(discs, 1) * (discs > 0.3)
    noisy = np.random.default_rng(0).poisson(2 + np.array([8 * discs, 0.5 * rims / rims.max()]))
    result = denoise_bm3d(noisy, PHOTONS, 0)[1]
    on_rims, inside = rims > 0.6 * rims.max(), ndimage.binary_erosion(discs > 0.5, iterations=5)
    found, recorded = (image[on_rims].mean() - image[inside].mean() for image in (result, noisy[1]))
    assert found > 0.5 * recorded
