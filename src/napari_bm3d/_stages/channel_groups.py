"""Decide which channels are denoised together, and follow their noise through the colours."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Matrix
from .._methods import PaperScale
from .._noise import SPECTRUM_SIZE, Arrangement, Law, NoiseModel, Treatment, halved_model, parts_of
from .colour import colour_matrix
from .marks import WithoutMarks
from .photons import MOST_HALVINGS, CurveStabiliser, Stabilisation, Stabiliser, which_are_dim
from .stage import Basis

# Identical channels have no chrominance noise at all, but it must be divided by something.
_LEAST_VARIANCE = 1e-4
# Stabilised photon noise keeps heavier tails than Gaussian noise.
_PHOTON_MARGIN = 1.07


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that are denoised together, and what their stages need to know."""

    channels: slice
    #: It has no stabilisers if the channels have no noise.
    stabilisation: Stabilisation
    arrangement: Arrangement
    treatment: Treatment
    #: How to filter each channel on its own.
    each: tuple[Basis, ...] = ()
    #: How to filter three as a colour picture, unless a section turns out to be none.
    colour: Basis | None = None
    may_be_stains: bool = False
    are_counts: bool = False
    #: How to filter the means of 2 x 2 pixels, if the channels can be too dim without them.
    halved: "ChannelGroup | None" = None
    without_marks: WithoutMarks | None = None

    @property
    def has_noise(self) -> bool:
        return bool(self.stabilisation.stabilisers)

    def is_dim(self, planes: Matrix) -> bool:
        """Tell whether any of these planes of its one channel is denoised in bins first."""
        own = self.stabilisation.stabilisers[0] if self.halved and self.has_noise else None
        return isinstance(own, Stabiliser) and bool(which_are_dim(planes, own).any())

    def at_one_scale(self) -> "ChannelGroup":
        """Return a group that hands a method its pixels once, and never binned."""
        return replace(self, arrangement=self.arrangement._replace(binning=(1, 1)), halved=None)

    @property
    def takes_bundles(self) -> bool:
        """Whether its stages treat each plane on its own. Those listed here compare planes."""
        has_faults = self.treatment.hot_pixels or self.treatment.stripes
        uneven, pattern, _ = self.arrangement
        return not (self.colour or uneven or pattern or has_faults or self.without_marks)


def _cross_spectra(laws: list[Law], correlation: Matrix | None) -> Matrix:
    """Return [channel, channel, v, u]: the covariances of stabilised channels' coefficients."""
    white = np.ones((SPECTRUM_SIZE, SPECTRUM_SIZE))
    spectra = np.array([white if law.spectrum is None else law.spectrum for law in laws])
    roots = np.sqrt(spectra / spectra.mean(axis=(1, 2), keepdims=True))
    if correlation is None:
        correlation = np.eye(len(laws))[:, :, None, None]
    return np.asarray(correlation * roots * roots[:, None])


def _stabiliser(law: Law, treatment: Treatment) -> Stabiliser | CurveStabiliser:
    factor = treatment.strength * treatment.caution
    if law.curve:
        return CurveStabiliser(law.curve, factor * _PHOTON_MARGIN)
    margin = _PHOTON_MARGIN if law.gain else 1
    return Stabiliser(law.gain, law.variance, law.read_noise, factor * margin)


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
    laws, correlation, arrangement, treatment, _ = parts_of(model)
    sources = list(range(count)) if len(laws) == count else [0] * count
    noisy = [bool(treatment.strength and laws[c].has_noise) for c in sources]
    every_sigma = np.maximum(model.sigma, np.multiply(model.gain, model.strength))

    halved = {}
    if halvings and any(model.gain) and arrangement.binning == (1, 1):
        # What a binned pass leaves, the next can still remove, so those need no margin.
        binned = halved_model(model).scaled(1 / _PHOTON_MARGIN if halvings == MOST_HALVINGS else 1)
        smaller = group_channels(binned, count, color_space, unit, halvings - 1)
        halved = {each.channels.start: each for each in smaller}

    def basis(channels: list[int]) -> Basis:
        own, sigmas, scale = [laws[c] for c in channels], every_sigma[channels], None
        matrix = colour_matrix(color_space, sigmas) if len(own) == 3 else np.eye(1)
        cross = _cross_spectra(own, correlation if len(set(channels)) > 1 else None)
        spectra = np.maximum(np.einsum("ia,abvu,ib->ivu", matrix, cross, matrix), _LEAST_VARIANCE)
        variances = spectra.mean(axis=(1, 2))
        mixing = matrix / np.sqrt(variances)[:, None] if len(own) == 3 else None
        if unit is not None:
            # Rounded, so that a sigma on a table's limit falls on the same side in any unit.
            sigma = float(f"{unit.sigma * np.sqrt(np.mean(sigmas**2)):.6g}")
            luminance = sigma * np.sqrt(variances[0]) / matrix[0].sum()
            scale = PaperScale(sigma, float(luminance), unit.mean_over_deviation)
        relative = spectra.reshape(len(own), -1) / variances[:, None]
        factor = float(np.mean([_stabiliser(law, treatment).sigma_factor for law in own]))
        return Basis(mixing, relative, scale, factor, arrangement.binning)

    def group(first: int, last: int) -> ChannelGroup:
        channels = sources[first:last] if noisy[first] else []
        own = [laws[c] for c in channels]
        has_marks = any(law.marks for law in own)
        return ChannelGroup(
            slice(first, last),
            Stabilisation([_stabiliser(law, treatment) for law in own]),
            arrangement,
            treatment,
            tuple(basis([c]) for c in channels),
            basis(channels) if len(channels) == 3 else None,
            may_be_stains=color_space == "auto",
            are_counts=correlation is None and all(law.gain for law in own),
            halved=halved.get(first),
            without_marks=WithoutMarks(own, treatment.hot_pixels) if has_marks else None,
        )

    if color_space != "independent" and all(noisy):
        return [group(0, 3)]
    return [group(i, i + 1) for i in range(count)]
