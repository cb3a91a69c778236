"""Make examples on all cores, and keep them on disk."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from _examples import Example

#: How many examples are made from one seed.
AT_ONCE = 250


def gathered(make: Callable[[int], Example], count: int, folder: Path) -> Example:
    """Fill one file for each name. A run that was stopped goes on where it was."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = -(-count // AT_ONCE)
    seeds = [seed for seed in range(parts) if not (folder / f"{seed}.done").exists()]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # of each worker
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, part in zip(seeds, pool.map(make, seeds), strict=True):
            for name, values in part.items():
                path, shape = folder / f"{name}.npy", (parts * AT_ONCE, *values.shape[1:])
                mode = "r+" if path.exists() else "w+"
                array = np.lib.format.open_memmap(path, mode, values.dtype, shape)
                array[seed * AT_ONCE : (seed + 1) * AT_ONCE] = values
                array.flush()
            (folder / f"{seed}.done").touch()
    return {path.stem: np.load(path, "r")[:count] for path in sorted(folder.glob("*.npy"))}
