"""Take one section of a group of channels to unit noise, through a method, and back.

A section holds one plane, or several that the method filters together. Whatever is decided from
the data is then decided for all of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods import PlaneNoise
from .._simd import Flags, Floats
from .._threads import Result, ThreadPool
from .anscombe import Stabiliser
from .basis import Basis
from .binning import binned, unbinned
from .channel_groups import ChannelGroup
from .dim_piece import DimPiece
from .hot_pixels import replace_hot_pixels
from .missing_pixels import as_floats
from .repeats import is_new
from .round_trip import Normalised, UnitNoise, share_level
from .sparse_counts import is_dim
from .stripes import remove_stripes
from .uneven import Evened, Measure, odd_planes, steadied

#: A (channel, y, x) for each plane.
Pieces = Sequence[NDArray[Any]]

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
    method: Callable[[Pieces, PlaneNoise, float], Pieces]
    measure: Measure
    dtype: np.dtype[Any]
    pool: ThreadPool

    def __call__(self, pieces: Pieces) -> Pieces:
        """Denoise pieces of any real dtype, in their own units."""
        if self.group.pattern != "repeated":
            return self._mended(pieces)
        rows, columns = (np.any([is_new(piece, axis) for piece in pieces], 0) for axis in (1, 2))
        originals = self._mended([piece[:, rows][:, :, columns] for piece in pieces])
        return [each[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1] for each in originals]

    @property
    def _unit_noise(self) -> UnitNoise:
        assert self.group.unit_noise is not None
        return self.group.unit_noise

    def _each(self, step: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """Take every plane through a step, in threads."""

        def run(own: tuple[Any, ...]) -> Result:
            self.pool.advance(0)
            return step(*own)

        return list(self.pool.map(run, list(zip(*arguments, strict=True))))

    def _mended(self, pieces: Pieces) -> Pieces:
        if not self.group.hot_pixels and self.group.stripes is None:
            return self._by_sites(pieces)
        results = self._by_sites(self._each(self._without_faults, pieces))
        for result, piece in zip(results, pieces, strict=True):
            np.copyto(result, np.ma.getdata(piece), where=np.ma.getmask(piece))
        return results

    def _without_faults(self, piece: NDArray[Any]) -> NDArray[Any]:
        group, values = self.group, as_floats(piece)
        for plane, stabiliser in zip(values, self._unit_noise.stabilisers, strict=True):
            if group.hot_pixels:
                replace_hot_pixels(plane, stabiliser.deviations, is_mosaic=group.pattern == "bayer")
            if group.stripes is not None:
                for site in self._sites(plane):
                    remove_stripes(plane[site], group.stripes)
        return values

    def _sites(self, piece: NDArray[Any]) -> list[Any]:
        """Return indices of the parts of a plane that are each one picture."""
        if self.group.pattern != "bayer":
            return [...]
        corners = product(*(range(min(2, side)) for side in piece.shape[-2:]))
        return [np.s_[..., y::2, x::2] for y, x in corners]

    def _by_sites(self, pieces: Pieces) -> Pieces:
        if self.group.pattern != "bayer":
            return self._at_any_light(pieces, 1)
        results = [np.empty(piece.shape, self.dtype) for piece in pieces]
        for site in self._sites(pieces[0]):
            parts = self._at_any_light([piece[site] for piece in pieces], 1 / 4)
            for result, part in zip(results, parts, strict=True):
                result[site] = part
        return results

    def _at_any_light(self, pieces: Pieces, share: float, *, is_final: bool = True) -> Pieces:
        """Denoise binned pixels first, if any channel is too dim without them."""
        unit_noise, halved, pool = self._unit_noise, self.group.halved, self.pool
        dim = {
            c: stabiliser
            for c, stabiliser in enumerate(unit_noise.stabilisers)
            if halved
            and isinstance(stabiliser, Stabiliser)
            and any(is_dim(piece[c], stabiliser) for piece in pieces)
        }
        if not dim or halved is None:
            with_flux = range(len(unit_noise.stabilisers) if is_final else 0)
            origins = self._each(lambda piece: unit_noise.forward(piece, pool), pieces)
            return self._each(
                partial(unit_noise.backward, dtype=self.dtype, pool=pool, with_flux=with_flux),
                self._with_unit_noise(pieces, origins, share),
                origins,
                pieces,
            )
        counts = self._each(lambda piece: DimPiece(piece, dim, unit_noise, pool), pieces)
        coarser = replace(self, group=halved, dtype=np.dtype(float))
        pilots = coarser._at_any_light(
            self._each(DimPiece.halved, counts), share / 4, is_final=False
        )
        origins = self._each(DimPiece.forward, counts, pilots)
        return self._each(
            partial(DimPiece.backward, dtype=self.dtype, is_final=is_final),
            counts,
            self._with_unit_noise(pieces, origins, share * 3 / 4),
            origins,
        )

    def _with_unit_noise(self, pieces: Pieces, origins: list[Normalised], share: float) -> Pieces:
        share_level(origins)
        middle = len(pieces) // 2
        if (colour := self.group.colour_basis(pieces[middle], origins[middle].planes)) is not None:
            assert colour.matrix is not None
            forward, inverse = colour.matrix, np.linalg.inv(colour.matrix)
            mixed = self._each(lambda origin: _mix(forward, origin.planes), origins)
            missing = [np.logical_or.reduce(origin.missing) for origin in origins]
            denoised = self._even(mixed, missing, colour, share)
            return self._each(lambda planes: _mix(inverse, planes), denoised)
        parts = [
            self._even(
                [origin.planes[c : c + 1] for origin in origins],
                [origin.missing[c] for origin in origins],
                basis,
                share / len(self.group.each),
            )
            for c, basis in enumerate(self.group.each)
        ]
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _even(self, pieces: Pieces, missing: list[Flags], basis: Basis, share: float) -> Pieces:
        if (uneven := basis.uneven) is None:
            return self._at_both_scales(pieces, basis, share)

        def measure(planes: Floats, gaps: Flags) -> list[Any]:
            return [
                self.measure(plane * np.float32(basis.spread), gaps, spectrum, uneven)
                for plane, spectrum in zip(planes, basis.spectra, strict=True)
            ]

        noises = self._each(measure, pieces, missing)
        sigmas = [steadied([n.sigmas for n in own], uneven) for own in zip(*noises, strict=True)]
        evened = self._each(Evened.of, pieces, list(zip(*sigmas, strict=True)))
        spectra = np.mean([[noise.spectrum for noise in own] for own in noises], axis=0)
        measured, results = basis.with_spectra(spectra), [each.planes for each in evened]
        is_odd = odd_planes(sigmas[0])
        for together in (*np.flatnonzero(is_odd)[:, None], np.flatnonzero(~is_odd)):
            own = [results[z] for z in together]
            own = list(self._at_both_scales(own, measured, share * len(own) / len(results)))
            for z, result in zip(together, own, strict=True):
                results[z] = result
        return self._each(Evened.undo, evened, results)

    def _at_both_scales(self, pieces: Pieces, basis: Basis, share: float) -> Pieces:
        binning = basis.binning
        if binning == (1, 1):
            return self.method(pieces, basis.noise, share)
        small_share = share / (1 + binning[0] * binning[1])
        results = self.method(pieces, basis.noise, share - small_share)
        sigmas, noise = basis.binned_noise
        small = self._each(lambda planes: binned(planes, binning) / sigmas, pieces)
        weight = np.float32(_BINNED_WEIGHTS[max(binning) > 2])

        def joined(result: Floats, coarse: Floats) -> Floats:
            change = (coarse * sigmas - binned(result, binning)) * weight
            return result + unbinned(change, binning, result.shape)

        return self._each(joined, results, self.method(small, noise, small_share))
