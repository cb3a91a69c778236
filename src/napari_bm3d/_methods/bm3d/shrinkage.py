"""Collaborative filtering of one group of spectra, a register of frequencies at a time.

The transform across the group is left unscaled, as plain sums and differences, and stays in
registers. A coefficient that sums `count` blocks has `count` times their noise variance.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from collections.abc import Iterator

from ..._simd import REGISTER_LANES, Buffer, Index, Variable, Vector, cases, loop, routine

_IN_REGISTERS = 4  # this many shrunk coefficients stay in registers; the rest go to memory
_MIN_VARIANCE = 1e-3  # added to a group's variance, so that a constant group's weight is finite


def _butterflies(size: int, transform: str) -> list[tuple[int, int]]:
    """List the pairs of the in-place Haar or Hadamard transform, depth first."""
    half = size // 2
    if not half:
        return []
    inner = _butterflies(half, transform)
    joined = range(half if transform == "hadamard" else 1)
    return [*inner, *((a + half, b + half) for a, b in inner), *((a, a + half) for a in joined)]


def _counts(size: int, transform: str) -> list[int]:
    """Count the blocks that each coefficient sums."""
    return [2 * (i & -i) if i and transform == "haar" else size for i in range(size)]


def _forward(
    group: Buffer, at: Index, length: int, size: int, transform: str
) -> Iterator[tuple[int, Vector]]:
    """Yield each coefficient with its index as soon as it is final, which frees its register."""
    pairs = _butterflies(size, transform)
    values = {0: group.load(at, REGISTER_LANES)}
    for done, (a, b) in enumerate(pairs, 1):
        first, second = (
            values.get(i) or group.load(at + i * length, REGISTER_LANES) for i in (a, b)
        )
        values[a], values[b] = first + second, first - second
        if not any(b in pair for pair in pairs[done:]):
            yield b, values.pop(b)
    yield from values.items()


def _invert(
    held: dict[int, Vector], group: Buffer, at: Index, length: int, size: int, transform: str
) -> None:
    """Undo `_forward`, into `group`. Each coefficient must already be divided by its count.

    A coefficient is taken from `held` if it is still in a register, and otherwise from `group`.
    """
    pairs = _butterflies(size, transform)
    if not pairs:
        group.store(at, held[0])
    while pairs:
        a, b = pairs.pop()
        mean, detail = (held.get(i) or group.load(at + i * length, REGISTER_LANES) for i in (a, b))
        held[a], held[b] = mean + detail, mean - detail
        for member in (a, b):
            if not any(member in pair for pair in pairs):
                group.store(at + member * length, held[member])
                group.keep_order()


def _gain(rule: str, guide: Vector, variance: Vector, count: int) -> tuple[Vector, Vector]:
    """Threshold a coefficient (Dabov eq. 6), or shrink it by the pilot's power (eq. 8).

    Return the gain divided by `count`, and a factor. Their product is the variance of the noise
    that is left in the coefficient.
    """
    power = guide * guide
    if rule == "wiener":
        noise = variance * count**2
        gain = power / power.multiply_add(count, noise)
        return gain, gain * noise
    noise = variance * count
    return power.where_above(noise, 1 / count), noise


@routine
def shrink_group(
    block: int,
    length: int,
    filled: int,
    transform: str,
    rule: str,
    weighting: str,
    max_size: int,
    size: Index,
    group: Buffer,
    pilots: Buffer,
    variances: Buffer,
    mean_rule: Buffer,
    leak: Vector,
) -> Vector:
    """Shrink `group` in place; return the inverse of its weight.

    By `weighting`, that inverse is the variance of the noise left in the group (Dabov eq. 10, 11),
    or the standard deviation of the group (Lebrun eq. 12).

    Each member takes `length` floats, zero from `filled` on. `variances` has a row per member.
    The Wiener gains are computed from `pilots - leak * group`.

    `mean_rule` has two rows, which apply to the mean of the members. The first marks the DC
    coefficient, which is never shrunk, so that adding a constant to the image adds it to the
    result. The second holds factors on the variances.
    """
    variance_sum, minus_leak = Variable(group.zeros(REGISTER_LANES)), leak * -1.0
    # The code is unrolled for each possible size. `n` is `size` as a compile-time constant.
    for n in cases(size, [1 << level for level in range(max_size.bit_length())]):
        counts, degrees_of_freedom = _counts(n, transform), n * block**2 - 1
        for at in loop(group, 0, filled, REGISTER_LANES):
            guides = _forward(pilots, at, length, n, transform)
            shrunk = {}
            for done, (i, value) in enumerate(_forward(group, at, length, n, transform)):
                variance = variances.load(at + i * length, REGISTER_LANES)
                guide = (
                    value.multiply_add(minus_leak, next(guides)[1]) if rule == "wiener" else value
                )
                if i:
                    (gain, noise_factor), ac_part = (_gain(rule, guide, variance, counts[i]), value)
                else:  # the mean of the members
                    is_dc = mean_rule.load(at, REGISTER_LANES)
                    variance *= mean_rule.load(at + length, REGISTER_LANES)
                    gain, noise_factor = _gain(rule, guide, variance, n)
                    gain = is_dc.where_above(0.0, 1 / n, gain)
                    noise_factor = is_dc.where_above(0.0, variance * n, noise_factor)
                    ac_part = is_dc.where_above(0.0, 0.0, value)
                if weighting == "deviation":
                    variance_sum.value += ac_part * ac_part * (1 / (counts[i] * degrees_of_freedom))
                else:
                    variance_sum.value += gain * noise_factor
                if done < n - _IN_REGISTERS:
                    group.store(at + i * length, value * gain)
                    group.keep_order()
                else:
                    shrunk[i] = value * gain
            _invert(shrunk, group, at, length, n, transform)
    total = variance_sum.value.total()
    return (total + _MIN_VARIANCE).sqrt() if weighting == "deviation" else total
