"""Bands of rows only save time: the result is that of the whole plane."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_bm3d import NoiseModel, denoise_bm3d
from napari_bm3d._stages import row_bands


@pytest.mark.parametrize(("profile", "dark"), [("normal", 0.3), ("dabov2007", 0.3), ("normal", 30)])
def test_many_bands_give_what_one_does(profile, dark, monkeypatch):
    rng, (y, x) = np.random.default_rng(0), np.indices((211, 70))
    spots = 6 * (np.sin(y / 1.7) * np.sin(x / 2.3) > 0.9)
    image = 1.0 * rng.poisson(dark + spots + 4 * np.sin(y / 25) ** 2)
    image[55:66, 20:30] = np.nan
    whole = denoise_bm3d(image, NoiseModel(gain=1), profile=profile)
    monkeypatch.setattr(row_bands, "_BAND_PIXELS", 1)
    monkeypatch.setattr(row_bands, "_LEAST_ROWS", row_bands.CELL)
    assert len(row_bands.bands_of(image.shape)) > 3
    assert_allclose(denoise_bm3d(image, NoiseModel(gain=1), profile=profile), whole, atol=1e-5)
