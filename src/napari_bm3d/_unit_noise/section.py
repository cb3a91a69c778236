"""Take one section of a group of channels to unit noise, through a method, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods import PlaneNoise
from .._simd import Flags, Floats
from .._threads import ThreadPool
from .anscombe import Stabiliser
from .basis import Basis
from .binning import binned, unbinned
from .channel_groups import ChannelGroup
from .hot_pixels import replace_hot_pixels
from .missing_pixels import as_floats
from .repeats import is_new
from .round_trip import Normalised
from .sparse_counts import Counts, is_dim
from .stripes import remove_stripes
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
        if self.group.pattern != "repeated":
            return self._mended(piece)
        rows, columns = is_new(piece, 1), is_new(piece, 2)
        originals = self._mended(piece[:, rows][:, :, columns])
        return originals[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1]

    def _mended(self, piece: NDArray[Any]) -> NDArray[Any]:
        group = self.group
        assert group.unit_noise is not None
        if not group.hot_pixels and group.stripes is None:
            return self._by_sites(piece)
        values, is_mosaic = as_floats(piece), group.pattern == "bayer"
        for plane, stabiliser in zip(values, group.unit_noise.stabilisers, strict=True):
            if group.hot_pixels:
                replace_hot_pixels(plane, stabiliser.deviations, is_mosaic=is_mosaic)
            if group.stripes is not None:
                for site in self._sites(plane):
                    remove_stripes(plane[site], group.stripes)
        result = self._by_sites(values)
        np.copyto(result, np.ma.getdata(piece), where=np.ma.getmask(piece))
        return result

    def _sites(self, piece: NDArray[Any]) -> list[Any]:
        """Return indices of the parts of a plane that are each one picture."""
        if self.group.pattern != "bayer":
            return [...]
        corners = product(*(range(min(2, side)) for side in piece.shape[-2:]))
        return [np.s_[..., y::2, x::2] for y, x in corners]

    def _by_sites(self, piece: NDArray[Any]) -> NDArray[Any]:
        if self.group.pattern != "bayer":
            return self._at_any_light(piece, 1)
        result = np.empty(piece.shape, self.dtype)
        for site in self._sites(piece):
            result[site] = self._at_any_light(piece[site], 1 / 4)
        return result

    def _at_any_light(
        self, piece: NDArray[Any], share: float, *, is_final: bool = True
    ) -> NDArray[Any]:
        """Denoise binned pixels first, if any channel is too dim without them."""
        group = self.group
        assert group.unit_noise is not None
        dim = {
            c: Counts.of(as_floats(piece[c]), stabiliser)
            for c, stabiliser in enumerate(group.unit_noise.stabilisers)
            if group.halved and isinstance(stabiliser, Stabiliser) and is_dim(piece[c], stabiliser)
        }
        if not dim or group.halved is None:
            return self._in_own_units(piece, share, {}, keeps_flux=is_final)
        values, exact = as_floats(piece), replace(self, dtype=np.dtype(float))
        with np.errstate(invalid="ignore", over="ignore"):
            small = [
                dim[c].halved() if c in dim else binned(plane[None], (2, 2))[0]
                for c, plane in enumerate(values)
            ]
        coarser = replace(exact, group=group.halved)
        pilots = coarser._at_any_light(np.array(small), share / 4, is_final=False)
        shares, lifts = {}, {}
        for c, counts in dim.items():
            values[c], shares[c] = counts.mixed(pilots[c])
            lifts[c] = counts.lift(shares[c])
        values = exact._in_own_units(values, share * 3 / 4, lifts, keeps_flux=is_final)
        kept = np.ma.getmaskarray(piece).copy()
        for c, counts in dim.items():
            values[c] = counts.unmixed(values[c], shares[c], is_final=is_final)
            kept[c] |= counts.missing
        np.copyto(values, np.ma.getdata(piece), where=kept)
        return values.astype(self.dtype, copy=False)

    def _in_own_units(
        self, piece: NDArray[Any], share: float, lifts: dict[int, Floats], *, keeps_flux: bool
    ) -> NDArray[Any]:
        """`lifts` are added to the mixed channels while they are filtered."""
        group = self.group
        assert group.unit_noise is not None
        origin = group.unit_noise.forward(piece, self.pool)
        for c, lift in lifts.items():
            origin.planes[c] += lift
        denoised = self._with_unit_noise(piece, origin, share)
        for c, lift in lifts.items():
            denoised[c] -= lift
        with_flux = [c for c in range(len(piece)) if keeps_flux and c not in lifts]
        return group.unit_noise.backward(denoised, origin, piece, self.dtype, self.pool, with_flux)

    def _with_unit_noise(self, piece: NDArray[Any], origin: Normalised, share: float) -> Floats:
        if (colour := self.group.colour_basis(piece, origin.planes)) is not None:
            assert colour.matrix is not None
            mixed = _mix(colour.matrix, origin.planes)
            missing = np.logical_or.reduce(origin.missing)
            return _mix(np.linalg.inv(colour.matrix), self._even(mixed, missing, colour, share))
        channels = zip(origin.planes, origin.missing, self.group.each, strict=True)
        parts = [
            self._even(plane[None], gaps, basis, share / len(piece))
            for plane, gaps, basis in channels
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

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
