"""The settings of BM3D's two stages in units of the noise, and how a profile gives them."""

import dataclasses
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..method import PaperScale
from .profile import Profile


@dataclass(frozen=True)
class FilterStage:
    """One pass of grouping, filtering and aggregation. `Profile` explains the papers' fields.

    A distance is the mean squared difference between two blocks, in units of the noise variance.
    """

    #: "hard" or "wiener".
    rule: str
    transform: str
    block: int
    group_size: int
    step: int
    window: int
    #: The largest distance from the reference at which a block may join its group.
    limit: float
    #: The factor on the noise variance in the rule: the squared threshold, or Wiener's variance.
    strength: float
    group_transform: str = "haar"
    weighting: str = "variance"
    kaiser_beta: float = 2.0
    prefilter: float | None = None
    full_search_every: int = 1
    predictive_window: int = 3

    # The other fields are this package's refinements; docs/papers.md gives the reasons.
    #: Whether the search window is a disc instead of a square.
    round_window: bool = False
    #: If given, the window's offsets are dealt into this many sets ("bins"), and only the best
    #: match of each set is sorted.
    shortlist: int | None = None
    #: Blocks are compared at pixels this far apart. It divides `step` and `block - 1`.
    spacing: int = 1
    #: Under white noise, blocks are compared on a plane that `soften` has blurred by this much.
    softening: float = 0.0
    #: A second `limit`, which applies only to correlated noise, where poor matches smear detail.
    correlated_limit: float = math.inf
    #: If given, `screening.py` drops poor matches, but never one within this distance.
    screening: float | None = None
    #: Added to a distance, times the fraction by which the two blocks overlap.
    overlap_penalty: float = 0.0
    #: A match is skipped if its distance is under this times its offset in pixels. Blocks that
    #: agree so well share the pilot's errors, which the Wiener filter would keep.
    echo_floor: float = 0.0
    #: `strength` is multiplied by exp(tilt * f + bend * f**2), where the radial frequency f runs
    #: from -0.5 at DC to 0.5 at Nyquist. So `tilt` filters high frequencies harder than low ones.
    tilt: float = 0.0
    #: In the same formula, `bend` filters both ends of the spectrum harder than its middle.
    bend: float = 0.0
    #: The factor on `strength` for frequencies that vary along both axes.
    oblique_strength: float = 1.0
    #: The factor on `strength` for every channel but the first.
    chroma_strength: float = 1.0
    #: The factor on `strength` for the mean of the group's blocks.
    mean_strength: float = 1.0
    #: The pilot still holds some noise, so Wiener gains use pilot - leak * noisy.
    leak: float = 0.0
    #: Weights fall with a block's rank: from one for the reference to this for a full group's last.
    last_share: float = 1.0
    #: Added to the denominator of every group's weight, in units of one coefficient's noise
    #: variance, so that flat groups do not dominate.
    weight_floor: float = 0.0

    @property
    def reach(self) -> int:
        """The radius of the search window."""
        return self.window // 2

    @property
    def compared(self) -> int:
        """The number of a block's pixels that matching compares."""
        return len(range(0, self.block, self.spacing)) ** 2


_HIGH_NOISE = 40  # above this sigma, on the scale of 0 to 255, `Profile.high_noise` applies
# The fields that `Profile.refined` sets, for each of the two stages.
_REFINEMENTS: tuple[dict[str, Any], ...] = (
    {"tilt": 0.15, "chroma_strength": 1.3, "last_share": 0.5},
    {
        "overlap_penalty": 0.045,
        "echo_floor": 0.0015,
        "tilt": 0.3,
        "bend": 1.25,
        "leak": 0.02,
        "last_share": 0.5,
        "weight_floor": 3.0,
    },
)
# More such fields for each stage. These factors filter less, which large groups can afford.
_GENTLER_STRENGTHS = {"mean_strength": 0.85}, {"mean_strength": 0.3, "oblique_strength": 0.55}
# For each stage, the group size below which those factors fade towards one.
_LARGE_GROUP = 16, 32
# For each stage, `shortlist` as a multiple of the group size.
_BINS_PER_MEMBER = 4, 3
_SOFTENING = 0.04  # the first stage's `softening`
_CORRELATED_LIMIT = 3.0  # the second stage's `correlated_limit`
_SCREENING = 0.5  # the second stage's `screening`
_MIN_SPACED_BLOCK = 7  # the smallest side for a `spacing` of 2, which leaves 4 x 4 pixels


def needs_paper_scale(profile: Profile) -> bool:
    return bool(profile.high_noise) or profile.match_threshold != (None, None)


def _adaptive_threshold(scale: PaperScale) -> float:
    """Return the square of Dai et al. (2013), eq. 14, which is a root-mean-square difference."""
    r, sigma = scale.mean_over_deviation, scale.sigma
    root = 33 - 1.391 * r + 0.48 * sigma + 0.02764 * r * sigma + 0.0136 * r**2 + 0.0078 * sigma**2
    return root**2


def _stage(profile: Profile, index: int, scale: PaperScale | None) -> FilterStage:
    threshold, limit = profile.match_threshold[index], math.inf
    if threshold is not None and scale is not None:
        absolute = _adaptive_threshold(scale) if isinstance(threshold, str) else threshold
        limit = absolute / scale.luminance_sigma**2
    stage = FilterStage(
        ("hard", "wiener")[index],
        profile.transform[index],
        int(profile.block_size[index]),
        int(profile.group_size[index]),
        int(profile.step[index]),
        int(profile.window[index]),
        limit,
        (profile.threshold**2, profile.wiener_variance)[index],
        profile.group_transform,
        profile.weighting,
        profile.kaiser_beta[index],
        (profile.prefilter, None)[index],
        int(profile.full_search_every[index]),
        int(profile.predictive_window[index]),
    )
    if not profile.refined:
        return stage
    power = min(1, stage.group_size / _LARGE_GROUP[index])
    gentler: dict[str, Any] = {
        name: factor**power for name, factor in _GENTLER_STRENGTHS[index].items()
    }
    stage = dataclasses.replace(
        stage,
        round_window=True,
        shortlist=_BINS_PER_MEMBER[index] * stage.group_size,
        **_REFINEMENTS[index] | gentler,
    )
    if threshold is None and stage.rule == "wiener":
        stage = dataclasses.replace(stage, correlated_limit=_CORRELATED_LIMIT, screening=_SCREENING)
    if threshold is not None or stage.prefilter is not None or stage.full_search_every > 1:
        return stage  # the profile sets how blocks are matched
    if stage.rule == "hard":
        return dataclasses.replace(stage, softening=_SOFTENING)
    # The spacing must not skip a block's last row or column. Matching rejects a block that sticks
    # out of the plane only by the infinite pixels that it finds there.
    can_be_spaced = stage.step % 2 == 0 and stage.block % 2 and stage.block >= _MIN_SPACED_BLOCK
    return dataclasses.replace(stage, spacing=2 if can_be_spaced else 1)


@lru_cache(maxsize=32)
def stages(profile: Profile, scale: PaperScale | None) -> tuple[FilterStage, FilterStage]:
    if profile.high_noise and scale is not None and scale.sigma > _HIGH_NOISE:
        profile = dataclasses.replace(profile, high_noise=(), **dict(profile.high_noise))
    return _stage(profile, 0, scale), _stage(profile, 1, scale)
