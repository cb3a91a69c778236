"""Measure how the frames of a movie move.

Each frame gets one shift, by cross-correlation with the others. On top of that, it may get a smooth
field of shifts (Lucas and Kanade 1981). Either is used only if it makes the frames clearly more
alike. All is measured on "detail": frames that are binned and band-pass filtered.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._methods import PlaneNoise, TileMap
from .._noise import binned_density
from .._section import bundles
from .._simd import binned, gaussian_smoothed
from .motion import FIELD_CELL, Motion, spread
from .shared_noise import changing_variances

Spectrum = NDArray[np.complex64]

_BIN = 2  # pixels along each side of a bin
_CELL = FIELD_CELL // _BIN
_FINEST, _WIDEST = 0.7, 4.0  # bins; the sigmas of the Gaussians between which the detail lies
_SHARING = 4 * np.pi * _FINEST**2  # about this many bins of the detail share their noise
_LEAST_SIDE = 24  # pixels
_MEMORY = 0.85  # in the first pass, an earlier frame counts this much less with each later one
_NEAR = 6.0  # bins; a match this near to a frame's expected shift is preferred
_LEAST_MOTION = 0.3  # pixels in all
_LEAST_JUMP = 0.8  # pixels from frame to frame, as the root mean square along y and x
_EVIDENCE = 12.0  # the log likelihood by which a jump must beat none; the best by chance is 8
_LEAST_MENDED = 0.3  # the share of the frames' unlikeness that following them must remove
_LEAST_BY_SHIFTS, _LEAST_BY_FIELDS = 0.45, 0.7  # the same for cubes, which follow a little anyway
_CHANCE = 0.025  # fitting fields to noise removes less than this, in variances of that noise
_NOISE_FRAMES = 6  # the level of the noise is measured on this many
_LEAST_NOISE = 0.05  # and taken as at least this share of the model's variance
_FIELD_ROUNDS = 3
_FIELD_WIDTH = 1.0  # cells; the sigma of the Gaussian within which a field is taken as even
_FIELD_STEP = 0.5  # bins; about how far a field is expected to change in one round


def _bundled(frames: Floats) -> list[Floats]:
    return [frames[z] for z in bundles(len(frames), frames[0].size)]


def _detail(movie: Floats, tile_map: TileMap) -> Floats:
    def of_frames(frames: Floats) -> Floats:
        smooth = gaussian_smoothed(binned(frames, (_BIN, _BIN)), _FINEST)
        return smooth - gaussian_smoothed(smooth, _WIDEST)

    return np.concatenate(list(tile_map(of_frames, _bundled(movie))))


def _detail_variance(density: Matrix | None) -> float:
    density = binned_density(density, (_BIN, _BIN))
    squares = np.add.outer(*[((np.arange(len(density)) + 0.5) * np.pi / len(density)) ** 2] * 2)
    response = np.exp(-squares * _FINEST**2 / 2) * -np.expm1(-squares * _WIDEST**2 / 2)
    return float(np.mean(density * response**2))


def _mean_product(first: Floats, second: Floats) -> Matrix:
    return np.asarray(np.einsum("...x,...x", first, second).mean(-1, dtype=float) / first.shape[-1])


def _unlikeness(frames: Floats, noise: float) -> Matrix:
    """Return the power, beyond the noise, that a frame does not share: with all, and with the next.

    A change of contrast, as by bleaching, does not count.
    """
    count, powers, total = len(frames), _mean_product(frames, frames), frames.sum(axis=0)
    sizes = np.sqrt(np.maximum(powers - noise, 0))
    with_all = sizes.sum() ** 2 - sizes @ sizes - (_mean_product(total, total) - powers.sum())
    with_next = sizes[1:] @ sizes[:-1] - _mean_product(frames[1:], frames[:-1]).sum()
    return np.divide([with_all / count, with_next], count - 1)


def _peak(scores: Matrix, near: Matrix) -> Matrix:
    """Return the likeliest shift, to a fraction of a bin. `scores` are periodic log likelihoods."""
    sides, start = np.array(scores.shape), np.rint(near).astype(int)
    # A lattice matches in many places, so a far one must match about twice as well.
    down, across = (
        (np.arange(n) - at + n // 2) % n - n // 2 for at, n in zip(start, sides, strict=True)
    )
    weights = 1 + np.outer(np.exp(-abs(down) / _NEAR), np.exp(-abs(across) / _NEAR))
    place = np.array(np.unravel_index(np.argmax(scores * weights), scores.shape))
    if scores[tuple(place % sides)] < scores[tuple(start % sides)] + _EVIDENCE:
        place = start
    place = start + (place - start + sides // 2) % sides - sides // 2
    around = scores[np.ix_(*(place[:, None] + [-1, 0, 1]) % sides[:, None])]
    low, high = around[[0, 1], [1, 0]], around[[2, 1], [1, 2]]
    curvature = np.maximum(2 * around[1, 1] - low - high, 1e-9)
    found = place + np.clip((high - low) / (2 * curvature), -1, 1)
    # A flat peak says little, as along a stripe.
    return np.asarray(near + (found - near) * curvature / (curvature + 1))


def _shifts(frames: Floats, noise: float, *, are_near: bool) -> Matrix:
    """Return each frame's shift in pixels, from matching it with all the others.

    Unless the frames `are_near` already, each is first matched with those before it.
    """
    from scipy import fft  # slow to import

    count, shape = len(frames), frames.shape[1:]
    spectra, shifts = fft.rfft2(frames), np.zeros((count, 2))
    down, across = 2j * np.pi * fft.fftfreq(shape[0])[:, None], 2j * np.pi * fft.rfftfreq(shape[1])

    def match(z: int, others: Spectrum) -> Spectrum:
        """Update the frame's shift, and return its spectrum as that would move it."""
        scores = fft.irfft2(spectra[z] * others.conj(), shape)
        # The log likelihood, for a frame of any contrast. So a blank one matches nowhere.
        energy = 2 * np.square(others.view(np.float32)).sum(dtype=float) / scores.size + 1e-30
        scores = np.square(scores.clip(0), dtype=float) / (2 * energy * noise * _SHARING)
        shifts[z] = y, x = _peak(scores, shifts[z])
        rows, columns = (np.exp(phases).astype(np.complex64) for phases in (down * y, across * x))
        return np.asarray(spectra[z] * rows * columns)

    moved, recent = spectra.copy(), spectra[0]
    for z in () if are_near else range(1, count):
        shifts[z] = shifts[z - 1]
        moved[z] = match(z, recent)
        recent = _MEMORY * recent + moved[z]
    total = moved.sum(axis=0)
    for z in range(count) if are_near or _is_moving(_BIN * shifts) else ():
        total -= moved[z]
        total += match(z, total)
    return _BIN * shifts


def _is_moving(shifts: NDArray[Any]) -> bool:
    return bool(np.ptp(shifts, axis=0).max() > _LEAST_MOTION)


def _centred(shifts: Matrix) -> Matrix:
    """Put the origin in the middle, where the shifts are nearest to whole pixels."""
    shifts = shifts - np.angle(np.exp(2j * np.pi * shifts).mean(axis=0)) / (2 * np.pi)
    return np.asarray(shifts - np.rint((shifts.min(axis=0) + shifts.max(axis=0)) / 2))


def _field_steps(frames: Floats, total: Floats, noise: float) -> tuple[Floats, Matrix]:
    """Return the fields that take frames nearer to the others, and the power that each removes."""
    others = total - frames
    contrasts = _mean_product(others, frames).clip(0) / (_mean_product(others, others) + 1e-30)
    others *= contrasts[:, None, None]
    (dy, dx), misfit = np.gradient(others, axis=(1, 2)), others - frames
    terms = np.concatenate([dy * dy, dx * dx, dy * dx, dy * misfit, dx * misfit])
    terms = gaussian_smoothed(binned(terms, (_CELL, _CELL)), _FIELD_WIDTH)
    yy, xx, xy, y, x = np.split(terms.astype(float), 5)
    prior = noise * (_FINEST / (_FIELD_WIDTH * _CELL * _FIELD_STEP)) ** 2
    # Where the misfit is more than noise, as if the sample changes, the slopes say less.
    priors = prior * np.maximum(_mean_product(misfit, misfit) / noise, 1)[:, None, None] ** 0.5
    yy, xx = yy + priors, xx + priors
    steps = np.array([xx * y - xy * x, yy * x - xy * y]) / (yy * xx - xy * xy)
    down, across = steps.clip(-1.5, 1.5)
    return np.stack([down, across], 1, dtype="f4"), np.mean(down * y + across * x, axis=(1, 2))


def _fields(frames: Floats, noise: float, worth: float, tile_map: TileMap) -> Floats | None:
    """Return each frame's field, or None if their first round removes less power than `worth`."""
    from scipy import ndimage  # slow to import

    rows, columns = map(np.arange, frames.shape[1:])
    grid = np.indices(frames.shape[1:], np.float32)

    def warp(z: int) -> Floats:
        places = grid + spread(fields[z], rows / _CELL, columns / _CELL)
        return np.asarray(ndimage.map_coordinates(frames[z], places, order=1, mode="nearest"))

    def steps(warped: Floats) -> tuple[Floats, float]:
        step = partial(_field_steps, total=warped.sum(axis=0), noise=noise)
        changes, gains = map(np.concatenate, zip(*tile_map(step, _bundled(warped)), strict=True))
        return changes, float(np.mean(gains))

    fields, gain = steps(frames)
    if gain < worth:
        return None
    for _ in range(_FIELD_ROUNDS - 1):
        fields += steps(np.array(list(tile_map(warp, range(len(frames))))))[0]
    return fields


def measure_motion(
    movie: Floats, density: Matrix | None, tile_map: TileMap, *, has_window: bool = True
) -> Motion | None:
    """Measure a movie (z, y, x) with unit noise. Return None if there is nothing to follow.

    A slow drift is followed only for a long window. Without one, a frame meets only those near it,
    and rounded shifts would make them less alike.
    """
    if min(movie.shape[1:]) < _LEAST_SIDE or len(movie) < 3:
        return None
    frames, noise = _detail(movie, tile_map), _detail_variance(density)
    if density is None:
        spaced = movie[:: -(-len(movie) // _NOISE_FRAMES)]
        noise *= max(float(np.mean(changing_variances(spaced))), _LEAST_NOISE)
    chance = noise * (_CHANCE + _EVIDENCE * _SHARING / frames[0].size)
    motion, shifts, unlikeness = None, np.zeros((len(movie), 2)), _unlikeness(frames, noise)

    def worth(share_without_window: float) -> Matrix:
        """Return by how much each kind of unlikeness must fall."""
        fall = np.maximum(
            (_LEAST_MENDED if has_window else share_without_window) * unlikeness, chance
        )
        return fall if has_window else np.array([np.inf, fall[1]])

    def is_worth_trying(shifts: NDArray[Any]) -> bool:
        are_jumps = np.mean(np.diff(shifts, axis=0) ** 2) > _LEAST_JUMP**2
        return _is_moving(shifts) and bool(has_window or are_jumps)

    def tried(candidate: Motion) -> tuple[Floats, Matrix]:
        moved = candidate.lined_up(movie[None], PlaneNoise((density,)), tile_map).frames[0]
        lined_up = _detail(moved[candidate.inside], tile_map)
        return lined_up, _unlikeness(lined_up, noise) / candidate.seen_share

    is_unlike = np.any(unlikeness > (least := worth(_LEAST_BY_SHIFTS)))
    rough = _centred(_shifts(frames, noise, are_near=False)) if is_unlike else shifts
    if is_worth_trying(rough):
        lined_up, left = tried(Motion(movie.shape[1:], rough))
        if np.any(unlikeness - left > least):
            # The frames' edges hold a correlation back by a few percent of the shift.
            shifts = _centred(rough + (rest := _shifts(lined_up, noise, are_near=True)))
            motion = Motion(movie.shape[1:], shifts)
            frames, unlikeness = tried(motion) if _is_moving(rest) else (lined_up, left)
    # Where frames wrap around, their mean is no picture of the sample.
    if np.any(unlikeness > (least := worth(_LEAST_BY_FIELDS))) and not (motion and motion.wraps):
        fields = _fields(frames, noise, least.min() / 2, tile_map)
        if fields is not None and is_worth_trying(_BIN * fields):
            candidate = Motion(movie.shape[1:], shifts, _BIN * fields)
            if np.any(unlikeness - tried(candidate)[1] > least):
                return candidate
    return motion
