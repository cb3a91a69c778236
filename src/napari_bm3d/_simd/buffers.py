"""Vector loads and stores, whose bounds are checked only with NUMBA_BOUNDSCHECK=1."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .vectors import FLOAT, INDEX, KEY, LANES, Index, Vector, raw


class BoundsChecker:
    """Redirects out-of-bounds accesses to scratch memory, and raises when the routine ends.

    A branch at every access would make the unrolled code take minutes to compile.
    """

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder
        self._has_failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
        self._scratch = cgutils.alloca_once(builder, ir.ArrayType(FLOAT, 4 * LANES))

    def guard(self, address: Any, at: Any, lanes: int, size: Any) -> Any:
        """Return `address` if the access is within bounds, and otherwise the scratch memory's."""
        builder = self._builder
        past_end = builder.icmp_signed(">", at, builder.sub(size, INDEX(lanes)))
        is_outside = builder.or_(builder.icmp_signed("<", at, INDEX(0)), past_end)
        builder.store(builder.or_(builder.load(self._has_failed), is_outside), self._has_failed)
        return builder.select(is_outside, builder.bitcast(self._scratch, address.type), address)

    def raise_if_failed(self) -> None:
        with cgutils.if_unlikely(self._builder, self._builder.load(self._has_failed)):
            self._context.call_conv.return_user_exc(
                self._builder, IndexError, ("vector is out of bounds",)
            )


@dataclass(frozen=True)
class Buffer:
    """A contiguous array, addressed as if it were flat. Only a `checker` checks its bounds."""

    builder: Any
    array: Any
    checker: BoundsChecker | None

    @property
    def size(self) -> Index:
        return Index(self.builder, self.array.nitems)

    @property
    def shape(self) -> list[Index]:
        sides = cgutils.unpack_tuple(self.builder, self.array.shape)
        return [Index(self.builder, side) for side in sides]

    def _address(self, at: Index | int, lanes: int, element: Any) -> Any:
        address = self.builder.gep(self.array.data, [raw(at)])
        if self.checker is not None:
            address = self.checker.guard(address, raw(at), lanes, self.array.nitems)
        return self.builder.bitcast(address, ir.VectorType(element, lanes).as_pointer())

    def load(self, at: Index | int, lanes: int = LANES) -> Vector:
        address = self._address(at, lanes, self.array.data.type.pointee)
        return Vector(self.builder, self.builder.load(address, align=4))

    def broadcast(self, at: Index | int, lanes: int = LANES) -> Vector:
        """Load one element into every lane."""
        return self.load(at, 1).pick([0] * lanes)

    def index(self, at: Index | int) -> Index:
        """Load one element of an int32 array."""
        element = self.builder.extract_element(self.load(at, 1).value, KEY(0))
        return Index(self.builder, self.builder.sext(element, INDEX))

    def zeros(self, lanes: int = LANES) -> Vector:
        """Return a vector of zeros. The array is not touched."""
        return Vector(self.builder, ir.VectorType(FLOAT, lanes)([0.0] * lanes))

    def last_keys(self, lanes: int = LANES) -> Vector:
        """Return sort keys (see `sorting.py`) that come after all others."""
        return Vector(self.builder, ir.VectorType(KEY, lanes)([-1] * lanes))

    def store(self, at: Index | int, vector: Vector) -> None:
        address = self._address(at, vector.lanes, vector.value.type.element)
        self.builder.store(vector.value, address, align=4)

    def keep_order(self) -> None:
        """Let no load or store move across this point. It emits no instruction.

        LLVM otherwise starts the loads of long unrolled code early, and runs out of registers.
        """
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    def add(self, at: Index | int, vector: Vector) -> None:
        self.store(at, self.load(at, vector.lanes) + vector)
