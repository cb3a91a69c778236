"""Arithmetic on whole arrays in one pass, where NumPy would make a pass for every step."""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .buffers import BoundsWatch, Buffer
from .compiling import CHECKED, named_kernel
from .unrolling import loop
from .vectors import LANES, single


def pixelwise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Apply a function of `Vector`s, which returns one or a tuple of them, to whole arrays.

    Its arguments are arrays of one shape, and numbers. The first is an array of float32 or float64,
    which sets the precision. The results are new arrays like that one.
    """
    returned = len(get_args(inspect.signature(formula).return_annotation))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args[0]
        watch = BoundsWatch(context, builder) if CHECKED else None
        given = [
            Buffer(builder, context.make_array(kind)(context, builder, value), watch)
            if isinstance(kind, types.Array)
            else single(builder, context.cast(builder, value, kind, kinds[0].dtype))
            for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        outputs: list[Any] = given[: returned or 1]
        for start in loop(outputs[0], 0, outputs[0].size, LANES):
            at = start.at_most(outputs[0].size - LANES)  # the last vector overlaps the one before
            results = formula(
                *(
                    each.load(at) if isinstance(each, Buffer) else each.pick([0] * LANES)
                    for each in given[len(outputs) :]
                )
            )
            for out, result in zip(outputs, results if returned else [results], strict=True):
                out.store(at, result)
        if watch is not None:
            watch.raise_if_strayed()
        return context.get_dummy_value()

    @cache
    def compiled() -> Callable[..., None]:
        apply = intrinsic(lambda _context, arguments: (types.void(arguments), emit))

        def run(*arguments: Any) -> None:
            apply(arguments)

        return named_kernel(run, formula.__name__, Path(formula.__globals__["__file__"]))

    def on_arrays(first: Any, *others: Any) -> Any:
        inputs = [_flat(each, first) for each in (first, *others)]
        outputs = [np.empty_like(inputs[0]) for _ in range(returned or 1)]
        compiled()(*outputs, *inputs)
        results = tuple(each[: first.size].reshape(first.shape) for each in outputs)
        return results if returned else results[0]

    return on_arrays


def _flat(value: Any, like: Any) -> Any:
    """Give all arrays one type, so that a kernel is compiled once, and at least one vector."""
    if not isinstance(value, np.ndarray):
        return float(value)
    if value.shape != like.shape:
        raise ValueError(f"The shapes {value.shape} and {like.shape} differ.")
    flat = np.ascontiguousarray(value, like.dtype).reshape(-1)
    is_usable = flat.flags.writeable and flat.flags.aligned and len(flat) >= LANES
    return flat if is_usable else np.pad(flat, (0, max(LANES - len(flat), 0)))
