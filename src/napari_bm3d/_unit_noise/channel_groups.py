"""Decide which channels are denoised together, and follow their noise through the colours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods import PaperScale
from .._noise import SPECTRUM_SIZE, NoiseModel
from .._simd import Floats, Matrix
from .anscombe import Stabiliser
from .basis import Basis
from .channel_kinds import are_separate_stains, is_grey
from .colour import colour_matrix
from .curve import CurveStabiliser
from .round_trip import UnitNoise
from .sparse_counts import MOST_HALVINGS, halved_model, is_dim

# Identical channels have no chrominance noise at all, but it must be divided by something.
_LEAST_VARIANCE = 1e-4
# Stabilised photon noise keeps heavier tails than Gaussian noise.
_PHOTON_MARGIN = 1.07


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that are denoised together. Those without noise have no `unit_noise`."""

    channels: slice
    unit_noise: UnitNoise | None = None
    #: How to filter each channel on its own.
    each: tuple[Basis, ...] = ()
    #: How to filter three as a colour picture, unless a section turns out to be none.
    colour: Basis | None = None
    #: Whether that is open: the caller has not named a colour space.
    may_be_stains: bool = False
    pattern: str | None = None
    hot_pixels: bool = False
    stripes: str | None = None
    #: How to filter the means of 2 x 2 pixels, if the channels can be too dim without them.
    halved: "ChannelGroup | None" = None

    def at_one_scale(self) -> "ChannelGroup":
        """Return a group that hands a method its pixels once, and never binned."""
        colour = self.colour and replace(self.colour, binning=(1, 1))
        each = tuple(replace(basis, binning=(1, 1)) for basis in self.each)
        return replace(self, each=each, colour=colour, halved=None)

    def for_bundle(self, bundle: NDArray[Any]) -> "ChannelGroup | None":
        """Return a group that takes planes as channels, if each then gets its usual result."""
        if (
            self.unit_noise is None
            or self.colour
            or self.pattern
            or self.hot_pixels
            or self.stripes
        ):
            return None
        (stabiliser,) = self.unit_noise.stabilisers
        if isinstance(stabiliser, Stabiliser) and any(is_dim(each, stabiliser) for each in bundle):
            return None
        unit_noise = UnitNoise([stabiliser] * len(bundle))
        return replace(self, unit_noise=unit_noise, each=self.each * len(bundle), halved=None)

    def colour_basis(self, piece: NDArray[Any], planes: Floats) -> Basis | None:
        """Return None unless this piece, and its `planes` with unit noise, is a colour picture."""
        if self.colour is None or self.colour.matrix is None or is_grey(piece):
            return None
        if self.may_be_stains and are_separate_stains(planes, self.colour.matrix):
            return None
        return self.colour


def _cross_spectra(model: NoiseModel, channels: list[int]) -> Matrix:
    """Return [channel, channel, v, u]: the covariances of stabilised channels' coefficients."""
    shape = len(model.gain), SPECTRUM_SIZE, SPECTRUM_SIZE
    spectra = (np.ones(shape) if model.spectrum is None else np.array(model.spectrum))[channels]
    roots = np.sqrt(spectra / spectra.mean(axis=(1, 2), keepdims=True))
    correlation = np.eye(len(channels))[:, :, None, None]
    if model.correlation is not None and len(set(channels)) > 1:
        correlation = np.array(model.correlation)[np.ix_(channels, channels)]
    return np.asarray(correlation * roots * roots[:, None])


def _stabiliser(model: NoiseModel, c: int) -> Stabiliser | CurveStabiliser:
    spread = model.strength * model.caution
    if model.curve is not None and model.curve[c]:
        return CurveStabiliser(model.curve[c], spread * _PHOTON_MARGIN)
    margin = _PHOTON_MARGIN if model.gain[c] else 1
    return Stabiliser(model.gain[c], model.variance[c], model.read_noise[c], spread * margin)


def _basis(
    model: NoiseModel, channels: list[int], color_space: str, unit: PaperScale | None
) -> Basis:
    sigmas = np.maximum(model.sigma, np.multiply(model.gain, model.strength))[channels]
    matrix = colour_matrix(color_space, sigmas) if len(channels) == 3 else np.eye(1)
    spectra = np.einsum("ia,abvu,ib->ivu", matrix, _cross_spectra(model, channels), matrix)
    spectra = np.maximum(spectra, _LEAST_VARIANCE)
    variances = spectra.mean(axis=(1, 2))
    mixing = matrix / np.sqrt(variances)[:, None] if len(channels) == 3 else None
    if unit is not None:
        # Rounded, so that a sigma on one of a table's limits falls on the same side in any unit.
        sigma = float(f"{unit.sigma * np.sqrt(np.mean(sigmas**2)):.6g}")
        luminance = sigma * np.sqrt(variances[0]) / matrix[0].sum()
        unit = PaperScale(sigma, float(luminance), unit.mean_over_deviation)
    relative = spectra.reshape(len(channels), -1) / variances[:, None]
    spread = float(np.mean([_stabiliser(model, c).spread for c in channels]))
    return Basis(mixing, relative, unit, spread, model.uneven, model.binning)


def group_channels(
    model: NoiseModel,
    count: int,
    color_space: str,
    unit: PaperScale | None,
    halvings: int = MOST_HALVINGS,
) -> list[ChannelGroup]:
    """Plan an image of `count` channels. A channel without noise takes no part in a colour.

    `unit` is the papers' scale for a sigma of one, if the method needs it.
    """
    sources = list(range(count)) if len(model.gain) == count else [0] * count
    noisy = [bool(model.strength and (model.gain[c] or model.variance[c])) for c in sources]

    halved = {}
    if halvings and any(model.gain) and model.binning == (1, 1):
        # What a binned pass leaves, the next can still remove, so those need no margin.
        binned = halved_model(model).scaled(1 / _PHOTON_MARGIN if halvings == MOST_HALVINGS else 1)
        smaller = group_channels(binned, count, color_space, unit, halvings - 1)
        halved = {each.channels.start: each for each in smaller}

    def group(first: int, last: int) -> ChannelGroup:
        channels = sources[first:last]
        if not noisy[first]:
            return ChannelGroup(slice(first, last))
        return ChannelGroup(
            slice(first, last),
            UnitNoise([_stabiliser(model, c) for c in channels]),
            tuple(_basis(model, [c], color_space, unit) for c in channels),
            _basis(model, channels, color_space, unit) if len(channels) == 3 else None,
            may_be_stains=color_space == "auto",
            pattern=model.pattern,
            hot_pixels=model.hot_pixels,
            stripes=model.stripes,
            halved=halved.get(first),
        )

    if color_space != "independent" and all(noisy):
        return [group(0, 3)]
    return [group(i, i + 1) for i in range(count)]
