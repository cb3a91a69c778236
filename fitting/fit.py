"""Simulate noise, fit the noise network and its judge on it, and write their weights."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from _examples import Example, simulate
from _outcomes import try_out
from _scenes import Scenes, Source, credits_of, load_sources

from napari_bm3d import _noise_network

WEIGHTS = Path(_noise_network.__file__).with_name("weights.npz")
_AT_ONCE = 250


@cache
def _sources(data: Path) -> list[Source]:
    return load_sources(data / "scenes")


def _network_examples(data: Path, seed: int) -> Example:
    return simulate(
        Scenes([each for each in _sources(data) if not each.is_held_out]), seed, _AT_ONCE
    )


def gathered(make: Callable[[int], Example], count: int, folder: Path) -> Example:
    """Fill one file for each name, unless an earlier run has."""
    if not (done := folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # of each worker
        seeds, arrays = range(-(-count // _AT_ONCE)), {}
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            for seed, part in enumerate(pool.map(make, seeds)):
                for name, values in part.items():
                    if name not in arrays:
                        shape = len(seeds) * _AT_ONCE, *values.shape[1:]
                        arrays[name] = np.lib.format.open_memmap(
                            folder / f"{name}.npy", "w+", values.dtype, shape
                        )
                    arrays[name][seed * _AT_ONCE : (seed + 1) * _AT_ONCE] = values
        done.touch()
    return {path.stem: np.load(path, "r") for path in sorted(folder.glob("*.npy"))}


def _judge_examples(data: Path, seed: int) -> Example:
    """A third are of scenes that the noise network has not seen, as users' are."""
    sources = _sources(data)
    held_out = [each for each in sources if each.is_held_out]
    return try_out(Scenes(sources + 3 * held_out, grainy=0.2), seed, _AT_ONCE)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--data", type=Path, required=True, help="the folder that holds `scenes`"
    )
    arguments.add_argument("--examples", type=int, default=100_000, help="for the noise network")
    arguments.add_argument("--steps", type=int, default=32_000)
    arguments.add_argument("--outcomes", type=int, default=8_000, help="for the judge")
    arguments.add_argument(
        "--work", type=Path, help="keep each step's results here, and use those that are there"
    )
    options, start = arguments.parse_args(), time.monotonic()
    from _training import fit_judge, fit_noise_network  # the workers need no PyTorch

    def report(done: str) -> None:
        print(f"{done} at {time.monotonic() - start:.0f} s", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        work = options.work or Path(scratch)
        if not (fitted := work / "network.npz").exists():
            examples = gathered(
                partial(_network_examples, options.data), options.examples, work / "examples"
            )
            report("Simulated")
            np.savez(fitted, allow_pickle=False, **fit_noise_network(examples, options.steps))
            report("Fitted the noise network")
        with np.load(fitted) as stored:
            weights = dict(stored)
        np.savez(WEIGHTS, allow_pickle=False, **weights)
        outcomes = gathered(
            partial(_judge_examples, options.data), options.outcomes, work / "outcomes"
        )
        report("Denoised")
        np.savez(WEIGHTS, allow_pickle=False, **weights, **fit_judge(outcomes))
        WEIGHTS.with_name("credits.tsv").write_text(credits_of(options.data / "scenes"), "utf-8")
        report(f"Wrote {WEIGHTS.name}")


if __name__ == "__main__":
    main()
