"""The kernels of the third stage's network, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import gate
from samples import noisy_crop
from scipy import ndimage

from napari_bm3d._gate_network import Situation, network
from napari_bm3d._noise import coloured
from napari_bm3d._threads import thread_pool

WHITE = Situation("normal", "grey", None)
_FALLING = np.exp(-np.indices((32, 32)).sum(axis=0) / 9)
SMOOTH = Situation("stack", "chrominance", _FALLING / _FALLING.mean())


def correction(*arguments, workers=1):
    with thread_pool(workers, 1, False) as pool:
        return network.correction(*arguments, pool)


def planes(shape):
    """Return a noisy photograph in sigmas, a blurred copy that has lost detail, and skews."""
    noisy = np.pad(noisy_crop(140, 150)[1] / 20, (0, 200), "wrap")[: shape[0], : shape[1]]
    skews = np.random.default_rng(0).random(shape)
    return np.float32([noisy, ndimage.gaussian_filter(noisy, 2), skews])


@pytest.mark.parametrize("shape", [(2, 3), (5, 40), (96, 96), (131, 257), (300, 13)])
def test_the_kernels_agree_with_the_reference(shape):
    first, second = planes(shape), planes(shape)[:, ::-1]
    found = correction(*np.stack([first, second], axis=1), [WHITE, SMOOTH])
    for plane, given, situation in zip(found, (first, second), (WHITE, SMOOTH), strict=True):
        expected = gate.correction(*given.astype(float), situation)
        assert expected.std() > 2e-3
        assert_allclose(plane, expected, atol=1e-4)


def test_the_cuts_between_threads_change_no_bit():
    given = planes((200, 70))[:, None]
    assert_array_equal(correction(*given, [WHITE], workers=5), correction(*given, [WHITE]))


def with_gates(monkeypatch, removed, kept):
    """Make the network ask for these weights everywhere."""
    layers = network.fitted_layers()
    gates = np.zeros_like(layers.gates)
    gates[-1] = np.repeat([removed, kept], 12)
    monkeypatch.setattr(network, "fitted_layers", lambda: layers._replace(gates=gates))


def test_no_gate_gives_back_more_than_was_removed(monkeypatch):
    with_gates(monkeypatch, 50, -50)
    noisy, result, _ = planes((120, 120))
    found = correction(noisy[None], result[None], None, [WHITE])[0]
    # Only what is coarser than the bands is missing, and that is smooth.
    missing = (noisy - result - found)[2:-2, 2:-2]
    assert abs(missing).max() < 0.1
    assert abs(np.diff(missing)).max() < 0.005


def test_what_stands_well_over_the_noise_cannot_be_taken_away(monkeypatch):
    with_gates(monkeypatch, 0, 50)
    result = 1000 * planes((120, 120))[1:2]
    largest = abs(correction(result + 1, result, None, [WHITE])).max()
    assert 0.1 < largest <= WHITE.band_noise().sum()


@pytest.mark.parametrize("situation", [WHITE, SMOOTH])
def test_the_noise_in_each_band_is_as_calculated(situation):
    noise = coloured(np.random.default_rng(0).normal(size=(600, 600)), situation.density)
    measured = gate.bands(noise)[[0, 4, 8, 9, 10, 11]].std(axis=(1, 2))
    assert_allclose(measured, situation.band_noise(), rtol=0.12)
