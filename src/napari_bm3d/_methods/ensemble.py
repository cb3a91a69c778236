"""The ensemble: BM3D and NL-Bayes, fused and refined by low-rank shrinkage of groups."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._noise import low_frequency_excess
from .bm3d import BM3D, Profile
from .method import PaperScale, PlaneNoise
from .nl_bayes import HARD_PCA, NLBayes, PatchPass, run_pass
from .tiles import TileMap

_SMALL_BLOCKS = BM3D(Profile().replace(block_size=(8, 5), step=2))
_LARGE_BLOCKS = BM3D(Profile().replace(transform="dct", block_size=(12, 11), step=4, group_size=32))
# NL-Bayes chooses its parameters by sigma. It always gets those for 25 on a scale of 0 to 255, so
# that the image's scale does not matter.
_NL_BAYES_SCALE = PaperScale(25.0, 25.0, 0.0)
# Each round of refinement first adds back this fraction of the residual, which holds lost detail
# but also noise.
_FEEDBACK = 0.4
# A round then groups 40 patches from a window 45 pixels wide, and drops the principal components
# whose variance is under `threshold` times that of the noise that was added back.
_ROUNDS = [
    PatchPass(
        HARD_PCA, patch, 45, 40, threshold * _FEEDBACK**2, step=step, kaiser_beta=2, sign_rounds=4
    )
    for patch, threshold, step in ((7, 7.0, 5), (7, 6.2, 5), (5, 6.2, 3))
]
# The squared slope, in sigmas per pixel, at which a region counts as half detailed.
_DETAIL_MIDPOINT = 0.03


def _mix(first: Floats, second: Floats, fraction: Floats | float) -> Floats:
    return np.asarray(first + fraction * (second - first), np.float32)


def _detail(plane: Floats) -> Floats:
    """Return 0 where an estimate is flat, rising to 1 where it is full of edges."""
    from scipy.ndimage import correlate1d, uniform_filter  # slow to import, and needed only here

    down, across = (correlate1d(plane, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    energy = uniform_filter(np.minimum(down**2 + across**2, 10), 9)
    return np.asarray(energy / (energy + _DETAIL_MIDPOINT), np.float32)


@dataclass(frozen=True)
class Ensemble:
    """Mixes methods that err differently.

    BM3D with large blocks is best on faint structure, and the patch-based methods on fine detail.
    """

    passes = 6 + len(_ROUNDS)  # two each for `_SMALL_BLOCKS`, NL-Bayes and `_LARGE_BLOCKS`
    needs_paper_scale = False
    third_stage = "ensemble"

    def __call__(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        # Only BM3D models the noise that a group's blocks share, so the patch-based estimates count
        # for less the more the noise is correlated.
        whiteness = [
            1 if density is None else low_frequency_excess(density) ** -0.5
            for density in noise.densities
        ]
        weight = np.array(whiteness, np.float32)[:, None, None]
        fine = _SMALL_BLOCKS(planes, noise, tile_map)
        bayes = NLBayes()(planes, replace(noise, scale=_NL_BAYES_SCALE), tile_map)
        refined = _mix(fine, bayes, 0.45 * weight)
        for settings in _ROUNDS:
            fed_back = _mix(refined, planes, _FEEDBACK)
            refined = _mix(refined, run_pass(fed_back, refined, settings, noise, tile_map), weight)
        blended = _mix(
            refined, _LARGE_BLOCKS(planes, noise, tile_map), 0.85 * (1 - _detail(fine[0]))
        )
        # Blend in the small blocks' estimate once more, at the expense of the refined one.
        return np.asarray(blended + 0.25 * (fine - refined), np.float32)
