"""Turn a profile into the two stages that it means at a given noise level."""

import dataclasses
import math
from functools import lru_cache
from typing import Any

from ..method import PaperScale
from .profile import Profile
from .stage import Stage

_HIGH_NOISE = 40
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
# These filter less, as large groups can afford. Smaller ones take a root of each.
_EASED = {"mean_strength": 0.85}, {"mean_strength": 0.3, "oblique_strength": 0.55}
_LARGE_GROUP = 16, 32
_BINS_PER_MEMBER = 4, 3
_SOFTENING = 0.04
_CORRELATED_LIMIT, _SCREENING = 3.0, 0.5
_LEAST_SPACED_BLOCK = 7  # that leaves 4 x 4 pixels to compare


def needs_paper_scale(profile: Profile) -> bool:
    return bool(profile.high_noise) or profile.match_threshold != (None, None)


def _adaptive_threshold(scale: PaperScale) -> float:
    """Return Dai's eq. 14, squared: it gives a root-mean-square distance."""
    r, sigma = scale.mean_over_deviation, scale.sigma
    root = 33 - 1.391 * r + 0.48 * sigma + 0.02764 * r * sigma + 0.0136 * r**2 + 0.0078 * sigma**2
    return root**2


def _stage(profile: Profile, index: int, scale: PaperScale | None) -> Stage:
    threshold, limit = profile.match_threshold[index], math.inf
    if threshold is not None and scale is not None:
        absolute = _adaptive_threshold(scale) if isinstance(threshold, str) else threshold
        limit = absolute / scale.luminance_sigma**2
    stage = Stage(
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
    eased: dict[str, Any] = {name: factor**power for name, factor in _EASED[index].items()}
    stage = dataclasses.replace(
        stage,
        round_window=True,
        shortlist=_BINS_PER_MEMBER[index] * stage.group_size,
        **_REFINEMENTS[index] | eased,
    )
    if threshold is None and stage.rule == "wiener":
        stage = dataclasses.replace(stage, correlated_limit=_CORRELATED_LIMIT, screening=_SCREENING)
    if threshold is not None or stage.prefilter is not None or stage.full_search_every > 1:
        return stage  # the caller has said what a distance is
    if stage.rule == "hard":
        return dataclasses.replace(stage, softening=_SOFTENING)
    # A block's last row and column must be compared, as that is what keeps it inside the plane.
    can_be_spaced = stage.step % 2 == 0 and stage.block % 2 and stage.block >= _LEAST_SPACED_BLOCK
    return dataclasses.replace(stage, spacing=2 if can_be_spaced else 1)


@lru_cache(maxsize=32)
def stages(profile: Profile, scale: PaperScale | None) -> tuple[Stage, Stage]:
    if profile.high_noise and scale is not None and scale.sigma > _HIGH_NOISE:
        profile = dataclasses.replace(profile, high_noise=(), **dict(profile.high_noise))
    return _stage(profile, 0, scale), _stage(profile, 1, scale)
