"""The third stage's network in plain NumPy, on whole planes and in float64."""

import numpy as np
from scipy import ndimage

from napari_bm3d._gate_network.network import fitted_layers


def _filtered(plane, taps):
    taps = np.asarray(taps) / np.sum(taps)
    return ndimage.correlate1d(ndimage.correlate1d(plane, taps, 0), taps, 1)


def _enlarged(cells):
    return ndimage.zoom(cells, 2, order=1, mode="nearest", grid_mode=True)


def _corners(pixels):
    return [pixels[y::2, x::2] for y in (0, 1) for x in (0, 1)]


def bands(plane):
    """Return the twelve values of each cell of 2 x 2 pixels."""
    padded = np.pad(plane, 4, "symmetric")
    blurred = _filtered(padded, [1, 2, 1])[4:-4, 4:-4]
    levels = [_filtered(padded, [1, 5, 10, 10, 5, 1])[3:-2:2, 3:-2:2]]
    for spacing in (1, 2, 4, 8):
        taps = np.kron([1, 4, 6, 4, 1], np.eye(spacing)[0])[: 4 * spacing + 1]
        levels.append(_filtered(levels[-1], taps))
    fine = _corners(plane - blurred) + _corners(blurred - _enlarged(levels[0])[2:-2, 2:-2])
    return np.array([*fine, *-np.diff(levels, axis=0)[:, 1:-1, 1:-1]])


def _linear(weights, source, size=1, stride=1):
    if stride == 1:
        source = np.pad(source, [(0, 0)] + 2 * [(size // 2, size // 2)])
    windows = np.lib.stride_tricks.sliding_window_view(source, (size, size), (1, 2))
    kernel = weights[:-1].reshape(size, len(source), size, -1)
    sums = np.einsum("cyxij,icjo->oyx", windows[:, ::stride, ::stride], kernel, optimize=True)
    return sums + weights[-1, :, None, None]


def _leaky(values):
    return np.maximum(values, 0.1 * values)


def _repeated(cells, factor):
    return cells.repeat(factor, 1).repeat(factor, 2)


def gates(features, situation):
    net = fitted_layers()
    quarter = _leaky(_linear(net.to_quarter, _leaky(_linear(net.encode, features)), 2, 2))
    quarter = _leaky(_linear(net.quarter, quarter, 3))
    whole = np.pad(quarter, [(0, max(3 - side, 0)) for side in quarter.shape])
    coarse = _leaky(_linear(net.coarse, _leaky(_linear(net.to_coarse, whole, 3, 3)), 3))
    around = ndimage.uniform_filter(coarse, (1, 11, 11))
    numbers = situation.as_numbers()[:, None, None] * np.ones(coarse.shape[1:])
    context = _leaky(_linear(net.context, np.concatenate([coarse, around, numbers])))
    added = np.pad(
        _repeated(_linear(net.from_coarse, context), 3), [(0, 0), (0, 2), (0, 2)], "edge"
    )
    quarter = _leaky(
        _linear(net.merge, quarter + added[:, : len(quarter[0]), : quarter.shape[2]], 3)
    )
    half = _leaky(_linear(net.skip, features) + _repeated(_linear(net.from_quarter, quarter), 2))
    return _linear(net.gates, _leaky(_linear(net.decode, half, 3)))


def correction(noisy, result, skews, situation):
    height, width = noisy.shape
    extra = [(0, -side % 4) for side in noisy.shape]
    removed, kept = (bands(np.pad(p, extra, "symmetric")) for p in (noisy - result, result))
    noise = situation.band_noise().repeat([4, 4, 1, 1, 1, 1])[:, None, None]
    r, k = removed / (1.5 * noise + 0.2 * abs(removed)), kept / (0.5 * noise + 0.33 * abs(kept))
    textures = [
        texture.sum(0)
        for band in (slice(0, 4), slice(4, 8))
        for texture in (r[band] ** 2 / 2, abs(k[band]) / 4, r[band] * k[band] / 2)
    ]
    cells = skews[::2, ::2]
    cells = np.pad(
        cells, [(0, a - b) for a, b in zip(r.shape[1:], cells.shape, strict=True)], "edge"
    )
    weights = gates(np.array([*r, *k, cells, *textures, r[8] * k[8]]), situation)
    weights[:8] *= 0.2  # as there are skews, the light is dim
    weights[-1] = 0
    weights = weights.clip(0, 1)
    shares = weights[:12] * removed - weights[12:] * kept / (1 + (kept / noise / 2) ** 2)
    residual = np.pad(noisy - result, extra, "symmetric")
    shares *= np.minimum(abs(np.array(_corners(residual))).max(0) / 0.01, 1)
    total = _enlarged(shares[8:].sum(0))
    for pixels, first, second in zip(_corners(total), shares[:4], shares[4:8], strict=True):
        pixels += first + second
    return total[:height, :width]
