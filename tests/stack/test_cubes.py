"""The cubes' kernels against the plain NumPy version."""

from dataclasses import replace

import numpy as np
import pytest
from reference.cubes import CubeStep, run_step
from samples import SIGMA, add_noise, assert_agrees, drifting, rms

from napari_bm3d._methods import PlaneNoise
from napari_bm3d._methods.tiles import serial_map
from napari_bm3d._stack import cubes

SHARED = {"plane_step": 2, "plane_reach": 7, "round_window": True}
HARD = CubeStep("bior1.5", 8, 16, 4, 15, np.inf, 2.7, depth=2, mean_strength=0.7, **SHARED)
OURS = {"overlap_penalty": 0.02, "mean_strength": 0.6, "weight_floor": 5, "oblique_strength": 0.8}
WIENER = CubeStep("dct", 4, 32, 3, 15, 3, 1, depth=4, **SHARED, **OURS)


def run(noisy, pilot, stage):
    volumes = (None if v is None else v[None].astype(np.float32) for v in (noisy, pilot))
    return cubes.run_stage(*volumes, stage, PlaneNoise((None,)), np.ones(1), serial_map)[0]


@pytest.mark.parametrize("shape", [(19, 14, 17), (3, 9, 130), (5, 3, 2)])
def test_each_stage_agrees_with_the_reference(shape):
    noisy = (add_noise(drifting(*shape)) - 100) / SIGMA
    basic = run(noisy, None, replace(cubes.HARD, shortlist=None))
    assert_agrees(basic, run_step(noisy, None, HARD), 2)
    final = run(noisy, basic, replace(cubes.WIENER, shortlist=None))
    assert_agrees(final, run_step(noisy, basic.astype(float), WIENER), 2)


def test_the_shortlist_costs_next_to_nothing():
    clean = drifting(10, 48, 48) / SIGMA
    noisy, errors = add_noise(clean, 1), []
    for change in ({}, {"shortlist": None}):
        basic = run(noisy, None, replace(cubes.HARD, **change))
        errors.append(rms(run(noisy, basic, replace(cubes.WIENER, **change)) - clean))
    assert errors[0] < 1.01 * errors[1]
