"""Find where an image lies on a sensor's maps, or say why they are not its own."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Refusal, Setting, inform, warn
from .evidence import FOUND, Evidence, Fit
from .maps import Maps

_ORIGIN = (Setting("origin"),)
#: What was done to the maps, with what undoes it, in words and as a function.
_TURNS: dict[tuple[str, str], Callable[[Floats], Floats]] = {
    ("transposed", "Transpose them"): np.transpose,
    ("flipped upside down", "Flip them"): np.flipud,
    ("flipped left to right", "Flip them"): np.fliplr,
    ("flipped both ways", "Rotate them by 180 degrees"): np.flip,
    ("rotated", "Rotate them by 90 degrees to the left"): np.rot90,
    ("rotated", "Rotate them by 90 degrees to the right"): lambda each: np.rot90(each, -1),
    ("transposed and flipped", "Transpose them and rotate them by 180 degrees"): (
        lambda each: np.flip(each.T)
    ),
}
_BINNINGS = 2, 3, 4
_LEAST_HOT = 0.7  # under it, hot pixels would turn into holes
_WORDS = {"offset": "offsets", "variance": "noisy pixels"}


class _Place(NamedTuple):
    #: Of the image's first pixel.
    origin: tuple[int, int]
    fit: Fit


def _at(evidence: Evidence, maps: Maps, origin: tuple[int, int]) -> _Place:
    top, left = (evidence.corner + origin).tolist()
    return _Place(origin, evidence.fit(maps.window(top, left, evidence.shape)))


def _search(evidence: Evidence, maps: Maps) -> _Place | None:
    if evidence.is_empty or np.less(maps.offset.shape, evidence.shape).any():
        return None
    top, left = (evidence.likeliest_place(maps) - evidence.corner).tolist()
    place = _at(evidence, maps, (top, left))
    return place if place.fit.significance > FOUND else None


def _other_arrangements(maps: Maps) -> Iterator[tuple[Finding, Maps]]:
    for (how, fix), turn in _TURNS.items():
        yield Finding(Kind.MAPS_TURNED, {"how": how, "fix": fix}), Maps(*map(turn, maps))
    for n in _BINNINGS:
        rows, columns = (side // n for side in maps.offset.shape)
        offset, response, variance = (
            each[: n * rows, : n * columns].reshape(rows, n, columns, n).sum(axis=(1, 3))
            for each in maps
        )
        figures = {"binned": "image is", "other": "maps are", "factor": n}
        yield Finding(Kind.MAPS_BINNED, figures), Maps(offset, response / n**2, variance)


def _is_inside(origin: Any, shape: tuple[int, int], maps: Maps) -> bool:
    return bool(min(origin) >= 0 and (np.add(origin, shape) <= maps.offset.shape).all())


def _why_not(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], expected: _Place | None
) -> Finding | None:
    """The maps, as they are, were found nowhere in the image."""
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


def _located(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], origin: tuple[int, int] | None
) -> _Place:
    if origin is not None and not _is_inside(origin, shape, maps):
        figures = {"shape": shape, "maps": maps.offset.shape, "where": f", from {origin} on,"}
        raise Refusal(Finding(Kind.MAPS_TOO_SMALL, figures))
    origin = origin or ((0, 0) if maps.offset.shape == shape else None)
    expected = _at(evidence, maps, origin) if origin and not evidence.is_empty else None
    if origin and (not expected or not expected.fit.refuted or expected.fit.significance > FOUND):
        return expected or _Place(origin, Fit.unknown())
    if (found := _search(evidence, maps)) is None:
        if (finding := _why_not(evidence, maps, shape, expected)) is not None:
            raise Refusal(finding)
        assert expected is not None
        return expected
    if not _is_inside(found.origin, shape, maps):
        where = f", whose pattern starts at {found.origin} of the maps,"
        figures = {"shape": shape, "maps": maps.offset.shape, "where": where}
        raise Refusal(Finding(Kind.MAPS_TOO_SMALL, figures))
    if origin:
        figures = {"found": found.origin, "told": origin}
        raise Refusal(Finding(Kind.MAPS_ELSEWHERE, figures, (Setting("origin", found.origin),)))
    inform(Finding(Kind.MAPS_FOUND, {}, (Setting("origin", found.origin),)), "napari_bm3d.camera")
    return found


def placed(
    evidence: Evidence, maps: Maps, shape: tuple[int, int], origin: tuple[int, int] | None
) -> Maps:
    """Return the maps of the image's pixels."""
    if not maps.offset.ndim:
        return Maps(*(np.broadcast_to(each, shape) for each in maps))
    origin, fit = _located(evidence, maps, shape, origin)
    if wrong := [words for name, words in _WORDS.items() if name in fit.refuted]:
        raise Refusal(Finding(Kind.OTHER_MODE, {"what": " and ".join(wrong)}))
    maps, (top, left) = maps.window(*origin, shape), evidence.corner.tolist()
    share = (
        1 if evidence.is_empty else evidence.hot_pixel_share(maps.window(top, left, evidence.shape))
    )
    if share < _LEAST_HOT:
        raise Refusal(Finding(Kind.LESS_DARK_CURRENT, {"share": max(share, 0)}))
    if fit.refuted:  # a gain that was measured by each pixel's variance is mostly chance
        warn(Finding(Kind.GAIN_MAP_UNUSED))
        return maps._replace(response=np.sign(maps.response))
    return maps
