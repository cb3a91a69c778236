"""Say when an estimate should not be relied on, and what to do about it."""

import numpy as np

from .._findings import Finding, Kind, Setting, warn
from .._noise import SETTLE_GRAIN
from .one_channel import ChannelNoise


def warn_of_doubts(noises: list[ChannelNoise], uneven: str | None) -> bool:
    """Warn once at the most, and return whether the estimate is unsure."""
    shown = [noise for noise in noises if not noise.is_constant]
    if any(noise.is_patterned for noise in shown):
        warn(Finding(Kind.FINE_PATTERN))
        return True
    if unsure := [noise for noise in shown if noise.alternatives is not None]:
        sigma = float(unsure[0].law.at(unsure[0].level).clip(0)) ** 0.5
        white, correlated = sigma * np.sqrt(unsure[0].alternatives or ())
        figures = {"white": white, "correlated": correlated, "taken": sigma}
        warn(Finding(Kind.TWO_READINGS, figures, SETTLE_GRAIN))
        return True
    if grainy := [noise for noise in shown if noise.is_all_grain]:
        taken = "the sample, and kept" if grainy[0].spectrum is None else "noise, and removed"
        warn(Finding(Kind.ALL_GRAIN, {"taken": taken}, SETTLE_GRAIN))
        return True
    if uneven in ("field", "both") and any(noise.unevenness.is_doubtful for noise in shown):
        warn(Finding(Kind.UNEVEN_GRAIN, remedy=SETTLE_GRAIN))
        return True
    if shown and all(noise.is_negligible for noise in shown):
        warn(Finding(Kind.NO_NOISE, remedy=(Setting("assume", "correlated"),)))
    elif any(each.is_hidden and each.spectrum is None and not each.is_negligible for each in shown):
        warn(Finding(Kind.NO_PLAIN_PART))
    return False
