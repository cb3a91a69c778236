"""BM3D as Dabov et al. (2007) write it, for planes (channel, y, x) with noise of variance one."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage


@dataclass
class Step:
    transform: str
    block: int
    group: int
    step: int
    window: int
    tau: float
    strength: float  # lambda_3D, or the noise variance of the Wiener filter
    across: str = "haar"
    beta: float = 2.0
    prefilter: float | None = None  # lambda_2D
    full_search_every: int = 1
    neighbourhood: int = 3
    by_deviation: bool = False  # Lebrun (2012), eq. 12
    # Not in the papers:
    round_window: bool = False
    shortlist: int | None = None
    overlap_penalty: float = 0.0
    echo_floor: float = 0.0
    spacing: int = 1
    softening: float = 0.0
    screening: float | None = None
    tilt: float = 0.0
    bend: float = 0.0
    oblique_strength: float = 1.0
    chroma_strength: float = 1.0
    mean_strength: float = 1.0
    leak: float = 0.0
    last_share: float = 1.0
    weight_floor: float = 0.0

    def variances(self):
        """Return the noise variance that each frequency of a block is filtered for."""
        v, u = np.indices((self.block, self.block))
        frequency = np.hypot(v, u) / self.block - 0.5
        oblique = np.where((v > 0) & (u > 0), self.oblique_strength, 1)
        return oblique * np.exp(self.tilt * frequency + self.bend * frequency**2)


def bior15(signal):
    """Decompose fully, with periodic borders: Haar details, and a ten-tap approximation."""
    if len(signal) == 1:
        return signal
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128
    low = sum(tap * np.roll(signal, 4 - i, axis=0) for i, tap in enumerate(taps))[::2]
    return np.concatenate([bior15(low), signal[::2] - signal[1::2]])


def haar(signal):
    if len(signal) == 1:
        return signal
    return np.concatenate([haar(signal[::2] + signal[1::2]), signal[::2] - signal[1::2]])


def matrix(name, size):
    identity = np.eye(size)
    rows = {
        "dct": lambda: fft.dct(identity, axis=0),
        "bior1.5": lambda: bior15(identity),
        "haar": lambda: haar(identity),
        "hadamard": lambda: linalg.hadamard(size),
    }[name]()
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def window_offsets(p):
    reach = p.window // 2
    offsets = []
    for dx in range(-reach, reach + 1):
        height = p.window
        if p.round_window:  # the disc's columns are rounded up to five
            height = 5 * int(np.ceil((2 * int(np.sqrt((reach + 0.5) ** 2 - dx**2)) + 1) / 5))
        offsets += [(dy - height // 2, dx) for dy in range(height)]
    return np.array(sorted(offsets, key=lambda offset: np.hypot(*offset)))


def predicted_offsets(previous, reference, p):
    """Return the squares around the previous reference's matches, moved on by a step."""
    square = np.indices((p.neighbourhood,) * 2).reshape(2, -1).T - p.neighbourhood // 2
    around = (previous[:, None] + [0, p.step] - reference + square).reshape(-1, 2)
    return np.unique([[0, 0], *around[(abs(around) <= p.window // 2).all(axis=1)]], axis=0)


def match(blocks, reference, offsets, p):
    """Return the positions of the nearest blocks (eq. 4, 5, 7)."""
    positions = reference + offsets
    inside = ((positions >= 0) & (positions < blocks.shape[:2])).all(axis=1)
    inside &= abs(offsets[:, 0]) <= p.window // 2
    d = np.full(len(offsets), np.inf)
    blocks = blocks[..., :: p.spacing, :: p.spacing]
    d[inside] = ((blocks[*positions[inside].T] - blocks[*reference]) ** 2).mean(axis=(1, 2))
    overlap = np.prod(np.clip(1 - abs(offsets) / p.block, 0, 1), axis=1)
    d += (p.overlap_penalty * overlap * offsets.any(axis=1)) - p.echo_floor * np.hypot(*offsets.T)
    # Like the package, compare to twelve binary digits; of equals, the leftmost comes first.
    mantissa, exponent = np.frexp(d * blocks[0, 0].size)
    rounded = np.ldexp(np.floor(mantissa * 4096), exponent - 12)
    order = [i for i in np.lexsort([*offsets.T, rounded]) if 0 <= d[i] <= p.tau and inside[i]]
    if p.shortlist:
        best_of_bin = {i % p.shortlist: i for i in reversed(order)}
        order = [i for i in order if best_of_bin[i % p.shortlist] == i]
    return positions[order[: p.group]]


def screened(blocks, group, least):
    """Drop the matches that are unrelated to the first block, or far from it and much emptier."""
    distances, variances = np.mean((blocks - blocks[0]) ** 2, axis=(1, 2)), blocks.var(axis=(1, 2))
    limits = np.where(variances < 0.5 * variances[0], 0.9, 1.6) * variances[0]
    group = group[distances <= np.maximum(least, limits)]
    return group[: 2 ** int(np.log2(len(group)))]


def run_step(noisy, basic, p):
    """Return the basic estimate or, given that, the final one."""
    height, width = noisy.shape[1:]
    pad = [(0, 0)] + [(0, max(p.block - n, (p.block - n) % p.step)) for n in (height, width)]
    z, y = (
        sliding_window_view(np.pad(image, pad, "symmetric"), (p.block, p.block), axis=(1, 2))
        for image in (noisy, noisy if basic is None else basic)
    )
    t2d = matrix(p.transform, p.block)
    back = np.linalg.inv(t2d)
    kaiser = np.outer(np.kaiser(p.block, p.beta), np.kaiser(p.block, p.beta))
    numerator, denominator = np.zeros((2, *np.pad(noisy, pad).shape))
    offsets, matches, compared = window_offsets(p), None, y[0]
    if p.prefilter is not None:  # eq. 4
        compared = t2d @ y[0] @ t2d.T
        compared = compared * ((abs(compared) > p.prefilter) | (np.indices(t2d.shape).sum(0) == 0))
    if p.softening:
        plane = np.pad(noisy, pad, "symmetric")[0]
        softened = plane + p.softening * ndimage.laplace(plane, mode="nearest")
        compared = sliding_window_view(softened, t2d.shape)
    shares = np.linspace(1, p.last_share, p.group)
    for row in range(0, z.shape[1], p.step):
        for column in range(0, z.shape[2], p.step):
            reference = np.array([row, column])
            full = column // p.step % p.full_search_every == 0
            candidates = offsets if full else predicted_offsets(matches, reference, p)
            matches = match(compared, reference, candidates, p)
            group = matches[: 2 ** int(np.log2(len(matches)))]
            if p.screening is not None:
                group = screened(y[0, *group.T], group, p.screening)
            t1d = matrix(p.across, len(group))
            for c in range(len(noisy)):
                noise = np.tile(p.variances() * (p.chroma_strength if c else 1), (len(group), 1, 1))
                noise[0] *= p.mean_strength + p.weight_floor * (np.indices(t2d.shape).sum(0) == 0)
                spectrum = np.tensordot(t1d, t2d @ z[c, *group.T] @ t2d.T, 1)
                if basic is None:  # eq. 6
                    gain = (abs(spectrum) > p.strength * np.sqrt(noise)).astype(float)
                else:  # eq. 8
                    pilot = np.tensordot(t1d, t2d @ y[c, *group.T] @ t2d.T, 1)
                    power = (pilot - p.leak * spectrum) ** 2
                    gain = power / (power + p.strength * noise)
                gain[0, 0, 0] = 1
                weight = 1 / np.sum(gain**2 * noise)  # eq. 10, 11
                if p.by_deviation:
                    weight = (np.mean(spectrum.ravel()[1:] ** 2) + 1e-3) ** -0.5
                estimates = back @ np.tensordot(t1d.T, gain * spectrum, 1) @ back.T
                for rank, (top, left) in enumerate(group):  # eq. 12
                    pixels = np.s_[c, top : top + p.block, left : left + p.block]
                    numerator[pixels] += weight * shares[rank] * kaiser * estimates[rank]
                    denominator[pixels] += weight * shares[rank] * kaiser
    return (numerator / denominator)[:, :height, :width]


OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]])


def bm3d(image, sigma, steps, colours=OPPONENT):
    """Denoise a grey or an RGB image (section V)."""
    colours = np.eye(1) if image.ndim == 2 else colours
    colours = colours / np.linalg.norm(colours, axis=1, keepdims=True) / sigma
    noisy = np.moveaxis(np.atleast_3d(image) @ colours.T, -1, 0)
    estimate = None
    for p in steps:
        estimate = run_step(noisy, estimate, p)
    return (np.moveaxis(estimate, 0, -1) @ np.linalg.inv(colours).T).reshape(image.shape)
