"""Fit the weights that tell correlated noise from texture, on the fitting half of the corpus.

Denoising every case at every step would take days. So each coefficient's error is tabulated once,
for many assumed variances, under a hard threshold that stands in for BM3D.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from _common import Image, parser
from _corpus import entries
from _degradations import Case
from scipy.optimize import minimize

from napari_bm3d._estimation.across_channels import opponent_blocks
from napari_bm3d._estimation.evidence import Evidence, gather_evidence, steadied
from napari_bm3d._estimation.flat_blocks import FlatBlocks
from napari_bm3d._estimation.one_channel import measure_channel
from napari_bm3d._estimation.pixel_patterns import without_repeats
from napari_bm3d._estimation.readings import SIGNS, WEIGHTS, belief_in, blend
from napari_bm3d._estimation.sample_blocks import measure_blocks
from napari_bm3d._unit_noise import OPPONENT

# These are measured in another domain than the truth's, or by other means than the weights.
LEFT_OUT = "NaN", "Bayer", "speckle", "uneven", "flat-fielded", "bleach", "regist", "movie", "satur"
#: The logarithms of the assumed variance over the flat blocks' power.
FACTORS = np.linspace(-7, 3, 31)


class Example(NamedTuple):
    flat: Image
    white: float
    against: Image
    admixture: Image
    #: [coefficient, factor]
    errors: Image
    case: int
    weight: float


def errors_of(flat: FlatBlocks, signal: Image, importance: Image) -> Image:
    """The constants make this error follow BM3D's to 0.5 dB, from too weak to too strong."""
    clean = signal.reshape(-1, 64).astype(np.float32)
    noise = flat.blocks.spectra.reshape(-1, 64).astype(np.float32) - clean
    power = (1.75 * clean + noise) ** 2 / (15 * flat.variances.reshape(-1, 1) * steadied(flat))
    table = []
    for factor in FACTORS:
        ratio = np.square(np.square(np.minimum(power * np.exp(-factor), 1e3)))
        kept = ratio / (1 + ratio)
        error = ((1 - kept) * clean) ** 2 + (1.7 * kept**2 + 0.02) * noise**2
        table.append(importance.ravel() @ error)
    return np.transpose(table)[1:]


def flat_blocks_and_errors(case: Case) -> Iterator[tuple[FlatBlocks, Image]]:
    noisy, truth = (np.moveaxis(np.atleast_3d(a), -1, 0)[:, None] * 1.0 for a in case[:2])
    if without_repeats(noisy[0]) is not None:
        return
    noises = [measure_channel(pieces, None, "auto") for pieces in noisy]
    flats = [noise.flat for noise in noises if noise.flat is not None]
    signals = np.array([measure_blocks(pieces).spectra for pieces in truth])
    if len(flats) == 1:
        yield flats[0], errors_of(flats[0], signals[0], np.ones(signals[0].shape[:-1]))
    elif opponents := opponent_blocks(noises):
        variances = np.array([f.variances * n.factor for f, n in zip(flats, noises, strict=True)])
        mixed = np.einsum("ia,a...->i...", OPPONENT, signals / np.sqrt(variances)[..., None])
        for flat, signal in zip(opponents, mixed, strict=True):
            yield flat, errors_of(flat, signal, variances.mean(axis=0))


def examples_of(case: Case, number: int, kind: str) -> list[Example]:
    weight = 4 if kind.startswith("real") else 1  # there are few, and they are what counts
    return [
        Example(steadied(flat), flat.white, *gather_evidence(flat), errors, number, weight)
        for flat, errors in flat_blocks_and_errors(case)
    ]


def fit(examples: Iterable[Example]) -> Image:
    flat, white, against, admixture, errors, cases, weight = map(
        np.array, zip(*examples, strict=True)
    )
    firsts, cases = np.unique(cases, return_index=True, return_inverse=True)[1:]
    least = np.bincount(cases, errors.min(axis=2).sum(axis=1))

    def loss(weights: Image) -> float:
        belief = belief_in(Evidence(against, admixture), weights)
        noise = blend(flat, white, belief, admixture @ weights[SIGNS:-1])
        # The last weight stands in for the caution, and is not kept.
        evenness = np.exp(np.log(noise[:, 1:]).mean(axis=1)) / noise[:, 1:].mean(axis=1)
        caution = weights[-1] * np.sqrt(1 - evenness.clip(0, 1))
        assumed = np.log(noise / flat)[:, 1:, None] + caution[:, None, None]
        place = np.interp(assumed, FACTORS, np.linspace(0, len(FACTORS) - 1.001, len(FACTORS)))
        below, above = (np.take_along_axis(errors, place.astype(int) + i, 2) for i in (0, 1))
        total = np.bincount(cases, (below + (above - below) * (place % 1)).sum(axis=(1, 2)))
        lost = 10 * np.log10(total / least)
        # The square counts against large losses; the last term against weights that overfit.
        mean = np.average(lost + 0.04 * lost**2, weights=weight[firsts])
        return float(mean + 1e-4 * weights @ weights)

    # The loss has kinks and shallow side valleys, so the search starts from the weights in use.
    result = minimize(loss, np.r_[WEIGHTS, 0.4], method="BFGS", options={"eps": 1e-4, "gtol": 1e-4})
    return np.asarray(result.x[:-1])


if __name__ == "__main__":
    found = [
        example
        for number, entry in enumerate(entries(parser(__doc__, needs_data=True).parse_args().data))
        if entry.half == "fit" and not any(word in entry.kind for word in LEFT_OUT)
        for example in examples_of(entry.build(), number, entry.kind)
    ]
    print(f"WEIGHTS = np.array({fit(found).round(2).tolist()})")
