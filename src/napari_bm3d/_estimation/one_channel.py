"""Find the noise of one channel: its law, its spectrum, and whether it is even."""

from dataclasses import dataclass, replace

import numpy as np

from .._findings import Finding, Kind, TooSmall
from .._simd import Flags, Matrix
from .._unit_noise import CurveStabiliser
from .block_bands import SIDE, WHITE, block_rows
from .dim_counts import DimCounts, measure_dim_counts
from .faults import without_hot_pixels
from .flat_blocks import FLATTEST, FlatBlocks
from .intensity_bins import IntensityBins
from .pattern_gain import gain_within
from .periodic import has_fine_pattern, without_pattern, without_peaks
from .photon_skew import fit_read_noise, gain_from_skew
from .plane_differences import with_plane_differences
from .readings import hides_its_noise, is_coarse, is_plain, weigh_readings
from .sample_blocks import LARGEST, LEAST_BLOCKS, Blocks, blocks_of, measure_blocks, stride_for
from .scattered_gaps import without_scattered_gaps
from .unevenness import FieldMeter, Unevenness, unlike_the_others
from .variance_law import Law, fit_law

# Where sigma changes by more than this over one sigma of signal, as speckle's does, stabilising
# changes the noise's shape and level, which are then measured again.
_STEEP = 0.15
# Under this `picture`, large losses are common: with the grain read as noise, and as texture.
_ALL_GRAIN = 3.3, 2.2
_TOO_LOW = 1.3  # chance does not put the flattest blocks this far above the law
_CLEAN = 12  # times the variance of rounding: a sigma of one step
# Noise is negligible if rounding the result undoes most of its removal, unless the values are a few
# counts; or under this share of the detail in even the flattest blocks.
_ROUNDINGS, _UNSEEN = 9, 0.002


@dataclass(frozen=True)
class ChannelNoise:
    law: Law = Law()  # noqa: RUF009  # immutable
    read_noise: float = 0.0
    level: float = 0.0
    #: Relative variances, with a mean of one. None is white.
    spectrum: Matrix | None = None
    unevenness: Unevenness = Unevenness()  # noqa: RUF009  # immutable
    caution: float = 1.0
    alternatives: tuple[float, float] | None = None
    is_constant: bool = False
    #: Whether the image shows next to nothing but a coarse grain, be it noise or the sample.
    is_all_grain: bool = False
    #: Whether even its plainest parts hold far more texture than noise.
    is_hidden: bool = False
    #: Whether a fine pattern, which could not be taken out, fills even those.
    is_patterned: bool = False
    #: Whether denoising would give the input back.
    is_negligible: bool = True
    #: The blocks that it was measured on, if there was anything to measure.
    flat: FlatBlocks | None = None
    #: The factor from the variances that `flat` expects to those of `law`.
    factor: float = 1.0


def _check_scale(pieces: Matrix, finite: Flags) -> None:
    step = pieces.size // 1000 + 1
    sizes = np.unique(abs(pieces.flat[::step][finite.flat[::step]]))  # padding counts only once
    if len(sizes) > 2 and not 1 / LARGEST < (size := sizes[len(sizes) // 2]) < LARGEST:
        raise ValueError(
            f"The image's values are about {size:.0e}, too far from 1 to estimate their noise. "
            "Multiply them by a constant first."
        )


def _checked_blocks(pieces: Matrix) -> Blocks:
    blocks = measure_blocks(pieces) if min(pieces.shape[1:]) >= SIDE else None
    if blocks is None or blocks.finite.sum() < LEAST_BLOCKS:
        raise TooSmall(Finding(Kind.TOO_SMALL, {"blocks": LEAST_BLOCKS, "side": SIDE}))
    return blocks


def _fit(
    bins: IntensityBins, blocks: Blocks, spectrum: Matrix, assume: str, *, is_clean: bool = False
) -> tuple[Law, Matrix, Unevenness]:
    """Return the law, each block's variance and the unevenness, for noise of this spectrum.

    Intensity and place can each explain a change of level, so they are fitted in turn. In an image
    whose quietest parts are clean, whatever is found in other places is taken as texture.
    """
    means = blocks.means[blocks.usable]
    field = FieldMeter(blocks, spectrum)

    def fit(relative: Matrix | None) -> tuple[Law, Matrix]:
        levels = bins.levels(spectrum, relative)
        law = fit_law(levels, float(means.min()), float(means.max()), is_white=not np.ptp(spectrum))
        return law, np.maximum(law.at(blocks.means), 0.5 * levels.variances.min())

    law, variances = fit(None)
    unevenness, relative = field.measure(variances)
    # Under correlated noise, following a doubtful map loses more often than it gains.
    is_texture = assume == "white" or (assume == "auto" and np.ptp(spectrum) > 0)
    if is_clean or (unevenness.is_doubtful and is_texture):
        unevenness = Unevenness(between_pieces=unevenness.between_pieces)
    elif assume != "auto":
        unevenness = unevenness._replace(is_doubtful=False)
    if not any(unevenness):
        return law, variances, unevenness
    for _ in range(2):
        law, variances = fit(relative)
        relative = field.measure(variances)[1]
    return law, variances * relative, unevenness


def _is_negligible(flat: FlatBlocks, factor: float) -> bool:
    blocks, usable = flat.blocks, flat.blocks.usable
    variance = factor * float(np.quantile(flat.variances[usable], 0.99))
    detail = np.quantile(blocks.roughness()[0][usable], FLATTEST)
    is_rounding = (
        variance < _ROUNDINGS * blocks.rounding < _UNSEEN * np.ptp(blocks.means[usable]) ** 2
    )
    return bool(is_rounding or variance < _UNSEEN * detail)


def _is_steep(law: Law) -> bool:
    signals, sigmas = np.reshape(law.points, (-1, 2)).T
    return bool(law.points) and bool(np.median(abs(np.diff(sigmas) / np.diff(signals))) > _STEEP)


def _after_stabilising(pieces: Matrix, law: Law, spectrum: Matrix) -> tuple[Law, FlatBlocks]:
    """Correct a steep curve by the noise that is left at each intensity once it is stabilised."""
    stabiliser = CurveStabiliser(law.points, 1)
    blocks = blocks_of(stabiliser.forward(block_rows(pieces, stride_for(pieces))))
    left, variances, _ = _fit(IntensityBins(blocks), blocks, spectrum, "auto")
    signals, sigmas = np.array(law.points).T
    places = np.clip(stabiliser.forward(signals), *np.quantile(blocks.means[blocks.usable], [0, 1]))
    sigmas = sigmas * np.sqrt(np.maximum(left.at(places), 0.25))
    points = tuple(zip(signals.tolist(), sigmas.tolist(), strict=True))
    return Law(points=points), FlatBlocks(blocks, variances)


def _dim_counts(pieces: Matrix, blocks: Blocks) -> DimCounts | None:
    return measure_dim_counts(block_rows(pieces, stride_for(pieces)), blocks)


def _mended(pieces: Matrix, dim: DimCounts | None) -> tuple[Matrix, Blocks, DimCounts | None]:
    """Replace hot pixels. They inflate the gain of dim counts, which then hides some of them."""
    for _ in range(3):
        mended = without_hot_pixels(pieces, None if dim is None else dim.law)
        blocks = _checked_blocks(mended)
        dim = _dim_counts(mended, blocks) or dim
        if dim is None:
            break
    return mended, blocks, dim


def measure_channel(
    pieces: Matrix, changes: Matrix | None, assume: str, *, hot_pixels: bool = False
) -> ChannelNoise:
    """Measure pieces (piece, y, x). `changes` lead from the first few to their next planes."""
    finite = np.isfinite(pieces)
    if not np.any(pieces != pieces.flat[finite.argmax()], where=finite):
        return ChannelNoise(is_constant=True)
    _check_scale(pieces, finite)
    if not finite.all():
        pieces = without_scattered_gaps(pieces, finite)
    blocks = _checked_blocks(pieces)
    dim = _dim_counts(pieces, blocks)
    if hot_pixels:  # only now: without a model, a lone photon is one
        pieces, blocks, dim = _mended(pieces, dim)
    if dim is not None:
        spectrum = None if assume == "white" else dim.spectrum
        return ChannelNoise(dim.law, dim.read_noise, dim.level, spectrum, is_negligible=False)
    if blocks.usable.sum() < LEAST_BLOCKS // 2:  # a drawing or a mask: edges between constants
        return ChannelNoise()
    flat = FlatBlocks(blocks, np.ones(blocks.usable.shape))
    rest, flat = without_pattern(pieces, flat) or (None, flat)
    # The quietest blocks of all give a first spectrum, by which each intensity can be measured.
    first = weigh_readings(flat, assume)
    if rest is not None:
        # What is left of a pattern can tint white noise a little.
        is_white = first.is_white or (assume == "auto" and is_plain(flat))
        if is_white and (line := gain_within(pieces - rest, flat)):
            level = float(blocks.means[blocks.usable].mean())
            return ChannelNoise(line, level=level, is_negligible=False)
        pieces, blocks = rest, flat.blocks
        changes = None if changes is None else without_peaks(changes)
    bins = IntensityBins(blocks)
    is_clean = first.spectrum.mean() < _CLEAN * blocks.rounding
    law, variances, unevenness = _fit(
        bins, blocks, first.spectrum / first.spectrum.mean(), assume, is_clean=is_clean
    )
    flat = FlatBlocks(blocks, variances)
    if is_steep := _is_steep(law):
        law, flat = _after_stabilising(pieces, law, first.spectrum / first.spectrum.mean())
    reading = single = weigh_readings(flat, assume)
    if changes is not None and assume == "auto":
        reading = with_plane_differences(
            reading, flat, blocks, variances, changes, stride_for(pieces)
        )
        may_differ = unevenness.between_pieces or not reading.is_white
        if may_differ and (coloured := unlike_the_others(flat)) is not None:
            reading, unevenness = coloured, unevenness._replace(between_pieces=True)

    level = float(blocks.means[blocks.usable].mean())
    factor = float(reading.spectrum.mean())
    is_open = assume == "auto" and (reading is single or not reading.is_white)
    noise = ChannelNoise(
        law.times(factor),
        level=level,
        unevenness=unevenness,
        caution=reading.caution,
        alternatives=reading.alternatives,
        is_all_grain=is_open and is_coarse(flat) and flat.picture < _ALL_GRAIN[reading.is_white],
        is_hidden=is_open and hides_its_noise(flat),
        is_patterned=assume != "correlated" and has_fine_pattern(flat),
        is_negligible=_is_negligible(flat, factor),
        flat=flat,
        factor=factor,
    )
    if not reading.is_white:
        return replace(noise, spectrum=reading.spectrum / factor)
    if is_steep:
        return replace(noise, law=law)
    if not first.is_white:
        law, _, unevenness = _fit(bins, blocks, WHITE, assume, is_clean=is_clean)
    elif flat.white > _TOO_LOW and is_plain(flat):
        law = law.times(flat.white)  # an intensity with nothing but pattern has pulled it down
    law = law.times(factor / flat.white)  # 1, unless the planes' differences have shown more
    law = gain_from_skew(blocks, float(law.at(level))) or law
    read_noise = fit_read_noise(blocks, law) if law.gain else 0.0
    return replace(noise, law=law, read_noise=read_noise, unevenness=unevenness)
