"""Explicit SIMD vectors. LLVM translates them for the processor: to AVX-512, AVX2 or NEON.

These objects exist only while a kernel compiles: an operation computes nothing, but emits LLVM
instructions. See `unrolling.py` for how a kernel uses them, and `sorting.py` for keys and tags.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

#: The number of elements in a vector, unless it is given another.
LANES = 16
FLOAT, KEY, INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def _apply(self, instruction: str, other: Index | int) -> Index:
        return Index(self.builder, getattr(self.builder, instruction)(self.value, raw(other)))

    def __add__(self, other: Index | int) -> Index:
        return self._apply("add", other)

    def __sub__(self, other: Index | int) -> Index:
        return self._apply("sub", other)

    def __mul__(self, other: Index | int) -> Index:
        return self._apply("mul", other)

    def __floordiv__(self, other: Index | int) -> Index:
        """Round towards zero, as in C and unlike Python. `%` follows C too."""
        return self._apply("sdiv", other)

    def __mod__(self, other: Index | int) -> Index:
        return self._apply("srem", other)

    def __abs__(self) -> Index:
        opposite = self.builder.neg(self.value)
        negative = self.builder.icmp_signed("<", self.value, raw(0))
        return Index(self.builder, self.builder.select(negative, opposite, self.value))

    def at_most(self, limit: Index | int) -> Index:
        less = self.builder.icmp_signed("<", self.value, raw(limit))
        return Index(self.builder, self.builder.select(less, self.value, raw(limit)))

    def at_least(self, limit: Index | int) -> Index:
        return self + limit - self.at_most(limit)

    __radd__ = __add__
    __rmul__ = __mul__


def raw(index: Index | int) -> Any:
    """Return the LLVM value of an index."""
    return index.value if isinstance(index, Index) else INDEX(index)


@dataclass(frozen=True)
class Vector:
    """Lanes of floats, or of 32-bit sort keys. A number or one lane, as operand, is broadcast."""

    builder: Any
    value: Any

    @property
    def lanes(self) -> int:
        return int(self.value.type.count)

    def like(self, other: Operand | Sequence[float]) -> Vector:
        """Convert a number, a vector or one number per lane to a vector as long as `self`."""
        if isinstance(other, Vector):
            return other if other.lanes == self.lanes else other.pick([0] * self.lanes)
        numbers = other if isinstance(other, Sequence) else [other] * self.lanes
        return self._new(self.value.type([float(number) for number in numbers]))

    def _new(self, value: Any) -> Vector:
        return Vector(self.builder, value)

    def _apply(self, instruction: str, other: Operand) -> Vector:
        # "contract" lets LLVM fuse a multiplication with an addition.
        emit = getattr(self.builder, instruction)
        return self._new(emit(self.value, self.like(other).value, flags=["contract"]))

    def __add__(self, other: Operand) -> Vector:
        return self._apply("fadd", other)

    def __sub__(self, other: Operand) -> Vector:
        return self._apply("fsub", other)

    def __mul__(self, other: Operand) -> Vector:
        return self._apply("fmul", other)

    def __truediv__(self, other: Operand) -> Vector:
        return self._apply("fdiv", other)

    def __rtruediv__(self, other: float) -> Vector:
        return self.like(other) / self

    def _call(self, intrinsic: str, *others: Operand) -> Vector:
        values = [self.value, *(self.like(other).value for other in others)]
        signature = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        name = f"llvm.{intrinsic}.v{self.lanes}{self.value.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self._new(self.builder.call(function, values))

    def multiply_add(self, factor: Operand, addend: Operand) -> Vector:
        """Return `self * factor + addend`, in one instruction where the processor has it."""
        return self._call("fmuladd", factor, addend)

    def sqrt(self) -> Vector:
        return self._call("sqrt")

    def __abs__(self) -> Vector:
        return self._call("fabs")

    def where_above(self, limit: Operand, above: Operand, otherwise: Operand = 0.0) -> Vector:
        """Take `above` in the lanes that exceed `limit`, and `otherwise` in the rest."""
        mask = self.builder.fcmp_ordered(">", self.value, self.like(limit).value)
        choices = self.like(above).value, self.like(otherwise).value
        return self._new(self.builder.select(mask, *choices))

    def at_least(self, floor: Operand) -> Vector:
        """Clip from below. NaN becomes the floor."""
        return self.where_above(floor, self, floor)

    def at_most(self, ceiling: Operand) -> Vector:
        """Clip from above. NaN stays NaN."""
        return self.where_above(ceiling, ceiling, self)

    def pick(self, order: Iterable[int]) -> Vector:
        """Return a vector of the given lanes."""
        lanes = list(order)
        mask = ir.VectorType(KEY, len(lanes))(lanes)
        return self._new(self.builder.shuffle_vector(self.value, self.value, mask))

    def joined(self, other: Vector) -> Vector:
        """Return these lanes, and then the other's."""
        mask = ir.VectorType(KEY, 2 * self.lanes)(list(range(2 * self.lanes)))
        return self._new(self.builder.shuffle_vector(self.value, other.value, mask))

    def rotated(self, count: int) -> Vector:
        """Move lane `i + count` to lane `i`."""
        return self.pick((lane + count) % self.lanes for lane in range(self.lanes))

    def total(self) -> Vector:
        """Sum the lanes into one."""
        half = self.lanes // 2
        return (self.pick(range(half)) + self.pick(range(half, 2 * half))).total() if half else self

    def pushed(self, first: Vector) -> Vector:
        """Move every lane up by one, and put the first lane of `first` in front."""
        mask = ir.VectorType(KEY, self.lanes)([self.lanes, *range(self.lanes - 1)])
        return self._new(self.builder.shuffle_vector(self.value, first.value, mask))

    def _integers(self, index: Index) -> Any:
        """Return an LLVM vector with `index`, as 32 bits, in every lane."""
        return (
            single(self.builder, self.builder.trunc(index.value, KEY)).pick([0] * self.lanes).value
        )

    def _lane_numbers(self) -> Any:
        return ir.VectorType(KEY, self.lanes)(list(range(self.lanes)))

    def _as_floats(self, mask: Any) -> Vector:
        floats = ir.VectorType(FLOAT, self.lanes)
        ones, zeros = floats([1.0] * self.lanes), floats([0.0] * self.lanes)
        return self._new(self.builder.select(mask, ones, zeros))

    def all_but_lane(self, lane: Index) -> Vector:
        """Return ones, with a zero in `lane` if there is such a lane."""
        return self._as_floats(
            self.builder.icmp_signed("!=", self._lane_numbers(), self._integers(lane))
        )

    def keys_within(self, limit: Index) -> Vector:
        """Return one where a key is at most `limit`, and zero elsewhere."""
        return self._as_floats(self.builder.icmp_unsigned("<=", self.value, self._integers(limit)))

    def tagged(self, tag: Index, bits: int, *, counting: bool = False) -> Vector:
        """Turn distances into sort keys, whose low `bits` hold `tag`, plus the lane if counting."""
        builder, keys = self.builder, ir.VectorType(KEY, self.lanes)
        high_bits = builder.and_(builder.bitcast(self.value, keys), keys([-1 << bits] * self.lanes))
        tags = self._integers(tag)
        return self._new(
            builder.or_(high_bits, builder.add(tags, self._lane_numbers()) if counting else tags)
        )

    def ordered(self, other: Vector) -> tuple[Vector, Vector]:
        """Return the lesser and the greater key of each lane.

        Keys compare as unsigned integers, so infinite, NaN and negative distances sort last.
        """
        less = self.builder.icmp_unsigned("<", self.value, other.value)
        return (
            self._new(self.builder.select(less, self.value, other.value)),
            self._new(self.builder.select(less, other.value, self.value)),
        )


Operand = Vector | float


def single(builder: Any, scalar: Any) -> Vector:
    """Wrap an LLVM scalar as a vector of one lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    return Vector(builder, builder.insert_element(empty, scalar, KEY(0)))


def add_up(vectors: Iterable[Vector]) -> Vector:
    """Sum one or more vectors, lane by lane."""
    result, *others = vectors
    for vector in others:
        result += vector
    return result
