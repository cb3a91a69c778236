"""BM4D as Maggioni et al. (2013) write it, for a volume (z, y, x) with noise of variance one."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reference.bm3d import Step, matrix, window_offsets


@dataclass(kw_only=True)
class CubeStep(Step):
    depth: int
    plane_step: int
    plane_reach: int


def match(cubes, reference, offsets, p):
    """Return the positions of the nearest cubes (eq. 2, 3). The reference comes first."""
    positions = reference + offsets
    inside = ((positions >= 0) & (positions < cubes.shape[:3])).all(axis=1)
    inside &= abs(offsets[:, 1]) <= p.window // 2
    d = np.full(len(offsets), np.inf)
    d[inside] = ((cubes[*positions[inside].T] - cubes[*reference]) ** 2).mean(axis=(1, 2, 3))
    overlap = np.prod(np.clip(1 - abs(offsets) / cubes.shape[3:], 0, 1), axis=1)
    d += p.overlap_penalty * overlap * offsets.any(axis=1)
    # Like the package, compare to twelve binary digits.
    mantissa, exponent = np.frexp(d)
    rounded = np.ldexp(np.floor(mantissa * 4096), exponent - 12)
    order = np.lexsort([offsets[:, 1], offsets[:, 2], offsets[:, 0], rounded])
    return positions[[i for i in order[: p.group] if inside[i] and d[i] <= p.tau]]


def run_step(noisy, basic, p):
    count, height, width = noisy.shape
    cube = min(p.depth, count), p.block, p.block
    pad = [(0, 0)] + [(0, max(p.block - n, (p.block - n) % p.step)) for n in (height, width)]
    z, y = (
        sliding_window_view(np.pad(volume, pad, "symmetric"), cube)
        for volume in (noisy, noisy if basic is None else basic)
    )
    t2d = matrix(p.transform, p.block)
    t3d = np.kron(matrix("dct", cube[0]), np.kron(t2d, t2d))
    back = np.linalg.inv(t3d)
    kaiser = np.einsum("i,j,k->ijk", *(np.kaiser(side, p.beta) for side in cube))
    planes = range(-p.plane_reach, p.plane_reach + 1)
    offsets = np.array([(dz, *each) for dz in planes for each in window_offsets(p)])
    numerator, denominator = np.zeros((2, *np.pad(noisy, pad).shape))
    layers = sorted({*range(0, len(z), p.plane_step), len(z) - 1})
    for reference in product(layers, *(range(0, side, p.step) for side in z.shape[1:3])):
        matches = match(y, np.array(reference), offsets, p)
        group = matches[: 2 ** int(np.log2(len(matches)))]
        t1d = matrix(p.across, len(group))
        spectrum, pilot = (t1d @ v[*group.T].reshape(len(group), -1) @ t3d.T for v in (z, y))
        noise = np.tile(p.variances().ravel(), (len(group), cube[0]))
        noise[0] *= p.mean_strength
        noise[0, 0] += p.weight_floor
        if basic is None:  # eq. 5
            gain = (abs(spectrum) > p.strength * np.sqrt(noise)).astype(float)
        else:  # eq. 11
            gain = pilot**2 / (pilot**2 + p.strength * noise)
        gain[0, 0] = 1
        weight = 1 / np.sum(gain**2 * noise)  # eq. 8, 14
        for corner, estimate in zip(group, t1d.T @ (gain * spectrum) @ back.T, strict=True):
            voxels = tuple(slice(a, a + side) for a, side in zip(corner, cube, strict=True))
            numerator[voxels] += weight * kaiser * estimate.reshape(cube)
            denominator[voxels] += weight * kaiser
    return (numerator / denominator)[:, :height, :width]
