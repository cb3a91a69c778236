"""Take one section of a group of channels to unit noise, through a method, and back."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods import PlaneNoise
from .._simd import Flags, Floats
from .._threads import ThreadPool
from .basis import Basis
from .binning import binned, unbinned
from .channel_groups import ChannelGroup
from .repeats import is_new
from .uneven import Evened, Measure

# The weight of the binned result in the frequencies that both see, for a binning of two, and more.
# Their errors differ, so a mix beats either. Set on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8


def _mix(matrix: NDArray[Any], planes: Floats) -> Floats:
    # Not matmul: its BLAS threads would fight ours.
    return np.asarray(np.einsum("ij,jyx->iyx", matrix.astype(np.float32), planes))


@dataclass(frozen=True)
class SectionDenoiser:
    """Each step hands on `share`: how much of the section's work its planes are."""

    group: ChannelGroup
    #: Denoises planes with unit noise.
    method: Callable[[Floats, PlaneNoise, float], Floats]
    measure: Measure
    dtype: np.dtype[Any]
    pool: ThreadPool

    def __call__(self, piece: NDArray[Any]) -> NDArray[Any]:
        """Denoise a piece (channel, y, x) of any real dtype, in its own units."""
        if self.group.pattern is None:
            return self._in_own_units(piece, 1)
        if self.group.pattern == "repeated":
            rows, columns = is_new(piece, 1), is_new(piece, 2)
            originals = self._in_own_units(piece[:, rows][:, :, columns], 1)
            return originals[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1]
        result = np.empty(piece.shape, self.dtype)
        for y, x in product(*(range(min(2, side)) for side in piece.shape[1:])):
            result[:, y::2, x::2] = self._in_own_units(piece[:, y::2, x::2], 1 / 4)
        return result

    def _in_own_units(self, piece: NDArray[Any], share: float) -> NDArray[Any]:
        group = self.group
        assert group.unit_noise is not None
        origin = group.unit_noise.forward(piece, self.pool)
        if (colour := group.colour_basis(piece, origin.planes)) is not None:
            assert colour.matrix is not None
            mixed, missing = (
                _mix(colour.matrix, origin.planes),
                np.logical_or.reduce(origin.missing),
            )
            denoised = _mix(np.linalg.inv(colour.matrix), self._even(mixed, missing, colour, share))
        else:
            channels = zip(origin.planes, origin.missing, group.each, strict=True)
            parts = [
                self._even(plane[None], gaps, basis, share / len(piece))
                for plane, gaps, basis in channels
            ]
            denoised = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return group.unit_noise.backward(denoised, origin, piece, self.dtype, self.pool)

    def _even(self, planes: Floats, missing: Flags, basis: Basis, share: float) -> Floats:
        if basis.uneven is None:
            return self._at_both_scales(planes, basis, share)
        noises = [
            self.measure(plane * np.float32(basis.spread), missing, spectrum, basis.uneven)
            for plane, spectrum in zip(planes, basis.spectra, strict=True)
        ]
        parts = [
            Evened.of(plane, noise.sigmas) for plane, noise in zip(planes, noises, strict=True)
        ]
        measured = basis.with_spectra(np.array([noise.spectrum for noise in noises]))
        result = self._at_both_scales(np.array([part.plane for part in parts]), measured, share)
        return np.array([part.undo(plane) for part, plane in zip(parts, result, strict=True)])

    def _at_both_scales(self, planes: Floats, basis: Basis, share: float) -> Floats:
        binning = basis.binning
        if binning == (1, 1):
            return self.method(planes, basis.noise, share)
        small_share = share / (1 + binning[0] * binning[1])
        result = self.method(planes, basis.noise, share - small_share)
        sigmas, noise = basis.binned_noise
        small = self.method(binned(planes, binning) / sigmas, noise, small_share) * sigmas
        change = (small - binned(result, binning)) * np.float32(_BINNED_WEIGHTS[max(binning) > 2])
        return result + unbinned(change, binning, result.shape)
