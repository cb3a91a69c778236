"""Find where an image lies on a sensor's offset, gain and noise maps, or say why it fits none."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Refusal, Setting, inform, warn
from .evidence import MATCH_Z, Evidence, MapFit
from .maps import Maps

_ORIGIN = (Setting("origin"),)  # the setting that an error suggests as the remedy
#: Ways in which maps may be misoriented: (the fault, the advice), and the function that mends it.
_REORIENTATIONS: dict[tuple[str, str], Callable[[Floats], Floats]] = {
    ("transposed", "Transpose them"): np.transpose,
    ("flipped upside down", "Flip them"): np.flipud,
    ("flipped left to right", "Flip them"): np.fliplr,
    ("flipped both ways", "Rotate them by 180 degrees"): np.flip,
    ("rotated", "Rotate them by 90 degrees to the left"): np.rot90,
    ("rotated", "Rotate them by 90 degrees to the right"): lambda array: np.rot90(array, -1),
    ("transposed and flipped", "Transpose them and rotate them by 180 degrees"): (
        lambda array: np.flip(array.T)
    ),
}
_BINNINGS = 2, 3, 4  # factors by which the image may have been binned, while the maps were not
_MIN_HOT_SHARE = 0.7  # if hot pixels show less of their offset, correcting them would leave holes
#: The maps that must fit the image, and what the error calls each.
_MAP_DESCRIPTIONS = {"offset": "offsets", "variance": "noisy pixels"}


class _Placement(NamedTuple):
    #: The row and the column of the maps at which the image starts.
    origin: tuple[int, int]
    fit: MapFit


def _placement_at(evidence: Evidence, maps: Maps, origin: tuple[int, int]) -> _Placement:
    top, left = (evidence.corner + origin).tolist()
    return _Placement(origin, evidence.fit(maps.window(top, left, evidence.shape)))


def _search(evidence: Evidence, maps: Maps) -> _Placement | None:
    if evidence.is_empty or np.less(maps.offset.shape, evidence.shape).any():
        return None
    top, left = (evidence.likeliest_position(maps) - evidence.corner).tolist()
    placement = _placement_at(evidence, maps, (top, left))
    return placement if placement.fit.significance > MATCH_Z else None


def _other_arrangements(maps: Maps) -> Iterator[tuple[Finding, Maps]]:
    """Yield reoriented and binned maps, each with what to report if the image matches them."""
    for (how, fix), reorient in _REORIENTATIONS.items():
        yield Finding(Kind.MAPS_TURNED, {"how": how, "fix": fix}), Maps(*map(reorient, maps))
    for n in _BINNINGS:
        rows, columns = (side // n for side in maps.offset.shape)
        offset, response, variance = (
            array[: n * rows, : n * columns].reshape(rows, n, columns, n).sum(axis=(1, 3))
            for array in maps
        )
        figures = {"binned": "image is", "other": "maps are", "factor": n}
        yield Finding(Kind.MAPS_BINNED, figures), Maps(offset, response / n**2, variance)


def _is_inside(origin: Any, shape: tuple[int, int], maps: Maps) -> bool:
    return bool(min(origin) >= 0 and (np.add(origin, shape) <= maps.offset.shape).all())


def _mismatch(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], expected: _Placement | None
) -> Finding | None:
    """Explain why the search found no match. None means that `expected` should be used anyway."""
    for finding, arranged in _other_arrangements(maps):
        if _search(evidence, arranged):
            return finding
    figures: dict[str, Any] = {"shape": shape, "maps": maps.offset.shape}
    if not _is_inside((0, 0), shape, maps):
        factor, across = np.divide(shape, maps.offset.shape)
        if factor == across and factor.is_integer():
            figures = {"binned": "maps are", "other": "image is", "factor": int(factor)}
            return Finding(Kind.MAPS_BINNED, figures)
        return Finding(Kind.MAPS_TOO_SMALL, figures | {"where": ""})
    return None if expected else Finding(Kind.MAPS_NOT_FOUND, figures, _ORIGIN)


def _locate(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], origin: tuple[int, int] | None
) -> _Placement:
    """Use the given origin or, for maps of the image's size, (0, 0), unless the image refutes it.

    Otherwise search the maps. A match elsewhere than at such an origin is refused.
    """
    if origin is not None and not _is_inside(origin, shape, maps):
        figures = {"shape": shape, "maps": maps.offset.shape, "where": f", from {origin} on,"}
        raise Refusal(Finding(Kind.MAPS_TOO_SMALL, figures))
    origin = origin or ((0, 0) if maps.offset.shape == shape else None)
    expected = _placement_at(evidence, maps, origin) if origin and not evidence.is_empty else None
    if origin and (not expected or not expected.fit.refuted or expected.fit.significance > MATCH_Z):
        return expected or _Placement(origin, MapFit.unknown())
    if (match := _search(evidence, maps)) is None:
        if (finding := _mismatch(evidence, maps, shape, expected)) is not None:
            raise Refusal(finding)
        assert expected is not None
        return expected
    if not _is_inside(match.origin, shape, maps):
        where = f", whose pattern starts at {match.origin} of the maps,"
        figures = {"shape": shape, "maps": maps.offset.shape, "where": where}
        raise Refusal(Finding(Kind.MAPS_TOO_SMALL, figures))
    if origin:
        figures = {"found": match.origin, "told": origin}
        raise Refusal(Finding(Kind.MAPS_ELSEWHERE, figures, (Setting("origin", match.origin),)))
    inform(Finding(Kind.MAPS_FOUND, {}, (Setting("origin", match.origin),)), "napari_bm3d.camera")
    return match


def matching_maps(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], origin: tuple[int, int] | None
) -> Maps:
    """Return the maps, cropped to the image. Raise `Refusal` if they do not match it."""
    if not maps.offset.ndim:
        return Maps(*(np.broadcast_to(array, shape) for array in maps))
    origin, fit = _locate(evidence, maps, shape, origin)
    if wrong := [words for name, words in _MAP_DESCRIPTIONS.items() if name in fit.refuted]:
        raise Refusal(Finding(Kind.OTHER_MODE, {"what": " and ".join(wrong)}))
    maps, (top, left) = maps.window(*origin, shape), evidence.corner.tolist()
    share = (
        1 if evidence.is_empty else evidence.hot_pixel_share(maps.window(top, left, evidence.shape))
    )
    if share < _MIN_HOT_SHARE:
        raise Refusal(Finding(Kind.LESS_DARK_CURRENT, {"share": max(share, 0)}))
    # Only the gain map can still be refuted. It is mostly noise if it came from each pixel's
    # variance, so every live pixel gets a response of one instead.
    if fit.refuted:
        warn(Finding(Kind.GAIN_MAP_UNUSED))
        return maps._replace(response=np.sign(maps.response))
    return maps
