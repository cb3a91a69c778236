"""An assessment's results as sentences, for both the printed report and its HTML page."""

from collections.abc import Sequence

import numpy as np

from .._findings import Vocabulary
from .probing import ProbeResults, conserve_setting

_NEARLY_ALL = 0.895  # the smallest fraction that the table rounds to 90 %


def no_concern_text(probes: ProbeResults, words: Vocabulary) -> str:
    """Say that no concern was found, with a caveat if the four faintest test spots lose light.

    The loss of spots that faint leaves no trace in the residual, and so raises no concern.
    """
    tables = [*probes.spots, *(probes.events or ())]
    if all(np.mean([kept for _, kept in rows[:4]]) > 0.8 for rows in tables if rows):
        return "None was found."
    remedy = conserve_setting(probes.spot_size)
    return (
        "None was found. But any spots or cells that are about as faint as the noise lose much of "
        f"their light unnoticed. To measure them, use {words.setting(remedy)}, "
        "or the width of your own regions."
    )


def channel_labels(count: int, given: Sequence[str | None] = ()) -> list[str]:
    """Return the channels' names, or else their numbers. A lone unnamed channel gets no label."""
    names = given if len(given) == count else [None] * count
    return [name or (f"Channel {i}" if count > 1 else "") for i, name in enumerate(names)]


def labelled(label: str, sentence: str) -> str:
    printable = "".join(char if char.isprintable() else "?" for char in label)
    return f"{printable}: {sentence}" if printable else sentence


def extent_of(probes: ProbeResults) -> str:
    crops, depth, height, width = probes.extent
    planes = f" and {depth} planes" if depth > 1 else ""
    return f"{crops} part{'s' if crops > 1 else ''} of {height} x {width} pixels{planes}"


def number(value: float) -> str:
    """Format to two significant digits, as in 12,000."""
    return f"{float(f'{value:.2g}'):,.10g}"


def cells_of(rows: Sequence[tuple[float, float]]) -> list[tuple[str, str]]:
    return [(number(light), f"{100 * share:z.0f} %") for light, share in rows]


def _recovery_sentence(rows: Sequence[tuple[float, float]], subject: str) -> str:
    if not rows:
        return f"{subject} could not be tried: no noise was found."
    light, kept = np.array(rows).T
    # One row may be low by chance, so it counts as a loss only if the next fainter row is low too.
    lost = np.flatnonzero((kept < _NEARLY_ALL) & (np.r_[0, kept[:-1]] < _NEARLY_ALL))
    if not len(lost) or (lost[-1] == 0 and kept[0] > 0.75):
        return f"{subject} of every brightness that was tried keep their light."
    if lost[-1] == len(rows) - 1:
        return f"{subject} lose light even at a summed intensity of {number(light[-1])}."
    return (
        f"{subject} keep nine tenths of their light from a summed intensity of about "
        f"{number(light[lost[-1] + 1])} on. Fainter ones lose more."
    )


def spot_tables(probes: ProbeResults, channel: int) -> dict[str, tuple[tuple[float, float], ...]]:
    """Return the tables by title. If planes are denoised singly, one table covers all spots."""
    if probes.events is None or probes.events is probes.spots:
        return {"Spots": probes.spots[channel]}
    return {"Lasting spots": probes.spots[channel], "Spots in one plane": probes.events[channel]}


def facts_of(probes: ProbeResults, channel: int) -> list[str]:
    verdict = "holds structure" if probes.has_structure[channel] else "looks like noise"
    return [
        f"{100 * probes.noise_left[channel]:.0f} % of the noise is left.",
        f"What was removed is {probes.residual[channel]:.2f} times the noise, and {verdict}.",
        *(_recovery_sentence(rows, name) for name, rows in spot_tables(probes, channel).items()),
    ]
