"""Estimate one channel's noise: its variance by brightness, its spectrum and how even it is.

The input is a stack of pieces (piece, y, x): equally large windows of the channel.
"""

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
    ground_of_even_points,
    law_of,
    map_traits,
    measure_dim_counts,
    unevenness_of,
    without_hot_pixels,
    without_scattered_gaps,
)
from .channel_input import NetworkInput

# Noise under this many times the variance of quantisation is negligible, as rounding the result
# would undo most of the denoising.
_ROUNDINGS = 9
# Values that span fewer than about this many grey levels are counts, whose noise always matters.
_FEW_STEPS = 20
# An image is a noiseless drawing if, in nine patches of ten, more than this fraction of the pixels
# starts a run of equal values. Noise with half of all pixels clipped gives 0.09.
_RUN_SHARE = 0.15
_PLENTY = 4096  # patches that cover this many pixels always hold enough finite blocks


@dataclass(frozen=True)
class ChannelNoise:
    law: Law = Law()  # noqa: RUF009  # immutable
    unevenness: Unevenness = Unevenness()  # noqa: RUF009  # immutable
    is_constant: bool = False
    #: Whether denoising would give the input back.
    is_negligible: bool = True
    #: Whether `law` comes from the steps that single photons make in the pixel values.
    is_counted: bool = False
    #: The input features of the judge (see `judging.py`), if there is noise.
    traits: Floats | None = None
    #: Further traits, of the map that would follow the noise if it is uneven.
    mapped: Matrix | None = None
    #: The network's prediction and the pieces it was made on, for `measure_together`.
    measurement: tuple[Prediction, Matrix] | None = None


def _check_scale(pieces: Matrix, finite: Flags) -> None:
    step = pieces.size // 1000 + 1
    sizes = np.unique(abs(pieces.flat[::step][finite.flat[::step]]))  # padding counts only once
    if len(sizes) > 2 and not 1 / LARGEST_VALUE < (size := sizes[len(sizes) // 2]) < LARGEST_VALUE:
        raise ValueError(
            f"The image's values are about {size:.0e}, too far from 1 to estimate their noise. "
            "Multiply them by a constant first."
        )


def _is_drawing(patches: Matrix, *, may_be_counts: bool) -> bool:
    """Detect a drawing by runs of equal pixels, which strong noise leaves only where clipped."""
    first = patches[:, :-2:2, :-2:2]
    is_run = (first == patches[:, 1:-1:2, :-2:2]) & (first == patches[:, :-2:2, 1:-1:2])
    is_run &= (first == patches[:, :-2:2, 2::2]) | (first == patches[:, 2::2, :-2:2])
    if may_be_counts:  # an empty ground has runs too
        is_run &= first > patches.min()
    return bool(np.quantile(is_run.mean(axis=(1, 2)), 0.1) > _RUN_SHARE)


class _PredictedPieces:
    """Pieces and the network's prediction, which is None if all their patches are constant."""

    def __init__(self, pieces: Matrix, prepared: NetworkInput, assume: str) -> None:
        self.pieces = pieces
        self.prediction: Prediction | None = None
        patches = cut_patches(pieces) if min(pieces.shape[1:]) >= BLOCK_SIDE else None
        if patches is None or (patches.area < _PLENTY and self.blocks.finite.sum() < LEAST_BLOCKS):
            raise TooSmall(Finding(Kind.TOO_SMALL, {"blocks": LEAST_BLOCKS, "side": BLOCK_SIDE}))
        if len(patches.pixels):
            companions = prepared.companions(patches) if prepared.companions else None
            patches, surroundings = prepared.remove_pattern(patches), patches.surroundings(pieces)
            self.prediction = predict(patches, surroundings, assume, prepared.role, companions)

    @cached_property
    def blocks(self) -> Blocks:
        return measure_blocks(self.pieces)

    def dim_counts(self) -> Law | None:
        """Return the noise as measured from single photons, if the image is dim enough for that."""
        if self.prediction is None or not self.prediction.is_dim:
            return None
        return measure_dim_counts(block_rows(self.pieces, stride_for(self.pieces)), self.blocks)


def measure_channel(prepared: NetworkInput, hints: NoiseHints) -> ChannelNoise:
    pieces, finite = prepared.pieces, np.isfinite(prepared.pieces)
    if not np.any(pieces != pieces.flat[finite.argmax()], where=finite):
        return ChannelNoise(is_constant=True)
    _check_scale(pieces, finite)
    if not finite.all():
        pieces = without_scattered_gaps(pieces, finite)
    predicted = _PredictedPieces(pieces, prepared, hints.assume)
    dim_law = predicted.dim_counts()
    # Hot pixels are removed after a first estimate, without which a lone photon would pass for one.
    # Hot pixels also inflate the estimated gain, which hides some of them, so this is repeated.
    for _ in range(3 if hints.hot_pixels else 0):
        predicted = _PredictedPieces(without_hot_pixels(pieces, dim_law), prepared, hints.assume)
        if (dim_law := predicted.dim_counts() or dim_law) is None:
            break
    prediction, is_blind = predicted.prediction, hints.assume == "auto" and not hints.hot_pixels
    if prediction is not None and is_blind and (ground := ground_of_even_points(pieces)):
        dim_law = ground
    if prediction is not None and dim_law is not None:
        law = dim_law._replace(spectrum=None) if hints.assume == "white" else dim_law
        counted = ChannelNoise(law, is_negligible=False, is_counted=True, traits=prediction.traits)
        return counted if law.has_noise else ChannelNoise()
    if prediction is None or not (law := law_of(prediction)).has_noise:
        return ChannelNoise()
    knots, patches = prediction.knots, prediction.patches
    rounding = rounding_of(patches)
    is_strong = law.variances(knots).max() > _ROUNDINGS**2 * rounding
    if is_strong and _is_drawing(patches.pixels, may_be_counts=prediction.form == "line"):
        return ChannelNoise()
    level = float(patches.brightness.mean())
    # The read noise is fitted only if the dark parts hold few photons (variance / gain ** 2).
    is_dim = prediction.spectrum is None and law.variances(knots[1]) < DIM_PHOTONS * law.gain**2
    read_noise = fit_read_noise(predicted.blocks, law) if is_dim else 0.0
    spectrum = (
        None if prediction.spectrum is None else prediction.spectrum.reshape(BLOCK_SIDE, BLOCK_SIDE)
    )
    law = law._replace(
        read_noise=read_noise, level=level, spectrum=spectrum, coarse=prediction.coarse
    )
    unevenness = unevenness_of(prediction)
    is_uneven = any(unevenness.exceeds_thresholds)
    return ChannelNoise(
        law,
        unevenness,
        is_negligible=bool(
            law.variances(knots).max() < _ROUNDINGS * rounding < (np.ptp(knots) / _FEW_STEPS) ** 2
        ),
        traits=prediction.traits,
        mapped=map_traits(prediction, predicted.blocks, law) if is_uneven else None,
        measurement=(prediction, predicted.pieces),
    )
