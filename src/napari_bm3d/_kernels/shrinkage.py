"""Collaborative filtering of one group of spectra, sixteen frequencies at a time.

The transform across the group is left unscaled, as plain sums and differences, and stays in
registers. A coefficient that sums `count` blocks has `count` times their noise variance.
"""

from .transforms import spectrum_length
from .unrolling import Sum, cases, loop, routine
from .vectors import LANES, Buffer, Index, Vector


def _butterflies(size: int, transform: str) -> list[tuple[int, int]]:
    """List the pairs of the in-place Haar or Hadamard transform, depth first."""
    half = size // 2
    if not half:
        return []
    inner = _butterflies(half, transform)
    joined = range(half if transform == "hadamard" else 1)
    return [*inner, *((a + half, b + half) for a, b in inner), *((a, a + half) for a in joined)]


def _counts(size: int, transform: str) -> list[int]:
    """Count the blocks in each coefficient."""
    return [2 * (i & -i) if i and transform == "haar" else size for i in range(size)]


def _forward(group: Buffer, at: Index, length: int, size: int, transform: str) -> list[Vector]:
    values = [group.load(at + member * length) for member in range(size)]
    for a, b in _butterflies(size, transform):
        values[a], values[b] = values[a] + values[b], values[a] - values[b]
    return values


def _invert(values: list[Vector], transform: str, group: Buffer, at: Index, length: int) -> None:
    size = len(values)
    scales = [1 / count for count in _counts(size, transform)]
    for a, b in reversed(_butterflies(size, transform)):
        mean, detail, scale = values[a] * scales[a], values[b], scales[b]
        values[a], values[b] = detail.multiply_add(scale, mean), detail.multiply_add(-scale, mean)
        scales[a] = scales[b] = 1.0
    for member, value in enumerate(values):
        group.store(at + member * length, value)


def _hard_threshold(noisy: list[Vector], noise: list[Vector], counts: list[int]) -> list[Vector]:
    """Keep the coefficients whose power exceeds the scaled noise (Dabov eq. 6)."""
    triples = zip(noisy, noise, counts, strict=True)
    return [(value * value).where_above(floor * count, 1.0) for value, floor, count in triples]


def _wiener(pilot: list[Vector], noise: list[Vector], counts: list[int]) -> list[Vector]:
    """Shrink by the pilot's share of the power (Dabov eq. 8)."""
    triples = zip((value * value for value in pilot), noise, counts, strict=True)
    return [power / floor.multiply_add(count, power) for power, floor, count in triples]


@routine
def shrink_group(
    block: int,
    transform: str,
    rule: str,
    max_size: int,
    size: Index,
    group: Buffer,
    pilots: Buffer,
    variances: Buffer,
    mean_mask: Buffer,
) -> Vector:
    """Shrink `group` in place; return the noise that is left in it (Dabov eq. 10, 11).

    `variances` has a row per member of a group of this size. The group's mean, which `mean_mask`
    marks, is never shrunk, so that adding a constant to the image adds it to the result.
    """
    length = spectrum_length(block)
    remaining = Sum(group.zeros())
    for members in cases(size, [1 << level for level in range(max_size.bit_length())]):
        counts = _counts(members, transform)
        for at in loop(group, 0, length, LANES):
            noise = [variances.load(at + member * length) for member in range(members)]
            if rule == "wiener":
                gains = _wiener(_forward(pilots, at, length, members, transform), noise, counts)
                values = _forward(group, at, length, members, transform)
            else:
                values = _forward(group, at, length, members, transform)
                gains = _hard_threshold(values, noise, counts)
            gains[0] = gains[0].at_least(mean_mask.load(at))
            for gain, variance in zip(gains, noise, strict=True):
                remaining.add(gain * gain * variance)
            _invert(list(map(Vector.__mul__, values, gains)), transform, group, at, length)
    return remaining.value.total()
