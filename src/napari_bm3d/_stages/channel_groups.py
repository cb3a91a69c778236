"""Decide which channels are denoised together, and set up their stages from the noise model."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Matrix
from .._methods import PaperScale
from .._noise import (
    WHITE,
    Arrangement,
    Law,
    NoiseModel,
    Treatment,
    coarse_table,
    halved_model,
    parts_of,
)
from .colour import colour_matrix
from .marks import WithoutMarks
from .photons import MOST_HALVINGS, CurveStabiliser, Stabilisation, Stabiliser, which_are_dim
from .stage import Basis

# A floor on the noise variance, which is a divisor: identical channels have no chrominance noise.
_LEAST_VARIANCE = 1e-4
# Stabilised photon noise has heavier tails than Gaussian noise, so its sigma is multiplied by this.
_PHOTON_MARGIN = 1.07


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that are denoised together, and what their stages need to know."""

    channels: slice
    #: The variance-stabilising transforms: one for each channel, or none if there is no noise.
    stabilisation: Stabilisation
    arrangement: Arrangement
    treatment: Treatment
    #: How to filter each channel on its own.
    bases: tuple[Basis, ...] = ()
    #: How to filter three channels as a colour image, unless a section is grey or has stains.
    colour: Basis | None = None
    #: Whether to test each section for stains, as the caller has not named a colour space.
    may_be_stains: bool = False
    #: How many of two signs of stains hold: independent photon noise, and channels that are not
    #: on the last axis, where a photograph has its colours.
    stain_signs: int = 0
    #: How to filter the means of 2 x 2 pixels, if the channels can be too dim without them.
    halved: "ChannelGroup | None" = None
    #: The stage that masks sentinel values, if the noise model lists any.
    without_marks: WithoutMarks | None = None

    @property
    def has_noise(self) -> bool:
        return bool(self.stabilisation.stabilisers)

    def is_dim(self, planes: Matrix) -> bool:
        """For a group of one channel, tell whether a plane is too dim to stabilise unbinned."""
        stabiliser = self.stabilisation.stabilisers[0] if self.halved and self.has_noise else None
        return isinstance(stabiliser, Stabiliser) and bool(which_are_dim(planes, stabiliser).any())

    def at_one_scale(self) -> "ChannelGroup":
        """Return a copy whose stages run the method only at full resolution, never binned."""
        return replace(self, arrangement=self.arrangement._replace(binning=(1, 1)), halved=None)

    @property
    def takes_bundles(self) -> bool:
        """Whether separate small planes can share one section, without affecting each other."""
        has_faults = self.treatment.hot_pixels or self.treatment.stripes
        uneven, pattern, _ = self.arrangement
        return not (self.colour or uneven or pattern or has_faults or self.without_marks)


def _component_noise(
    laws: list[Law], correlation: Matrix | None, matrix: Matrix
) -> tuple[Matrix, Matrix | None]:
    """Return the spectra and the coarse levels of the stabilised channels, mixed by `matrix`."""
    count = len(laws)
    shared = (np.eye(count) if correlation is None else correlation).reshape(count, count, -1)

    def mixed(levels: Matrix, correlations: Matrix) -> Matrix:
        cross = correlations * np.sqrt(levels) * np.sqrt(levels)[:, None]
        return np.asarray(np.einsum("ia,abk,ib->ik", matrix, cross, matrix).clip(_LEAST_VARIANCE))

    spectra = np.array([WHITE if law.spectrum is None else law.spectrum.ravel() for law in laws])
    coarse = coarse_table(laws)
    # The coarse bands correlate as the blocks' means do.
    return (
        mixed(spectra / spectra.mean(axis=1, keepdims=True), shared),
        None if coarse is None else mixed(coarse, shared[..., :1]),
    )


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
    *,
    are_last: bool = True,
) -> list[ChannelGroup]:
    """Group an image's `count` channels: three together as a colour image, or else one by one.

    A colour group needs noise in all three channels. `unit` is what a sigma of one amounts to on
    the papers' scale of 0 to 255, if the method needs that. `halvings` is how many more times dim
    channels may be binned by two. `are_last` tells whether the channels are on the last axis.
    """
    laws, correlation, arrangement, treatment, _ = parts_of(model)
    # Each channel's index in `laws`. A single law serves all channels.
    sources = list(range(count)) if len(laws) == count else [0] * count
    noisy = [bool(treatment.strength and laws[c].has_noise) for c in sources]
    all_sigmas = np.maximum(model.sigma, np.multiply(model.gain, model.strength))

    halved = {}
    if halvings and any(model.gain) and arrangement.binning == (1, 1):
        # Binned passes need no photon margin: the next pass removes any noise that they leave.
        binned = halved_model(model).scaled(1 / _PHOTON_MARGIN if halvings == MOST_HALVINGS else 1)
        smaller = group_channels(binned, count, color_space, unit, halvings - 1, are_last=are_last)
        halved = {coarse.channels.start: coarse for coarse in smaller}

    def basis(channels: list[int]) -> Basis:
        group_laws, sigmas, scale = [laws[c] for c in channels], all_sigmas[channels], None
        matrix = colour_matrix(color_space, sigmas) if len(group_laws) == 3 else np.eye(1)
        shared = correlation if len(set(channels)) > 1 else None
        spectra, coarse = _component_noise(group_laws, shared, matrix)
        variances = spectra.mean(axis=1)
        mixing = matrix / np.sqrt(variances)[:, None] if len(group_laws) == 3 else None
        if unit is not None:
            # Rounded, so that a sigma on a limit of the papers' parameter tables falls on the same
            # side of that limit whatever the image's units.
            sigma = float(f"{unit.sigma * np.sqrt(np.mean(sigmas**2)):.6g}")
            luminance = sigma * np.sqrt(variances[0]) / matrix[0].sum()
            scale = PaperScale(sigma, float(luminance), unit.mean_over_deviation)
        spectra = spectra / variances[:, None]
        coarse = None if coarse is None else coarse / variances[:, None]
        factor = float(np.mean([_stabiliser(law, treatment).sigma_factor for law in group_laws]))
        return Basis(mixing, spectra, coarse, scale, factor, arrangement.binning)

    def group(first: int, last: int) -> ChannelGroup:
        channels = sources[first:last] if noisy[first] else []
        group_laws = [laws[c] for c in channels]
        has_marks = any(law.marks for law in group_laws)
        are_counts = correlation is None and all(law.gain for law in group_laws)
        return ChannelGroup(
            slice(first, last),
            Stabilisation([_stabiliser(law, treatment) for law in group_laws]),
            arrangement,
            treatment,
            tuple(basis([c]) for c in channels),
            basis(channels) if len(channels) == 3 else None,
            may_be_stains=color_space == "auto",
            stain_signs=are_counts + (not are_last),
            halved=halved.get(first),
            without_marks=WithoutMarks(group_laws, treatment.hot_pixels) if has_marks else None,
        )

    if color_space != "independent" and all(noisy):
        return [group(0, 3)]
    return [group(i, i + 1) for i in range(count)]
