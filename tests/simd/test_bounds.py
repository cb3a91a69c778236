"""Kernels stay inside their buffers. Checked mode compiles its own code, in its own process."""

import pytest
from processes import run_python

pytestmark = pytest.mark.xdist_group("bounds")  # groups start first, and this one is long


def test_checked_mode_catches_a_vector_that_overruns():
    run_python(
        """
        import numpy as np, pytest
        from napari_bm3d._methods.aggregation import spread_weights
        window = np.ones(4, np.float32)
        spread_weights(np.zeros((8, 16), np.float32), 4, window)
        with pytest.raises(IndexError):
            spread_weights(np.zeros((8, 16), np.float32), 2, window)
        """,
        NUMBA_BOUNDSCHECK="1",
    )


def test_no_shape_profile_or_method_reaches_outside_a_buffer():
    script = "from simd.checked_cases import check_all; check_all()"
    run_python(script, NUMBA_BOUNDSCHECK="1", NUMBA_OPT="1")
