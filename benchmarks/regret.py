"""The blind call's regret: the dB that it loses to the best choice made with the truth."""

import warnings
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _common import parser, psnr, real_pairs
from _corpus import HALVES, Entry, entries, sampled
from _degradations import Case, recorded
from _tables import Table
from scipy import ndimage

from napari_bm3d import denoise_bm3d, estimate_noise

_STEP = 2**0.25
_LENS = 1.0  # pixels: the blur of a microscope whose camera just resolves it
_HARM, _NEAR, _FAR = 0.5, 0.5, 1.5  # dB


class Outcome(NamedTuple):
    #: In dB: over the best choice, and over the input.
    lead: float
    gain: float
    has_warned: bool


def best_choice(case: Case) -> float:
    """Climb to the best plain sigma, in steps of 19 %; try the case's recipe too."""
    error = np.sqrt(np.nanmean((case.noisy - case.truth) ** 2))
    noisy = np.where(np.isnan(case.truth), np.nan, case.noisy)

    @cache
    def at(step: int) -> float:
        return case.score(denoise_bm3d(noisy, error * _STEP**step, case.channel_axis))

    step = 0
    for direction in (1, -1):
        while abs(step) < 16 and at(step + direction) > at(step):
            step += direction
    return max(at(step), case.score(case.recipe()) if case.recipe else -np.inf)


def outcome_of(case: Case) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        blind = case.blind()
    return Outcome(blind - best_choice(case), blind - case.score(case.noisy), bool(caught))


def regrets(chosen: list[Entry], table: Table, *, is_sample: bool) -> None:
    by_kind = defaultdict(list)
    for entry in chosen:
        by_kind[entry.kind].append(outcome_of(entry.build()))
    table.start("Cases", "Mean regret", "Worst", "Mean lead", first="Noise")
    for kind, outcomes in by_kind.items():
        leads = np.array([each.lead for each in outcomes])
        mean, worst = np.mean(-leads.clip(max=0)), max(-leads.min(), 0)
        table.cells(kind, str(len(leads)), f"{mean:z.2f}", f"{worst:z.2f}", f"{leads.mean():+z.2f}")
    leads, gains, warned = np.concatenate(list(by_kind.values())).T
    lost = np.maximum(-leads, 0)
    table.start()
    name = f"Regret on {len(lost)} cases, mean"
    table.row(name, lost.mean(), "dB", floor="<= 0.25" if is_sample else "<= 0.2")
    table.row("Regret, worst", lost.max(), "dB", goal="<= 2.5")
    table.row(f"Cases with a regret over {_FAR} dB", 100 * np.mean(lost > _FAR), "%", floor="<= 3")
    name = f"Cases that are worse than the input by over {_HARM} dB"
    table.row(name, int(np.sum(gains < -_HARM)), "", floor="<= 0")
    if is_sample:  # where it holds today
        table.require("The same by over 0.2 dB", int(np.sum(gains < -0.2)), "<= 0")
    table.row(
        f"Warnings within {_NEAR} dB of the best",
        100 * warned[lost <= _NEAR].mean(),
        "%",
        floor="<= 5",
    )


def crops(data: Path, table: Table) -> None:
    spreads = []
    for truth, noisy in (*real_pairs(data / "cc15"), *real_pairs(data / "polyu")):
        models = (estimate_noise(noisy[crop:, crop:], -1) for crop in range(8))
        spreads.append(np.ptp([psnr(truth, denoise_bm3d(noisy, model, -1)) for model in models]))
    name = "Models from crops of 0 to 7 pixels, cc15 and polyu: widest spread"
    table.row(name, max(spreads), "dB", floor="<= 0.3")


def gains(chosen: list[Entry], table: Table) -> None:
    """Record each scene, but for the empty fields, with a camera whose gain is 2."""
    scenes = [
        entry.build().truth / 255
        for entry in chosen
        if entry.kind in ("white", "sharp, white") and not entry.scene.startswith("empty")
    ]
    for name, blur in (("as sharp as they are", 0), ("through a lens", _LENS)):
        rng = np.random.default_rng(0)
        frames = (
            recorded(peak * ndimage.gaussian_filter(scene, blur) + 2, rng).noisy
            for scene in scenes
            for peak in (20, 100, 500, 3000)
        )
        errors = np.array([estimate_noise(frame).gain[0] / 2 - 1 for frame in frames])
        share = 100 * np.mean(abs(errors) <= 0.05)
        table.row(f"Gains within 5 %, {len(errors)} frames, {name}", share, "%", goal=">= 90")


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--half", choices=HALVES, default="report")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    half = [entry for entry in entries(options.data) if entry.half == options.half]
    table = Table()
    regrets(sampled(half) if options.floors else half, table, is_sample=options.floors)
    crops(options.data, table)
    if not options.floors:
        gains(half, table)
    table.finish(options)
