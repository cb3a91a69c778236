"""Tell fibres and ridges from correlated noise, whose spectrum they can mimic."""

import numpy as np

from .flat_blocks import DCT, SIDE, Flags, IntensityBin, Values

# Central differences inside a block, as they act on its spectrum.
_SLOPE = DCT @ (np.eye(SIDE, k=1) - np.eye(SIDE, k=-1))[:, 1:-1]
_INNER = DCT[:, 1:-1]


def _orientations(spectra: Values) -> Values:
    """Return [2, block]: how much the slopes favour an axis, and how much a diagonal."""
    squares = spectra.reshape(-1, SIDE, SIDE)
    down, across = _SLOPE.T @ squares @ _INNER, _INNER.T @ squares @ _SLOPE
    yy, xx, xy = (
        np.einsum("bij,bij->b", a, b) for a, b in ((down, down), (across, across), (down, across))
    )
    return np.asarray(np.array([xx - yy, 2 * xy]) / (xx + yy + 1e-200))


def persistence(spectra: Values, usable: Flags, bins: list[IntensityBin], trust: Values) -> float:
    """Return the correlation of flat blocks' orientations with their neighbours': 0 in noise.

    A scan direction can favour an axis everywhere, so that part does not count.
    """
    picked = np.concatenate([each.flattest[0] for each in bins])
    weights = np.concatenate(
        [
            np.full(len(b.flattest[0]), t / len(b.flattest[0]))
            for b, t in zip(bins, trust, strict=True)
        ]
    )
    beside = (picked + 1) % len(usable)
    weights *= usable[beside]
    if not weights.any():
        return 0.0
    pairs = np.array([_orientations(spectra[blocks]) for blocks in (picked, beside)])
    pairs[:, 0] -= np.average(pairs[:, 0], 1, weights)[:, None]
    shared, total = (pairs[0] * pairs[1]).sum(axis=0), (pairs**2).sum(axis=(0, 1)) / 2
    return float(weights @ shared / (weights @ total + 1e-200))
