"""The blind call's regret: the dB that it loses to the best choice made with the truth."""

import warnings
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from _common import Table, parser, psnr, real_pairs
from _corpus import HALVES, entries
from _degradations import Case

from napari_bm3d import denoise_bm3d, estimate_noise

_STEP = 2**0.25


def best_choice(case: Case) -> float:
    """Climb to the best plain sigma, in steps of 19 %; try the case's recipe too."""
    error = np.sqrt(np.nanmean((case.noisy - case.truth) ** 2))

    @cache
    def at(step: int) -> float:
        return case.score(denoise_bm3d(case.noisy, error * _STEP**step, case.channel_axis))

    step = 0
    for direction in (1, -1):
        while abs(step) < 16 and at(step + direction) > at(step):
            step += direction
    return max(at(step), case.score(case.recipe()) if case.recipe else 0)


def crops(data: Path, table: Table) -> None:
    spreads = []
    for truth, noisy in (*real_pairs(data / "cc15"), *real_pairs(data / "polyu")):
        models = (estimate_noise(noisy[crop:, crop:], -1) for crop in range(8))
        spreads.append(np.ptp([psnr(truth, denoise_bm3d(noisy, model, -1)) for model in models]))
    name = "Models from crops of 0 to 7 pixels, cc15 and polyu: widest spread"
    table.row(name, max(spreads), "dB", "<= 0.3")


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--half", choices=HALVES, default="report")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    leads = defaultdict(list)
    for entry in entries(options.data):
        if entry.half == options.half:
            case = entry.build()
            leads[entry.kind].append(case.blind() - best_choice(case))
    print("| Noise | Cases | Mean regret | Worst | Mean lead |\n|---|---|---|---|---|")
    for kind, values in leads.items():
        lost = np.maximum(-np.array(values), 0)
        figures = f"{lost.mean():.2f} | {lost.max():.2f} | {np.mean(values):+.2f}"
        print(f"| {kind} | {len(values)} | {figures} |")
    regrets = np.maximum(-np.concatenate(list(leads.values())), 0)
    table = Table()
    table.row(f"Regret on {len(regrets)} cases, mean", regrets.mean(), "dB", "<= 0.2")
    table.row("Regret, worst", regrets.max(), "dB", "<= 1.5")
    table.row("Cases with a regret over 1.5 dB", 100 * float(np.mean(regrets > 1.5)), "%")
    crops(options.data, table)
    table.finish(check=options.check)
