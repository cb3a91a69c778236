"""Say when an estimate should not be relied on, and what to do about it."""

import numpy as np

from .._checks import warn
from .one_channel import ChannelNoise

NO_NOISE = "Next to no noise was found"
_SETTLE = (
    "Look at what was removed, and settle it with assume='white' or assume='correlated' "
    "in estimate_noise."
)
_GIVE = "give sigma, or a model from a plainer image of the same setup."


def warn_of_doubts(noises: list[ChannelNoise], uneven: str | None) -> bool:
    """Warn once at the most, and return whether the estimate is unsure."""
    shown = [noise for noise in noises if not noise.is_constant]
    if any(noise.is_patterned for noise in shown):
        warn(
            "The noise estimate is unsure: a fine pattern fills the image, and may be removed as "
            "noise. Look at what was removed; if it holds the pattern, " + _GIVE
        )
        return True
    if unsure := [noise for noise in shown if noise.alternatives is not None]:
        sigma = float(unsure[0].law.at(unsure[0].level).clip(0)) ** 0.5
        white, correlated = sigma * np.sqrt(unsure[0].alternatives or ())
        warn(
            f"The noise estimate is unsure: sigma is about {white:.2g} if the image's fine grain "
            f"is texture, and {correlated:.2g} if it is correlated noise; {sigma:.2g} was taken. "
            + _SETTLE
        )
        return True
    if grainy := [noise for noise in shown if noise.is_all_grain]:
        taken = "the sample, and kept" if grainy[0].spectrum is None else "noise, and removed"
        warn(
            "The noise estimate is unsure: the image shows little but an even grain, which is "
            f"taken for {taken}. " + _SETTLE
        )
        return True
    if uneven in ("field", "both") and any(noise.unevenness.is_doubtful for noise in shown):
        warn(
            "The noise estimate is unsure: part of the field was taken as noisier, but its fine "
            "grain may be texture. " + _SETTLE
        )
        return True
    if shown and all(noise.is_negligible for noise in shown):
        warn(
            f"{NO_NOISE}, so denoising will change next to nothing. If the image "
            "is noisy, try assume='correlated' in estimate_noise, or give sigma."
        )
    elif any(each.is_hidden and each.spectrum is None and not each.is_negligible for each in shown):
        warn(
            "No part of the image is plain enough to show its noise, so fine detail may be removed "
            "with it. Look at what was removed; if that holds structure, " + _GIVE
        )
    return False
