"""Rounding to whole counts gets a note wherever it shifts local means, and nowhere else."""

import numpy as np
import pytest
from samples import noisy_crop


def note_on(command, image, *options):
    np.save("a.npy", image)
    status, _, errors = command("a.npy", "-o", "b.npy", "--quiet", *options)
    assert status == 0
    return "rounding" in errors and "--dtype float32" in errors


@pytest.mark.parametrize(("light", "offset"), [(0.3, 0), (0.3, 100), (0.05, 0), (1.4, 0)])
@pytest.mark.parametrize("dim", [np.s_[:, :64], np.s_[1], np.s_[2, 30:90, 40:100]])
def test_a_dim_part_of_a_bright_stack(command, light, offset, dim):
    scene = np.full((3, 128, 128), 40.0)
    scene[dim] = light
    counts = np.random.default_rng(0).poisson(scene).astype("u2") + offset
    assert note_on(command, counts)


def test_no_note_where_means_stay(command):
    scene = np.where(np.arange(128) < 64, 0, 40.4) * np.ones((128, 1))
    assert not note_on(command, np.random.default_rng(0).poisson(scene).astype("u2"))
    assert not note_on(command, noisy_crop()[1], "--dtype", "int16", "--overwrite")
    assert not note_on(command, noisy_crop()[1], "--dtype", "int16", "--overwrite", "--sigma", 0)


def test_whole_numbers_that_float32_merges_get_a_note(command):
    np.save("a.npy", noisy_crop()[1].astype("i4") + 2**30)
    assert "--dtype float64" in command("a.npy", "-o", "b.npy", "--dtype", "float32")[2]
