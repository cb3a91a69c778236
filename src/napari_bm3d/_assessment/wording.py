"""What the probes found, in sentences that a report prints and its page shows."""

from collections.abc import Sequence

import numpy as np

from .._findings import Vocabulary
from .probing import Probed, conserving

_NEARLY_ALL = 0.895  # as the table rounds


def no_concern(probed: Probed, words: Vocabulary) -> str:
    """Faint things leave no trace when they are lost, so say if they would be."""
    tables = [*probed.spots, *(probed.events or ())]
    if all(np.mean([kept for _, kept in rows[:4]]) > 0.8 for rows in tables if rows):
        return "None was found."
    remedy = conserving(probed.spot_size)
    return (
        "None was found. But any spots or cells that are about as faint as the noise lose much of "
        f"their light unnoticed. To measure them, use {words.setting(remedy)}, "
        "or the width of your own regions."
    )


def channel_labels(count: int, given: Sequence[str | None] = ()) -> list[str]:
    """A single channel needs none."""
    names = given if len(given) == count else [None] * count
    return [name or (f"Channel {i}" if count > 1 else "") for i, name in enumerate(names)]


def labelled(label: str, sentence: str) -> str:
    shown = "".join(each if each.isprintable() else "?" for each in label)
    return f"{shown}: {sentence}" if shown else sentence


def extent_of(probed: Probed) -> str:
    parts, depth, height, width = probed.extent
    planes = f" and {depth} planes" if depth > 1 else ""
    return f"{parts} part{'s' if parts > 1 else ''} of {height} x {width} pixels{planes}"


def number(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _safe_from(rows: Sequence[tuple[float, float]], things: str) -> str:
    if not rows:
        return f"{things} could not be tried: no noise was found."
    light, kept = np.array(rows).T
    # Chance moves a single level, so one counts as lost only with the next fainter one.
    lost = np.flatnonzero((kept < _NEARLY_ALL) & (np.r_[0, kept[:-1]] < _NEARLY_ALL))
    if not len(lost) or (lost[-1] == 0 and kept[0] > 0.75):
        return f"{things} of every brightness that was tried keep their light."
    if lost[-1] == len(rows) - 1:
        return f"{things} lose light even at a summed intensity of {number(light[-1])}."
    return (
        f"{things} keep nine tenths of their light from a summed intensity of about "
        f"{number(light[lost[-1] + 1])} on. Fainter ones lose more."
    )


def kinds_of_spots(probed: Probed, channel: int) -> dict[str, tuple[tuple[float, float], ...]]:
    """Name the rows. Plane by plane, a brief spot is like any other."""
    if probed.events is None or probed.events is probed.spots:
        return {"Spots": probed.spots[channel]}
    return {"Lasting spots": probed.spots[channel], "Spots in one plane": probed.events[channel]}


def facts_of(probed: Probed, channel: int) -> list[str]:
    looks = "holds structure" if probed.has_structure[channel] else "looks like noise"
    return [
        f"{100 * probed.noise_left[channel]:.0f} % of the noise is left.",
        f"What was removed is {probed.residual[channel]:.2f} times the noise, and {looks}.",
        *(_safe_from(rows, name) for name, rows in kinds_of_spots(probed, channel).items()),
    ]
