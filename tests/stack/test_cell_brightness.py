"""Cells in a movie keep their faint changes of brightness."""

import numpy as np
import pytest
from samples import add_noise, rms
from scipy import ndimage

from napari_bm3d import denoise_stack

DOWN, ACROSS = np.indices((96, 96))
CELLS = ndimage.gaussian_filter(1.0 * (np.hypot(DOWN % 16 - 7.5, ACROSS % 16 - 7.5) < 4.5), 0.7)


@pytest.mark.parametrize("drift", [0, 0.05])
def test_each_cell_keeps_its_own_faint_events(drift):
    fires = np.random.default_rng(1).random((48, 6, 6)) < 0.05
    events = 0.3 * CELLS * fires.repeat(16, 1).repeat(16, 2)
    resting, events = (
        np.array([ndimage.shift(plane, drift * t, order=1) for t, plane in enumerate(movie)])
        for movie in (np.broadcast_to(2 * CELLS, events.shape), events)
    )
    noisy = add_noise(resting + events, 1)
    result = denoise_stack(noisy, 1)
    kept, raw = (np.sum((each - resting) * events) for each in (result, noisy))
    assert 0.7 < kept / raw < 1.05
    assert rms(result - resting - events) < 0.22


def test_a_still_background_gets_no_noise_back():
    """One number for each window of the refit would add 0.07."""
    truth = np.broadcast_to(2 * CELLS * (ACROSS < 48), (32, 96, 96))
    assert denoise_stack(add_noise(truth, 1), 1)[..., 64:].std(axis=0).mean() < 0.05
