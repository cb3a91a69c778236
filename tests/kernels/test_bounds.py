"""Kernels stay inside their buffers. Checked mode compiles its own code, in its own process."""

from processes import run_python


def test_checked_mode_catches_a_vector_that_overruns():
    run_python(
        """
        import numpy as np, pytest
        from napari_bm3d._kernels.aggregation import spread_weights
        window = np.ones(4, np.float32)
        spread_weights(np.zeros((8, 16), np.float32), 4, window)
        with pytest.raises(IndexError):
            spread_weights(np.zeros((8, 16), np.float32), 2, window)
        """,
        NUMBA_BOUNDSCHECK="1",
    )


def test_no_shape_reaches_outside_a_buffer():
    run_python(
        """
        import numpy as np
        from napari_bm3d import denoise_bm3d
        for shape in [(1, 1), (1, 200), (7, 7), (8, 8), (9, 300), (200, 1), (141, 133)]:
            assert np.isfinite(denoise_bm3d(np.random.default_rng(0).normal(size=shape), 1)).all()
        """,
        NUMBA_BOUNDSCHECK="1",
    )
