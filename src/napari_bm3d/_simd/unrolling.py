"""Vector routines: plain Python that runs once, while a kernel compiles, and emits its code.

In a routine, Python's own loops and lists unroll into straight code on registers. `loop` and
`cases` stay a loop and a branch in the kernel. If the same code were written for Numba itself, its
auto-vectoriser would give up, and its type inference would take minutes.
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
    """Decorate `function` so that kernels can call it. Its annotations say what a kernel passes.

    For a `Buffer` the kernel passes a C-contiguous array, for an `Index` any integer, and for a
    `Vector` a float, which arrives as one lane. An `int` or a `str` must be a compile-time
    constant. A returned `Vector` has one lane, and becomes a float32.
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

    # Numba reads the signature of `define`, so give it the parameters of `function`.
    names = ["context", *signature.parameters]
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    define.__name__ = function.__name__
    compiled: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return compiled


def _numba_type(annotation: type, actual: Any) -> Any:
    """Return the type that an argument is cast to, or None if it does not fit its annotation."""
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
    """Count like `range(start, stop, step)` when the kernel runs. The body is emitted once.

    `owner` is any buffer of the routine. It is not read, and only supplies the LLVM builder.
    """
    limits = raw(start), raw(stop), raw(step)
    with cgutils.for_range_slice(owner.builder, *limits, INDEX) as (index, _):
        yield Index(owner.builder, index)


def in_vectors(
    owner: Buffer, start: Index | int, stop: Index, widths: Iterable[int] = (LANES, 1)
) -> Iterator[tuple[Index, int]]:
    """Cover `start` to `stop` in vectors, and yield (index, lanes). `owner` is as for `loop`.

    Each of the `widths` gets its own loop, over the remainder that the wider ones leave.
    """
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
