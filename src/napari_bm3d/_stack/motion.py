"""Line up the frames of a movie by whole pixels, and move their results back.

No recorded pixel is interpolated, so the noise stays as it was. The fraction of a pixel that is
left changes a frame by about that fraction times the slope of the movie's mean. That much is taken
out before denoising, and put back after.

A shift is (y, x), and says where a frame holds what lies at the origin once all are lined up.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._methods import PlaneNoise, TileMap
from .._noise import coloured
from .._simd import gaussian_smoothed

#: A field has one shift for each square of this many pixels a side.
FIELD_CELL = 16
_WIDEST_MARGIN = 16  # pixels that are added around a frame; what moves further wraps around
# The mean is that of the frames that saw a pixel, and of a smoothed copy that stands in for up to
# this many others. That copy's sigma is the second, in pixels.
_SMOOTH_FRAMES, _SMOOTHING = 6, 1.5
_DERIVATIVE = np.array([1, -8, 0, 8, -1], np.float32) / 12
_OUTLIER = 3  # sigmas by which a skipped pixel's result may differ from its recording


def spread(field: Floats, rows: Matrix, columns: Matrix) -> Floats:
    """Interpolate a field (2, cell, cell) at these places, in cells from its corner."""
    for axis, places in ((2, columns), (1, rows)):
        places = (places - 0.5).clip(0, field.shape[axis] - 1)
        before = places.astype(int)
        first, second = (field.take(before + step, axis, mode="clip") for step in (0, 1))
        share = (places - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        field = first + (second - first) * share
    return field


def _mean_and_slopes(frames: Floats) -> tuple[Floats, Floats]:
    """Return the mean of frames (z, y, x) with NaN, and its slopes (2, y, x) beyond the noise."""
    from scipy.ndimage import correlate1d  # slow to import

    is_seen = ~np.isnan(frames)
    counts, sums = is_seen.sum(axis=0, dtype=np.float32), frames.sum(axis=0, where=is_seen)
    near_counts, near_sums = gaussian_smoothed(np.array([counts, sums]), _SMOOTHING)
    smooth = (near_sums + 1e-3 * sums.sum() / counts.sum()) / (near_counts + 1e-3)
    stand_ins = np.minimum(len(frames) - counts, _SMOOTH_FRAMES)
    mean = (sums + stand_ins * smooth) / (counts + stand_ins)
    slopes = np.array([correlate1d(mean, _DERIVATIVE, axis) for axis in (0, 1)])
    chance = 1.5 * (_DERIVATIVE @ _DERIVATIVE) / (counts + stand_ins)
    return mean, slopes * (1 - chance / np.maximum(gaussian_smoothed(slopes**2, 1), chance))


def _fill_margins(frames: Floats, mean: Floats, density: Matrix | None) -> Floats:
    """Fill in what a frame did not see, which is NaN, as it might have looked.

    Mirrored pixels would flicker against the frames that did see it, and keep their noise there.
    Return each frame's contrast over that of the mean.
    """
    rng, gains = np.random.default_rng(0), np.empty(len(frames), np.float32)
    noise = coloured(rng.standard_normal(mean.shape), density).ravel()
    for z, frame in enumerate(frames):
        seen = ~np.isnan(frame[::3, ::3])
        usual, own = mean[::3, ::3][seen], frame[::3, ::3][seen]
        gains[z] = np.mean((usual - usual.mean()) * own) / (usual.var() + 0.01)
        places = np.flatnonzero(np.isnan(frame))
        expected = own.mean() + gains[z] * (mean.take(places) - usual.mean())
        frame.flat[places] = expected + noise.take(places + rng.integers(noise.size), mode="wrap")
    return gains


def _fill_skipped(result: Floats, noisy: Floats) -> None:
    """Give the pixels that a field has skipped, which are NaN, a result from those beside them."""
    rows, columns = np.nonzero(np.isnan(result))
    if not len(rows):
        return
    padded, recorded = np.pad(result, 2, constant_values=np.nan), noisy[rows, columns]
    steps = np.array([[-1], [1], [-2], [2]])
    lines = np.array([padded[rows + 2 + steps, columns + 2], padded[rows + 2, columns + 2 + steps]])
    # Use a cubic across the gap if there is one, or else the mean of what lies beside it.
    cubics = np.einsum("k,akn->an", np.array([4, 4, -1, -1]) / 6, lines)
    guesses = np.concatenate(
        [cubics, np.where(np.isnan(cubics).all(0), lines[:, :2], np.nan).reshape(4, -1)]
    )
    counts = np.isfinite(guesses).sum(axis=0)
    misfit = (recorded - np.nansum(guesses, axis=0) / counts.clip(1)) * (counts > 0)
    # Where the sample is sharp and bright, the misfit is more than noise, and that part stays.
    noise = misfit.clip(-_OUTLIER, _OUTLIER)
    result[rows, columns] = recorded - noise / max(np.mean(noise**2), 1)


class LinedUp(NamedTuple):
    #: (channel, z, y, x), with margins.
    frames: Floats
    #: For each channel, the slopes of the mean, and each frame's contrast over that of the mean.
    slopes: Floats
    gains: Floats


@dataclass(frozen=True)
class Motion:
    #: The shape of a frame.
    shape: tuple[int, ...]
    #: (frame, 2), in pixels.
    shifts: Matrix
    #: What to add to them, as (frame, 2, cell, cell), if parts of a frame move on their own.
    fields: Floats | None = None

    @property
    def distance(self) -> float:
        """How far apart two frames lie at the most, in pixels."""
        return float(np.hypot(*(self.shifts[:, None] - self.shifts).T).max())

    @property
    def local_distance(self) -> float:
        """How far a part of a frame lies from its usual place at the most, beyond `shifts`."""
        return 0.0 if self.fields is None else float(np.hypot(*self.fields.swapaxes(0, 1)).max())

    @cached_property
    def whole(self) -> NDArray[np.intp]:
        return np.asarray(np.rint(self.shifts), np.intp)

    @property
    def wraps(self) -> bool:
        """Whether some frame moves so far that a part of it comes in on the other side."""
        return bool(np.any(abs(self.whole) > self._margins))

    @cached_property
    def _margins(self) -> list[int]:
        reach = abs(self.whole).max(axis=0).clip(max=_WIDEST_MARGIN)
        reach = reach.clip(max=np.array(self.shape) // 6)
        if self.fields is not None:
            reach = reach + np.ceil(abs(self.fields).max(axis=(0, 2, 3)))
        return list(map(int, reach))

    @property
    def inside(self) -> tuple[slice, ...]:
        """The index of lined-up frames (z, y, x) that crops their margins."""
        sides = zip(self._margins, self.shape, strict=True)
        return slice(None), *(slice(margin, margin + side) for margin, side in sides)

    @property
    def seen_share(self) -> float:
        """About what share of the lined-up frames, without their margins, is not filled in."""
        unseen = np.minimum(abs(self.whole), 2 * np.array(self._margins))
        return float(np.prod(1 - unseen / self.shape, axis=1).mean())

    @cached_property
    def _grid(self) -> list[NDArray[np.intp]]:
        return [np.arange(n + 2 * m) for m, n in zip(self._margins, self.shape, strict=True)]

    def _beyond_whole(self, z: int) -> Floats:
        """Return the shifts (2, y, x) of a frame that has been moved by `whole`."""
        rest = (self.shifts[z] - self.whole[z]).astype(np.float32)[:, None, None]
        if self.fields is None:
            return np.asarray(rest)
        rows, columns = (
            (a - m) / FIELD_CELL for a, m in zip(self._grid, self._margins, strict=True)
        )
        return spread(self.fields[z] + rest, rows, columns)

    def _sources(self, z: int) -> NDArray[np.intp]:
        """Return the flat index that each lined-up pixel has before the field is applied."""
        (down, across), (rows, columns) = np.rint(self._beyond_whole(z)).astype(np.intp), self._grid
        down, across = (
            (down + rows[:, None]).clip(0, rows[-1]),
            (across + columns).clip(0, columns[-1]),
        )
        return np.asarray(down * len(columns) + across)

    def _by_fractions(self, lined_up: LinedUp, z: int) -> Floats:
        """Return by how much the fractions of a pixel lower a frame (channel, y, x)."""
        shifts = self._beyond_whole(z)
        changes = (lined_up.slopes * (shifts - np.rint(shifts))).sum(axis=1)
        return np.asarray(changes * lined_up.gains[:, z, None, None])

    def lined_up(self, movie: Floats, noise: PlaneNoise, tile_map: TileMap) -> LinedUp:
        """Take (channel, z, y, x) to frames that lie on each other."""
        frames = np.empty((*movie.shape[:2], *map(len, self._grid)), np.float32)
        padding, indices = [(m, m) for m in (0, *self._margins)], range(movie.shape[1])

        def move(z: int) -> None:
            planes = np.pad(movie[:, z], padding, constant_values=np.nan)
            planes = np.roll(planes, -self.whole[z], (1, 2))
            if self.fields is not None:
                planes = planes.reshape(len(planes), -1).take(self._sources(z), 1)
            frames[:, z] = planes

        def finish(z: int) -> None:
            np.add(frames[:, z], self._by_fractions(lined_up, z), frames[:, z], where=is_seen[z])

        list(tile_map(move, indices))
        is_seen = ~np.isnan(frames[0])
        means, slopes = zip(*map(_mean_and_slopes, frames), strict=True)
        gains = list(map(_fill_margins, frames, means, noise.densities))
        lined_up = LinedUp(frames, np.array(slopes), np.array(gains))
        list(tile_map(finish, indices))
        return lined_up

    def undo(self, results: LinedUp, movie: Floats, tile_map: TileMap) -> None:
        """Overwrite the noisy `movie` with the `results` of its lined-up frames."""

        def move(z: int) -> None:
            planes = results.frames[:, z] - self._by_fractions(results, z)
            if self.fields is not None:
                moved, planes = planes, np.full(planes.shape, np.nan, np.float32)
                planes.reshape(len(planes), -1)[:, self._sources(z)] = moved
            planes = np.roll(planes, self.whole[z], (1, 2))[self.inside]
            for plane, noisy in zip(planes, movie[:, z], strict=True):
                _fill_skipped(plane, noisy)
            movie[:, z] = planes

        list(tile_map(move, range(movie.shape[1])))
