"""An unsure estimate on the command line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import ambiguous_grain

from napari_bm3d import denoise_bm3d, estimate_noise


def test_the_note_names_the_option_and_the_option_settles_it(command):
    image = ambiguous_grain()
    np.save("in.npy", image)
    status, _, notes = command("in.npy", "-o", "a.npy", "--quiet")
    assert (status, notes.count("unsure")) == (0, 1)
    assert "with --assume white or --assume correlated." in notes
    assert command("in.npy", "-o", "b.npy", "--quiet", "--assume", "white") == (0, "", "")
    assert_array_equal(np.load("b.npy"), denoise_bm3d(image, estimate_noise(image, assume="white")))


def test_assume_with_sigma_is_refused(command):
    with pytest.raises(SystemExit, match="2"):
        command("in.npy", "-o", "a.npy", "--assume", "white", "--sigma", "3")
