"""Formulas on whole arrays, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_allclose

from napari_bm3d._simd import Vector, pixelwise


@pixelwise
def formula(a: Vector, b: Vector, scale: Vector) -> tuple[Vector, Vector]:
    return abs(a).sqrt() * scale + b, a.at_most(b).at_least(-1.0)


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-6), (np.float64, 1e-14)])
@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(array_shapes(min_dims=0, min_side=0, max_side=20))
def test_any_shape_and_layout_in_the_precision_of_the_first(dtype, error, shape):
    random = np.random.default_rng(0)
    a = random.normal(size=shape[::-1]).astype(dtype).T
    b = np.broadcast_to(random.integers(0, 3, shape[-1:]), shape)
    first, second = formula(a, b, 0.1)
    assert (first.dtype, first.shape, second.shape) == (dtype, shape, shape)
    assert_allclose(first, np.sqrt(abs(a)) * 0.1 + b, error)
    assert_allclose(second, np.clip(a, -1, b), 0)


def test_unlike_shapes_are_refused():
    with pytest.raises(ValueError, match="differ"):
        formula(np.zeros(40), np.zeros(20), 1)
