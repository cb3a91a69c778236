"""Find the noise of one channel: its law, its spectrum, and whether it is even."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Flags, Floats, Matrix
from .._findings import Finding, Kind, TooSmall
from .._noise import (
    BLOCK_SIDE,
    LARGEST_VALUE,
    LEAST_BLOCKS,
    Blocks,
    Law,
    NoiseHints,
    block_rows,
    measure_blocks,
    stride_for,
)
from .._noise_network import Prediction, cut_patches, predict, rounding_of
from .._stages import (
    DIM_PHOTONS,
    Unevenness,
    fit_read_noise,
    law_of,
    measure_dim_counts,
    unevenness_of,
    without_hot_pixels,
    without_scattered_gaps,
)
from .channel_input import NetworkInput

# Noise is negligible under this many times the variance of rounding, which then undoes most of its
# removal; unless the values span so few steps that they are counts.
_ROUNDINGS, _FEW_STEPS = 9, 20
_RUNS = 0.15  # of the pixels, in nine patches of ten. Clipping half of all pixels gives 0.09.
_PLENTY = 4096  # finite pixels always hold enough blocks, if they hold a patch


@dataclass(frozen=True)
class ChannelNoise:
    law: Law = Law()  # noqa: RUF009  # immutable
    unevenness: Unevenness = Unevenness()  # noqa: RUF009  # immutable
    is_constant: bool = False
    #: Whether its noise cannot be told from the sample at all.
    is_crowded: bool = False
    #: Whether denoising would give the input back.
    is_negligible: bool = True
    #: Whether the law comes from the steps of single photons.
    is_counted: bool = False
    #: Of the image's whole variance.
    share: float = 0.0
    #: For the judge, if there is noise.
    traits: Floats | None = None
    #: What was read, and from what. Only colours need them again.
    seen: tuple[Prediction, Matrix] | None = None


def _check_scale(pieces: Matrix, finite: Flags) -> None:
    step = pieces.size // 1000 + 1
    sizes = np.unique(abs(pieces.flat[::step][finite.flat[::step]]))  # padding counts only once
    if len(sizes) > 2 and not 1 / LARGEST_VALUE < (size := sizes[len(sizes) // 2]) < LARGEST_VALUE:
        raise ValueError(
            f"The image's values are about {size:.0e}, too far from 1 to estimate their noise. "
            "Multiply them by a constant first."
        )


def _is_drawn(patches: Matrix) -> bool:
    """Noise of several steps leaves no runs of equal pixels, but for a clipped region."""
    own = patches[:, :-2:2, :-2:2]
    is_run = (own == patches[:, 1:-1:2, :-2:2]) & (own == patches[:, :-2:2, 1:-1:2])
    is_run &= (own == patches[:, :-2:2, 2::2]) | (own == patches[:, 2::2, :-2:2])
    return bool(np.quantile(is_run.mean(axis=(1, 2)), 0.1) > _RUNS)


class _Seen:
    """Pieces and their reading, which is None if all their patches are constant."""

    def __init__(self, pieces: Matrix, view: NetworkInput, assume: str) -> None:
        self.pieces = pieces
        self.reading: Prediction | None = None
        patches = cut_patches(pieces) if min(pieces.shape[1:]) >= BLOCK_SIDE else None
        if patches is None or (patches.area < _PLENTY and self.blocks.finite.sum() < LEAST_BLOCKS):
            raise TooSmall(Finding(Kind.TOO_SMALL, {"blocks": LEAST_BLOCKS, "side": BLOCK_SIDE}))
        if len(patches.pixels):
            beside = view.beside(patches) if view.beside else None
            self.reading = predict(view.cleared(patches), assume, view.role, beside)

    @cached_property
    def blocks(self) -> Blocks:
        return measure_blocks(self.pieces)

    def dim_counts(self) -> Law | None:
        if self.reading is None or not self.reading.is_dim:
            return None
        return measure_dim_counts(block_rows(self.pieces, stride_for(self.pieces)), self.blocks)


def measure_channel(view: NetworkInput, known: NoiseHints) -> ChannelNoise:
    pieces, finite = view.pieces, np.isfinite(view.pieces)
    if not np.any(pieces != pieces.flat[finite.argmax()], where=finite):
        return ChannelNoise(is_constant=True)
    _check_scale(pieces, finite)
    if not finite.all():
        pieces = without_scattered_gaps(pieces, finite)
    seen = _Seen(pieces, view, known.assume)
    dim = seen.dim_counts()
    # Only now: without a model, a lone photon is a hot pixel. Hot pixels inflate the gain of dim
    # counts, which then hides some of them.
    for _ in range(3 * known.hot_pixels):
        seen = _Seen(without_hot_pixels(pieces, dim), view, known.assume)
        if (dim := seen.dim_counts() or dim) is None:
            break
    reading = seen.reading
    if reading is not None and dim is not None:
        law = dim._replace(spectrum=None) if known.assume == "white" else dim
        return ChannelNoise(law, is_negligible=False, is_counted=True, traits=reading.traits)
    if reading is None or not (law := law_of(reading)).has_noise:
        return ChannelNoise()
    knots, rounding = reading.knots, rounding_of(reading.patches)
    if law.variances(knots).max() > _ROUNDINGS**2 * rounding and _is_drawn(reading.patches.pixels):
        return ChannelNoise()
    level = float(reading.patches.brightness.mean())
    is_dim = reading.spectrum is None and law.variances(knots[1]) < DIM_PHOTONS * law.gain**2
    read_noise = fit_read_noise(seen.blocks, law) if is_dim else 0.0
    spectrum = (
        None if reading.spectrum is None else reading.spectrum.reshape(BLOCK_SIDE, BLOCK_SIDE)
    )
    return ChannelNoise(
        law._replace(read_noise=read_noise, level=level, spectrum=spectrum),
        unevenness_of(reading),
        is_negligible=bool(
            law.variances(knots).max() < _ROUNDINGS * rounding < (np.ptp(knots) / _FEW_STEPS) ** 2
        ),
        share=float(law.variances(level) / (reading.patches.pixels[:, ::3, ::3].var() + 1e-200)),
        traits=reading.traits,
        seen=(reading, seen.pieces),
    )
