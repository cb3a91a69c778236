"""Arithmetic on whole arrays in one pass, where NumPy would make a pass for every step.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .buffers import BoundsChecker, Buffer
from .compiling import CHECKED, named_kernel
from .unrolling import loop
from .vectors import LANES, single


def pixelwise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a formula on `Vector`s, to make it a compiled function of whole arrays.

    The formula's return annotation sets the number of outputs: `Vector`, or a tuple of them.

    The decorated function takes arrays of one shape, and numbers. Its first argument must be an
    array of float32 or float64. Each output is a new array of that shape and dtype.
    """
    tuple_length = len(get_args(inspect.signature(formula).return_annotation))  # 0 if no tuple

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit the loop over all pixels. The kernel's arguments are the outputs, then inputs."""
        numba_types = signature.args[0]
        checker = BoundsChecker(context, builder) if CHECKED else None
        # An array becomes a `Buffer`, and a number a `Vector` of one lane.
        operands = [
            Buffer(builder, context.make_array(numba_type)(context, builder, value), checker)
            if isinstance(numba_type, types.Array)
            else single(builder, context.cast(builder, value, numba_type, numba_types[0].dtype))
            for numba_type, value in zip(
                numba_types, cgutils.unpack_tuple(builder, values[0]), strict=True
            )
        ]
        outputs: list[Any] = operands[: tuple_length or 1]
        for start in loop(outputs[0], 0, outputs[0].size, LANES):
            at = start.at_most(outputs[0].size - LANES)  # the last vector overlaps the one before
            results = formula(
                *(
                    operand.load(at) if isinstance(operand, Buffer) else operand.pick([0] * LANES)
                    for operand in operands[len(outputs) :]
                )
            )
            for out, result in zip(outputs, results if tuple_length else [results], strict=True):
                out.store(at, result)
        if checker is not None:
            checker.raise_if_failed()
        return context.get_dummy_value()

    @cache
    def compiled() -> Callable[..., None]:
        apply = intrinsic(lambda _context, arguments: (types.void(arguments), emit))

        def run(*arguments: Any) -> None:
            apply(arguments)

        return named_kernel(run, formula.__name__, Path(formula.__globals__["__file__"]))

    def on_arrays(first: Any, *others: Any) -> Any:
        inputs = [_flat(argument, first) for argument in (first, *others)]
        outputs = [np.empty_like(inputs[0]) for _ in range(tuple_length or 1)]
        compiled()(*outputs, *inputs)
        results = tuple(out[: first.size].reshape(first.shape) for out in outputs)
        return results if tuple_length else results[0]

    return on_arrays


def _flat(value: Any, like: Any) -> Any:
    """Return a number as a float, and an array as a flat one that is at least a vector long."""
    if not isinstance(value, np.ndarray):
        return float(value)
    if value.shape != like.shape:
        raise ValueError(f"The shapes {value.shape} and {like.shape} differ.")
    flat = np.ascontiguousarray(value, like.dtype).reshape(-1)
    # Numba would compile again for a read-only or unaligned array. `np.pad` copies such an array,
    # even where it adds nothing.
    is_usable = flat.flags.writeable and flat.flags.aligned and len(flat) >= LANES
    return flat if is_usable else np.pad(flat, (0, max(LANES - len(flat), 0)))
