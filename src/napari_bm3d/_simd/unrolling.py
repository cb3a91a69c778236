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

from .buffers import BoundsChecker, Buffer
from .compiling import CHECKED
from .vectors import INDEX, KEY, LANES, Index, Vector, raw, single


def routine(function: Callable[..., Vector | None]) -> Callable[..., Any]:
    """Let kernels call `function`, whose annotations say how each argument arrives.

    A `Buffer` is an array, an `Index` any integer and a `Vector` a float, as one lane. An `int`
    or a `str` must be a constant of the kernel. A returned `Vector` has one lane, and becomes a
    float32.
    """
    signature = inspect.signature(function)
    annotations = [parameter.annotation for parameter in signature.parameters.values()]
    returns = types.float32 if signature.return_annotation is Vector else types.void

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        arguments = zip(annotations, typed.args, values, strict=True)
        checker = BoundsChecker(context, builder) if CHECKED else None
        result = function(*(_wrap(context, builder, checker, *argument) for argument in arguments))
        if checker is not None:
            checker.raise_if_failed()
        if result is None:
            return context.get_dummy_value()
        return builder.extract_element(result.value, KEY(0))

    def define(_context: Any, *numba_types: Any) -> Any:
        wanted = [_numba_type(*argument) for argument in zip(annotations, numba_types, strict=True)]
        return None if None in wanted else (returns(*wanted), emit)

    names = ["context", *signature.parameters]
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    define.__name__ = function.__name__
    compiled: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return compiled


def _numba_type(annotation: type, actual: Any) -> Any:
    if annotation is Buffer:
        return actual if isinstance(actual, types.Array) and actual.layout == "C" else None
    if annotation in (int, str):
        return actual if isinstance(actual, types.Literal) else None
    return types.int64 if annotation is Index else types.float32


def _wrap(
    context: Any,
    builder: Any,
    checker: BoundsChecker | None,
    annotation: type,
    actual: Any,
    value: Any,
) -> Any:
    if annotation is Buffer:
        return Buffer(builder, context.make_array(actual)(context, builder, value), checker)
    if annotation is Index:
        return Index(builder, value)
    return single(builder, value) if annotation is Vector else actual.literal_value


def loop(owner: Buffer, start: Index | int, stop: Index | int, step: int = 1) -> Iterator[Index]:
    """Emit the body once, as a loop of the kernel that `owner` belongs to."""
    limits = raw(start), raw(stop), raw(step)
    with cgutils.for_range_slice(owner.builder, *limits, INDEX) as (index, _):
        yield Index(owner.builder, index)


def in_vectors(
    owner: Buffer, start: Index | int, stop: Index, widths: Iterable[int] = (LANES, 1)
) -> Iterator[tuple[Index, int]]:
    """Emit a loop per width, each over what the wider ones leave. Yield (index, lanes)."""
    for lanes in widths:
        end = stop - (stop - start) % lanes
        for at in loop(owner, start, end, lanes):
            yield at, lanes
        start = end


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
