"""Vector routines: plain Python that runs once, while a kernel compiles, and emits its code.

In a routine, Python's own loops and lists unroll into straight code on registers. `loop` and
`cases` stay a loop and a branch in the kernel. Numba's auto-vectoriser gives up on such code, and
its type inference would take minutes on it.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .buffers import BoundsWatch, Buffer
from .compiling import CHECKED
from .vectors import INDEX, KEY, LANES, Index, Vector, raw, single


def routine(function: Callable[..., Vector | None]) -> Callable[..., Any]:
    """Let kernels call `function`, whose annotations say how each argument arrives.

    A `Buffer` is an array, an `Index` any integer and a `Vector` a float, as one lane. An `int`
    or a `str` must be a constant of the kernel. A returned `Vector` has one lane, and becomes a
    float32.
    """
    signature = inspect.signature(function)
    kinds = [parameter.annotation for parameter in signature.parameters.values()]
    returns = types.float32 if signature.return_annotation is Vector else types.void

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        arguments = zip(kinds, typed.args, values, strict=True)
        watch = BoundsWatch(context, builder) if CHECKED else None
        result = function(*(_wrap(context, builder, watch, *argument) for argument in arguments))
        if watch is not None:
            watch.raise_if_strayed()
        if result is None:
            return context.get_dummy_value()
        return builder.extract_element(result.value, KEY(0))

    def define(_context: Any, *given: Any) -> Any:
        wanted = [_numba_type(*argument) for argument in zip(kinds, given, strict=True)]
        return None if None in wanted else (returns(*wanted), emit)

    names = ["context", *signature.parameters]
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    define.__name__ = function.__name__
    compiled: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return compiled


def _numba_type(kind: type, given: Any) -> Any:
    if kind is Buffer:
        return given if isinstance(given, types.Array) and given.layout == "C" else None
    if kind in (int, str):
        return given if isinstance(given, types.Literal) else None
    return types.int64 if kind is Index else types.float32


def _wrap(
    context: Any, builder: Any, watch: BoundsWatch | None, kind: type, numba_type: Any, value: Any
) -> Any:
    if kind is Buffer:
        return Buffer(builder, context.make_array(numba_type)(context, builder, value), watch)
    if kind is Index:
        return Index(builder, value)
    return single(builder, value) if kind is Vector else numba_type.literal_value


def loop(owner: Buffer, start: Index | int, stop: Index | int, step: int = 1) -> Iterator[Index]:
    """Emit the body once, as a loop of the kernel that `owner` belongs to."""
    limits = raw(start), raw(stop), raw(step)
    with cgutils.for_range_slice(owner.builder, *limits, INDEX) as (index, _):
        yield Index(owner.builder, index)


def in_vectors(
    owner: Buffer, start: Index | int, stop: Index, widths: Iterable[int] = (LANES, 1)
) -> Iterator[tuple[Index, int]]:
    """Emit the body once per width, for what the wider ones leave. Yield its place and lanes."""
    for lanes in widths:
        whole = stop - (stop - start) % lanes
        for at in loop(owner, start, whole, lanes):
            yield at, lanes
        start = whole


def cases(index: Index, values: Iterable[int]) -> Iterator[int]:
    """Emit the body once per value; the kernel runs the copy whose value equals `index`."""
    for value in values:
        with index.builder.if_then(index.builder.icmp_signed("==", index.value, raw(value))):
            yield value


class Variable:
    """A vector that outlives the body of a `loop` or of `cases`."""

    def __init__(self, start: Vector) -> None:
        self._builder = start.builder
        self._slot = cgutils.alloca_once_value(start.builder, start.value)

    @property
    def value(self) -> Vector:
        return Vector(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, vector: Vector) -> None:
        self._builder.store(vector.value, self._slot)
