"""Turn a profile into the two stages that it means at a given noise level."""

import dataclasses
import math
from typing import Any

from ..method import PaperScale
from .profile import Profile
from .stage import Stage

_HIGH_NOISE = 40
_REFINEMENTS: tuple[dict[str, Any], ...] = (
    {"tilt": 0.2},
    {"overlap_penalty": 0.02, "echo_floor": 0.001, "mean_strength": 0.6, "weight_floor": 10.0},
)
_REFINED_LIMITS = math.inf, 3.0
_BINS_PER_MEMBER = 4, 6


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
    return dataclasses.replace(
        stage,
        limit=_REFINED_LIMITS[index] if threshold is None else limit,
        round_window=True,
        shortlist=_BINS_PER_MEMBER[index] * stage.group_size,
        **_REFINEMENTS[index],
    )


def stages(profile: Profile, scale: PaperScale | None) -> tuple[Stage, Stage]:
    if profile.high_noise and scale is not None and scale.sigma > _HIGH_NOISE:
        profile = dataclasses.replace(profile, high_noise=(), **dict(profile.high_noise))
    return _stage(profile, 0, scale), _stage(profile, 1, scale)
