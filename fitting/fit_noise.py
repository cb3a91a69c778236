"""Simulate noise, fit the noise network and its judge on it, and write their weights."""

import argparse
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from _examples import Example, simulate
from _gathering import AT_ONCE, gathered
from _outcomes import try_out
from _scenes import Scenes, Source, credits_of, load_sources

from napari_bm3d import _noise_network

WEIGHTS = Path(_noise_network.__file__).with_name("weights.npz")


@cache
def _sources(data: Path) -> list[Source]:
    return load_sources(data / "scenes")


def _network_examples(data: Path, seed: int) -> Example:
    return simulate(
        Scenes([each for each in _sources(data) if not each.is_held_out]), seed, AT_ONCE
    )


def _judge_examples(data: Path, seed: int) -> Example:
    """A third are of scenes that the noise network has not seen, as users' are."""
    sources = _sources(data)
    held_out = [each for each in sources if each.is_held_out]
    return try_out(Scenes(sources + 3 * held_out, grainy=0.2), seed, AT_ONCE)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--data", type=Path, required=True, help="the folder that holds `scenes`"
    )
    arguments.add_argument("--examples", type=int, default=200_000, help="for the noise network")
    arguments.add_argument("--steps", type=int, default=26_000)
    arguments.add_argument(
        "--precision",
        choices=["bfloat16", "float32"],
        default="bfloat16",
        help="bfloat16 is faster on processors that have it, and far slower on others",
    )
    arguments.add_argument("--outcomes", type=int, default=26_000, help="for the judge")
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
            examples = {name: np.array(values) for name, values in examples.items()}  # into memory
            np.savez(
                fitted,
                allow_pickle=False,
                **fit_noise_network(examples, options.steps, options.precision),
            )
            del examples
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
