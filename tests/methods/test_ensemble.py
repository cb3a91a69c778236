"""The ensemble against the methods that it is made of."""

import pytest
from numpy.testing import assert_allclose
from processes import run_python
from samples import SIGMA, noisy_crop, psnr

from napari_bm3d import denoise_bm3d, denoise_ensemble, denoise_nl_bayes


@pytest.mark.parametrize("rgb", [False, True])
def test_ensemble_beats_both_of_its_parts(rgb):
    clean, noisy = noisy_crop(160, 160, rgb=rgb)
    best, *parts = (
        psnr(clean, denoise(noisy, SIGMA, -1 if rgb else None))
        for denoise in (denoise_ensemble, denoise_bm3d, denoise_nl_bayes)
    )
    assert best > max(parts) + 0.05


def test_ensemble_follows_scale_and_offset():
    _, noisy = noisy_crop()
    moved = denoise_ensemble(1e-7 * (noisy + 3e4), 1e-7 * SIGMA)
    assert_allclose(moved * 1e7 - 3e4, denoise_ensemble(noisy, SIGMA), atol=1e-3 * SIGMA)


def test_default_profile_loads_no_other_methods_code():
    run_python("""
        from napari_bm3d import denoise_bm3d
        from napari_bm3d._methods.bm3d.filtering import tile_filter
        from napari_bm3d._methods.bm3d.predictive_search import tile_searcher
        from napari_bm3d._methods.nl_bayes.filter_kernel import filter_patches
        from samples import noisy_crop
        denoise_bm3d(noisy_crop()[1])
        assert not filter_patches.signatures
        assert tile_searcher.cache_info().currsize == 0
        assert tile_filter.cache_info().currsize == 2
    """)
